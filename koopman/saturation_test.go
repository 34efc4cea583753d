package koopman_test

import (
	"math"
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// clipped is a forced system seen through a sensor that reads at most 9.5.
func clipped(seed uint64) *mat.Dense {
	m := forced(400, 0, 0.5, seed)
	m.Apply(func(_, j int, v float64) float64 {
		if j == 0 {
			return min(v, 9.5)
		}
		return v
	}, m)
	return m
}

func TestASaturatingStateIsHeldAtItsLimit(t *testing.T) {
	config := koopman.Config{Dictionary: smallNODE(), Delays: 1, Saturate: true}
	path := filepath.Join(t.TempDir(), "m")
	if err := fitFixed(withInput(clipped(1)), config, 0.01).Save(path); err != nil {
		t.Fatal(err)
	}
	m := must(koopman.Load(path))
	if low, high := m.Limits(); !math.IsInf(low[0], -1) || high[0] != 9.5 {
		t.Fatalf("the limits are %v and %v, want none and 9.5", low, high)
	}
	flood := koopman.Request{Steps: 20, Future: []mat.Matrix{mat.NewDense(20, 1, slices.Repeat([]float64{12}, 20))}}
	peak := func(m *koopman.Model) float64 { return mat.Max(must(m.Forecast(ctx, clipped(2), flood))) }
	within(t, "the peak of a flooded forecast", peak(m), 9.5, 1e-12)

	free := withInput(forced(400, 0, 0.5, 1))
	for name, other := range map[string]*koopman.Model{
		"the linear baseline":                      must(m.Baseline()),
		"a model of data that does not saturate":   fitFixed(free, config, 0.01),
		"a model updated with data past the limit": must(m.Update(ctx, free, 1)),
	} {
		if peak(other) < 10 {
			t.Errorf("%s is held at %g", name, peak(other))
		}
	}
}

func TestTheRolloutGradientAllowsForSaturation(t *testing.T) {
	p := must(koopman.NewProblem(ctx, withInput(clipped(1)), koopman.Config{Dictionary: smallNODE(), Delays: 1, Saturate: true}))
	o, grad := koopman.Objective{Loss: koopman.RolloutLoss{Horizon: 8, Starts: 400}, Ridge: 0.01}, p.Start()
	must(p.Evaluate(ctx, p.Start(), o, grad))
	size := floats.Norm(grad, 2)
	at := func(h float64) float64 {
		return must(p.Evaluate(ctx, floats.AddScaledTo(p.Start(), p.Start(), h/size, grad), o, nil))
	}
	within(t, "the slope along the gradient", (at(1e-6)-at(-1e-6))/2e-6, size, 1e-4*size)
}
