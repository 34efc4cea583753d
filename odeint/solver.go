package odeint

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Stats count the work of one call.
type Stats struct {
	Evaluations int // calls of Derivative and of VJP
	Accepted    int // steps kept
	Rejected    int // steps tried and discarded

	// Warning, unless empty, says why a gradient may be inaccurate and what to do.
	// It is [Settings.Warning], which is also given if the adjoint solve missed
	// the stored states by enough to show that its fixed steps are coarse.
	Warning string
}

// A Solver holds settings and a workspace. It serves one goroutine at a time,
// and any system and state length from call to call. No result depends on an
// earlier call. Make one with [NewSolver].
type Solver struct {
	settings Settings
	stepper  stepper
	scheme   scheme
	radau    *radau // nil for an explicit method
	control  controller
	march    march
	tape     tape
	watch    watch
	crew     crew
	grid     []float64 // storage for the march's

	// repeating is set in Backward, whose forward steps have been reported before.
	repeating bool
}

// NewSolver returns a solver, or an error if the settings are invalid.
func NewSolver(settings Settings) (*Solver, error) {
	if err := settings.validate(); err != nil {
		return nil, err
	}
	return newSolver(settings.withDefaults()), nil
}

func newSolver(settings Settings) *Solver {
	s := &Solver{settings: settings}
	p := &s.stepper
	p.tab, p.adaptive = tableaux[settings.Method], settings.Steps == 0
	p.jumps = settings.Jumps
	p.state = track{sign: 1, norm: norm{relTols: settings.RelTols, absTols: settings.AbsTols, custom: settings.Norm}}
	p.costate = track{sign: -1, norm: norm{relTols: []float64{settings.RelTol}, absTols: []float64{settings.AbsTol}}}
	s.control = newController(&settings, p.tab)
	s.scheme = p
	if settings.Method == Radau5 {
		s.radau = newRadau(p, &settings)
		s.scheme = s.radau
	}
	return s
}

// Solve integrates dy/dt = f(t, y) from y(t0) = y0 with the default settings,
// and returns the state at each of the times. See [Solver.Solve].
func Solve(ctx context.Context, f Func, t0 float64, y0 []float64, times ...float64) ([][]float64, error) {
	s, err := NewSolver(Settings{})
	if err != nil {
		return nil, err
	}
	n := len(y0)
	out := make([]float64, len(times)*n)
	if _, err := s.Solve(ctx, f, t0, y0, times, out); err != nil {
		return nil, err
	}
	states := make([][]float64, len(times))
	for i := range states {
		states[i] = row(out, i, n)[:n:n]
	}
	return states, nil
}

// Solve integrates sys from y(t0) = y0 and writes the state at times[i] to row
// i of out, whose length must be len(times)·len(y0).
//
// The times must lead away from t0, forwards or backwards. They may repeat and
// may equal t0. The steps land on the last one; the others are interpolated
// and do not affect the steps. If the integration fails, the rows it reached
// are kept and the others are NaN.
func (s *Solver) Solve(ctx context.Context, sys System, t0 float64, y0, times, out []float64) (Stats, error) {
	if err := s.prepare(sys, t0, y0, times, out); err != nil {
		return Stats{}, err
	}
	reached, err := s.forward(ctx, t0, y0, times, out, nil)
	fillNaN(out[reached*len(y0):])
	return s.stepper.stats, err
}

// prepare checks the arguments of a forward solve and binds the system.
func (s *Solver) prepare(sys System, t0 float64, y0, times, out []float64) error {
	if err := checkTimes(t0, times); err != nil {
		return err
	}
	if err := checkRows("out", out, times, y0); err != nil {
		return err
	}
	return s.bind(sys, len(y0))
}

// forward integrates to the last time or the first event, and returns how many
// rows of out it wrote.
func (s *Solver) forward(ctx context.Context, t0 float64, y0, times, out []float64, events []Event) (int, error) {
	p, n, i := &s.stepper, len(y0), 0
	if err := s.depart(t0, y0, times[len(times)-1]); err != nil {
		return 0, err
	}
	if err := s.watch.start(events, t0, p.state.y); err != nil {
		return 0, err
	}
	for ; i < len(times) && times[i] == t0; i++ {
		copy(row(out, i, n), p.state.y)
	}
	for !s.done() && s.watch.fired < 0 {
		if err := s.advance(ctx); err != nil {
			return i, err
		}
		valid, err := s.watch.scan(p)
		if err != nil {
			return i, err
		}
		for ; i < len(times) && !s.march.before(valid, times[i]); i++ {
			if err := p.interpolate(times[i], row(out, i, n)); err != nil {
				return i, err
			}
			// advance has checked the end of a fixed step. An error norm misses
			// a state that overflows, and the dense output's own stages.
			if (p.adaptive || times[i] != p.t1) && !kernel.Finite(row(out, i, n)) {
				return i, overflowed(times[i])
			}
		}
		s.scheme.commit()
	}
	return i, nil
}

func overflowed(t float64) error {
	return nonFinite(t, "the state", "check the system's parameters, or rescale it")
}

// bind sizes the workspace for a call and clears its statistics.
func (s *Solver) bind(sys System, n int) error {
	p := &s.stepper
	switch f, isFunc := sys.(Func); {
	case p.tab == nil:
		return errUnmade
	case sys == nil || isFunc && f == nil:
		return errors.New("odeint: the system is nil")
	case n == 0:
		return errEmptyState
	}
	p.sys, p.stats, s.repeating = sys, Stats{}, false
	p.state.resize(p.tab, n)
	if s.radau != nil {
		if err := s.radau.reset(n); err != nil {
			return err
		}
	}
	observed, _ := sys.(Observed)
	p.costate.norm.custom, p.costate.norm.refusal = s.settings.Norm, nil
	if observed != nil {
		p.costate.norm.custom = nil // it is written for h, and the cotangent is y's
	}
	return p.state.norm.bind(observed, n)
}

// depart begins a forward march from (t0, y0) to end.
func (s *Solver) depart(t0 float64, y0 []float64, end float64) error {
	if !kernel.Finite(y0) {
		return nonFinite(t0, "the initial state", "check the data and whatever computed it")
	}
	s.stepper.reset(t0, y0)
	s.begin(end, s.settings.Steps)
	return nil
}

func checkTimes(t0 float64, times []float64) error {
	if len(times) == 0 {
		return errors.New("odeint: no output times")
	}
	span, previous := march{start: t0, end: times[len(times)-1]}, t0
	for i, t := range times {
		if !finite(t - t0) {
			return fmt.Errorf("odeint: t0 = %g and times[%d] = %g: times must be finite", t0, i, t)
		}
		if span.before(t, previous) {
			return fmt.Errorf("odeint: times[%d] = %g turns back from %g: times must lead away from t0 in one direction", i, t, previous)
		}
		previous = t
	}
	return nil
}

func checkRows(name string, rows, times, y0 []float64) error {
	if len(rows) != len(times)*len(y0) {
		return fmt.Errorf("odeint: %s has %d values, want %d: %d times by %d components",
			name, len(rows), len(times)*len(y0), len(times), len(y0))
	}
	return nil
}
