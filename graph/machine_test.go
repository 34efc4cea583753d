package graph

import (
	"math"
	"slices"
	"sync"
	"testing"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestClonesRunAtOnce(t *testing.T) {
	for _, field := range []Field{chain, wavy} {
		s, in := problem(ODE{Field: field}, 6, 3, 5)
		must(G.Grad(sumSquares(s.End()), in[1:]...))
		var group sync.WaitGroup
		var runs []func()
		for seed := range uint64(2) {
			g := s.End().Graph().Clone().(*G.ExprGraph)
			ok(t, G.Let(g.ByName("h0")[0], dense([]int{6, 3}, noise(seed, 18, 1))))
			vm, w := must(NewMachine(g)), g.ByName("w1")[0]
			ok(t, vm.RunAll())
			want := flat(must(w.Grad()))
			runs = append(runs, func() {
				for range 200 {
					if err := vm.RunAll(); err != nil || !slices.Equal(flat(must(w.Grad())), want) {
						t.Errorf("clone %d has another gradient than when it runs alone (%v)", seed, err)
						return
					}
				}
			})
		}
		for _, run := range runs {
			group.Go(run)
		}
		group.Wait()
	}
}

func TestReshapeDoesNotOverwrite(t *testing.T) {
	run := func(shape ...int) ([][]float64, error) {
		s, in := problem(ODE{Field: chain, Settings: tight}, 4, 3, 5)
		misfit := minus(reshaped(s.End(), shape...), random(in[0].Graph(), "y", shape...))
		cost := plus(sumSquares(misfit), sumSquares(s.End()))
		return evaluate(t, cost, cost, in...), Check(cost.Graph())
	}
	want, err := run(4, 3)
	ok(t, err)
	got, err := run(12)
	refused(t, err, "would overwrite the result")
	for i := range want {
		reference.Close(t, "cost and gradients", got[i], want[i], 1e-14)
	}

	x := given(G.NewGraph(), "x", 1, 2)
	shifted := evaluate(t, plus(reshaped(x, 2, 1), number(x, 1)), nil)[0]
	reference.Close(t, "result and input", append(shifted, flat(x.Value())...), []float64{2, 3, 1, 2}, 0)
}

func TestWrongValuesAreCorrectedOrRefused(t *testing.T) {
	values := make([]float64, 12)
	for i := range values {
		values[i] = float64(i)
	}
	images := must(NewParam(G.NewGraph(), "images", []int{1, 2, 3, 2}, values))
	reference.Close(t, "means", evaluate(t, must(G.Mean(images, 2, 3)), nil)[0], []float64{2.5, 8.5}, 0)
	refused(t, Check(images.Graph()), "graph.NewMachine")

	x := random(G.NewGraph(), "x", 2, 2)
	must(G.Sparsemax(x, 0))
	_, err := NewMachine(x.Graph())
	refused(t, err, "scrambles")
}

func TestStatesOnALispMachine(t *testing.T) {
	build := func() (*G.Node, G.Nodes) {
		s, in := problem(ODE{Field: chain, Times: []float64{0.5, 1}}, 4, 3, 5)
		return sumSquares(s.States()), in
	}
	cost, in := build()
	want := evaluate(t, cost, cost, in...)[1:]
	t.Chdir(t.TempDir()) // where Gorgonia would draw the graph if it refused it
	cost, in = build()
	ok(t, G.NewLispMachine(cost.Graph()).RunAll())
	for i, n := range in {
		reference.Close(t, n.Name(), flat(must(n.Grad())), want[i], 1e-12)
	}
}

func TestBatchNormKeepsItsMode(t *testing.T) {
	// The batch has mean 2 and variance 1, and the statistics mean 1 and variance 4.
	training, evaluating := []float64{-1, 1}, []float64{0, 1}
	build := func(statistics, train bool) (*G.Node, Field, G.Nodes) {
		g := G.NewGraph()
		params := G.Nodes{must(NewParam(g, "scale", []int{1, 2}, []float64{1, 1})), must(NewParam(g, "bias", []int{1, 2}, []float64{0, 0}))}
		return must(NewParam(g, "h0", []int{2, 2}, []float64{1, 1, 3, 3})), func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
			y, _, _, op, err := G.BatchNorm(h, p[0], p[1], 0.9, 1e-12)
			ok(t, err)
			if !train {
				ok(t, op.SetTraining(false))
			}
			if statistics {
				ok(t, op.SetStats(dense([]int{2}, []float64{1, 1}), dense([]int{2}, []float64{4, 4})))
			}
			return y, nil
		}, params
	}
	step := odeint.Settings{Method: odeint.Euler, Steps: 1, Gradient: odeint.Checkpointed}
	for _, train := range []bool{true, false} {
		h0, field, params := build(true, train)
		ode := ODE{Field: field, Params: params, Times: []float64{1}, Settings: step}
		ok(t, CheckField(ode, h0))
		change := minus(must(Solve(ode, h0)).End(), h0)
		read, gradient := watch(change), watch(must(G.Grad(must(G.Sum(change)), h0))[0])
		plain, evaluator := must(NewMachine(h0.Graph())), must(NewMachine(h0.Graph(), G.EvalMode()))
		for _, vm := range []G.VM{plain, evaluator, plain} {
			want, slope := evaluating, 0.5
			if train && vm == plain {
				want, slope = training, 0
			}
			ok(t, vm.RunAll())
			reference.Close(t, "change", []float64{read()[0], read()[2]}, want, 1e-9)
			if math.Abs(gradient()[0]-slope) > 1e-9 {
				t.Errorf("the gradient is %v, want %v", gradient(), slope)
			}
		}
	}
	h0, field, params := build(false, true)
	must(Solve(ODE{Field: field, Params: params, Times: []float64{1}}, h0))
	refused(t, must(NewMachine(h0.Graph(), G.EvalMode())).RunAll(), "without statistics")
}

