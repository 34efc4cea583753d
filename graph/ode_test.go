package graph

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

var bothPaths = map[string]Field{"fused": chain, "tape": taped(chain)}

func TestAgreesWithTorchdiffeq(t *testing.T) {
	ref := reference.Load[struct {
		W1, W2, W3, H0, Times, H, Cotangent reference.Array
		GradH0                              reference.Array `json:"grad_h0"`
		GradTimes                           reference.Array `json:"grad_times"`
		GradW1                              reference.Array `json:"grad_W1"`
		GradW2                              reference.Array `json:"grad_W2"`
		GradW3                              reference.Array `json:"grad_W3"`
	}](t, "node-gradient.json")
	for path, field := range bothPaths {
		for _, gradient := range []odeint.Gradient{odeint.Adjoint, odeint.Checkpointed} {
			t.Run(fmt.Sprint(path, "/", gradient), func(t *testing.T) {
				g := G.NewGraph()
				var in G.Nodes
				for i, a := range []reference.Array{ref.H0, ref.Times, ref.W1, ref.W2, ref.W3} {
					in = append(in, must(NewParam(g, fmt.Sprint("in", i), a.Shape, a.Data)))
				}
				settings := tight
				settings.Gradient = gradient
				s := must(Solve(ODE{Field: field, Params: in[2:], TimeNode: in[1], Settings: settings}, in[0]))
				if s.Path().Fused != (path == "fused") {
					t.Errorf("the path is %v", s.Path())
				}
				cost := must(G.Sum(must(G.HadamardProd(s.States(), must(Constant(g, ref.Cotangent.Shape, ref.Cotangent.Data))))))
				got, worst := evaluate(t, s.States(), cost, in...), 0.0
				for i, want := range []reference.Array{ref.H, ref.GradH0, ref.GradTimes, ref.GradW1, ref.GradW2, ref.GradW3} {
					reference.Close(t, fmt.Sprint("result ", i), got[i], want.Data, 1e-6)
					worst = max(worst, floats.Distance(got[i], want.Data, 2)/floats.Norm(want.Data, 2))
				}
				t.Logf("%v: largest relative error %.1e", s.Path(), worst)
			})
		}
	}
}

func TestNarrowAgreesWithWide(t *testing.T) {
	biased := func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
		u := must(G.Tanh(must(G.BroadcastAdd(must(G.Mul(h, p[0])), p[1], nil, []byte{0}))))
		u = must(G.Sigmoid(must(G.Mul(u, p[2]))))
		return G.BroadcastAdd(must(G.Mul(u, p[3])), p[4], nil, []byte{0})
	}
	for _, settings := range []odeint.Settings{tight, {Method: odeint.RK4, Steps: 3, Gradient: odeint.Checkpointed}} {
		run := func(field Field, narrow bool) ([][]float64, odeint.Stats) {
			g := G.NewGraph()
			in := G.Nodes{random(g, "h0", 50, 17), given(g, "times", 0, 0.3, 0.3, 1),
				random(g, "w1", 17, 4), random(g, "b1", 4), random(g, "w2", 4, 3), random(g, "w3", 3, 17), random(g, "b3", 1, 17)}
			s := must(Solve(ODE{Field: field, Params: in[2:], TimeNode: in[1], Settings: settings}, in[0]))
			if s.Path().Narrow != narrow {
				t.Fatalf("the path is %v", s.Path())
			}
			results := evaluate(t, s.States(), sumSquares(s.States()), in...)
			forward, _ := s.Stats()
			return results, forward
		}
		got, narrowWork := run(biased, true)
		want, wideWork := run(taped(biased), false)
		tolerance := 1e-8
		if settings.Steps > 0 {
			tolerance = 1e-12
		}
		for i := range want {
			reference.Close(t, fmt.Sprint("result ", i), got[i], want[i], tolerance)
		}
		if narrowWork != wideWork {
			t.Errorf("the narrow solve took %+v and the wide one %+v: the tolerance must hold for h", narrowWork, wideWork)
		}
	}
}

