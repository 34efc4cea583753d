package odeint_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// swing is a loss on three outputs of the pendulum.
func swing(t0 float64, times ...float64) problem {
	return problem{pendulum{2, 0.3, 0.8}, 3, t0, vec{0.9, -0.4}, times, vec{1, -0.5, 0.3, 0.7, -1.2, 0.4}}
}

// differences estimates the gradients of a swing by central differences.
func differences(t *testing.T, settings odeint.Settings, p problem) odeint.Gradients {
	t.Helper()
	loss := func(x vec) float64 {
		out, _ := solve(t, settings, pendulum(x[2:5]), x[5], x[:2], x[6:])
		return floats.Dot(out, p.cotangents)
	}
	x := slices.Concat(p.y0, p.sys.(pendulum), vec{p.t0}, p.times)
	g := fd.Gradient(nil, loss, x, &fd.Settings{Formula: fd.Central, Step: 1e-5})
	return odeint.Gradients{Y0: g[:2], Params: g[2:5], Times: g[5:]}
}

func flat(g odeint.Gradients) vec { return slices.Concat(g.Y0, g.Params, g.Times) }

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	type row struct {
		settings odeint.Settings
		tol      float64 // the order of the solve's own error
	}
	rows := []row{
		{odeint.Settings{Method: odeint.Euler, Steps: 8000}, 2e-3},
		{odeint.Settings{Method: odeint.Midpoint, Steps: 2000}, 1e-5},
		{odeint.Settings{Method: odeint.Heun, Steps: 2000}, 1e-5},
		{odeint.Settings{Method: odeint.RK4, Steps: 200}, 1e-6},
	}
	for _, m := range adaptiveExplicit {
		rows = append(rows, row{odeint.Settings{Method: m, RelTol: 1e-9, AbsTol: 1e-10}, 1e-6}, row{odeint.Settings{Method: m, Steps: 400}, 1e-6})
	}
	for _, r := range rows {
		for _, p := range []problem{swing(0.2, 0.73, 1.31, 2), swing(2, 1.31, 0.73, 0.2)} {
			want := differences(t, r.settings, p)
			for _, r.settings.Gradient = range gradients {
				got := p.gradient(t, r.settings)
				name := r.settings.Method.String() + "/" + r.settings.Gradient.String()
				reference.Close(t, name+": y0", got.Y0, want.Y0, r.tol)
				reference.Close(t, name+": parameters", got.Params, want.Params, r.tol)
				reference.Close(t, name+": times", got.Times, want.Times, r.tol)
				t.Logf("%-22s %4d fixed steps, from t = %-3g: relative error %.1e", name, r.settings.Steps, p.t0, relative(flat(got), flat(want)))
			}
		}
	}
}

func TestCheckpointedIsExactOnCoarseGrids(t *testing.T) {
	p := swing(0.2, 0.73, 1.31, 2)
	for _, m := range explicit {
		settings := odeint.Settings{Method: m, Steps: 4, Gradient: odeint.Checkpointed}
		got, want := p.gradient(t, settings), differences(t, settings, p)
		reference.Close(t, m.String()+": y0", got.Y0, want.Y0, 1e-8)
		reference.Close(t, m.String()+": parameters", got.Params, want.Params, 1e-8)
	}
}

func TestCheckpointsTradeMemoryForEvaluations(t *testing.T) {
	p := swing(0, 3, 7.7, 20)
	for _, settings := range []odeint.Settings{{}, {Method: odeint.Dop853}, {Method: odeint.RK4, Steps: 101}} {
		settings.Gradient, settings.Checkpoints = odeint.Checkpointed, 1000
		want, cheapest, _ := p.tryGradient(t, settings)
		for _, settings.Checkpoints = range []int{1, 2, 3, 16} {
			got, stats, err := p.tryGradient(t, settings)
			if err != nil || !slices.Equal(flat(got), flat(want)) || stats.Evaluations <= cheapest.Evaluations {
				t.Errorf("%v, %d checkpoints: %v, %+v, %v; with all steps kept %v, %+v", settings.Method, settings.Checkpoints, got, stats, err, want, cheapest)
			}
		}
	}
}

// Solved backwards, y' = −40·(y − cos t) magnifies errors by e^(40·t).
func TestAdjointReportsDriftWhereCheckpointedIsRight(t *testing.T) {
	const rate, end = -40.0, 2.0
	p := problem{relax{rate, 1}, 1, 0, vec{0}, vec{end}, vec{1}}
	// Once the transient has died, y = (r²·cos t − r·sin t)/(r² + 1).
	want := (2*rate*math.Cos(end) + (rate*rate-1)*math.Sin(end)) / ((rate*rate + 1) * (rate*rate + 1))

	for _, settings := range []odeint.Settings{
		{RelTol: 1e-10, AbsTol: 1e-12},
		{Method: odeint.Tsit5, RelTol: 1e-10, AbsTol: 1e-12},
		{Method: odeint.Dop853, RelTol: 1e-11, AbsTol: 1e-12},
		{Method: odeint.RK4, Steps: 2000},
	} {
		g, _, err := p.tryGradient(t, settings)
		if !errors.Is(err, odeint.ErrAdjointDrift) || !strings.Contains(err.Error(), "checkpointed") {
			t.Errorf("%v: the adjoint gave %v, want drift and its remedy", settings.Method, err)
		}
		if g.Y0[0] != 0 || g.Params[0] != 0 {
			t.Errorf("%v: the failed adjoint wrote %v", settings.Method, g)
		}
		settings.Gradient = odeint.Checkpointed
		g = p.gradient(t, settings)
		reference.Close(t, settings.Method.String(), g.Params, vec{want}, 1e-6)
		t.Logf("%-6v checkpointed: relative error %.1e; adjoint: %v", settings.Method, relative(g.Params, vec{want}), err)
	}
}

