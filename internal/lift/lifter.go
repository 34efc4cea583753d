package lift

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/odeint"
)

// A Lifter computes Ψ, the regressors and their derivatives. It belongs to one goroutine.
type Lifter struct {
	*Map
	free, driven        []stage
	y, dx               []float64 // one stage's result and its argument's cotangent, for a tile
	argument, dargument []float64 // of the driven features
}

// stage is some features at work.
type stage struct {
	Evaluator
	column, count     int // among the regressors
	weight, weightEnd int
	memoWidth         int
	penalty           Evaluator // nil if the features have none
}

// NewLifter returns a Lifter loaded with the map's weights.
func (m *Map) NewLifter() (*Lifter, error) {
	weight := 0
	stages := func(features []Features, column int) (all []stage, err error) {
		for _, f := range features {
			s := stage{column: column, count: f.Count(), weight: weight}
			s.Evaluator, err = f.NewEvaluator()
			if err != nil {
				return nil, err
			}
			if n, ok := f.(*Network); ok {
				weight += len(n.Net.Weights())
				s.memoWidth = n.function.MemoWidth()
				if n.penalty != nil {
					s.penalty, err = n.penalty.NewEvaluator()
				}
			}
			if err != nil {
				return nil, err
			}
			s.weightEnd = weight
			column += s.count
			all = append(all, s)
		}
		return all, nil
	}
	free, err := stages(m.Free, m.Fixed())
	if err != nil {
		return nil, err
	}
	driven, err := stages(m.Driven, m.Size+m.Inputs)
	if err != nil {
		return nil, err
	}
	l := &Lifter{Map: m, free: free, driven: driven}
	l.Load(m.Weights)
	return l, nil
}

// Load takes other weights, and keeps the slice.
func (l *Lifter) Load(weights []float64) {
	for _, stages := range [][]stage{l.free, l.driven} {
		for _, s := range stages {
			s.Load(weights[s.weight:s.weightEnd])
			if s.penalty != nil {
				s.penalty.Load(weights[s.weight:s.weightEnd])
			}
		}
	}
}

// Lift writes Ψ of each row of z to the first columns of psi. memo is nil, or
// receives MemoWidth values a row for PullBack.
func (l *Lifter) Lift(ctx context.Context, z []float64, psi kernel.Matrix, memo []float64) error {
	width := l.Width()
	for i := range psi.Rows {
		row := psi.Row(i)
		row[0] = 1 // z overwrites it where there is no constant
		copy(row[l.Constant:], z[i*width:][:width])
	}
	return l.forward(ctx, l.free, z, psi, memo)
}

// PullBack takes the cotangent of a lift to z and the weights. It adds to dz and
// to grad, either of which may be nil.
func (l *Lifter) PullBack(ctx context.Context, z, memo []float64, dpsi kernel.Matrix, dz, grad []float64) error {
	width := l.Width()
	for i := 0; dz != nil && i < dpsi.Rows; i++ {
		for j, d := range dpsi.Row(i)[l.Constant:][:width] {
			dz[i*width+j] += d
		}
	}
	return l.backward(ctx, l.free, z, memo, dpsi, dz, grad)
}

// Complete adds the driven features to rows of regressors that hold Ψ and the drive.
func (l *Lifter) Complete(ctx context.Context, x kernel.Matrix) error {
	if len(l.driven) == 0 {
		return nil
	}
	return l.forward(ctx, l.driven, l.drivenArgument(x), x, nil)
}

// PullBackDriven is the transpose of Complete. It moves the cotangent of the
// driven features, within dx, to z and the drive, and adds to grad unless that is nil.
func (l *Lifter) PullBackDriven(ctx context.Context, x, dx kernel.Matrix, grad []float64) error {
	if len(l.driven) == 0 {
		return nil
	}
	d := linalg.Reuse(&l.dargument, x.Rows, l.Width()+l.Inputs)
	clear(d.Data)
	if err := l.backward(ctx, l.driven, l.drivenArgument(x), nil, dx, d.Data, grad); err != nil {
		return err
	}
	for i := range x.Rows {
		kernel.Axpy(dx.Row(i)[l.Constant:l.Fixed()], 1, d.Row(i)[:l.Width()])
		kernel.Axpy(dx.Row(i)[l.Size:][:l.Inputs], 1, d.Row(i)[l.Width():])
	}
	return nil
}

// drivenArgument gathers [z, drive] from each row of regressors.
func (l *Lifter) drivenArgument(x kernel.Matrix) []float64 {
	argument := linalg.Reuse(&l.argument, x.Rows, l.Width()+l.Inputs)
	for i := range x.Rows {
		copy(argument.Row(i), x.Row(i)[l.Constant:l.Fixed()])
		copy(argument.Row(i)[l.Width():], x.Row(i)[l.Size:])
	}
	return argument.Data
}

// forward runs the stages tile by tile, so that a tile's rows stay in the cache.
func (l *Lifter) forward(ctx context.Context, stages []stage, argument []float64, out kernel.Matrix, memo []float64) error {
	for first := 0; first < out.Rows; first += l.TileRows {
		rows, width := min(l.TileRows, out.Rows-first), len(argument)/out.Rows
		for _, s := range stages {
			y := linalg.Reuse(&l.y, rows, s.count)
			if err := s.Forward(ctx, argument[first*width:][:rows*width], y.Data, take(&memo, rows*s.memoWidth)); err != nil {
				return solverFailure(err)
			}
			for i := range rows {
				copy(out.Row(first + i)[s.column:], y.Row(i))
			}
		}
	}
	return nil
}

func (l *Lifter) backward(ctx context.Context, stages []stage, argument, memo []float64, dout kernel.Matrix, dargument, grad []float64) error {
	for first := 0; first < dout.Rows; first += l.TileRows {
		rows, width := min(l.TileRows, dout.Rows-first), len(argument)/dout.Rows
		for _, s := range stages {
			dy := linalg.Reuse(&l.y, rows, s.count)
			for i := range rows {
				copy(dy.Row(i), dout.Row(first + i)[s.column:])
			}
			var dx, own []float64
			if dargument != nil {
				dx = linalg.Reuse(&l.dx, rows, width).Data
			}
			if grad != nil {
				own = grad[s.weight:s.weightEnd]
			}
			if err := s.Backward(ctx, argument[first*width:][:rows*width], take(&memo, rows*s.memoWidth), dy.Data, dx, own); err != nil {
				return solverFailure(err)
			}
			if dargument != nil {
				kernel.Axpy(dargument[first*width:][:rows*width], 1, dx)
			}
		}
	}
	return nil
}

// take splits off the first n values of *memo, or gives nil if there are none.
func take(memo *[]float64, n int) []float64 {
	if len(*memo) == 0 || n == 0 {
		return nil
	}
	head := (*memo)[:n]
	*memo = (*memo)[n:]
	return head
}

// solverFailure marks the errors that are a matter of weights or states.
func solverFailure(err error) error {
	for _, kind := range []error{odeint.ErrNonFinite, odeint.ErrStepTooSmall, odeint.ErrTooManySteps, odeint.ErrAdjointDrift} {
		if errors.Is(err, kind) {
			return fmt.Errorf("%w: %w", linalg.ErrBlowUp, err)
		}
	}
	return err
}
