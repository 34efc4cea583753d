package odeint_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// Each test here is a fault that users of another solver reported.

var growth = relax{rate: 1}

// https://github.com/rtqichen/torchdiffeq/issues/58
func TestFaultNonFiniteIsNotASmallStep(t *testing.T) {
	diverged := odeint.Func(func(at float64, _, d vec) { d[0] = math.Sqrt(0.5 - at) })
	singular := odeint.Func(func(_ float64, y, d vec) { d[0] = y[0] * y[0] })
	for _, settings := range settingsFor(methods) {
		_, _, err := trySolve(t, settings, diverged, 0, vec{1}, vec{2})
		if !errors.Is(err, odeint.ErrNonFinite) || errors.Is(err, odeint.ErrStepTooSmall) {
			t.Errorf("%v on a NaN slope: %v", settings.Method, err)
		}
	}
	for _, settings := range settingsFor(adaptive) {
		_, _, err := trySolve(t, settings, singular, 0, vec{1}, vec{2})
		if !errors.Is(err, odeint.ErrStepTooSmall) || errors.Is(err, odeint.ErrNonFinite) {
			t.Errorf("%v at a pole: %v", settings.Method, err)
		}
	}
}

// https://github.com/scipy/scipy/issues/17846
func TestFaultBadStartFailsAtOnce(t *testing.T) {
	for _, settings := range settingsFor(methods) {
		_, stats, err := trySolve(t, settings, growth, 0, vec{math.Inf(1)}, vec{1})
		if !errors.Is(err, odeint.ErrNonFinite) || stats.Evaluations != 0 {
			t.Errorf("%v from infinity: %+v, %v", settings.Method, stats, err)
		}
		_, stats, err = trySolve(t, settings, relax{rate: math.NaN()}, 0, vec{1}, vec{1})
		if !errors.Is(err, odeint.ErrNonFinite) || stats.Evaluations > 4 {
			t.Errorf("%v on a NaN slope: %+v, %v", settings.Method, stats, err)
		}
	}
}

// https://github.com/rtqichen/torchdiffeq/issues/78
// https://github.com/patrick-kidger/diffrax/issues/425
func TestFaultSystemSeesOnlyRealTimesInTheInterval(t *testing.T) {
	for _, settings := range settingsFor(methods) {
		for _, span := range [][2]float64{{0, 1}, {1, 0}, {0.1, 0.1 + 1e-9}, {-0.7, 0.3}} {
			watched := &spy{Differentiable: relax{1e-6, 1}} // so slow that it invites long steps
			p := problem{watched, 1, span[0], vec{1}, vec{(span[0] + span[1]) / 2, span[1]}, vec{1, 1}}
			solve(t, settings, p.sys, p.t0, p.y0, p.times)
			if settings.Method != odeint.Radau5 {
				for _, settings.Gradient = range gradients {
					p.gradient(t, settings)
				}
			}
			if lo, hi := slices.Min(watched.times), slices.Max(watched.times); lo != slices.Min(span[:]) || hi != slices.Max(span[:]) {
				t.Errorf("%v on %v: called from %v to %v", settings.Method, span, lo, hi)
			}
		}
		y, _ := solve(t, settings, odeint.Func(spiral), 1, spiralAt(1), vec{0})
		reference.Close(t, settings.Method.String()+" in reverse", y, spiralAt(0), 2e-3)
	}
}

// https://github.com/patrick-kidger/diffrax/issues/488
func TestFaultRepeatedStartTime(t *testing.T) {
	for _, settings := range settingsFor(methods) {
		if y, _ := solve(t, settings, growth, 0, vec{1}, vec{0, 0}); !slices.Equal(y, vec{1, 1}) {
			t.Errorf("%v: %v, want 1 and 1", settings.Method, y)
		}
	}
}

// eachGradient crosses the explicit methods with both kinds of gradient.
func eachGradient(check func(name string, settings odeint.Settings)) {
	for _, settings := range settingsFor(explicit) {
		for _, settings.Gradient = range gradients {
			check(settings.Method.String()+"/"+settings.Gradient.String(), settings)
		}
	}
}

// https://github.com/martenlienen/torchode/issues/44
func TestFaultEmptyIntervalIsTheIdentity(t *testing.T) {
	p := problem{growth, 1, 3, vec{2, 5}, vec{3}, vec{0.5, -1}}
	eachGradient(func(name string, settings odeint.Settings) {
		y, stats := solve(t, settings, p.sys, p.t0, p.y0, p.times)
		g := p.gradient(t, settings)
		if !slices.Equal(y, p.y0) || stats != (odeint.Stats{}) || !slices.Equal(flat(g), vec{0.5, -1, 0, 4, -4}) {
			t.Errorf("%s: state %v, %+v, gradients %v", name, y, stats, g)
		}
	})
}

// https://github.com/rtqichen/torchdiffeq/issues/251
func TestFaultOneOutputTimeIsIntegratedTo(t *testing.T) {
	p := problem{growth, 1, 0, vec{1}, vec{1}, vec{1}}
	eachGradient(func(name string, settings odeint.Settings) {
		y, _ := solve(t, settings, p.sys, p.t0, p.y0, p.times)
		reference.Close(t, name, append(y, p.gradient(t, settings).Params...), vec{math.E, math.E}, 1e-3)
	})
}

