package fused

import (
	"context"

	"github.com/koopnode/koopnode/odeint"
)

// Field is a vector field on rows of a given width.
type Field struct {
	Width  int
	narrow *narrowing
	runner func() (Runner, error)
}

// ProgramField returns the field that p computes.
func ProgramField(p *Program) *Field {
	return &Field{Width: p.Inputs, narrow: narrow(p), runner: p.NewRunner}
}

// OpaqueField returns a field known only through its runners.
func OpaqueField(width int, runner func() (Runner, error)) *Field {
	return &Field{Width: width, runner: runner}
}

// Narrow reports whether the field is solved in narrow coordinates.
func (f *Field) Narrow() bool { return f.narrow != nil }

// StateWidth is the width of the state that the solver sees.
func (f *Field) StateWidth() int {
	if f.narrow != nil {
		return f.narrow.width
	}
	return f.Width
}

// Span is the start of a solve and its output times.
type Span struct {
	Start float64
	Times []float64
}

// Flow solves one field on one tile at a time. It belongs to one goroutine.
type Flow struct {
	solver *odeint.Solver
	wide   system
	narrow *narrowSystem // nil in the field's own coordinates
}

// NewFlow returns a Flow with its own workspace.
func NewFlow(field *Field, settings odeint.Settings) (*Flow, error) {
	solver, err := odeint.NewSolver(settings)
	if err != nil {
		return nil, err
	}
	f := &Flow{solver: solver}
	if field.narrow != nil {
		f.narrow, err = newNarrowSystem(field.narrow)
	} else {
		f.wide.runner, err = field.runner()
	}
	return f, err
}

// Load is Runner.Load for the field's parameters.
func (f *Flow) Load(params []float64) {
	if f.narrow != nil {
		f.narrow.load(params)
	} else {
		f.wide.runner.Load(params)
	}
}

// Solve writes the states at the span's times to h, and the same in the
// solver's coordinates, StateWidth values a row and time, to memo.
func (f *Flow) Solve(ctx context.Context, span Span, h0, memo, h []float64) (stats odeint.Stats, err error) {
	if n := f.narrow; n != nil {
		n.begin(ctx, h0)
		stats, err = f.solver.Solve(ctx, n, span.Start, n.origin, span.Times, memo)
	} else {
		f.wide.ctx = ctx
		stats, err = f.solver.Solve(ctx, &f.wide, span.Start, h0, span.Times, memo)
	}
	if err == nil {
		f.Recall(h0, memo, h)
	}
	return stats, err
}

// Recall recovers the result of Solve from its memo.
func (f *Flow) Recall(h0, memo, h []float64) {
	if f.narrow != nil {
		f.narrow.widen(h0, memo, h)
	} else {
		copy(h, memo)
	}
}

// Backward takes the cotangents dh of Solve's result back to its arguments.
func (f *Flow) Backward(ctx context.Context, span Span, h0, memo, dh []float64, into odeint.Gradients) (odeint.Stats, error) {
	solved := odeint.Solved{T0: span.Start, Y0: h0, Times: span.Times, States: memo}
	if f.narrow != nil {
		return f.narrow.backward(ctx, f.solver, solved, dh, into)
	}
	f.wide.ctx = ctx
	return f.solver.Backward(ctx, &f.wide, solved, dh, into)
}

// system presents a runner to odeint for the length of one solve.
type system struct {
	ctx    context.Context
	runner Runner
}

func (s *system) Derivative(t float64, y, dydt []float64) error {
	return s.runner.Forward(s.ctx, t, y, dydt, nil)
}

func (s *system) VJP(t float64, y, a, dydt, ay []float64, weight float64, grad []float64) error {
	return s.runner.Backward(s.ctx, t, y, nil, VJP{DY: a, Y: dydt, DX: ay, Weight: weight, Grad: grad})
}
