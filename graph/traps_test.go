package graph

import (
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/reference"
)

func TestTrapMergedVariables(t *testing.T) {
	g := G.NewGraph()
	random(g, "w", 2)
	_, err := NewParam(g, "w", []int{2}, []float64{1, 2})
	refused(t, err, "already has a node")
	G.NewVector(g, G.Float64, G.WithShape(2))
	refused(t, Check(g), "has no name")
}

func TestTrapMergedOps(t *testing.T) {
	h0 := given(G.NewGraph(), "h0", 1)
	short, long := must(Solve(ODE{Field: growth, Times: []float64{1}}, h0)), must(Solve(ODE{Field: growth, Times: []float64{2}}, h0))
	difference := must(G.Sub(long.End(), short.End()))
	for _, got := range evaluate(t, difference, must(G.Sum(difference)), h0) {
		reference.Close(t, "difference", got, []float64{math.E * (math.E - 1)}, 1e-6)
	}
}

func TestTrapMergedConstants(t *testing.T) {
	g, shape := G.NewGraph(), []int{11, 11}
	zeros, spike := make([]float64, 121), make([]float64, 121)
	spike[60] = 1
	difference := must(G.Sub(must(Constant(g, shape, spike)), must(Constant(g, shape, zeros))))
	reference.Close(t, "difference", evaluate(t, difference, nil)[0], spike, 0)

	for _, shape := range [][]int{shape, {121}} {
		unsafe := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return G.Add(h, G.NewConstant(dense(shape, spike))) }
		h0 := random(G.NewGraph(), "h0", shape...)
		_, err := Solve(ODE{Field: unsafe, Times: []float64{1}}, h0)
		refused(t, err, "graph.Constant")
		must(unsafe(nil, h0, nil))
		refused(t, Check(h0.Graph()), "graph.Constant")
	}
}

func TestTrapHashCollision(t *testing.T) {
	g := G.NewGraph()
	a, b := given(g, "xf11a2ac", 1), given(g, "x55db27b", 2)
	if a.Hashcode() != b.Hashcode() {
		t.Fatal("the two names no longer collide")
	}
	must(G.Add(a, b))
	_, err := NewMachine(g)
	refused(t, err, "same 32-bit hash")
}

// Gorgonia reuses the memory of the op's operands and result before the backward op runs.
func TestTrapValuesOverwritten(t *testing.T) {
	g := G.NewGraph()
	x, w := random(g, "x", 2, 3), random(g, "w", 3, 3)
	h0, scaled := must(G.Add(x, G.NewConstant(0.5))), must(G.Sub(w, G.NewConstant(0.1)))
	s := must(Solve(ODE{Field: chain, Params: G.Nodes{scaled, scaled}, Times: []float64{1}, Settings: tight}, h0))
	cost := must(G.Add(sumSquares(must(G.Add(s.States(), G.NewConstant(3.0)))), sumSquares(must(G.Add(h0, G.NewConstant(2.0))))))
	checkGradient(t, cost, x, w)
}

func TestTrapInputsOverwritten(t *testing.T) {
	shift := func(n *G.Node, shape ...int) *G.Node {
		return must(G.Add(must(G.Reshape(n, shape)), G.NewConstant(1.0)))
	}
	x := random(G.NewGraph(), "x", 2, 3)
	shift(x, 6)
	refused(t, Check(x.Graph()), "would overwrite the input")

	g := G.NewGraph()
	h0, drift := given(g, "h0", 1, 2), must(NewParam(g, "drift", []int{1, 2}, []float64{3, 4}))
	field := func(_, _ *G.Node, p G.Nodes) (*G.Node, error) { return shift(p[0], 2), nil }
	s := must(Solve(ODE{Field: field, Params: G.Nodes{drift}, Times: []float64{0, 1}}, h0))
	must(G.Add(must(s.At(0)), G.NewConstant(5.0)))
	got := evaluate(t, s.End(), nil)[0]
	reference.Close(t, "end and inputs", slices.Concat(got, flat(h0.Value()), flat(drift.Value())), []float64{5, 7, 1, 2, 3, 4}, 1e-12)
}

// A solver zeroes each gradient as it goes, so equal gradients must not be one tensor.
func TestTrapSharedGradients(t *testing.T) {
	g := G.NewGraph()
	params := G.Nodes{given(g, "a", 1, 1), given(g, "b", 1, 1)}
	sum := func(_, _ *G.Node, p G.Nodes) (*G.Node, error) { return G.Add(p[0], p[1]) }
	must(G.Grad(must(G.Sum(must(Solve(ODE{Field: sum, Params: params, Times: []float64{1}}, given(g, "h0", 0, 0))).End())), params...))
	ok(t, must(NewMachine(g)).RunAll())
	ok(t, G.NewVanillaSolver(G.WithLearnRate(0.25)).Step(G.NodesToValueGrads(params)))
	for _, p := range params {
		reference.Close(t, p.Name(), flat(p.Value()), []float64{0.75, 0.75}, 1e-12)
	}
}

