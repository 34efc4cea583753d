package graph

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// An Event ends a solve where its condition reaches zero, as an [odeint.Event]
// does. The state at every later output time is the state at the event, and
// [Solution.StopTime] is its time. The gradients allow for the event's moving.
type Event struct {
	// Condition is built like the field, from the same arguments. If it returns a
	// value for each sample, each stops on its own. If it returns one value, all
	// stop together.
	Condition Field
	Crossing  odeint.Crossing
}

// event is a compiled Event.
type event struct {
	// condition has one more parameter, the first: a shift of the time, which is
	// always zero. Its gradient is ∂g/∂t.
	condition *definition
	crossing  odeint.Crossing
}

// compileEvent also says whether each sample has a condition of its own.
func (ode ODE) compileEvent(h0 *G.Node) (e *event, perSample bool, err error) {
	if ode.Event.Condition == nil {
		return nil, false, errors.New("its Condition is nil")
	}
	d := ode.define(h0)
	d.params = slices.Insert(d.params, 0, nil)
	d.build = func(t, h *G.Node, params G.Nodes) (*G.Node, error) {
		return ode.Event.Condition(plus(t, params[0]), h, params[1:])
	}
	tr, err := d.trace(1)
	if err != nil {
		return nil, false, err
	}
	if values := size(tr.y.Shape()); values > 1 {
		if h0.Dims() < 2 || values != h0.Shape()[0] {
			return nil, false, fmt.Errorf("it returns shape %v for a state of shape %v: return one value, or one for each sample", tr.y.Shape(), h0.Shape())
		}
		d.batched = true
		if err := d.requireRows(values, 1, 1); err != nil {
			return nil, false, fmt.Errorf("its samples cannot stop apart (%w): return one value for the batch", err)
		}
	}
	return &event{condition: d, crossing: ode.Event.Crossing}, d.batched, nil
}

// An eventWorker finds and differentiates the event of one tile at a time.
type eventWorker struct {
	condition *tape
	crossing  odeint.Crossing
	params    []float64 // of the condition

	times, slope, normal, grad []float64
}

func (e *event) newWorker() *eventWorker {
	return &eventWorker{condition: newTape(e.condition, 1), crossing: e.crossing}
}

func (w *eventWorker) load(params []float64) {
	w.params = append(append(w.params[:0], 0), params...)
	w.condition.Load(w.params)
}

// solve is Flow.Solve up to the event.
func (w *eventWorker) solve(ctx context.Context, flow *fused.Flow, s tileSolve, states []float64, into stop) (odeint.Stats, error) {
	var failure error
	var value [1]float64
	condition := func(t float64, h []float64) float64 {
		if failure = w.condition.Forward(ctx, t, h, value[:], nil); failure != nil {
			return math.NaN() // which ends the solve
		}
		return value[0]
	}
	end, stats, err := flow.SolveUntil(ctx, s.span, s.h0, states, odeint.Event{Condition: condition, Crossing: w.crossing})
	if failure != nil {
		return stats, fmt.Errorf("the event's condition: %w", failure)
	}
	if err != nil {
		return stats, err
	}
	for later := range slices.Chunk(states[end.Rows*len(s.h0):], len(s.h0)) {
		copy(later, end.Y)
	}
	copy(s.memo, states)
	*into.time, *into.fired = end.T, float64(end.Event+1)
	return stats, nil
}

// backward is Flow.Backward for solve. It changes the cotangents.
//
// The event's time T is defined by g(T, h(T)) = 0, so a change of g at fixed T
// moves it by −δg/ġ, where ġ = ∂g/∂t + ∇g·f. Moving T changes the loss by
// T̄ + a·f, with a the cotangent of h(T). So g itself has the cotangent
// λ = −(T̄ + a·f)/ġ, which goes back through a solve to the fixed time T.
func (w *eventWorker) backward(ctx context.Context, flow *fused.Flow, s tileSolve, end stop, cotangents []float64, timeCotangent float64, into odeint.Gradients) (odeint.Stats, error) {
	if *end.fired == 0 {
		stats, err := flow.Backward(ctx, s.span, s.h0, s.memo, cotangents, into)
		if len(into.Times) > 0 {
			into.Times[len(into.Times)-1] += timeCotangent // the solve stopped at its last time
		}
		return stats, err
	}
	n, stopTime := len(s.h0), *end.time
	direction := stopTime - s.span.Start
	reached := max(0, slices.IndexFunc(s.span.Times, func(t float64) bool { return (t-stopTime)*direction >= 0 }))
	w.times = append(append(w.times[:0], s.span.Times[:reached]...), stopTime)
	h, a := s.memo[reached*n:][:n], cotangents[reached*n:][:n]
	for later := range slices.Chunk(cotangents[(reached+1)*n:], n) {
		kernel.Axpy(a, 1, later)
	}

	w.slope, w.normal, w.grad = kernel.Grow(w.slope, n), kernel.Grow(w.normal, n), kernel.Grow(w.grad, len(w.params))
	clear(w.grad)
	if err := flow.Slope(ctx, stopTime, h, w.slope); err != nil {
		return odeint.Stats{}, err
	}
	if err := w.condition.Backward(ctx, stopTime, h, nil, fused.VJP{DY: []float64{1}, DX: w.normal, Weight: 1, Grad: w.grad}); err != nil {
		return odeint.Stats{}, fmt.Errorf("the event's condition: %w", err)
	}
	lambda := -(timeCotangent + floats.Dot(a, w.slope)) / (w.grad[0] + floats.Dot(w.normal, w.slope))
	if math.IsNaN(lambda) || math.IsInf(lambda, 0) {
		return odeint.Stats{}, fmt.Errorf("%w in the gradient of the event at t = %g: its condition must cross zero at a rate that is not zero", odeint.ErrNonFinite, stopTime)
	}
	kernel.Axpy(a, lambda, w.normal)
	kernel.Axpy(into.Params, lambda, w.grad[1:])

	allTimes, count := into.Times, reached+1
	if len(allTimes) > 0 {
		into.Times = allTimes[:1+count]
	}
	stats, err := flow.Backward(ctx, fused.Span{Start: s.span.Start, Times: w.times}, s.h0, s.memo[:count*n], cotangents[:count*n], into)
	if len(allTimes) > 0 {
		clear(allTimes[count:]) // the output times from the event on affect nothing
	}
	return stats, err
}
