package lift

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Penalised reports whether a network has a penalty of its own, as layers.ODE.Kinetic gives.
func (m *Map) Penalised() bool {
	return slices.ContainsFunc(m.Networks(), func(n *Network) bool { return n.penalty != nil })
}

// Penalty returns the sum of the networks' penalties over rows of regressors.
// Unless grad is nil, it adds that sum's gradient to it.
func (l *Lifter) Penalty(ctx context.Context, x kernel.Matrix, grad []float64) (sum float64, err error) {
	for i, s := range slices.Concat(l.free, l.driven) {
		if s.penalty == nil {
			continue
		}
		var argument []float64
		if i < len(l.free) {
			z := linalg.Reuse(&l.argument, x.Rows, l.Width())
			for row := range x.Rows {
				copy(z.Row(row), x.Row(row)[l.Constant:])
			}
			argument = z.Data
		} else {
			argument = l.drivenArgument(x)
		}
		penalties := linalg.Reuse(&l.y, x.Rows, 1).Data
		if err := s.penalty.Forward(ctx, argument, penalties, nil); err != nil {
			return 0, solverFailure(err)
		}
		sum += floats.Sum(penalties)
		if grad == nil {
			continue
		}
		ones := slices.Repeat([]float64{1}, x.Rows)
		if err := s.penalty.Backward(ctx, argument, nil, ones, nil, grad[s.weight:s.weightEnd]); err != nil {
			return 0, solverFailure(err)
		}
	}
	return sum, nil
}
