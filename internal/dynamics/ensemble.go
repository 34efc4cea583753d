package dynamics

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// usualSpread is how many times their mean disagreement on the training pairs the
// members of an ensemble may disagree before that says more than the calibrated bands do.
const usualSpread = 2

// WithEnsemble returns the operator with the mean of the readouts, and their Spread.
func (o Operator) WithEnsemble(readouts []*mat.Dense) *Operator {
	mean := mat.NewDense(o.Regressors(), o.Reduced, nil)
	for _, readout := range readouts {
		mean.Add(mean, readout)
	}
	mean.Scale(1/float64(len(readouts)), mean)
	spread := mat.NewDense(o.Regressors(), len(readouts)*o.Reduced, nil)
	for i, readout := range readouts {
		linalg.Block(spread, 0, o.Regressors(), i*o.Reduced, (i+1)*o.Reduced).Sub(readout, mean)
	}
	// The mean of ‖x·spread‖² over the pairs is trace(spreadᵀ·XᵀX·spread) over their number.

	usual := usualSpread * math.Sqrt(mat.Trace(linalg.Sandwich(o.Training.XX(), spread))/o.Training.Pairs)
	averaged := o.WithReadout(mean)
	if usual > 0 {
		spread.Scale(1/usual, spread)
		averaged.Spread = spread
	}
	return averaged
}

// Disagreements returns that of the ensemble's members on the last step of each
// forecast, where 1 is as much as is usual. It returns nil if there are no members to disagree.
func (f *Forecaster) Disagreements() []float64 {
	spread := f.operator.Spread
	if spread == nil || f.linear {
		return nil
	}
	// Without recording, the regressors of the last step are still in place.
	deviations := linalg.Reuse(&f.deviations, f.rows, spread.RawMatrix().Cols)
	kernel.Mul(deviations, 1, f.at(f.x, 0, f.Regressors()), linalg.View(spread), kernel.Matrix{})
	sizes := make([]float64, f.rows)
	for i := range sizes {
		sizes[i] = floats.Norm(deviations.Row(i), 2)
	}
	return sizes
}
