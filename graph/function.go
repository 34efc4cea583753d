package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// A Builder adds a function of x to x's graph and returns its result. x is a
// float64 matrix with one sample a row, and so is the result.
//
// It is called several times, on private graphs with different numbers of rows,
// and must build the same function each time from x, params and constants.
type Builder func(x *G.Node, params G.Nodes) (*G.Node, error)

// A Function is a differentiable map from rows to rows, with parameters. It is
// immutable and safe for concurrent use.
type Function struct {
	inputs, outputs, params, memo int
	path                          Path
	program                       *fused.Program // nil on the tape
	runner                        func() (fused.Runner, error)
}

// Compile turns build into a [Function] of rows of the given width. The
// parameters have the given shapes; their values are laid end to end, each
// row-major, in the slice that [Evaluator.Load] takes.
//
// Each row of the result must depend on its own row of x alone.
func Compile(build Builder, inputs int, paramShapes ...[]int) (*Function, error) {
	f, err := compile(build, inputs, paramShapes)
	if err != nil {
		return nil, fmt.Errorf("graph: cannot compile the function: %w", err)
	}
	return f, nil
}

func compile(build Builder, inputs int, shapes [][]int) (f *Function, err error) {
	defer guard(&err)
	const rows = 8
	if build == nil {
		return nil, errors.New("the builder is nil")
	}
	if inputs < 1 {
		return nil, fmt.Errorf("it has %d inputs: it needs at least 1", inputs)
	}
	d := &definition{
		build: func(_, x *G.Node, params G.Nodes) (*G.Node, error) { return build(x, params) },
		dtype: G.Float64, input: []int{rows, inputs}, batched: true, rowsAsserted: true,
	}
	f = &Function{inputs: inputs}
	for _, shape := range shapes {
		if err := checkShape(shape); err != nil {
			return nil, err
		}
		d.params = append(d.params, slices.Clone(shape))
		f.params += size(shape)
	}
	tr, err := d.trace(rows)
	if err != nil {
		return nil, err
	}
	if tr.y.Dims() != 2 || tr.y.Shape()[0] != rows {
		return nil, fmt.Errorf("it turns shape %v into %v: return a matrix with a row for each row of x", tr.x.Shape(), tr.y.Shape())
	}
	f.outputs = tr.y.Shape()[1]
	if err := d.requireRows(rows, fused.TileRows, f.outputs); err != nil {
		return nil, fmt.Errorf("%w: a Function must treat each row on its own, however many there are", err)
	}
	f.program, f.path = lower(d, tr)
	if f.program == nil {
		f.runner = d.runners(f.outputs)
	} else {
		f.memo, f.runner = f.program.MemoWidth(), f.program.NewRunner
	}
	return f, nil
}

// Inputs returns the width of a row of x.
func (f *Function) Inputs() int { return f.inputs }

// Outputs returns the width of a row of the result.
func (f *Function) Outputs() int { return f.outputs }

// ParamCount returns the length of the flat parameters.
func (f *Function) ParamCount() int { return f.params }

// MemoWidth returns how many values a row [Evaluator.Forward] can hand to
// [Evaluator.Backward], to save it solving ODEs again. It may be zero.
func (f *Function) MemoWidth() int { return f.memo }

// TileRows returns the number of rows that are evaluated together. Splitting a
// batch at multiples of it does not change any row's result.
func (f *Function) TileRows() int { return fused.TileRows }

// Path says how the function is evaluated.
func (f *Function) Path() Path { return f.path }
