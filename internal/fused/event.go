package fused

import (
	"context"

	"github.com/koopnode/koopnode/odeint"
)

// SolveUntil is Solve ended by an event. The field must not be narrow.
func (f *Flow) SolveUntil(ctx context.Context, span Span, h0, h []float64, event odeint.Event) (odeint.Stop, odeint.Stats, error) {
	wide := f.system.(*system)
	wide.ctx = ctx
	return f.solver.SolveUntil(ctx, wide, span.Start, h0, span.Times, h, event)
}

// Slope evaluates a field that is not narrow.
func (f *Flow) Slope(ctx context.Context, t float64, h, slope []float64) error {
	return f.system.(*system).runner.Forward(ctx, t, h, slope, nil)
}
