package odeint_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func robertson(_ float64, y, d vec) {
	slow, mixed, fast := 0.04*y[0], 1e4*y[1]*y[2], 3e7*y[1]*y[1]
	d[0], d[1], d[2] = mixed-slow, slow-mixed-fast, fast
}

// The constants are what testdata/scipy_peer.py prints with SciPy 1.10.1. Both
// sides estimate Jacobians by differences and count those calls. The error is
// the largest relative one at t = 1e5, against SciPy's Radau at rtol 1e-13.
func TestRobertsonKeepsUpWithSciPy(t *testing.T) {
	exact := vec{0.017865921142101674, 7.274751468437245e-08, 0.9821340061103823}
	for _, scipy := range []struct {
		relTol      float64
		evaluations int
		miss        float64
	}{{1e-4, 771, 1.59e-6}, {1e-6, 2146, 1.69e-8}, {1e-8, 6342, 1.68e-10}} {
		// Tighten SciPy's tolerances until the error is no larger than its.
		calls, miss := 0, math.Inf(1)
		counting := odeint.Func(func(at float64, y, d vec) { calls++; robertson(at, y, d) })
		for tol := scipy.relTol; miss > scipy.miss && calls <= 2*scipy.evaluations; tol /= 2 {
			calls, miss = 0, 0
			y, stats := solve(t, odeint.Settings{Method: odeint.Radau5, RelTol: tol, AbsTol: 1e-6 * tol}, counting, 0, vec{1, 0, 0}, vec{1e5})
			for i := range y {
				miss = max(miss, math.Abs(y[i]/exact[i]-1))
			}
			if stats.Evaluations != calls {
				t.Errorf("%+v after %d calls", stats, calls)
			}
		}
		t.Logf("SciPy %4d evaluations, error %.2e; radau5 %4d, error %.2e", scipy.evaluations, scipy.miss, calls, miss)
		if calls > 2*scipy.evaluations {
			t.Errorf("%d evaluations, more than twice SciPy's %d", calls, scipy.evaluations)
		}
	}
}

func TestStiffnessIsNamedWithItsRemedy(t *testing.T) {
	for name, c := range map[string]struct {
		sys odeint.System
		y0  vec
	}{
		"Robertson":   {odeint.Func(robertson), vec{1, 0, 0}},
		"Van der Pol": {vanDerPol(1000), vec{2, 0}},
		"relaxation":  {relax{-1e6, 1}, vec{0}},
	} {
		for _, m := range adaptiveExplicit {
			_, _, err := trySolve(t, odeint.Settings{Method: m, MaxSteps: 5000, RelTol: 1e-5}, c.sys, 0, c.y0, vec{100})
			if !errors.Is(err, odeint.ErrStiff) || !errors.Is(err, odeint.ErrTooManySteps) {
				t.Errorf("%s, %v: %v", name, m, err)
			}
			wantMessage(t, err, "use the method radau5")
		}
		solve(t, odeint.Settings{Method: odeint.Radau5, MaxSteps: 5000, RelTol: 1e-5}, c.sys, 0, c.y0, vec{100})
	}
}

func TestStiffnessIsNamedInFloat32(t *testing.T) {
	rounded := odeint.Func(func(t float64, y, dydt vec) { dydt[0] = 1e6 * float64(float32(math.Cos(t))-float32(y[0])) })
	for _, m := range adaptiveExplicit {
		_, _, err := trySolve(t, odeint.Settings{Method: m, MaxSteps: 5000, RelTol: 1e-5}, rounded, 0, vec{0}, vec{100})
		wantMessage(t, err, "use the method radau5")
	}
}

func TestLongSolveIsNotCalledStiff(t *testing.T) {
	for _, m := range adaptive {
		_, stats, err := trySolve(t, odeint.Settings{Method: m, MaxSteps: 500}, odeint.Func(lorenz), 0, vec{1, 1, 1}, vec{1000})
		if !errors.Is(err, odeint.ErrTooManySteps) || errors.Is(err, odeint.ErrStiff) || stats.Accepted+stats.Rejected != 500 {
			t.Errorf("%v: %+v, %v", m, stats, err)
		}
		wantMessage(t, err, "raise MaxSteps")
	}
}

