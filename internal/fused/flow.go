package fused

import (
	"context"

	"github.com/koopnode/koopnode/odeint"
)

// Field is a vector field on rows of a given width.
type Field struct {
	Width   int
	program *Program // nil for an opaque field
	narrow  *narrowing
	runner  func() (Runner, error)
}

// ProgramField returns the field that p computes.
func ProgramField(p *Program) *Field {
	return &Field{Width: p.Inputs(), program: p, narrow: narrow(p), runner: p.NewRunner}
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
		return f.narrow.core.Inputs()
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
	system coordinates
}

// coordinates are a field as the solver sees it: as it is, or narrowed.
type coordinates interface {
	load(params []float64)
	solve(ctx context.Context, solver *odeint.Solver, span Span, h0, memo []float64) (odeint.Stats, error)
	recall(h0, memo, h []float64)
	backward(ctx context.Context, solver *odeint.Solver, solved odeint.Solved, dh []float64, into odeint.Gradients) (odeint.Stats, error)
}

// NewFlow returns a Flow with its own workspace.
func NewFlow(field *Field, settings odeint.Settings) (*Flow, error) {
	solver, err := odeint.NewSolver(settings)
	if err != nil {
		return nil, err
	}
	f := &Flow{solver: solver}
	switch {
	case field.narrow == nil:
		wide := &system{}
		f.system = wide
		wide.runner, err = field.runner()
	case field.program.single:
		f.system, err = newNarrowSystem[float32](field.narrow)
	default:
		f.system, err = newNarrowSystem[float64](field.narrow)
	}
	return f, err
}

// Load is Runner.Load for the field's parameters.
func (f *Flow) Load(params []float64) { f.system.load(params) }

// Solve writes the states at the span's times to h, and the same in the
// solver's coordinates, StateWidth values a row and time, to memo.
func (f *Flow) Solve(ctx context.Context, span Span, h0, memo, h []float64) (odeint.Stats, error) {
	stats, err := f.system.solve(ctx, f.solver, span, h0, memo)
	if err == nil {
		f.Recall(h0, memo, h)
	}
	return stats, err
}

// Recall recovers the result of Solve from its memo.
func (f *Flow) Recall(h0, memo, h []float64) { f.system.recall(h0, memo, h) }

// Backward takes the cotangents dh of Solve's result back to its arguments.
func (f *Flow) Backward(ctx context.Context, span Span, h0, memo, dh []float64, into odeint.Gradients) (odeint.Stats, error) {
	return f.system.backward(ctx, f.solver, odeint.Solved{T0: span.Start, Y0: h0, Times: span.Times, States: memo}, dh, into)
}

// system presents a runner to odeint for the length of one solve.
type system struct {
	ctx    context.Context
	runner Runner
}

func (s *system) load(params []float64) { s.runner.Load(params) }

func (s *system) solve(ctx context.Context, solver *odeint.Solver, span Span, h0, memo []float64) (odeint.Stats, error) {
	s.ctx = ctx
	return solver.Solve(ctx, s, span.Start, h0, span.Times, memo)
}

func (s *system) recall(_, memo, h []float64) { copy(h, memo) }

func (s *system) backward(ctx context.Context, solver *odeint.Solver, solved odeint.Solved, dh []float64, into odeint.Gradients) (odeint.Stats, error) {
	s.ctx = ctx
	return solver.Backward(ctx, s, solved, dh, into)
}

func (s *system) Derivative(t float64, y, dydt []float64) error {
	return s.runner.Forward(s.ctx, t, y, dydt, nil)
}

func (s *system) VJP(t float64, y, a, dydt, ay []float64, weight float64, grad []float64) error {
	return s.runner.Backward(s.ctx, t, y, nil, VJP{DY: a, Y: dydt, DX: ay, Weight: weight, Grad: grad})
}