func TestThreadsChangeNoBit(t *testing.T) {
	for _, field := range []Field{chain, wavy} {
		var want [][]float64
		for _, threads := range []int{1, 2, 5} {
			s, in := problem(ODE{Field: field, Threads: threads, TileRows: 7}, 61, 9, 3)
			got := evaluate(t, s.End(), sumSquares(s.End()), in...)
			if want == nil {
				want = got
			} else if !reflect.DeepEqual(got, want) {
				t.Errorf("%v: %d threads give other results than one", s.Path(), threads)
			}
		}
	}
}

func TestStepsPerSample(t *testing.T) {
	solve := func(starts ...float64) []float64 {
		g := G.NewGraph()
		h0 := must(NewParam(g, "h0", []int{len(starts), 1}, starts))
		cubic := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return G.Neg(must(G.Cube(h))) }
		return evaluate(t, must(Solve(ODE{Field: cubic, Times: []float64{1}, TileRows: 1}, h0)).End(), nil)[0]
	}
	alone, beside := solve(0.5), solve(0.5, 100)
	if alone[0] != beside[0] {
		t.Errorf("a hard sample changed its neighbour from %v to %v", alone[0], beside[0])
	}
	reference.Close(t, "ends", beside, []float64{1 / math.Sqrt(6), 1 / math.Sqrt(2.0001)}, 1e-6)
}

func TestStatesOfAnyRank(t *testing.T) {
	decay := func(t, h *G.Node, p G.Nodes) (*G.Node, error) {
		return G.HadamardProd(must(G.HadamardProd(p[0], t)), h)
	}
	for _, shape := range [][]int{{}, {1}, {3}, {1, 1}, {1, 3}, {3, 1}, {5, 2}, {1, 2, 3}, {3, 2, 1, 2}} {
		t.Run(fmt.Sprint(shape), func(t *testing.T) {
			g := G.NewGraph()
			h0, rate := random(g, "h0", shape...), must(NewParam(g, "rate", nil, []float64{-0.8}))
			end := must(Solve(ODE{Field: decay, Params: G.Nodes{rate}, Times: []float64{2}, Settings: tight}, h0)).End()
			if !slices.Equal(end.Shape(), shape) {
				t.Errorf("the result has shape %v", end.Shape())
			}
			want := flat(h0.Value())
			floats.Scale(math.Exp(-1.6), want)
			reference.Close(t, "end", evaluate(t, end, nil)[0], want, 1e-9)
			checkGradient(t, sumSquares(end), h0, rate)
		})
	}
}

func TestBatchSizes(t *testing.T) {
	for _, field := range []Field{chain, wavy} {
		for _, sizes := range [][3]int{{1, 1, 1}, {1, 4, 2}, {3, 1, 2}, {49, 2, 1}} {
			s, in := problem(ODE{Field: field, Settings: tight}, sizes[0], sizes[1], sizes[2])
			if s.Path().WholeBatch {
				t.Errorf("%v: the path is %v", sizes, s.Path())
			}
			checkGradient(t, sumSquares(s.End()), in...)
		}
	}
}

func TestFloat32(t *testing.T) {
	for _, field := range []Field{chain, wavy} {
		s, in := problem(ODE{Field: field}, 5, 6, 2)
		want := evaluate(t, s.End(), sumSquares(s.End()), in...)
		g := G.NewGraph()
		var single G.Nodes
		for _, n := range in {
			single = append(single, input(g, n.Name(), G.Float32, n.Shape(), G.WithValue(newValue(G.Float32, n.Shape(), flat(n.Value())))))
		}
		s32 := must(Solve(ODE{Field: field, Params: single[1:], Times: []float64{1}}, single[0]))
		got := evaluate(t, s32.End(), sumSquares(s32.End()), single...)
		for i := range want {
			reference.Close(t, fmt.Sprint("result ", i), got[i], want[i], 1e-4)
		}
		if s32.End().Dtype() != G.Float32 || s32.Path() != s.Path() {
			t.Errorf("got %v on the path %v", s32.End().Dtype(), s32.Path())
		}
	}
}