func TestTrapRunWithoutReset(t *testing.T) {
	g, values := G.NewGraph(), []float64{2}
	x := must(NewParam(g, "x", nil, values))
	cost := must(G.Square(x))
	gradient := watch(must(G.Grad(cost, x))[0])
	vm := must(NewMachine(g))
	for _, values[0] = range []float64{2, 5} {
		ok(t, vm.RunAll())
		reference.Close(t, "gradient", gradient(), []float64{2 * values[0]}, 0)
	}
}

func TestTrapSecondDerivatives(t *testing.T) {
	s, in := problem(ODE{Field: chain}, 2, 2, 2)
	first := must(G.Grad(sumSquares(s.End()), in[1]))
	_, err := G.Grad(sumSquares(first[0]), in[1])
	refused(t, err, "no second derivatives")

	other := random(in[0].Graph(), "other", 2)
	if _, err := G.Grad(sumSquares(other), other); err != nil {
		t.Errorf("an unrelated gradient failed: %v", err)
	}
}

func TestTrapStridedViews(t *testing.T) {
	whole := func() *tensor.Dense { return tensor.New(tensor.WithShape(3, 4), tensor.WithBacking(noise(1, 12, 1))) }
	m := mat.NewDense(3, 4, noise(1, 12, 1))
	transposed := whole()
	ok(t, transposed.T())
	for view, same := range map[tensor.Tensor]mat.Matrix{must(whole().Slice(nil, G.S(1, 3))): m.Slice(0, 3, 1, 3), transposed: m.T()} {
		g := G.NewGraph()
		x := input(g, "x", G.Float64, view.Shape())
		w := random(g, "w", view.Shape()[1], 2)
		product, state := watch(must(G.Mul(x, w))), watch(must(Solve(ODE{Field: growth, Times: []float64{0}}, x)).End())
		vm := must(NewMachine(g))
		ok(t, G.Let(x, view))
		ok(t, vm.RunAll())
		var want mat.Dense
		want.Mul(same, mat.NewDense(view.Shape()[1], 2, flat(w.Value())))
		reference.Close(t, "product", product(), want.RawMatrix().Data, 1e-14)
		reference.Close(t, "state", state(), mat.DenseCopyOf(same).RawMatrix().Data, 0)
	}
}

func TestTrapOneTensorInTwoRoles(t *testing.T) {
	g := G.NewGraph()
	a, b := random(g, "a", 2, 2), random(g, "b", 2, 2)
	must(G.Mul(a, b))
	vm := must(NewMachine(g))
	ok(t, G.Let(b, a.Value()))
	refused(t, vm.RunAll(), "the same *Dense")
}

func TestTrapLispMachine(t *testing.T) {
	build := func() (*G.Node, G.Nodes) {
		s, in := problem(ODE{Field: wavy, Times: []float64{0.5, 1}}, 3, 4, 2)
		return sumSquares(must(G.Add(must(s.At(0)), s.End()))), in
	}
	cost, in := build()
	want := evaluate(t, cost, cost, in...)[1:]
	cost, in = build()
	ok(t, G.NewLispMachine(cost.Graph()).RunAll())
	for i, n := range in {
		reference.Close(t, n.Name(), flat(must(n.Grad())), want[i], 1e-12)
	}
}

// faultyOp is the identity in shape, and panics when it is run.
type faultyOp struct{ gradientSignature }

func (*faultyOp) Do(...G.Value) (G.Value, error) { panic("out of order") }

func TestTrapPanicInAnOp(t *testing.T) {
	field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
		return G.ApplyOp(&faultyOp{gradientSignature{newSignature("faulty", G.Nodes{h}, h.Shape())}}, h)
	}
	s, _ := problem(ODE{Field: field}, 2, 2, 2)
	refused(t, G.NewTapeMachine(s.End().Graph()).RunAll(), "out of order")
}

