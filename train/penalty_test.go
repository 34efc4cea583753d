package train_test

import (
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train"
)

func TestFitHeedsPenaltiesAndWarnsOfACoarseAdjoint(t *testing.T) {
	data, err := systems.Simulate(t.Context(), systems.Duffing(), 10, 10, 1)
	if err != nil {
		t.Fatal(err)
	}
	coarse := odeint.Settings{Method: odeint.RK4, Steps: 2}
	fit := func(kinetic float64, term koopman.Cost) *koopman.Model {
		block := layers.ODE{Kinetic: kinetic, Settings: coarse, Field: layers.Dense{Outputs: 3, Activation: layers.Tanh}}
		model, err := train.Fit(t.Context(), data, train.Settings{
			Dictionary: koopman.Learned{Layer: layers.Sequential{layers.Dense{Outputs: 3}, block}}, Loss: koopman.RolloutLoss{Horizon: 1, Term: term},
			Delays: new(0), Ridge: new(1e-4), Iterations: 5, Validation: new(0.0),
		})
		if err != nil {
			t.Fatal(err)
		}
		return model
	}
	smallK := koopman.CostFunc(func(p koopman.Pairs) (*G.Node, error) { return G.Sum(G.Must(G.Square(p.K))) })
	plain := fit(0, nil)
	for name, model := range map[string]*koopman.Model{"Kinetic": fit(100, nil), "Term": fit(0, smallK)} {
		if mat.Equal(model.K(), plain.K()) {
			t.Errorf("%s changes nothing", name)
		}
	}
	if notes := plain.Record().Notes; !slices.Contains(notes, coarse.Warning()) {
		t.Errorf("the notes are %q", notes)
	}
}