func TestRadauStepsIgnoreTheFastScale(t *testing.T) {
	const end = 10
	for _, rate := range (vec{-1e3, -1e6, -1e9}) {
		y, stats := solve(t, odeint.Settings{Method: odeint.Radau5}, relax{rate, 1}, 0, vec{0}, vec{end})
		reference.Close(t, "y", y, vec{(rate*rate*math.Cos(end) - rate*math.Sin(end)) / (rate*rate + 1)}, 1e-6)
		if stats.Accepted > 300 {
			t.Errorf("rate %g: %+v", rate, stats)
		}
	}
}

func TestPIControlSavesRejections(t *testing.T) {
	settings := odeint.Settings{RelTol: 1e-4, AbsTol: 1e-6}
	_, plain := solve(t, settings, vanDerPol(100), 0, vec{2, 0}, vec{20})
	settings.PIControl = true
	_, pi := solve(t, settings, vanDerPol(100), 0, vec{2, 0}, vec{20})
	t.Logf("integral control %+v, PI control %+v", plain, pi)
	if 10*pi.Rejected > plain.Rejected {
		t.Error("PI control should avoid nine rejections in ten")
	}
}

// kinetics is Robertson's problem; its parameters are the logarithms of its rates.
type kinetics vec

func (k kinetics) fluxes(y vec) (slow, mixed, fast float64) {
	return math.Exp(k[0]) * y[0], math.Exp(k[1]) * y[1] * y[2], math.Exp(k[2]) * y[1] * y[1]
}

func (k kinetics) Derivative(_ float64, y, d vec) error {
	slow, mixed, fast := k.fluxes(y)
	d[0], d[1], d[2] = mixed-slow, slow-mixed-fast, fast
	return nil
}

func (k kinetics) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	bySlow, byMixed, byFast := a[1]-a[0], a[0]-a[1], a[2]-a[1]
	ay[0] = bySlow * math.Exp(k[0])
	ay[1] = byMixed*math.Exp(k[1])*y[2] + 2*byFast*math.Exp(k[2])*y[1]
	ay[2] = byMixed * math.Exp(k[1]) * y[1]
	if slow, mixed, fast := k.fluxes(y); weight != 0 {
		grad[0], grad[1], grad[2] = grad[0]+weight*bySlow*slow, grad[1]+weight*byMixed*mixed, grad[2]+weight*byFast*fast
	}
	return k.Derivative(t, y, d)
}

func TestRadauGradientOnRobertson(t *testing.T) {
	rates := kinetics{math.Log(0.04), math.Log(1e4), math.Log(3e7)}
	p := problem{rates, 3, 0, vec{1, 0, 0}, vec{0, 0.4, 40, 40, 1e4}, vec{1, 1, 1, 1, 1e4, 0, 0, 2e4, 1, -1, 0, 0, 2, 0, -1}}
	loss := func(k kinetics, y0 vec) float64 {
		y, _ := solve(t, odeint.Settings{Method: odeint.Radau5, RelTol: 1e-11, AbsTol: 1e-15}, k, 0, y0, p.times)
		return floats.Dot(y, p.cotangents)
	}
	central := &fd.Settings{Formula: fd.Central, Step: 1e-4}
	want := fd.Gradient(nil, func(k vec) float64 { return loss(k, p.y0) }, rates, central)
	first := fd.Derivative(func(y float64) float64 { return loss(rates, vec{y, 0, 0}) }, 1, central)
	for _, mode := range gradients {
		g := p.gradient(t, odeint.Settings{Method: odeint.Radau5, RelTol: 1e-8, AbsTol: 1e-12, Gradient: mode})
		reference.Close(t, "rates", g.Params, want, 1e-6)
		reference.Close(t, "y0", g.Y0[:1], vec{first}, 1e-6)
		t.Logf("relative error %.1e", floats.Distance(g.Params, want, 2)/floats.Norm(want, 2))
	}
}

func TestRadauGradientAgreesWithTheAdjoint(t *testing.T) {
	for _, p := range []problem{swing(0, 1, 2, 3), swing(3, 2, 2, 0)} {
		want := p.gradient(t, odeint.Settings{RelTol: 1e-11, AbsTol: 1e-13})
		got := p.gradient(t, odeint.Settings{Method: odeint.Radau5, RelTol: 1e-9, AbsTol: 1e-11})
		reference.Close(t, "gradients", slices.Concat(got.Y0, got.Params, got.Times), slices.Concat(want.Y0, want.Params, want.Times), 1e-7)
	}
}