func TestTrapSharedWeightsAcrossGoroutines(t *testing.T) {
	weights, f := noise(1, 9, 0.5), must(Compile(builder(wavy), 3, []int{3, 1}, []int{1, 3}))
	results := make([][]float64, 4)
	var group sync.WaitGroup
	for i := range results {
		g := G.NewGraph()
		x, w := random(g, "x", 2, 3), must(NewParam(g, "w", []int{3, 3}, weights))
		end := must(Solve(ODE{Field: wavy, Params: G.Nodes{w, w}, Times: []float64{1}}, must(G.Mul(x, w)))).End()
		gradient, vm := watch(must(G.Grad(sumSquares(end), x, w))[1]), must(NewMachine(g))
		group.Go(func() {
			e, y := must(f.NewEvaluator()), make([]float64, 3)
			e.Load(weights[:6])
			if err := e.Forward(t.Context(), weights[6:], y, nil); err != nil {
				t.Error(err)
			}
			if err := vm.RunAll(); err != nil {
				t.Error(err)
				return
			}
			results[i] = append(gradient(), y...)
		})
	}
	group.Wait()
	for _, got := range results[1:] {
		reference.Close(t, "results", got, results[0], 0)
	}
}

// The gradient of a product transposes its operands lazily, rows and columns too.
func TestEngineProducts(t *testing.T) {
	for i := range 27 {
		lengths := []int{1, 2, 5}
		m, k, n := lengths[i%3], lengths[i/3%3], lengths[i/9]
		t.Run(fmt.Sprint(m, k, n), func(t *testing.T) {
			g := G.NewGraph()
			a, b := random(g, "a", m, k), random(g, "b", k, n)
			checkGradient(t, sumSquares(must(G.Tanh(must(G.Mul(a, b))))), a, b)
		})
	}
}

func TestGradientErrorNoticesAWrongGradient(t *testing.T) {
	x := given(G.NewGraph(), "x", 1, 2)
	// The cost depends on x through a second node that shares its memory.
	twin := must(NewParam(x.Graph(), "twin", []int{2}, x.Value().Data().([]float64)))
	if worst := must(GradientError(must(G.Sum(must(G.HadamardProd(x, twin)))), x)); math.Abs(worst-0.5) > 1e-6 {
		t.Errorf("the error is %v, want 0.5", worst)
	}
	reference.Close(t, "values", flat(x.Value()), []float64{1, 2}, 0)
	_, err := GradientError(x, x)
	refused(t, err, "not a scalar")
}

func TestNewParamRefuses(t *testing.T) {
	g := G.NewGraph()
	for want, values := range map[string][]float64{"needs 2 values": {1}, "NaN": {1, math.NaN()}} {
		_, err := NewParam(g, "w", []int{2}, values)
		refused(t, err, want)
	}
	_, err := NewParam(g, "", nil, []float64{1})
	refused(t, err, "choose a name")
	_, err = Constant(nil, nil, []float64{1})
	refused(t, err, "graph is nil")
}

// Bound gradients add up until a solver's Step clears them; unbound ones do not.
func TestTrapAccumulatingGradients(t *testing.T) {
	for bound, want := range map[bool]float64{false: math.E, true: 2 * math.E} {
		h0 := given(G.NewGraph(), "h0", 1, 1)
		must(G.Grad(must(G.Sum(must(Solve(ODE{Field: growth, Times: []float64{1}}, h0)).End())), h0))
		var opts []G.VMOpt
		if bound {
			opts = append(opts, G.BindDualValues(h0))
		}
		vm := must(NewMachine(h0.Graph(), opts...))
		ok(t, vm.RunAll())
		ok(t, vm.RunAll())
		reference.Close(t, fmt.Sprint("bound ", bound), flat(must(h0.Grad())), []float64{want, want}, 1e-6)
	}
}

func TestTrapSecondGrad(t *testing.T) {
	s, in := problem(ODE{Field: wavy, Settings: tight}, 2, 2, 2)
	cost := sumSquares(s.End())
	must(G.Grad(cost, in[1]))
	checkGradient(t, cost, in[1])
	_, err := GradientError(cost, in[2])
	refused(t, err, "differentiated without")
}

func TestConvert(t *testing.T) {
	for _, lisp := range []bool{false, true} {
		x := given(G.NewGraph(), "x", 0.1, -3)
		single := must(Convert(x, G.Float32))
		cost := sumSquares(single)
		if lisp {
			ok(t, G.NewLispMachine(x.Graph()).RunAll())
		} else {
			must(G.Grad(cost, x))
			ok(t, must(NewMachine(x.Graph())).RunAll())
		}
		if gradient := must(x.Grad()); single.Dtype() != G.Float32 || gradient.Dtype() != G.Float64 {
			t.Errorf("the value is %v and the gradient %v", single.Dtype(), gradient.Dtype())
		}
		reference.Close(t, "gradient", flat(must(x.Grad())), []float64{0.2, -6}, 1e-7)
		_, err := Convert(x, G.Int)
		refused(t, err, "cannot convert")
	}
}
