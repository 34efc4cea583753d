package koopman_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

// slopeAgrees compares a loss's gradient with differences along itself, and returns the loss.
func slopeAgrees(t *testing.T, p *koopman.Problem, loss koopman.Loss) float64 {
	t.Helper()
	o, grad := koopman.Objective{Loss: loss, Ridge: 0.05}, p.Start()
	value := must(p.Evaluate(ctx, p.Start(), o, grad))
	size := floats.Norm(grad, 2)
	at := func(h float64) float64 {
		return must(p.Evaluate(ctx, floats.AddScaledTo(p.Start(), p.Start(), h/size, grad), o, nil))
	}
	within(t, "the slope along the gradient", (at(1e-5)-at(-1e-5))/2e-5, size, 1e-5*size)
	return value
}

func TestATermIsAddedToEachLoss(t *testing.T) {
	// X and Y get one and the same gradient node, and Gorgonia's own for InverseSqrt is wrong.
	term := koopman.CostFunc(func(p koopman.Pairs) (*G.Node, error) {
		return G.Sum(must(G.InverseSqrt(must(G.Exp(must(G.Add(p.X, p.Y)))))))
	})
	p := must(koopman.NewProblem(ctx, duffing(10, 6, 1), koopman.Config{Dictionary: koopman.Learned{Layer: layers.MLP(5, 2, 2)}}))
	alone := slopeAgrees(t, p, koopman.Custom(term))
	for _, losses := range [][2]koopman.Loss{
		{koopman.Paper{}, koopman.Paper{Term: term}},
		{koopman.Paper{}, koopman.Custom(koopman.Paper{Term: term})},
		{koopman.LinearLoss{Horizon: 3}, koopman.LinearLoss{Horizon: 3, Term: term}},
		{koopman.RolloutLoss{Horizon: 3}, koopman.RolloutLoss{Horizon: 3, Term: term}},
	} {
		without := must(p.Evaluate(ctx, p.Start(), koopman.Objective{Loss: losses[0], Ridge: 0.05}, nil))
		within(t, "the sum", slopeAgrees(t, p, losses[1]), without+alone, 1e-10*alone)
	}
}

// A field that is a constant c in each of w columns has the energy w·c², from any start.
func TestKineticIsAddedToTheLoss(t *testing.T) {
	data := withInput(forced(12, 0.2, 0.5, 1))
	dictionary := func(kinetic float64) koopman.Dictionary {
		block := layers.ODE{
			Kinetic: kinetic, Field: layers.Dense{Outputs: 2, Init: layers.Fill(0), BiasInit: layers.Fill(0.5), Activation: layers.Tanh},
			Settings: odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed},
		}
		learned := koopman.Learned{Layer: layers.Sequential{layers.Dense{Outputs: 2}, block, layers.Tanh}}
		return koopman.Concat{learned, koopman.Driven{Dictionary: learned}}
	}
	plain, penalised := must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: dictionary(0)})), must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: dictionary(3)}))
	if !slices.Equal(plain.Start(), penalised.Start()) {
		t.Fatal("the two start from different weights")
	}
	for _, loss := range []koopman.Loss{koopman.Paper{}, koopman.RolloutLoss{Horizon: 3}} {
		const networks, columns = 2, 2
		want := slopeAgrees(t, plain, loss) + networks*3*columns*math.Pow(math.Tanh(0.5), 2)
		within(t, "the loss", slopeAgrees(t, penalised, loss), want, 1e-10)
	}
}
