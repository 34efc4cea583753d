package odeint_test

import (
	"errors"
	"math"
	"testing"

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
