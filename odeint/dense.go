package odeint

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Solution is the state as a continuous function of time. It shares nothing
// with the [Solver] that made it, and is safe for concurrent use.
type Solution struct {
	tab    *tableau
	n      int
	times  []float64 // the ends of the steps, t0 first
	states []float64 // a row for each time
	slopes []float64 // tab.denseStages rows for each step
}

// SolveDense integrates sys from y(t0) = y0 to t1 and keeps the interpolant of
// every step, so its memory grows with their number. If the integration fails
// on the way, the part before the failure is returned with the error.
func (s *Solver) SolveDense(ctx context.Context, sys System, t0 float64, y0 []float64, t1 float64) (*Solution, Stats, error) {
	if !finite(t1 - t0) {
		return nil, Stats{}, fmt.Errorf("odeint: t0 = %g and t1 = %g: times must be finite", t0, t1)
	}
	if err := s.bind(sys, len(y0)); err != nil {
		return nil, Stats{}, err
	}
	if err := s.depart(t0, y0, t1); err != nil {
		return nil, Stats{}, err
	}
	solution := new(Solution)
	err := s.keepSteps(ctx, solution)
	return solution, s.stepper.stats, err
}

// keepSteps takes the steps of a march that has just begun, and overwrites the
// solution with them.
func (s *Solver) keepSteps(ctx context.Context, solution *Solution) error {
	p := &s.stepper
	solution.tab, solution.n, solution.slopes = p.tab, len(p.state.y), solution.slopes[:0]
	solution.times, solution.states = append(solution.times[:0], p.t), append(solution.states[:0], p.state.y...)
	for !s.done() {
		if err := s.advance(ctx); err != nil {
			return err
		}
		if err := solution.extend(p); err != nil {
			return err
		}
		s.scheme.commit()
	}
	return nil
}

// extend appends the stepper's uncommitted step.
func (s *Solution) extend(p *stepper) error {
	if err := p.reach(0, p.tab.denseStages); err != nil {
		return err
	}
	slopes := p.state.k[:p.tab.denseStages]
	for _, k := range slopes {
		if !kernel.Finite(k) {
			return nonFiniteSlope(p.t1)
		}
	}
	if !kernel.Finite(p.state.next) {
		return overflowed(p.t1)
	}
	s.times = append(s.times, p.t1)
	s.states = append(s.states, p.state.next...)
	for _, k := range slopes {
		s.slopes = append(s.slopes, k...)
	}
	return nil
}

// Times returns the ends of the steps, from t0 to the last time reached.
func (s *Solution) Times() []float64 { return slices.Clone(s.times) }

// At overwrites y with the state at time t: the one that [Solver.Solve] gives
// for that time. It does not extrapolate.
func (s *Solution) At(t float64, y []float64) error {
	if s == nil || len(s.times) == 0 {
		return errors.New("odeint: the Solution is empty: use one that SolveDense returned")
	}
	if len(y) != s.n {
		return fmt.Errorf("odeint: y has %d values, want %d", len(y), s.n)
	}
	span := march{start: s.times[0], end: s.times[len(s.times)-1]}
	if !finite(t) || span.before(t, span.start) || span.before(span.end, t) {
		return fmt.Errorf("odeint: t = %g is outside the solution, which runs from %g to %g", t, span.start, span.end)
	}
	end := sort.Search(len(s.times), func(i int) bool { return !span.before(s.times[i], t) })
	if s.times[end] == t {
		copy(y, row(s.states, end, s.n))
		return nil
	}

	step, stages := end-1, s.tab.denseStages
	h, weights := s.times[end]-s.times[step], make([]float64, stages)
	s.tab.dense((t-s.times[step])/h, weights)
	var terms sum
	for i, w := range weights {
		terms.add(h*w, row(s.slopes, step*stages+i, s.n))
	}
	terms.flush(y, row(s.states, step, s.n))
	if !kernel.Finite(y) {
		return overflowed(t)
	}
	return nil
}
