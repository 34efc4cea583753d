package odeint_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/odeint"
)

var (
	adaptiveExplicit = []odeint.Method{odeint.Dopri5, odeint.Tsit5, odeint.Bosh3, odeint.Dop853}
	adaptive         = append([]odeint.Method{odeint.Radau5}, adaptiveExplicit...)
	explicit         = append([]odeint.Method{odeint.RK4, odeint.Heun, odeint.Midpoint, odeint.Euler}, adaptiveExplicit...)
	methods          = append([]odeint.Method{odeint.Radau5}, explicit...)
	gradients        = []odeint.Gradient{odeint.Adjoint, odeint.Checkpointed}
)

type vec = []float64

func lorenz(_ float64, y, d vec) {
	d[0], d[1], d[2] = 10*(y[1]-y[0]), y[0]*(28-y[2])-y[1], y[0]*y[1]-8./3*y[2]
}

func duffing(_ float64, y, d vec) { d[0], d[1] = y[1], -y[1]/2+y[0]-y[0]*y[0]*y[0] }

func vanDerPol(mu float64) odeint.Func {
	return func(_ float64, y, d vec) { d[0], d[1] = y[1], mu*(1-y[0]*y[0])*y[1]-y[0] }
}

// relax is y' = rate·(y − pull·cos t) in each component; its parameter is rate.
type relax struct{ rate, pull float64 }

func (r relax) Derivative(t float64, y, d vec) error {
	for i := range y {
		d[i] = r.rate * (y[i] - r.pull*math.Cos(t))
	}
	return nil
}

func (r relax) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	for i := range y {
		ay[i] = r.rate * a[i]
		if weight != 0 {
			grad[0] += weight * a[i] * (y[i] - r.pull*math.Cos(t))
		}
	}
	return r.Derivative(t, y, d)
}

// pendulum is damped and driven; its parameters are gravity, damping and drive.
type pendulum vec

func (p pendulum) Derivative(t float64, y, d vec) error {
	d[0], d[1] = y[1], -p[0]*math.Sin(y[0])-p[1]*y[1]+p[2]*math.Cos(2*t)
	return nil
}

func (p pendulum) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	ay[0], ay[1] = -a[1]*p[0]*math.Cos(y[0]), a[0]-a[1]*p[1]
	if weight != 0 {
		grad[0] -= weight * a[1] * math.Sin(y[0])
		grad[1] -= weight * a[1] * y[1]
		grad[2] += weight * a[1] * math.Cos(2*t)
	}
	return p.Derivative(t, y, d)
}

// spy records the calls that a system receives.
type spy struct {
	odeint.Differentiable
	derivatives, vjps int
	times             vec
}

func (s *spy) Derivative(t float64, y, d vec) error {
	s.derivatives++
	s.times = append(s.times, t)
	return s.Differentiable.Derivative(t, y, d)
}

func (s *spy) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	s.vjps++
	s.times = append(s.times, t)
	return s.Differentiable.VJP(t, y, a, d, ay, weight, grad)
}

// fataler is the part of testing.TB that rapid.T shares.
type fataler interface {
	Helper()
	Fatal(...any)
}

func newSolver(t fataler, settings odeint.Settings) *odeint.Solver {
	t.Helper()
	s, err := odeint.NewSolver(settings)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func trySolve(t *testing.T, settings odeint.Settings, sys odeint.System, t0 float64, y0, times vec) (vec, odeint.Stats, error) {
	t.Helper()
	out := make(vec, len(times)*len(y0))
	stats, err := newSolver(t, settings).Solve(t.Context(), sys, t0, y0, times, out)
	return out, stats, err
}

func solve(t *testing.T, settings odeint.Settings, sys odeint.System, t0 float64, y0, times vec) (vec, odeint.Stats) {
	t.Helper()
	out, stats, err := trySolve(t, settings, sys, t0, y0, times)
	if err != nil {
		t.Fatalf("%v: %v", settings.Method, err)
	}
	return out, stats
}

// A problem is a solve with the loss cotangents·states.
type problem struct {
	sys                   odeint.Differentiable
	params                int
	t0                    float64
	y0, times, cotangents vec
}

func (p problem) tryGradient(t *testing.T, settings odeint.Settings) (odeint.Gradients, odeint.Stats, error) {
	t.Helper()
	out, _ := solve(t, settings, p.sys, p.t0, p.y0, p.times)
	g := odeint.Gradients{Y0: make(vec, len(p.y0)), Params: make(vec, p.params), Times: make(vec, 1+len(p.times))}
	solved := odeint.Solved{T0: p.t0, Y0: p.y0, Times: p.times, States: out}
	stats, err := newSolver(t, settings).Backward(t.Context(), p.sys, solved, p.cotangents, g)
	return g, stats, err
}

func (p problem) gradient(t *testing.T, settings odeint.Settings) odeint.Gradients {
	t.Helper()
	g, _, err := p.tryGradient(t, settings)
	if err != nil {
		t.Fatalf("%v, %v: %v", settings.Method, settings.Gradient, err)
	}
	return g
}

func wantMessage(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got error %v, want one with %q", err, part)
	}
}

// settingsFor lists settings that solve an easy problem to about 1e-3 or better.
func settingsFor(methods []odeint.Method) (all []odeint.Settings) {
	for _, m := range methods {
		settings := odeint.Settings{Method: m}
		if !slices.Contains(adaptive, m) {
			settings.Steps = 2000
		}
		all = append(all, settings)
	}
	return all
}