func TestConditioningInputs(t *testing.T) {
	field := func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
		return G.Tanh(must(G.Add(must(G.Mul(h, p[0])), must(G.Mul(p[2], p[1])))))
	}
	var want []float64
	for _, perRow := range []bool{true, false} {
		g := G.NewGraph()
		h0, w, v, c := random(g, "h0", 7, 2), random(g, "w", 2, 2), random(g, "v", 3, 2), random(g, "c", 7, 3)
		code := must(G.Sin(c))
		ode := ODE{Field: field, Params: G.Nodes{w, v, code}, Times: []float64{1}, Settings: tight}
		if perRow {
			ode.Params, ode.PerRow, ode.TileRows = ode.Params[:2], ode.Params[2:], 4
		}
		s := must(Solve(ode, h0))
		if s.Path().WholeBatch == perRow {
			t.Errorf("PerRow %t: the path is %v", perRow, s.Path())
		}
		if got := evaluate(t, s.End(), nil)[0]; want == nil {
			want = got
		} else {
			reference.Close(t, "end", got, want, 1e-9)
		}
		checkGradient(t, sumSquares(s.End()), h0, w, v, c)
	}
}

func TestInteractingRowsAreSolvedTogether(t *testing.T) {
	consensus := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
		return G.BroadcastSub(must(G.Mean(h, 0)), h, []byte{0}, nil)
	}
	h0 := random(G.NewGraph(), "h0", 60, 2)
	_, err := Solve(ODE{Field: consensus, Times: []float64{1}, TileRows: 1}, h0)
	refused(t, err, "cannot be solved apart")
	s := must(Solve(ODE{Field: consensus, Times: []float64{1}, Settings: tight}, h0))
	want := flat(h0.Value())
	var means [2]float64
	for i, v := range want {
		means[i%2] += v / 60
	}
	for i, v := range want {
		want[i] = means[i%2] + (v-means[i%2])/math.E
	}
	reference.Close(t, "end", evaluate(t, s.End(), nil)[0], want, 1e-9)
}

func TestUnusedParameterGetsZero(t *testing.T) {
	for _, field := range []Field{growth, taped(growth)} {
		g := G.NewGraph()
		h0, unused := random(g, "h0", 2, 2), random(g, "unused", 3)
		end := must(Solve(ODE{Field: field, Params: G.Nodes{unused}, Times: []float64{1}, Settings: tight}, h0)).End()
		got := evaluate(t, end, must(G.Sum(end)), h0, unused)
		reference.Close(t, "state's gradient", got[1], slices.Repeat([]float64{math.E}, 4), 1e-9)
		reference.Close(t, "unused gradient", got[2], []float64{0, 0, 0}, 0)
	}
}

func TestTimes(t *testing.T) {
	for _, c := range []struct {
		start float64
		times []float64
	}{{0, []float64{0}}, {0, []float64{0, 0}}, {0, []float64{0, 0.5, 0.5}}, {1, []float64{0.5, 0}}, {999, []float64{1000}}} {
		h0 := given(G.NewGraph(), "h0", 1)
		s := must(Solve(ODE{Field: growth, Start: c.start, Times: c.times, Settings: tight}, h0))
		var want []float64
		cost := must(G.Sum(must(s.At(0))))
		for i, time := range c.times {
			if want = append(want, math.Exp(time-c.start)); i > 0 {
				cost = must(G.Add(cost, must(G.Sum(must(s.At(i))))))
			}
		}
		got := evaluate(t, s.States(), cost, h0)
		reference.Close(t, fmt.Sprint(c, " states"), got[0], want, 1e-9)
		reference.Close(t, fmt.Sprint(c, " gradient"), got[1], []float64{floats.Sum(want)}, 1e-9)
	}
}