// https://github.com/martenlienen/torchode/issues/21
func TestFaultRepeatedTimesSumTheirGradients(t *testing.T) {
	padded := problem{growth, 1, 0, vec{1}, vec{0, 0.5, 0.5, 1, 1}, vec{1, 2, 3, 4, 5}}
	root := math.Sqrt(math.E)
	later := 5*root + 9*math.E
	want := vec{1 + later, 2.5*root + 9*math.E, -1 - later, 1, 2 * root, 3 * root, 4 * math.E, 5 * math.E}
	eachGradient(func(name string, settings odeint.Settings) {
		reference.Close(t, name, flat(padded.gradient(t, settings)), want, 1e-3)
	})
}

// https://github.com/patrick-kidger/diffrax/issues/663
func TestFaultEndIsReachedAtEveryScale(t *testing.T) {
	for _, end := range (vec{1e-12, 1e-3, 1, 1000, 1e12}) {
		jumpsAtEnd := odeint.Func(func(at float64, y, d vec) {
			if d[0] = -y[0] / end; at >= end {
				d[0] *= 1.001
			}
		})
		for _, settings := range settingsFor(methods) {
			settings.MaxStep = end / 10 // ten of these miss the end by a rounding error
			y, _ := solve(t, settings, jumpsAtEnd, 0, vec{1}, vec{math.Nextafter(end, 0), end})
			reference.Close(t, settings.Method.String(), y, vec{1 / math.E, 1 / math.E}, 1e-3)
		}
	}
}

// https://github.com/rtqichen/torchdiffeq/issues/30
func TestFaultSystemWithoutParameters(t *testing.T) {
	p := problem{growth, 0, 0, vec{1}, vec{1}, vec{1}}
	eachGradient(func(name string, settings odeint.Settings) {
		reference.Close(t, name, flat(p.gradient(t, settings)), vec{math.E, -math.E, math.E}, 1e-3)
	})
}

// https://github.com/rtqichen/torchdiffeq/issues/178
func TestFaultNoParameterIsLeftOutSilently(t *testing.T) {
	p := swing(0, 1, 2, 3)
	p.params = 2 // the pendulum has three
	p.sys = counted{p.sys, 3}
	for _, mode := range gradients {
		_, _, err := p.tryGradient(t, odeint.Settings{Gradient: mode})
		if !errors.Is(err, errParameterCount) {
			t.Errorf("%v: got %v, want the system's complaint", mode, err)
		}
	}
}

var errParameterCount = errors.New("wrong number of parameters")

// counted refuses a gradient buffer of the wrong length.
type counted struct {
	odeint.Differentiable
	params int
}

func (c counted) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	if len(grad) != c.params {
		return errParameterCount
	}
	return c.Differentiable.VJP(t, y, a, d, ay, weight, grad)
}

// https://github.com/rtqichen/torchdiffeq/issues/184
func TestFaultBacksolveBlowsUp(t *testing.T) {
	p := problem{relax{-500, 1}, 1, 0, vec{0}, vec{0.002, 3}, vec{1, 0}}
	if _, _, err := p.tryGradient(t, odeint.Settings{}); !errors.Is(err, odeint.ErrAdjointDrift) {
		t.Errorf("the adjoint gave %v, want drift", err)
	}
	reference.Close(t, "checkpointed", p.gradient(t, odeint.Settings{Gradient: odeint.Checkpointed}).Y0, vec{1 / math.E}, 1e-6)
}

// https://github.com/rtqichen/torchdiffeq/issues/88
func TestFaultEulerHasExactDiscreteGradients(t *testing.T) {
	// Four steps of 1/4 give y = (1 + rate/4)⁴·y0.
	p := problem{relax{rate: -2}, 1, 0, vec{3}, vec{1}, vec{1}}
	g := p.gradient(t, odeint.Settings{Method: odeint.Euler, Steps: 4, Gradient: odeint.Checkpointed})
	if g.Y0[0] != 1./16 || g.Params[0] != 3./8 {
		t.Errorf("got %v, want 1/16 and 3/8", g)
	}
}

// https://github.com/patrick-kidger/diffrax/issues/500
func TestFaultHardSampleSlowsNoOther(t *testing.T) {
	rates := vec{-1, -2000, math.NaN(), -1}
	batch := odeint.Batch{Width: 1, System: func(first, _ int) odeint.System { return relax{rate: rates[first]} }}
	out := make(vec, 4)
	statuses, err := newSolver(t, odeint.Settings{}).SolveBatch(t.Context(), batch, 0, vec{1, 1, 1, 1}, vec{1}, out)
	wantMessage(t, err, "in sample 2; 1 of 4 samples failed")
	alone, stats := solve(t, odeint.Settings{}, relax{rate: -1}, 0, vec{1}, vec{1})
	for _, i := range []int{0, 3} {
		if statuses[i] != (odeint.Status{Stats: stats}) || out[i] != alone[0] {
			t.Errorf("sample %d: %g, %+v; alone %g, %+v", i, out[i], statuses[i], alone[0], stats)
		}
	}
	if hard := statuses[1]; hard.Err != nil || hard.Stats.Accepted < 50*stats.Accepted {
		t.Errorf("the hard sample: %+v", hard)
	}
	if !errors.Is(statuses[2].Err, odeint.ErrNonFinite) || !math.IsNaN(out[2]) {
		t.Errorf("the NaN sample: %g, %+v", out[2], statuses[2])
	}
}
