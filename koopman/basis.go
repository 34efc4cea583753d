package koopman

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// basis is the whole map from rows of data to Ψ = [1, z, features].
type basis struct {
	*embedding
	constant int // 1 if Ψ starts with 1, and so the column at which z starts
	parts    []features

	lifted    int       // M, the length of Ψ
	weights   []float64 // of all networks, one after another
	memoWidth int
	tileRows  int
}

func newBasis(e *embedding, constant int, parts []features) *basis {
	b := &basis{embedding: e, constant: constant, parts: parts, lifted: constant + e.width(), tileRows: 48}
	for _, p := range parts {
		b.lifted += p.count()
		if n, ok := p.(*network); ok {
			b.weights = append(b.weights, n.net.Weights()...)
			b.memoWidth += n.function.MemoWidth()
			b.tileRows = max(b.tileRows, n.function.TileRows())
		}
	}
	return b
}

// with returns the same basis with other weights.
func (b *basis) with(weights []float64) *basis {
	parts := slices.Clone(b.parts)
	for i, p := range parts {
		if n, ok := p.(*network); ok {
			parts[i], weights = n.with(weights), weights[len(n.net.Weights()):]
		}
	}
	return newBasis(b.embedding, b.constant, parts)
}

// regressors is the length of [Ψ, u], and so the number of rows of K.
func (b *basis) regressors() int { return b.lifted + b.inputs }

// joined is the length of a pair, [Ψₙ, uₙ, Ψₙ₊₁].
func (b *basis) joined() int { return b.regressors() + b.lifted }

// stateColumns returns the columns of m that belong to the present state.
func (b *basis) stateColumns(m kernel.Matrix) kernel.Matrix {
	return m.Slice(0, m.Rows, b.constant, b.constant+b.reduced)
}

// pastInputs returns the columns of Ψ that hold delayed inputs, as [from, to).
func (b *basis) pastInputs() (from, to int) {
	return b.constant + b.pastStates(), b.constant + b.width()
}

// lifter computes Ψ and its derivatives in tiles. It belongs to one goroutine.
type lifter struct {
	*basis
	stages []stage
	y, dz  []float64
}

type stage struct {
	evaluator
	column, count     int
	weight, weightEnd int
	memoWidth         int
}

func (b *basis) newLifter() (*lifter, error) {
	l := &lifter{basis: b}
	column, weight := b.constant+b.width(), 0
	for _, p := range b.parts {
		e, err := p.newEvaluator()
		if err != nil {
			return nil, err
		}
		s := stage{evaluator: e, column: column, count: p.count(), weight: weight, weightEnd: weight}
		if n, ok := p.(*network); ok {
			s.weightEnd, s.memoWidth = weight+len(n.net.Weights()), n.function.MemoWidth()
		}
		l.stages, column, weight = append(l.stages, s), column+s.count, s.weightEnd
	}
	l.load(b.weights)
	return l, nil
}

func (l *lifter) load(weights []float64) {
	for _, s := range l.stages {
		s.Load(weights[s.weight:s.weightEnd])
	}
}

// cut splits off the first n values of memo, which may be nil.
func cut(memo []float64, n int) (head, rest []float64) {
	if memo == nil || n == 0 {
		return nil, memo
	}
	return memo[:n], memo[n:]
}

// lift writes Ψ of each row of z to the first columns of psi. memo may be nil.
func (l *lifter) lift(ctx context.Context, z []float64, psi kernel.Matrix, memo []float64) error {
	width := l.width()
	for i := range psi.Rows {
		row := psi.Row(i)
		row[0] = 1
		copy(row[l.constant:], z[i*width:][:width])
	}
	for first := 0; first < psi.Rows; first += l.tileRows {
		rows := min(l.tileRows, psi.Rows-first)
		for _, s := range l.stages {
			var own []float64
			own, memo = cut(memo, rows*s.memoWidth)
			l.y = kernel.Grow(l.y, rows*s.count)
			if err := s.Forward(ctx, z[first*width:][:rows*width], l.y, own); err != nil {
				return solverFailure(err)
			}
			for i := range rows {
				copy(psi.Row(first + i)[s.column:], l.y[i*s.count:][:s.count])
			}
		}
	}
	return nil
}

// pullBack takes the cotangent of a lift to z and the weights, adding to dz,
// which may be nil, and to grad.
func (l *lifter) pullBack(ctx context.Context, z, memo []float64, dpsi kernel.Matrix, dz, grad []float64) error {
	width := l.width()
	for i := 0; dz != nil && i < dpsi.Rows; i++ {
		for j, d := range dpsi.Row(i)[l.constant:][:width] {
			dz[i*width+j] += d
		}
	}
	for first := 0; first < dpsi.Rows; first += l.tileRows {
		rows := min(l.tileRows, dpsi.Rows-first)
		for _, s := range l.stages {
			var own, dx []float64
			own, memo = cut(memo, rows*s.memoWidth)
			l.y = kernel.Grow(l.y, rows*s.count)
			for i := range rows {
				copy(l.y[i*s.count:][:s.count], dpsi.Row(first + i)[s.column:])
			}
			if dz != nil {
				l.dz = kernel.Grow(l.dz, rows*width)
				dx = l.dz
			}
			if err := s.Backward(ctx, z[first*width:][:rows*width], own, l.y, dx, grad[s.weight:s.weightEnd]); err != nil {
				return solverFailure(err)
			}
			if dz != nil {
				kernel.Axpy(dz[first*width:][:rows*width], 1, dx)
			}
		}
	}
	return nil
}

// solverFailure marks the errors that are a matter of weights or states.
func solverFailure(err error) error {
	for _, kind := range []error{odeint.ErrNonFinite, odeint.ErrStepTooSmall, odeint.ErrTooManySteps, odeint.ErrAdjointDrift} {
		if errors.Is(err, kind) {
			return fmt.Errorf("%w: %w", ErrBlowUp, err)
		}
	}
	return err
}
