package odeint_test

import (
	"context"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestInvalidSettings(t *testing.T) {
	for want, settings := range map[string]odeint.Settings{
		"unknown method":     {Method: 99},
		"unknown gradient":   {Gradient: -1},
		"RelTol is -1":       {RelTol: -1},
		"AbsTol is NaN":      {AbsTol: math.NaN()},
		"MaxStep is +Inf":    {MaxStep: math.Inf(1)},
		"Checkpoints is -2":  {Checkpoints: -2},
		"tolerance is 0":     {AbsTols: vec{1, 0}},
		"leave Steps zero":   {Method: odeint.Radau5, Steps: 3},
		"rk4 has no error e": {Method: odeint.RK4},
	} {
		_, err := odeint.NewSolver(settings)
		wantMessage(t, err, want)
	}
}

func TestSettingsSurviveJSON(t *testing.T) {
	for _, m := range methods {
		want := odeint.Settings{Method: m, Gradient: odeint.Checkpointed, AbsTols: vec{1e-3, 1e-4}, Steps: 5, PIControl: true}
		var got odeint.Settings
		text, err := json.Marshal(want)
		if err = errors.Join(err, json.Unmarshal(text, &got)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s became %+v, %v", text, got, err)
		}
	}
	wantMessage(t, new(odeint.Method).UnmarshalText([]byte("rk45")), "use one of dopri5, tsit5")
}

func TestSolveRefusesBadInput(t *testing.T) {
	s := newSolver(t, odeint.Settings{})
	for want, c := range map[string]struct {
		solver         *odeint.Solver
		sys            odeint.System
		y0, times, out vec
	}{
		"no output times":    {s, growth, vec{1}, nil, nil},
		"must be finite":     {s, growth, vec{1}, vec{math.NaN()}, vec{0}},
		"turns back from 2":  {s, growth, vec{1}, vec{2, 1}, vec{0, 0}},
		"turns back from 0":  {s, growth, vec{1}, vec{-1, 1}, vec{0, 0}},
		"out has 1 values":   {s, growth, vec{1, 2}, vec{1}, vec{0}},
		"state is empty":     {s, growth, nil, vec{1}, nil},
		"system is nil":      {s, odeint.Func(nil), vec{1}, vec{1}, vec{0}},
		"NewSolver":          {new(odeint.Solver), growth, vec{1}, vec{1}, vec{0}},
		"2 tolerances for 3": {newSolver(t, odeint.Settings{RelTols: vec{1, 1}}), growth, make(vec, 3), vec{1}, make(vec, 3)},
		"in tiles":           {newSolver(t, odeint.Settings{Method: odeint.Radau5}), growth, make(vec, 5000), vec{1}, make(vec, 5000)},
	} {
		_, err := c.solver.Solve(t.Context(), c.sys, 0, c.y0, c.times, c.out)
		wantMessage(t, err, want)
	}
}

// failing is y' = y until t = 1, when it calls fail.
type failing struct{ fail func() error }

func (f failing) Derivative(t float64, y, d vec) error {
	if copy(d, y); t > 1 {
		return f.fail()
	}
	return nil
}

func TestFailureKeepsTheRowsReached(t *testing.T) {
	errBroken := errors.New("broken")
	for _, settings := range settingsFor(methods) {
		ctx, cancel := context.WithCancel(t.Context())
		for want, fail := range map[error]func() error{
			errBroken:        func() error { return errBroken },
			context.Canceled: func() error { cancel(); return nil },
		} {
			callCtx, out := t.Context(), make(vec, 2)
			if !errors.Is(want, errBroken) {
				callCtx = ctx
			}
			_, err := newSolver(t, settings).Solve(callCtx, failing{fail}, 0, vec{1}, vec{0.1, 5}, out)
			if !errors.Is(err, want) || math.Abs(out[0]-math.Exp(0.1)) > 1e-3 || math.IsNaN(out[0]) || !math.IsNaN(out[1]) {
				t.Errorf("%v: %v, %v; want the first row and %v", settings.Method, out, err, want)
			}
		}
		cancel()
	}
}

func TestOverflowIsReported(t *testing.T) {
	steep := odeint.Func(func(_ float64, _, d vec) { d[0] = 1e306 })
	for _, settings := range settingsFor(methods) {
		if out, _, err := trySolve(t, settings, steep, 0, vec{1e307}, vec{1000}); !errors.Is(err, odeint.ErrNonFinite) {
			t.Errorf("%v: %v, %v", settings.Method, out, err)
		}
	}
}

func TestStepOutOfTheDomainIsRetried(t *testing.T) {
	drain := odeint.Func(func(_ float64, y, d vec) { d[0] = -math.Sqrt(y[0]) })
	for _, m := range adaptiveExplicit {
		y, stats := solve(t, odeint.Settings{Method: m, FirstStep: 10}, drain, 0, vec{1}, vec{1.8})
		reference.Close(t, m.String(), y, vec{0.01}, 1e-4)
		if stats.Rejected == 0 {
			t.Errorf("%v: %+v", m, stats)
		}
	}
}

func TestTolerancesByComponent(t *testing.T) {
	// The second component is tiny and fast, so only a tolerance of its own resolves it.
	sys := odeint.Func(func(t float64, _, d vec) { d[0], d[1] = 1, 2e-11*math.Cos(20*t) })
	for _, m := range adaptive {
		miss := func(absTols ...float64) float64 {
			y, _ := solve(t, odeint.Settings{Method: m, AbsTols: absTols}, sys, 0, vec{0, 0}, vec{3})
			return math.Abs(y[1]/1e-12 - math.Sin(60))
		}
		if shared, own := miss(1e-6), miss(1e-6, 1e-20); shared < 1e-2 || own > 1e-5 {
			t.Errorf("%v: error %.2g with a shared tolerance, %.2g with its own", m, shared, own)
		}
	}
}

func TestFirstStepAndMaxStep(t *testing.T) {
	for _, m := range adaptive {
		solution, _, err := newSolver(t, odeint.Settings{Method: m, FirstStep: 1e-3, MaxStep: 0.01}).SolveDense(t.Context(), growth, 0, vec{1}, -1)
		if err != nil {
			t.Fatal(err)
		}
		times := solution.Times()
		lengths := make(vec, len(times)-1)
		for i := range lengths {
			lengths[i] = times[i] - times[i+1]
		}
		if lengths[0] != 1e-3 || math.Abs(slices.Max(lengths)-0.01) > 1e-12 {
			t.Errorf("%v: the first step is %g and the longest %g", m, lengths[0], slices.Max(lengths))
		}
	}
}
