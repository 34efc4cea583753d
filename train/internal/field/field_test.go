package field

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/train/internal/newton"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// arbitrary returns a fitter of a random state, angle and input at random times, with random rates.
func arbitrary(t *testing.T, d koopman.Dictionary) *fitter {
	const rows = 13
	random := rand.New(rand.NewPCG(1, 2))
	values, times := mat.NewDense(rows, 3, nil), make([]float64, rows)
	values.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, values)
	for k := 1; k < rows; k++ {
		times[k] = times[k-1] + 0.1 + random.Float64()
	}
	set := must(must(series.New(1, values.Slice(0, rows, 0, 2))).WithInputs(values.Slice(0, rows, 2, 3)))
	data := dataview.Of(must(must(set.WithTimes(times)).WithAngles(0, 5, 0)))
	p := must(koopman.NewProblem(t.Context(), data.AsEven(), koopman.Config{Dictionary: d}))
	m := dynamics.FlowOf(must(p.Model(t.Context(), p.Start(), koopman.Objective{Ridge: 1}))).Map
	f := &fitter{Job: Job{Map: m, Data: data, Pool: cluster.NewPool(2, nil)}, weights: slices.Clone(m.Weights)}
	for range m.Regressors() * m.Reduced {
		f.weights = append(f.weights, 0.05*random.NormFloat64())
	}
	return f
}

func TestGradientAgreesWithFiniteDifferences(t *testing.T) {
	net := koopman.Learned{Layer: layers.Dense{Outputs: 3, Activation: layers.Tanh}}
	for name, c := range map[string]struct {
		dictionary koopman.Dictionary
		horizon    int
		free       bool
	}{
		"a network, over one interval":          {net, 1, false},
		"a driven network, over five":           {koopman.Driven{Dictionary: net}, 5, false},
		"monomials, over five":                  {koopman.Polynomial{Degree: 2}, 5, false},
		"a linear field with its start removed": {koopman.Identity{}, 12, true},
	} {
		t.Run(name, func(t *testing.T) {
			f := arbitrary(t, c.dictionary)
			p, n := newProblem(f.Map, f.Pool, must(f.windows(c.horizon)), 0.4, c.free), len(f.weights)
			at := newton.Expansion{Gradient: make([]float64, n), Folded: make([]float64, p.rows), Jacobian: kernel.Dense(make([]float64, p.rows*n), p.rows, n)}
			for _, unfolded := range []bool{p.unfolded, false} { // both ways to the gradient
				p.unfolded = unfolded
				if err := p.Linearise(t.Context(), f.weights, &at); err != nil {
					t.Fatal(err)
				}
				const h = 1e-6
				want := make([]float64, n)
				for i := range want {
					for _, side := range []float64{1, -1} {
						moved := slices.Clone(f.weights)
						moved[i] += side * h
						want[i] += side * must(p.Evaluate(t.Context(), moved, make([]float64, p.rows))) / (4 * h) // half the cost's slope
					}
				}
				if miss := floats.Distance(at.Gradient, want, 2) / floats.Norm(want, 2); math.IsNaN(miss) || miss > 1e-6 {
					t.Errorf("the gradient is off by %g of its length", miss)
				}
			}
		})
	}
}