func TestAdjointRaisesNoFalseAlarm(t *testing.T) {
	p := swing(0, 1, 2, 6)
	for _, settings := range []odeint.Settings{
		{RelTol: 1e-2, AbsTol: 1e-2}, {Method: odeint.Bosh3, RelTol: 1e-2}, {Method: odeint.Euler, Steps: 30}, {Method: odeint.RK4, Steps: 6},
	} {
		if _, _, err := p.tryGradient(t, settings); err != nil {
			t.Errorf("%+v: %v", settings, err)
		}
	}
}

func TestParameterGradientsAccumulateAndUnusedOnesStayZero(t *testing.T) {
	solved := odeint.Solved{Y0: vec{2}, Times: vec{1}, States: vec{2 / math.E}}
	for _, mode := range gradients {
		into := odeint.Gradients{Y0: vec{7}, Params: vec{10, 0}}
		if _, err := newSolver(t, odeint.Settings{Gradient: mode}).Backward(t.Context(), relax{rate: -1}, solved, vec{1}, into); err != nil {
			t.Fatal(err)
		}
		reference.Close(t, mode.String(), flat(into), vec{1 / math.E, 10 + 2/math.E, 0}, 1e-7)
		if into.Params[1] != 0 {
			t.Errorf("%v: an unused parameter has gradient %g", mode, into.Params[1])
		}
	}
}

func TestBackwardCountsItsEvaluations(t *testing.T) {
	for _, mode := range gradients {
		p := swing(0, 1, 2, 3)
		settings := odeint.Settings{Gradient: mode}
		_, forward := solve(t, settings, p.sys, p.t0, p.y0, p.times)
		watched := &spy{Differentiable: p.sys}
		p.sys = watched
		_, stats, err := p.tryGradient(t, settings)
		if calls := watched.derivatives + watched.vjps - forward.Evaluations; err != nil || stats.Evaluations != calls {
			t.Errorf("%v: %+v, %v after %d calls", mode, stats, err, calls)
		}
	}
}

// brokenVJP has a sound derivative and a NaN in its VJP.
type brokenVJP struct{ relax }

func (b brokenVJP) VJP(t float64, y, _, d, ay vec, _ float64, _ vec) error {
	ay[0] = math.NaN()
	return b.Derivative(t, y, d)
}

func TestBackwardRefusesBadInput(t *testing.T) {
	type call struct {
		ctx        context.Context
		sys        odeint.Differentiable
		solved     odeint.Solved
		cotangents vec
		into       odeint.Gradients
	}
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for want, spoil := range map[string]func(*call){
		"States has 0":      func(c *call) { c.solved.States = nil },
		"cotangents has 2":  func(c *call) { c.cotangents = vec{1, 2} },
		"Gradients.Y0":      func(c *call) { c.into.Y0 = nil },
		"t0 comes first":    func(c *call) { c.into.Times = vec{0} },
		"no output times":   func(c *call) { c.solved.Times = nil },
		"in the cotangents": func(c *call) { c.cotangents = vec{math.Inf(1)} },
		"system is nil":     func(c *call) { c.sys = nil },
		"non-finite":        func(c *call) { c.sys = brokenVJP{relax{rate: 1}} },
		"context canceled":  func(c *call) { c.ctx = cancelled },
	} {
		for _, mode := range gradients {
			c := call{t.Context(), relax{rate: 1}, odeint.Solved{Y0: vec{1}, Times: vec{1}, States: vec{math.E}}, vec{1}, odeint.Gradients{Y0: vec{0}}}
			spoil(&c)
			_, err := newSolver(t, odeint.Settings{Gradient: mode}).Backward(c.ctx, c.sys, c.solved, c.cotangents, c.into)
			wantMessage(t, err, want)
		}
	}
}

// Adaptive steps follow the state. At rest they grow freely, and the gradient of
// such steps is far from the flow's unless MaxStep bounds them.
func TestGradientsAtAnEquilibrium(t *testing.T) {
	p := problem{growth, 1, 0, vec{0}, vec{5}, vec{1}}
	for _, settings := range []odeint.Settings{{}, {Gradient: odeint.Checkpointed, MaxStep: 0.1}} {
		reference.Close(t, settings.Gradient.String(), p.gradient(t, settings).Y0, vec{math.Exp(5)}, 1e-6)
	}
}
