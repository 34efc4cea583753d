package koopman_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
)

// twoSided is a cost whose slope in K is not zero at the K-step's result.
type twoSided struct{}

func (twoSided) Cost(p koopman.Pairs) (*G.Node, error) {
	return G.Sum(G.Must(G.Square(G.Must(G.Tanh(G.Must(G.Sub(p.Y, G.Must(G.Mul(p.X, p.K)))))))))
}

func TestGradientsMatchFiniteDifferences(t *testing.T) {
	mixed := koopman.Concat{koopman.Polynomial{Degree: 2}, koopman.Learned{Layer: layers.MLP(5, 2, 2)}, koopman.RBF{Centres: 3}, koopman.Fourier{Features: 2},
		koopman.Projected{Dictionary: koopman.Polynomial{Degree: 2}, Components: 2}}
	ragged := withInput(forced(300, 0.2, 0.5, 1), forced(7, 0.2, 0.5, 2), forced(4, 0.2, 0.5, 3), forced(250, 0.2, 0.5, 4))
	for name, c := range map[string]struct {
		data   koopman.Data
		config koopman.Config
	}{
		"autonomous":  {duffing(60, 6, 1), koopman.Config{Dictionary: smallNODE()}},
		"inputs":      {ragged, koopman.Config{Dictionary: smallNODE(), Delays: 2}},
		"feedthrough": {ragged, koopman.Config{Dictionary: mixed, Delays: 1, Feedthrough: true}},
		"driven":      {ragged, koopman.Config{Dictionary: koopman.Concat{koopman.Driven{Dictionary: mixed}, smallNODE()}, Delays: 1}},
		"projected":   {duffing(30, 9, 2), koopman.Config{Dictionary: smallNODE(), Rank: 1, Delays: 1}},
	} {
		p := must(koopman.NewProblem(ctx, c.data, c.config))
		random := rand.New(rand.NewPCG(5, 6))
		weights, direction := p.Start(), p.Start()
		for i := range weights {
			weights[i] += 0.02 * random.NormFloat64()
			direction[i] = random.NormFloat64()
		}
		for _, loss := range []koopman.Loss{
			koopman.Paper{}, koopman.Custom(twoSided{}),
			koopman.LinearLoss{Horizon: 4}, koopman.LinearLoss{Horizon: 7, Stride: 3, Huber: 0.05, Closure: 0.3},
			koopman.RolloutLoss{Horizon: 4}, koopman.RolloutLoss{Horizon: 7, Discount: 1, Huber: 0.05, Closure: 0.3},
		} {
			if _, linear := loss.(koopman.LinearLoss); linear && name == "driven" {
				refused(t, failure(p.Evaluate(ctx, weights, koopman.Objective{Loss: loss}, nil)), "rollout loss")
				continue
			}
			t.Run(fmt.Sprintf("%s/%T", name, loss), func(t *testing.T) {
				o := koopman.Objective{Loss: loss, Ridge: 0.05, Batch: 400, Draw: 3}
				grad := make([]float64, len(weights))
				must(p.Evaluate(ctx, weights, o, grad))
				at := func(h float64) float64 {
					return must(p.Evaluate(ctx, floats.AddScaledTo(slices.Clone(weights), weights, h, direction), o, nil))
				}
				const h = 1e-4
				want := (8*(at(h)-at(-h)) - at(2*h) + at(-2*h)) / (12 * h)
				within(t, "the slope", floats.Dot(grad, direction), want, 1e-5*math.Abs(want))
			})
		}
	}
}

func TestLossesAreTheErrorsOfTheirForecasts(t *testing.T) {
	data := withInput(forced(8, 0.2, 0.5, 1), forced(8, 0.2, 0.5, 2), forced(8, 0.2, 0.5, 3), forced(8, 0.2, 0.5, 4), forced(8, 0.2, 0.5, 5))
	p := must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: smallNODE(), Delays: 1, Feedthrough: true}))
	m := must(p.Model(ctx, p.Start(), koopman.Objective{Ridge: 1e-9}))
	for loss, trial := range map[koopman.Loss]koopman.Trial{
		koopman.LinearLoss{Horizon: 3}:  {Mode: koopman.Linear, Horizon: 3, Stride: 1},
		koopman.RolloutLoss{Horizon: 9}: {},
	} {
		want := must(m.Evaluate(ctx, data, trial)).Relative
		within(t, "the root of the loss", math.Sqrt(must(p.Evaluate(ctx, p.Start(), koopman.Objective{Loss: loss, Ridge: 1e-9}, nil))), want, 1e-5*want)
	}
}

func TestGradientDoesNotDependOnThreads(t *testing.T) {
	data := duffing(150, 10, 1)
	for _, loss := range []koopman.Loss{koopman.Paper{}, koopman.LinearLoss{Horizon: 5, Closure: 0.01}, koopman.RolloutLoss{Horizon: 5}} {
		var first []float64
		for _, threads := range []int{1, 2, 5} {
			p := must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: smallNODE(), Threads: threads}))
			grad := p.Start()
			must(p.Evaluate(ctx, p.Start(), koopman.Objective{Loss: loss, Ridge: 0.01}, grad))
			if first == nil {
				first = grad
			} else if !slices.Equal(grad, first) {
				t.Errorf("%T: %d threads change the gradient", loss, threads)
			}
		}
	}
}
