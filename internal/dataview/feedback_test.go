package dataview

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// record runs a second-order plant under a law, and rounds all columns to a grid unless that is zero.
func record(unstable bool, noise, grid float64, law func(k int, x, v float64) float64) *View {
	random, rows := rand.New(rand.NewPCG(1, 1)), mat.NewDense(600, 3, nil)
	x, v, stiffness := 0.3, 0.0, -4.0
	if unstable {
		stiffness = 10
	}
	for k := range 600 {
		u := law(k, x, v)
		rows.SetRow(k, []float64{x, v, u})
		x, v = x+0.05*v, v+0.05*(stiffness*x-v+u)+noise*random.NormFloat64()
	}
	if grid > 0 {
		rows.Apply(func(_, _ int, v float64) float64 { return grid * math.Round(v/grid) }, rows)
	}
	return Table([]string{"x", "v"}, []string{"u"}, rows)
}

func TestFeedbackIsToldFromAnHonestExperiment(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	pd := func(_ int, x, v float64) float64 { return -15*x - 0.8*v }
	var integral, level, smooth, smoother float64
	steps := func(k int, _, _ float64) float64 {
		if k%60 == 0 {
			level = random.NormFloat64()
		}
		return level
	}
	for name, c := range map[string]struct {
		data *View
		want bool
	}{
		"exact":             {record(true, 0, 0, pd), true},
		"disturbed":         {record(true, 0.05, 0, pd), true},
		"rounded":           {record(true, 0.05, 0.01, pd), true},
		"rounded, decaying": {record(true, 0, 0.001, pd), true},
		"coarse input":      {record(true, 0.05, 0, func(k int, x, v float64) float64 { return math.Round(2*pd(k, x, v)) / 2 }), true},
		"clipped":           {record(false, 0.1, 0, func(k int, x, v float64) float64 { return min(max(pd(k, x, v), -1), 1) }), true},
		"cubic":             {record(false, 0.3, 0, func(_ int, x, v float64) float64 { return -9*x*x*x - v*v*v }), true},
		"integral action":   {record(false, 0.05, 0, func(_ int, x, _ float64) float64 { integral -= 0.1 * x; return integral - x }), true},
		"random":            {record(false, 0, 0, func(int, float64, float64) float64 { return random.NormFloat64() }), false},
		"dithered":          {record(true, 0, 0, func(k int, x, v float64) float64 { return pd(k, x, v) + random.NormFloat64() }), false},
		"steps":             {record(false, 0, 0, steps), false},
		"rounded steps":     {record(false, 0.01, 0.01, steps), false},
		"square wave":       {record(false, 0, 0, func(k int, _, _ float64) float64 { return float64(k / 100 % 2) }), false},
		"slow sine":         {record(false, 0, 1e-6, func(k int, _, _ float64) float64 { return math.Sin(0.02 * float64(k)) }), false},
		"fast sine":         {record(false, 0, 1e-6, func(k int, _, _ float64) float64 { return math.Sin(0.15 * float64(k)) }), false},
		"chirp":             {record(false, 0, 0, func(k int, _, _ float64) float64 { return math.Sin(2e-4 * float64(k*k)) }), false},
		"constant":          {record(false, 0.01, 0, func(int, float64, float64) float64 { return 1 }), false},
		"smooth noise": {record(false, 0, 0, func(int, float64, float64) float64 {
			smooth = 0.98*smooth + random.NormFloat64()
			smoother = 0.98*smoother + smooth
			return smoother
		}), false},
	} {
		names, err := c.data.FedBack(context.Background(), false)
		if err != nil || (len(names) > 0) != c.want {
			t.Errorf("%s: the inputs under feedback are %v (%v)", name, names, err)
		}
	}
}

func TestFeedthroughIsNotFeedback(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	for name, c := range map[string]struct {
		input      func(k int, before, y float64) float64
		told, want bool
	}{
		"white":    {input: func(int, float64, float64) float64 { return random.NormFloat64() }},
		"stepped":  {input: func(k int, before, _ float64) float64 { return []float64{random.NormFloat64(), before}[min(k%5, 1)] }},
		"smooth":   {input: func(_ int, before, _ float64) float64 { return 0.9*before + random.NormFloat64() }, told: true},
		"in a law": {input: func(_ int, _, y float64) float64 { return 1 - 1.99*y*y - 0.5*y }, told: true, want: true},
	} {
		rows := mat.NewDense(600, 2, nil)
		u, y := 0.0, 0.1
		for k := range 600 {
			u = c.input(k, u, y)
			y = 0.5*y + u
			rows.SetRow(k, []float64{y, u})
		}
		names, err := Table([]string{"y"}, []string{"u"}, rows).FedBack(context.Background(), c.told)
		if err != nil || (len(names) > 0) != c.want {
			t.Errorf("%s: the inputs under feedback are %v (%v)", name, names, err)
		}
	}
}
