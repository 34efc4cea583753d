package odeint_test

import (
	"encoding/json"
	"errors"
	"math"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestOnStepSeesEveryAttempt(t *testing.T) {
	for _, settings := range settingsFor(methods) {
		var seen [2]odeint.Stats // forwards and backwards
		at, last := 0.0, 0.0
		settings.FirstStep = 3 // too long, so that some are rejected
		settings.OnStep = func(s odeint.Step) error {
			count := &seen[0]
			if s.Backward {
				count = &seen[1]
			}
			if s.From != at || s.Accepted != (s.Error <= 1) {
				t.Fatalf("%v: %+v follows t = %v", settings.Method, s, at)
			}
			if !s.Accepted {
				count.Rejected++
				return nil
			}
			count.Accepted++
			at, last = s.To, s.Y[0]
			return nil
		}
		sys, solver, out := relax{-1, 1}, newSolver(t, settings), make(vec, 1)
		forward, err := solver.Solve(t.Context(), sys, 0, vec{1}, vec{3}, out)
		if forward.Evaluations = 0; err != nil || seen[0] != forward || last != out[0] || settings.Steps == 0 && forward.Rejected == 0 {
			t.Errorf("%v: saw %+v ending at %v; the solve had %+v, %v and %v", settings.Method, seen[0], last, forward, out, err)
		}
		if settings.Method == odeint.Radau5 {
			continue
		}
		backward, err := solver.Backward(t.Context(), sys, odeint.Solved{Y0: vec{1}, Times: vec{3}, States: out}, vec{1}, odeint.Gradients{Y0: vec{0}})
		if err != nil || seen[0] != forward || seen[1].Accepted != backward.Accepted || at != 0 {
			t.Errorf("%v: saw %+v; the adjoint had %+v and %v", settings.Method, seen, backward, err)
		}
	}
}

func TestOnStepCanEndTheSolve(t *testing.T) {
	enough := errors.New("enough")
	_, stats, err := trySolve(t, odeint.Settings{OnStep: func(odeint.Step) error { return enough }}, relax{-1, 1}, 0, vec{1}, vec{3})
	if !errors.Is(err, enough) || stats.Accepted > 0 {
		t.Errorf("got %+v and %v", stats, err)
	}
}

// One moving component among many at rest gets the steps that it would get alone.
func TestMaxNormHoldsEachComponent(t *testing.T) {
	sys, many := relax{rate: -3}, make(vec, 400)
	many[0] = 1
	_, alone := solve(t, odeint.Settings{}, sys, 0, vec{1}, vec{2})
	_, diluted := solve(t, odeint.Settings{}, sys, 0, many, vec{2})
	_, held := solve(t, odeint.Settings{Norm: odeint.MaxNorm}, sys, 0, many, vec{2})
	if held != alone || diluted.Accepted >= alone.Accepted {
		t.Errorf("alone %+v, under the root mean square %+v, under MaxNorm %+v", alone, diluted, held)
	}

	_, _, err := trySolve(t, odeint.Settings{Norm: func(vec) float64 { return -1 }}, sys, 0, vec{1}, vec{2})
	wantMessage(t, err, "Norm returned -1")
	blind := odeint.Settings{Norm: func(vec) float64 { return 0 }}
	if _, _, err = trySolve(t, blind, relax{rate: math.NaN()}, 0, vec{1}, vec{2}); !errors.Is(err, odeint.ErrNonFinite) {
		t.Errorf("a norm that overlooks NaN gives %v", err)
	}
}

func TestFunctionsStayOutOfJSON(t *testing.T) {
	text, err := json.Marshal(odeint.Settings{Steps: 2, Norm: odeint.MaxNorm, OnStep: func(odeint.Step) error { return nil }})
	if err != nil || string(text) != `{"steps":2}` {
		t.Errorf("got %s and %v", text, err)
	}
}

// The adjoint may go without a warning only where it is close to the gradient of the steps.
func TestCoarseAdjointIsWarnedOf(t *testing.T) {
	for _, method := range explicit {
		for _, end := range (vec{1, 4}) {
			warnings := 0
			for _, steps := range []int{1, 2, 4, 8, 16, 32, 64, 4096} {
				p := problem{pendulum{2, 0.2, 1}, 3, 0, vec{1, 0}, vec{end}, vec{1, 1}}
				settings := odeint.Settings{Method: method, Steps: steps}
				got, stats, err := p.tryGradient(t, settings)
				if errors.Is(err, odeint.ErrAdjointDrift) || stats.Warning != "" {
					warnings++
					continue
				}
				settings.Gradient = odeint.Checkpointed
				reference.Close(t, method.String(), got.Params, p.gradient(t, settings).Params, 0.02)
			}
			if warnings == 0 || warnings == 8 && end == 1 {
				t.Errorf("%v to t = %v: %d warnings in 8 solves", method, end, warnings)
			}
		}
	}
}
