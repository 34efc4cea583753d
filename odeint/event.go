package odeint

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// eventProbes is at how many evenly spaced times of a step the conditions are
// read. Steps follow the state alone, and may hold several of their zeros.
const eventProbes = 8

// An Event ends a solve where its condition reaches zero. A zero at t0 does not
// count. The condition is read at eight points of each step, so two zeros less
// than an eighth of a step apart can be missed: [Settings.MaxStep] bounds that.
type Event struct {
	// Condition must be continuous, and must not change or keep y.
	Condition func(t float64, y []float64) float64
	Crossing  Crossing
}

// A Crossing selects the zeros that count by the side from which the condition
// comes as the solve proceeds, forwards or backwards in time.
type Crossing int

// The sides from which a condition may reach zero.
const (
	EitherWay Crossing = iota // from any side
	Rising                    // from below
	Falling                   // from above
)

// between reports whether a condition crossed on its way from one value to the next.
func (c Crossing) between(from, to float64) bool {
	return c != Falling && from < 0 && to >= 0 || c != Rising && from > 0 && to <= 0
}

// A Stop is where [Solver.SolveUntil] ended.
type Stop struct {
	// Event is the index of the event that came first, the lowest in a tie, or
	// −1 if there was none.
	Event int
	// T and Y are the time and the state. At an event, its condition is zero or
	// has just changed sign, so a solve resumed from there does not meet the
	// same zero again unless the state is turned back.
	T float64
	Y []float64
	// Rows is how many output times were reached.
	Rows int
}

// SolveUntil is [Solver.Solve] ended by the first of the events, which is
// located on the dense output. The rows of out beyond it are NaN. The step that
// holds the event is taken whole, so sys must be defined a little beyond it.
// If the integration fails, only the Stop's Rows is of use.
func (s *Solver) SolveUntil(ctx context.Context, sys System, t0 float64, y0, times, out []float64, events ...Event) (Stop, Stats, error) {
	stop := Stop{Event: -1}
	if err := checkEvents(events); err != nil {
		return stop, Stats{}, err
	}
	if err := s.prepare(sys, t0, y0, times, out); err != nil {
		return stop, Stats{}, err
	}
	w := &s.watch
	var err error
	stop.Rows, err = s.forward(ctx, t0, y0, times, out, events)
	fillNaN(out[stop.Rows*len(y0):])
	switch {
	case err != nil:
	case w.fired >= 0:
		stop.Event, stop.T, stop.Y = w.fired, w.t, slices.Clone(w.y)
	default:
		stop.T, stop.Y = s.stepper.t, slices.Clone(s.stepper.state.y)
	}
	return stop, s.stepper.stats, err
}

func checkEvents(events []Event) error {
	for i, e := range events {
		if e.Condition == nil {
			return fmt.Errorf("odeint: event %d has no Condition", i)
		}
		if e.Crossing < EitherWay || e.Crossing > Falling {
			return fmt.Errorf("odeint: event %d has Crossing %d: use EitherWay, Rising or Falling", i, e.Crossing)
		}
	}
	return nil
}

// A watch looks for events in a stepper's steps.
type watch struct {
	events []Event
	passed []float64 // the conditions at the last probe before which nothing fired

	// The latest reading.
	t         float64
	y, values []float64
	fired     int // the first event that crossed since passed, or −1
}

// start reads the conditions at the start of a solve.
func (w *watch) start(events []Event, t float64, y []float64) error {
	w.events, w.fired = events, -1
	if len(events) == 0 {
		return nil
	}
	resize(&w.y, len(y))
	resize(&w.values, len(events))
	clear(resize(&w.passed, len(events)))
	err := w.read(t, y)
	copy(w.passed, w.values)
	return err
}

func (w *watch) read(t float64, y []float64) error {
	w.t, w.fired = t, -1
	for i, e := range w.events {
		if w.values[i] = e.Condition(t, y); math.IsNaN(w.values[i]) {
			return nonFinite(t, fmt.Sprintf("the condition of event %d", i), "define it on both sides of its zero")
		}
		if w.fired < 0 && e.Crossing.between(w.passed[i], w.values[i]) {
			w.fired = i
		}
	}
	return nil
}

func (w *watch) probe(p *stepper, t float64) error {
	if err := p.interpolate(t, w.y); err != nil {
		return err
	}
	if !kernel.Finite(w.y) {
		return overflowed(t)
	}
	return w.read(t, w.y)
}

// scan returns how far the uncommitted step is valid: to its first event, which
// is then the latest reading, or else to its end.
func (w *watch) scan(p *stepper) (float64, error) {
	if len(w.events) == 0 {
		return p.t1, nil
	}
	for i := 1; i <= eventProbes; i++ {
		from, to := w.t, stageTime(p.t, p.t1, float64(i)/eventProbes)
		if err := w.probe(p, to); err != nil {
			return 0, err
		}
		if w.fired >= 0 {
			return w.bisect(p, from, to)
		}
		copy(w.passed, w.values)
	}
	return p.t1, nil
}

// bisect closes in on an event between two times until rounding stops it. It
// runs once a solve and evaluates no slope, so a faster search would gain little.
func (w *watch) bisect(p *stepper, before, after float64) (float64, error) {
	const halvings = 100 // ends the search near t = 0, where floats are dense
	for range halvings {
		middle := before + (after-before)/2
		if middle == before || middle == after {
			break
		}
		if err := w.probe(p, middle); err != nil {
			return 0, err
		}
		if w.fired >= 0 {
			after = middle
		} else {
			before = middle
		}
	}
	return after, w.probe(p, after)
}
