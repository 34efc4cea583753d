package koopman

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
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
	s, err := m.source(data)
	if err != nil {
		return nil, err
	}
	n := m.lifted + 1
	sum, err := m.pass(ctx, m.newCrew(), s, n*n, func(w *worker, b *block, part []float64) {
		pairs, state := w.join(b), kernel.Dense(make([]float64, m.states), 1, m.states)
		for i := range pairs.Rows {
			m.decode(state, m.stateColumns(pairs.Slice(i, i+1, 0, n)))
			pairs.Row(i)[m.lifted] = g(state.Data)
		}
		both := pairs.Slice(0, pairs.Rows, 0, n)
		kernel.Mul(kernel.Dense(part, n, n), 1, both.T(), both, kernel.Matrix{})
	})
	if err != nil {
		return nil, err
	}
	if !kernel.Finite(sum) {
		return nil, errors.New("the observable is not finite on the data; check its domain")
	}
	sums := gram{all: mat.NewDense(n, n, sum), regressors: m.lifted}
	inverse, err := newInverse(sums.xx(), 0)
	if err != nil {
		return nil, err
	}
	weights := inverse.times(sums.xy())
	misfit := max(0, sandwich(sums.all, residualMap(weights)).At(0, 0)) / max(sum[n*n-1], math.SmallestNonzeroFloat64)
	return &Observable{weights.RawMatrix().Data, math.Sqrt(misfit)}, nil
}
