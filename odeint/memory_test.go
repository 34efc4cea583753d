package odeint_test

import (
	"runtime"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/odeint"
)

func TestWarmSolverDoesNotAllocate(t *testing.T) {
	for _, p := range []problem{
		swing(0, 1, 2.5, 8),
		{relax{-0.5, 1}, 1, 0, make(vec, 37), vec{1, 4}, slices.Repeat(vec{1}, 2*37)},
	} {
		for _, settings := range settingsFor(methods) {
			for _, settings.Gradient = range gradients {
				settings.Steps, settings.Checkpoints = min(settings.Steps, 100), 3
				s := newSolver(t, settings)
				solved := odeint.Solved{T0: p.t0, Y0: p.y0, Times: p.times, States: make(vec, len(p.cotangents))}
				into := odeint.Gradients{Y0: make(vec, len(p.y0)), Params: make(vec, p.params), Times: make(vec, 1+len(p.times))}
				allocations := testing.AllocsPerRun(5, func() {
					_, err := s.Solve(t.Context(), p.sys, p.t0, p.y0, p.times, solved.States)
					if err == nil && settings.Method != odeint.Radau5 {
						_, err = s.Backward(t.Context(), p.sys, solved, p.cotangents, into)
					}
					if err != nil {
						t.Fatal(err)
					}
				})
				if allocations != 0 {
					t.Errorf("%v/%v on %d components: %g allocations", settings.Method, settings.Gradient, len(p.y0), allocations)
				}
			}
		}
	}
}

// coldBytes returns all that a new solver allocates for a gradient of a state
// of 1000 components, in at least the given number of steps.
func coldBytes(t *testing.T, mode odeint.Gradient, steps int) uint64 {
	t.Helper()
	settings := odeint.Settings{Gradient: mode, MaxStep: 1 / float64(steps)}
	var sys odeint.Differentiable = relax{rate: -0.1}
	ones := slices.Repeat(vec{1}, 1000)
	solved := odeint.Solved{Y0: ones, Times: vec{1}}
	solved.States, _ = solve(t, settings, sys, 0, ones, solved.Times)
	s, into := newSolver(t, settings), odeint.Gradients{Y0: make(vec, len(ones)), Params: vec{0}}

	var before, after runtime.MemStats
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	runtime.ReadMemStats(&before)
	stats, err := s.Backward(t.Context(), sys, solved, ones, into)
	runtime.ReadMemStats(&after)
	if err != nil || stats.Accepted < steps {
		t.Fatalf("%+v, %v", stats, err)
	}
	bytes := after.TotalAlloc - before.TotalAlloc
	t.Logf("%v, %d steps: %d bytes", mode, steps, bytes)
	return bytes
}

func TestAdjointMemoryIsIndependentOfSteps(t *testing.T) {
	// The slack is for the runtime's own allocations, and is less than a byte a step.
	if few, many := coldBytes(t, odeint.Adjoint, 10), coldBytes(t, odeint.Adjoint, 2000); many > few+1024 {
		t.Errorf("memory grew from %d to %d bytes", few, many)
	}
}

func TestCheckpointedMemoryIsBounded(t *testing.T) {
	if few, many := coldBytes(t, odeint.Checkpointed, 20), coldBytes(t, odeint.Checkpointed, 2000); many > few+few/4 {
		t.Errorf("memory grew from %d to %d bytes", few, many)
	}
}