func TestMergedOpsAreRefusedInAField(t *testing.T) {
	gates := func(h *G.Node, starts ...int) (parts G.Nodes) {
		for _, start := range starts {
			parts = append(parts, must(G.Slice(h, nil, G.S(start, start+128))))
		}
		return parts
	}
	square := func(h *G.Node) *G.Node { return times(must(G.SoftMax(h)), must(G.SoftMax(h))) }
	entropy := func(h *G.Node) *G.Node { return times(must(G.SoftMax(h)), must(G.LogSoftMax(h))) }
	slopeOf := func(f func(*G.Node) *G.Node) func(*G.Node) *G.Node {
		return func(h *G.Node) *G.Node { return must(G.Grad(must(G.Sum(f(h))), h))[0] }
	}
	for name, c := range map[string]struct {
		field   func(h *G.Node) *G.Node
		refusal string
	}{
		"SoftMax twice":          {square, ""},
		"its gradient":           {slopeOf(square), ""},
		"SoftMax and LogSoftMax": {entropy, "LogSoftMax once"},
		"their gradient":         {slopeOf(entropy), "LogSoftMax once"},
		"both, after a gradient": {func(h *G.Node) *G.Node { return entropy(slopeOf(square)(h)) }, "LogSoftMax once"},
		"slices 256 apart":       {func(h *G.Node) *G.Node { return must(G.Concat(1, gates(h, 128, 0, 384, 256)...)) }, "256 further on"},
		"slices taken twice":     {func(h *G.Node) *G.Node { return must(G.Concat(1, gates(h, 128, 0, 128, 0)...)) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return c.field(h), nil }
			_, err := Solve(ODE{Field: field, Times: []float64{1}}, random(G.NewGraph(), "h", 2, 512))
			if c.refusal == "" {
				ok(t, err)
			} else {
				refused(t, err, c.refusal)
			}
		})
	}
}

func TestAtIsRefusedOnlyIfRead(t *testing.T) {
	x := random(G.NewGraph(), "x", 2, 2)
	at := must(G.At(x, 1, 0))
	ok(t, must(NewMachine(x.Graph())).RunAll())
	if v := at.Value(); v != nil {
		t.Errorf("an At that was never computed has the value %v", v)
	}
	G.Read(at, new(G.Value))
	_, err := NewMachine(x.Graph())
	refused(t, err, "use Slice")
}

// Gorgonia gives the second of two wide parts the first one's gradient.
func TestWideConcatWithDataIsAccepted(t *testing.T) {
	for _, learnedFirst := range []bool{true, false} {
		g := G.NewGraph()
		w, data := random(g, "w", 2, 256), random(g, "data", 2, 256)
		parts := G.Nodes{data, w}
		if learnedFirst {
			slices.Reverse(parts)
		}
		cost := sumSquares(must(G.Concat(1, parts...)))
		must(G.Grad(cost, w))
		vm, err := NewMachine(g)
		if !learnedFirst {
			refused(t, err, "graph.Grad")
			continue
		}
		ok(t, err)
		ok(t, vm.RunAll())
		want := flat(w.Value())
		for i, v := range flat(must(w.Grad())) {
			if v != 2*want[i] {
				t.Fatalf("gradient %d is %g, want %g", i, v, 2*want[i])
			}
		}
	}
}

// Each second call of gorgonia.Grad is either right or refused.
func TestSecondGorgoniaGrad(t *testing.T) {
	for name, c := range map[string]struct {
		second func(hidden, first, x, w *G.Node) (cost, wrt *G.Node)
		right  bool
	}{
		"of the gradient, for the weights": {func(_, first, _, w *G.Node) (*G.Node, *G.Node) { return sumSquares(first), w }, false},
		"of the gradient, for the same":    {func(_, first, x, _ *G.Node) (*G.Node, *G.Node) { return sumSquares(first), x }, false},
		"of a cost that shares a node":     {func(hidden, _, _, w *G.Node) (*G.Node, *G.Node) { return must(G.Sum(hidden)), w }, false},
		"for weights after the shared node": {func(hidden, _, x, _ *G.Node) (*G.Node, *G.Node) {
			head := random(x.Graph(), "head", 2, 2)
			return sumSquares(matmul(hidden, head)), head
		}, true},
	} {
		run := func(differentiate gradFunc) ([]float64, error) {
			g := G.NewGraph()
			x, w := random(g, "x", 3, 2), random(g, "w", 2, 2)
			hidden := must(G.Tanh(matmul(x, w)))
			cost, wrt := c.second(hidden, must(differentiate(sumSquares(hidden), x))[0], x, w)
			gradients, err := differentiate(cost, wrt)
			if err != nil {
				return nil, err
			}
			gradient := watch(gradients[0])
			vm, err := NewMachine(g)
			if err != nil {
				return nil, err
			}
			ok(t, vm.RunAll())
			return gradient(), nil
		}
		got, err := run(G.Grad)
		if c.right {
			ok(t, err)
			reference.Close(t, name, got, must(run(Grad)), 1e-14)
		} else if err == nil {
			t.Errorf("%s: got %v and no error, want %v", name, got, must(run(Grad)))
		}
	}
}