func TestStackedBlocksShareWeights(t *testing.T) {
	g := G.NewGraph()
	h0, w := random(g, "h0", 3, 2), random(g, "w", 2, 2)
	ode := ODE{Field: chain, Params: G.Nodes{w, w}, Times: []float64{0.5}, Settings: tight}
	first := must(Solve(ode, h0))
	ode.Field = wavy
	checkGradient(t, sumSquares(must(Solve(ode, first.End())).End()), h0, w)
}

func TestSolveInsideAField(t *testing.T) {
	fixed := odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed}
	nested := func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
		return must(Solve(ODE{Field: chain, Params: p, Times: []float64{1}, Settings: fixed}, h)).End(), nil
	}
	for _, field := range []Field{nested, taped(nested)} {
		s, in := problem(ODE{Field: field, Settings: fixed}, 2, 3, 1)
		checkGradient(t, sumSquares(s.End()), in...)
	}
}

func TestFailuresKeepTheirType(t *testing.T) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for want, ode := range map[error]ODE{
		odeint.ErrTooManySteps: {Field: chain, Settings: odeint.Settings{MaxSteps: 1, RelTol: 1e-13}},
		odeint.ErrNonFinite:    {Field: func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return G.Log(h) }},
		context.Canceled:       {Field: chain, Context: cancelled},
	} {
		s, _ := problem(ode, 4, 3, 2)
		if err := must(NewMachine(s.End().Graph())).RunAll(); !errors.Is(err, want) {
			t.Errorf("our machine returned %v, want %v", err, want)
		}
		if err := G.NewTapeMachine(s.End().Graph()).RunAll(); err == nil || !errors.Is(s.Err(), want) {
			t.Errorf("a plain machine returned %v and Err %v, want %v", err, s.Err(), want)
		}
	}
}

func TestRunAfterAFailure(t *testing.T) {
	s, in := problem(ODE{Field: chain}, 2, 8, 2)
	vm, weights := must(NewMachine(s.End().Graph())), in[1].Value().Data().([]float64)
	weights[0] = math.NaN()
	if err := vm.RunAll(); !errors.Is(err, odeint.ErrNonFinite) {
		t.Errorf("a NaN weight gave %v", err)
	}
	weights[0] = 1
	ok(t, errors.Join(vm.RunAll(), s.Err()))
}

func TestUnstableAdjointIsReported(t *testing.T) {
	collapse := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
		return G.HadamardProd(G.NewConstant(60.0), must(G.Sub(G.NewConstant(1.0), h)))
	}
	for gradient, want := range map[odeint.Gradient]error{odeint.Adjoint: odeint.ErrAdjointDrift, odeint.Checkpointed: nil} {
		h0 := given(G.NewGraph(), "h0", 2, 3)
		s := must(Solve(ODE{Field: collapse, Times: []float64{1}, Settings: odeint.Settings{Gradient: gradient}}, h0))
		must(G.Grad(sumSquares(s.End()), h0))
		if err := must(NewMachine(h0.Graph())).RunAll(); !errors.Is(err, want) {
			t.Errorf("%v: got %v, want %v", gradient, err, want)
		}
	}
}

