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

// Widens reports whether the forecasts are an ensemble's, whose members may disagree.
func (f *Forecaster) Widens() bool { return f.operator.Spread != nil && !f.linear && f.field == nil }

// CompareMembers adds up how far an ensemble's members disagreed on the last
// step of each forecast, where 1 is as much as is usual. Call it after each step.
func (f *Forecaster) CompareMembers() {
	if !f.Widens() {
		return
	}
	if f.step == 1 {
		f.disagreements = make([]float64, f.rows)
	}
	// Without recording, the regressors of the last step are still in place.
	spread := f.operator.Spread
	deviations := linalg.Reuse(&f.deviations, f.rows, spread.RawMatrix().Cols)
	kernel.Mul(deviations, 1, f.at(f.x, 0, f.Regressors()), linalg.View(spread), kernel.Matrix{})
	for i := range f.rows {
		f.disagreements[i] += floats.Dot(deviations.Row(i), deviations.Row(i))
	}
}

// Widening returns the factor for forecast i's band, if the forecaster Widens. An error
// stays in a forecast, so it is the root mean square of the disagreements so far, and at least 1.
func (f *Forecaster) Widening(i int) float64 {
	if f.step == 0 {
		return 1
	}
	return max(1, math.Sqrt(f.disagreements[i]/float64(f.step)))
}
