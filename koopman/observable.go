package koopman

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// An Observable is a function g of the state, written as Ψ·Weights. Its forecast
// is the product of Weights with [Stepper.Lifted], and its mode for an
// [Eigenpair] is ξ*·Weights.
type Observable struct {
	Weights []float64
	// Misfit is ‖g − Ψ·Weights‖/‖g‖ on the data: rounding error if g lies in the dictionary's span.
	Misfit float64
}

// Observable projects g onto the dictionary over some data. g is called from several goroutines.
func (m *Model) Observable(ctx context.Context, data Data, g func(state []float64) float64) (*Observable, error) {
	if g == nil {
		return nil, errors.New("there is no observable; give a function of the state")
	}
	pairs, err := m.pairs(ctx, data)
	if err != nil {
		return nil, err
	}
	n := m.linear.Size + 1
	sum, err := m.linear.Pass(ctx, m.pool(), pairs, n*n, func(w *lift.Worker, joined kernel.Matrix, part []float64) {
		// g takes the place of the first column after Ψ.
		state := linalg.Reuse(&w.Scratch, 1, w.States)
		measured := make([]float64, w.Measured())
		for i := range joined.Rows {
			w.Decode(state, w.StateColumns(joined.Slice(i, i+1, 0, n)))
			w.Angles.Close(measured, state.Data)
			joined.Row(i)[m.linear.Size] = g(measured)
		}
		both := joined.Slice(0, joined.Rows, 0, n)
		kernel.Mul(kernel.Dense(part, n, n), 1, both.T(), both, kernel.Matrix{})
	})
	if err != nil {
		return nil, err
	}
	if !kernel.Finite(sum) {
		return nil, errors.New("the observable is not finite on the data; check its domain")
	}
	sums := dynamics.Gram{All: mat.NewDense(n, n, sum), Regressors: m.linear.Size}
	inverse, err := linalg.NewInverse(sums.XX(), 0)
	if err != nil {
		return nil, err
	}
	weights := inverse.Times(sums.XY())
	misfit := max(0, linalg.Sandwich(sums.All, dynamics.ResidualMap(weights)).At(0, 0)) / max(sum[n*n-1], math.SmallestNonzeroFloat64)
	return &Observable{weights.RawMatrix().Data, math.Sqrt(misfit)}, nil
}
