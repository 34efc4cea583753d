package odeint_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/odeint"
)

var errFuse = errors.New("the fuse blew")

// fuse is a system that fails from a given call on: with an error or, if it is
// quiet, with NaN.
type fuse struct {
	odeint.Differentiable
	left  int
	quiet bool
}

func (f *fuse) burn(err error, results ...vec) error {
	if f.left--; f.left >= 0 {
		return err
	}
	if !f.quiet {
		return errFuse
	}
	for _, r := range results {
		r[0] = math.NaN()
	}
	return nil
}

func (f *fuse) Derivative(t float64, y, d vec) error {
	return f.burn(f.Differentiable.Derivative(t, y, d), d)
}

func (f *fuse) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	return f.burn(f.Differentiable.VJP(t, y, a, d, ay, weight, grad), d, ay)
}

// Whichever evaluation is the first to fail, the call reports it.
func TestFailureAtEveryEvaluation(t *testing.T) {
	p := swing(0, 0.4, 0.9, 2)
	solved := odeint.Solved{Y0: p.y0, Times: p.times}
	solved.States, _ = solve(t, odeint.Settings{}, p.sys, p.t0, p.y0, p.times)
	calls := map[string]func(*odeint.Solver, odeint.Differentiable) (odeint.Stats, error){
		"Solve": func(s *odeint.Solver, sys odeint.Differentiable) (odeint.Stats, error) {
			return s.Solve(t.Context(), sys, p.t0, p.y0, p.times, make(vec, 6))
		},
		"SolveDense": func(s *odeint.Solver, sys odeint.Differentiable) (odeint.Stats, error) {
			_, stats, err := s.SolveDense(t.Context(), sys, p.t0, p.y0, 2)
			return stats, err
		},
		"SolveUntil": func(s *odeint.Solver, sys odeint.Differentiable) (odeint.Stats, error) {
			_, stats, err := s.SolveUntil(t.Context(), sys, p.t0, p.y0, p.times, make(vec, 6), level(0, odeint.Falling))
			return stats, err
		},
		"Backward": func(s *odeint.Solver, sys odeint.Differentiable) (odeint.Stats, error) {
			into := odeint.Gradients{Y0: make(vec, 2), Params: make(vec, 3), Times: make(vec, 4)}
			stats, err := s.Backward(t.Context(), sys, solved, p.cotangents, into)
			if err != nil && slices.ContainsFunc(append(into.Y0, into.Params...), func(v float64) bool { return v != 0 }) {
				t.Errorf("%v, yet the gradients are %v", err, into)
			}
			return stats, err
		},
	}
	for _, settings := range settingsFor(methods) {
		settings.Steps, settings.Checkpoints, settings.RelTol = min(settings.Steps, 20), 2, 1e-4
		for _, settings.Gradient = range gradients {
			s := newSolver(t, settings)
			for name, call := range calls {
				if name == "Backward" && settings.Method == odeint.Radau5 {
					continue
				}
				stats, err := call(s, p.sys)
				if err != nil {
					t.Fatal(err)
				}
				for left := range stats.Evaluations {
					for quiet, want := range map[bool]error{false: errFuse, true: odeint.ErrNonFinite} {
						if _, err := call(s, &fuse{p.sys, left, quiet}); !errors.Is(err, want) {
							t.Errorf("%s, %v/%v, after %d of %d evaluations: got %v, want %v",
								name, settings.Method, settings.Gradient, left, stats.Evaluations, err, want)
						}
					}
				}
			}
		}
	}
}
