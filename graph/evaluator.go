package graph

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// An Evaluator is the workspace of a [Function], for one goroutine at a time.
// Batches are row-major, with any positive number of rows, and the slices of
// one call must not overlap. On the fused path a warm Evaluator does not allocate.
type Evaluator struct {
	f      *Function
	runner fused.Runner
	unfit  error // why the parameters cannot be used
}

// NewEvaluator returns an Evaluator, which needs a Load if f has parameters.
func (f *Function) NewEvaluator() (*Evaluator, error) {
	if f == nil || f.runner == nil {
		return nil, errors.New("graph: the Function was not made by Compile")
	}
	runner, err := f.runner()
	if err != nil {
		return nil, err
	}
	e := &Evaluator{f: f, runner: runner}
	e.Load(nil)
	return e, nil
}

// Load takes the flat parameters. The Evaluator keeps the slice without
// changing it; call Load again whenever its values change. A wrong length is
// reported by Forward and Backward.
func (e *Evaluator) Load(params []float64) {
	if len(params) != e.f.params {
		e.unfit = fmt.Errorf("graph: %d parameters are loaded: call Load with %d", len(params), e.f.params)
		return
	}
	e.unfit = nil
	e.runner.Load(params)
}

// Forward overwrites y with the function of x. memo is nil, or receives
// [Function.MemoWidth] values a row. A result that is not finite is an error
// that wraps [odeint.ErrNonFinite].
func (e *Evaluator) Forward(ctx context.Context, x, y, memo []float64) error {
	f := e.f
	rows, err := e.check(x, y, memo)
	if err != nil {
		return err
	}
	for first := 0; first < rows; first += fused.TileRows {
		if err := ctx.Err(); err != nil {
			return err
		}
		t := tile{first, min(first+fused.TileRows, rows)}
		if err := e.runner.Forward(ctx, 0, t.of(x, f.inputs), t.of(y, f.outputs), t.of(memo, f.memo)); err != nil {
			return err
		}
	}
	if !kernel.Finite(y) {
		return fmt.Errorf("%w in the function's result: check its input and its parameters", odeint.ErrNonFinite)
	}
	return nil
}

// Backward takes dy, a loss's gradient for the function of x, back to x and the
// parameters: it overwrites dx and adds to grad, and skips either if it is nil.
// memo is nil, or what Forward wrote for the same x and parameters.
func (e *Evaluator) Backward(ctx context.Context, x, memo, dy, dx, grad []float64) error {
	f := e.f
	rows, err := e.check(x, dy, memo)
	switch {
	case err != nil:
		return err
	case dx != nil && len(dx) != len(x):
		return fmt.Errorf("graph: dx has %d values, want %d", len(dx), len(x))
	case grad != nil && len(grad) != f.params:
		return fmt.Errorf("graph: grad has %d values, want %d", len(grad), f.params)
	}
	v := fused.VJP{Grad: grad}
	if len(grad) > 0 {
		v.Weight = 1
	}
	for first := 0; first < rows; first += fused.TileRows {
		if err := ctx.Err(); err != nil {
			return err
		}
		t := tile{first, min(first+fused.TileRows, rows)}
		v.DY, v.DX = t.of(dy, f.outputs), t.of(dx, f.inputs)
		if err := e.runner.Backward(ctx, 0, t.of(x, f.inputs), t.of(memo, f.memo), v); err != nil {
			return err
		}
	}
	if !kernel.Finite(dx) || !kernel.Finite(grad) {
		return fmt.Errorf("%w in the function's gradient: check the loss and the parameters", odeint.ErrNonFinite)
	}
	return nil
}

func (e *Evaluator) check(x, y, memo []float64) (rows int, err error) {
	f := e.f
	rows = len(x) / f.inputs
	switch {
	case e.unfit != nil:
		err = e.unfit
	case rows == 0 || len(x) != rows*f.inputs:
		err = fmt.Errorf("graph: x has %d values, want one or more rows of %d", len(x), f.inputs)
	case len(y) != rows*f.outputs:
		err = fmt.Errorf("graph: the result has %d values, want %d rows of %d", len(y), rows, f.outputs)
	case len(memo) != 0 && len(memo) != rows*f.memo:
		err = fmt.Errorf("graph: memo has %d values, want none or %d rows of %d", len(memo), rows, f.memo)
	}
	return rows, err
}

// tile is a half-open range of rows.
type tile struct{ first, end int }

// of returns the tile's part of a row-major batch, or nil if there is no batch.
func (t tile) of(batch []float64, width int) []float64 {
	if len(batch) == 0 {
		return nil
	}
	return batch[t.first*width : t.end*width]
}