func TestSolveRefuses(t *testing.T) {
	g := G.NewGraph()
	h0, w, one := random(g, "h0", 3, 2), random(g, "w", 2, 2), []float64{1}
	field := func(f func(h *G.Node) (*G.Node, error)) ODE {
		return ODE{Times: one, Field: func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return f(h) }}
	}
	for _, c := range []struct {
		want string
		ode  ODE
	}{
		{"Field is nil", ODE{Times: one}},
		{"no output times", ODE{Field: growth}},
		{"one direction", ODE{Field: growth, Times: []float64{2, 1}}},
		{"finite", ODE{Field: growth, Times: []float64{math.NaN()}}},
		{"leave them zero", ODE{Field: growth, Times: one, TimeNode: given(g, "times", 0, 1)}},
		{"must be a vector", ODE{Field: growth, TimeNode: w}},
		{"parameter is nil", ODE{Field: growth, Times: one, Params: G.Nodes{nil}}},
		{"not in the state's graph", ODE{Field: growth, Times: one, Params: G.Nodes{random(G.NewGraph(), "v", 1)}}},
		{"use one type", ODE{Field: growth, Times: one, Params: G.Nodes{input(g, "single", G.Float32, nil)}}},
		{"a row for each row", ODE{Field: growth, Times: one, PerRow: G.Nodes{w}}},
		{"negative", ODE{Field: growth, Times: one, TileRows: -1}},
		{"set Steps", ODE{Field: growth, Times: one, Settings: odeint.Settings{Method: odeint.Euler}}},
		{"list that node", field(func(h *G.Node) (*G.Node, error) { return G.Mul(h, w) })},
		{"list that node", field(func(h *G.Node) (*G.Node, error) { return G.Must(G.Mul(h, w)), nil })},
		{"list that node", field(func(*G.Node) (*G.Node, error) { return h0, nil })},
		{"no gradient", field(func(h *G.Node) (*G.Node, error) { return G.Mul(h, random(h.Graph(), "inner", 2, 2)) })},
		{"must be equal", field(func(h *G.Node) (*G.Node, error) { return G.Sum(h, 1) })},
		{"nil node", field(func(*G.Node) (*G.Node, error) { return nil, nil })},
		{"random", field(func(h *G.Node) (*G.Node, error) { return G.Dropout(h, 0.5) })},
	} {
		_, err := Solve(c.ode, h0)
		refused(t, err, c.want)
	}
	_, err := must(Solve(ODE{Field: growth, Times: one}, h0)).At(1)
	refused(t, err, "no output time 1")
}

// Each batch size has a graph, over one slice of weights, and one solver steps both.
func TestGorgoniaSolversTrainWithAShortLastBatch(t *testing.T) {
	for name, solver := range map[string]G.Solver{
		"adam":     G.NewAdamSolver(G.WithLearnRate(0.05)),
		"momentum": G.NewMomentum(G.WithLearnRate(0.05)),
		"vanilla":  G.NewVanillaSolver(G.WithLearnRate(1)),
	} {
		weights := make([]float64, 4)
		var steps []func()
		for _, rows := range []int{8, 3} {
			g := G.NewGraph()
			x, w := random(g, "x", rows, 2), must(NewParam(g, "w", []int{2, 2}, weights))
			target := must(G.HadamardProd(x, G.NewConstant(math.Exp(-0.5))))
			end := must(Solve(ODE{Field: chain, Params: G.Nodes{w}, Times: []float64{1}}, x)).End()
			must(G.Grad(must(G.Mean(must(G.Square(must(G.Sub(end, target)))))), w))
			vm := must(NewMachine(g, G.BindDualValues(w)))
			steps = append(steps, func() {
				ok(t, vm.RunAll())
				ok(t, solver.Step(G.NodesToValueGrads(G.Nodes{w})))
			})
		}
		for i := range 400 {
			steps[i%2]()
		}
		reference.Close(t, name, weights, []float64{-0.5, 0, 0, -0.5}, 1e-2)
	}
}

func TestTimeNodeChangesBetweenRuns(t *testing.T) {
	g := G.NewGraph()
	times := given(g, "times", 0, 1)
	end := watch(must(Solve(ODE{Field: growth, TimeNode: times}, given(g, "h0", 1))).End())
	vm := must(NewMachine(g))
	for _, last := range []float64{1, -2} {
		ok(t, G.Let(times, tensor.New(tensor.WithBacking([]float64{0, last}))))
		ok(t, vm.RunAll())
		reference.Close(t, "end", end(), []float64{math.Exp(last)}, 1e-6)
	}
}
