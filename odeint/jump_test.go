package odeint_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// pulse is y' = −leak·y + height while on ≤ t ≤ off; its parameter is the height.
type pulse struct{ leak, height, on, off float64 }

func (p pulse) gate(t float64) float64 {
	if p.on <= t && t <= p.off {
		return 1
	}
	return 0
}

func (p pulse) Derivative(t float64, y, d vec) error {
	d[0] = -p.leak*y[0] + p.height*p.gate(t)
	return nil
}

func (p pulse) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	ay[0] = -p.leak * a[0]
	if weight != 0 {
		grad[0] += weight * a[0] * p.gate(t)
	}
	return p.Derivative(t, y, d)
}

func TestJumpsCatchAShortPulse(t *testing.T) {
	sys := pulse{leak: 0.1, height: 10, on: 10, off: 10.1}
	if y, _ := solve(t, odeint.Settings{}, sys, 0, vec{0}, vec{15}); y[0] != 0 {
		t.Fatalf("the pulse is found without jumps, so the test shows nothing: %v", y)
	}
	for _, span := range [][2]float64{{0, 15}, {15, 0}} {
		t0, end := span[0], span[1]
		gain := math.Copysign(math.Exp(sys.leak*(sys.off-end))-math.Exp(sys.leak*(sys.on-end)), end-t0) / sys.leak
		for _, settings := range settingsFor(methods) {
			for _, settings.Gradient = range gradients {
				settings.Jumps = vec{sys.off, sys.on, 99, sys.on}
				if settings.Gradient == odeint.Checkpointed && settings.Steps == 0 {
					settings.MaxStep = 1 // the state is at rest before the pulse
				}
				tolerance := 1e-5
				if settings.Method == odeint.Euler {
					tolerance = 1e-3
				}
				name := settings.Method.String() + " " + settings.Gradient.String()
				y, _ := solve(t, settings, sys, t0, vec{0}, vec{end})
				reference.Close(t, name, y, vec{sys.height * gain}, tolerance)
				g := problem{sys, 1, t0, vec{0}, vec{end}, vec{1}}.gradient(t, settings)
				reference.Close(t, name+" gradient", g.Params, vec{gain}, tolerance)
			}
		}
	}
}

// With no leak the slope is constant between jumps, so every method is exact,
// wherever the jumps fall among the steps and the output times.
func TestJumpsMakeAStaircaseExact(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		tenths := func(name string) float64 { return float64(rapid.IntRange(-3, 13).Draw(r, name)) / 10 }
		ends := vec{tenths("on"), tenths("off")}
		slices.Sort(ends)
		sys := pulse{height: 2, on: ends[0], off: ends[1]}
		settings := odeint.Settings{Method: rapid.SampledFrom(methods).Draw(r, "method"), Gradient: rapid.SampledFrom(gradients).Draw(r, "gradient"), Jumps: ends, Checkpoints: 2}
		if !slices.Contains(adaptive, settings.Method) {
			settings.Steps = rapid.IntRange(1, 20).Draw(r, "steps")
		}
		times := vec{min(max(tenths("output"), 0), 1), 1}
		want := make(vec, 2)
		for i, at := range times {
			want[i] = max(0, min(at, sys.off)-max(0, sys.on))
		}
		y, stats := solve(t, settings, sys, 0, vec{0}, times)
		g := problem{sys, 1, 0, vec{0}, times, vec{1, 1}}.gradient(t, settings)
		if math.Abs(y[0]-2*want[0])+math.Abs(y[1]-2*want[1])+math.Abs(g.Params[0]-want[0]-want[1]) > 1e-12 || stats.Rejected > 0 {
			r.Fatalf("got %v and the gradient %v with %+v, want twice %v", y, g.Params, stats, want)
		}
	})
}

func TestJumpsMustBeFinite(t *testing.T) {
	_, err := odeint.NewSolver(odeint.Settings{Jumps: vec{1, math.NaN()}})
	wantMessage(t, err, "Jumps[1]")
}
