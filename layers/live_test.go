package layers

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestLetLoadsTheNetwork(t *testing.T) {
	net := must(New(Dense{Outputs: 1, NoBias: true}, 2, 1))
	weights, x := net.Weights(), must(graph.Constant(G.NewGraph(), []int{1, 2}, []float64{1, 1}))
	y, params, err := net.Apply(x)
	ok(t, err)
	must(G.Grad(must(G.Sum(y)), params...))
	vm, path := must(graph.NewMachine(x.Graph(), G.BindDualValues(params...))), filepath.Join(t.TempDir(), "net")
	for i, look := range []func() []float64{
		net.Weights,
		func() []float64 { return net.Clone().Weights() },
		func() []float64 { ok(t, net.Save(path)); return must(Load(path)).Weights() },
		func() []float64 { ok(t, vm.RunAll()); return weights },
		func() []float64 {
			if _, again, err := net.Apply(x); err != nil || again[0] != params[0] {
				t.Errorf("a second Apply gives %v (%v)", again, err)
			}
			return weights
		},
	} {
		want := []float64{float64(i), 7}
		ok(t, G.Let(params[0], tensor.New(tensor.WithShape(2, 1), tensor.WithBacking(slices.Clone(want)))))
		reference.Close(t, "weights", look(), want, 0)
	}
	ok(t, G.NewVanillaSolver(G.WithLearnRate(1)).Step(G.NodesToValueGrads(params)))
	reference.Close(t, "trained weights", net.Weights(), []float64{3, 6}, 0)
}

func TestLetLeavesTheNodeOnItsTensor(t *testing.T) {
	net := must(New(Dense{Outputs: 1, NoBias: true}, 2, 1))
	// apply returns the weights' node in a new graph, and a run that gives their sum.
	apply := func() (G.Nodes, func() []float64) {
		x := must(graph.Constant(G.NewGraph(), []int{1, 2}, []float64{1, 1}))
		y, params, err := net.Apply(x)
		ok(t, err)
		var sum G.Value
		cost := must(G.Sum(y))
		G.Read(cost, &sum)
		must(G.Grad(cost, params...))
		vm := must(graph.NewMachine(x.Graph(), G.BindDualValues(params...)))
		return params, func() []float64 { ok(t, vm.RunAll()); return []float64{sum.Data().(float64)} }
	}
	params, run := apply()
	_, runOther := apply()
	mine := []float64{1, 2}
	ok(t, G.Let(params[0], tensor.New(tensor.WithShape(2, 1), tensor.WithBacking(mine))))
	reference.Close(t, "loaded", run(), []float64{3}, 0)

	ok(t, G.NewVanillaSolver(G.WithLearnRate(1)).Step(G.NodesToValueGrads(params)))
	reference.Close(t, "the trained tensor", mine, []float64{0, 1}, 0)
	reference.Close(t, "another graph", runOther(), []float64{1}, 0)

	mine[0] = 10
	reference.Close(t, "after a write to the tensor", run(), []float64{11}, 0)
	net.Weights()[1] = 20
	reference.Close(t, "after a write to the weights", run(), []float64{30}, 0)
	reference.Close(t, "the tensor left behind", mine, []float64{10, 1}, 0)
}

// For dh/dt = a·h, ∫₀¹ (dh/dt)² dt = h₀²·a·(e²ᵃ − 1)/2.
func TestCompilePenalty(t *testing.T) {
	const a, growth = 0.5, 2.718281828459045 // e²ᵃ
	block := ODE{Kinetic: 3, Field: Dense{Outputs: 1, NoBias: true, Init: Fill(a)}}
	net := must(New(Sequential{block}, 1, 1))
	e := must(must(net.CompilePenalty()).NewEvaluator())
	e.Load(net.Weights())
	x, penalties, grad := []float64{1, 2}, make([]float64, 2), make([]float64, 1)
	ok(t, e.Forward(t.Context(), x, penalties, nil))
	ok(t, e.Backward(t.Context(), x, nil, []float64{1, 1}, nil, grad))
	each := 3 * a * (growth - 1) / 2
	reference.Close(t, "penalties", penalties, []float64{each, 4 * each}, 1e-6)
	reference.Close(t, "gradient", grad, []float64{5 * 3 * ((growth-1)/2 + a*growth)}, 1e-6)

	block.Kinetic = 0
	if f, err := must(New(block, 1, 1)).CompilePenalty(); f != nil || err != nil {
		t.Errorf("a network with no penalty gives %v, %v", f, err)
	}
}

func TestJumpsAreStoredAndANormIsNot(t *testing.T) {
	block := ODE{Field: Tanh, Settings: odeint.Settings{Jumps: []float64{0.5}}}
	if back := must(Unmarshal(must(Marshal(block)))).(ODE); !slices.Equal(back.Settings.Jumps, []float64{0.5}) {
		t.Errorf("got the jumps %v", back.Settings.Jumps)
	}
	block.Settings.Norm = odeint.MaxNorm
	if _, err := Marshal(block); !errors.Is(err, ErrCustom) {
		t.Errorf("got the error %v", err)
	}
}

func TestANetworkPassesOnItsSolversWarning(t *testing.T) {
	coarse := ODE{Field: Tanh, Settings: odeint.Settings{Method: odeint.Euler, Steps: 2}}
	for layer, want := range map[*ODE]string{{Field: Tanh}: "", {Field: coarse}: coarse.Settings.Warning()} {
		if got := must(New(layer, 1, 1)).Warning(); got != want || coarse.Settings.Warning() == "" {
			t.Errorf("got the warning %q, want %q", got, want)
		}
	}
}
