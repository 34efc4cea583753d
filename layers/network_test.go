package layers

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

var tight = odeint.Settings{RelTol: 1e-10, AbsTol: 1e-12}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ok(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func samples(rows int) []float64 {
	x := make([]float64, 2*rows)
	for i := range x {
		x[i] = math.Sin(float64(3*i + 1))
	}
	return x
}

func batch(rows int) *G.Node {
	return must(graph.NewParam(G.NewGraph(), "x", []int{rows, 2}, samples(rows)))
}

func run(t *testing.T, y *G.Node) []float64 {
	t.Helper()
	var v G.Value
	G.Read(y, &v)
	ok(t, must(graph.NewMachine(y.Graph())).RunAll())
	switch data := v.Data().(type) {
	case float64:
		return []float64{data}
	case []float32:
		var values []float64
		for _, x := range data {
			values = append(values, float64(x))
		}
		return values
	}
	return v.Data().([]float64)
}

func forward(t *testing.T, n *Network, x []float64) []float64 {
	t.Helper()
	e, y := must(must(n.Compile()).NewEvaluator()), make([]float64, len(x)/n.Inputs()*n.Outputs())
	e.Load(n.Weights())
	ok(t, e.Forward(t.Context(), x, y, nil))
	return y
}

func sumSquares(n *G.Node) *G.Node { return must(G.Sum(must(G.Square(n)))) }

func checkGradient(t *testing.T, cost *G.Node, wrt ...*G.Node) {
	t.Helper()
	worst := must(graph.GradientError(cost, wrt...))
	if t.Logf("gradient error %.1e", worst); worst > 1e-6 {
		t.Errorf("the gradient is off by %.1e", worst)
	}
}

func field(width int, a Activation) Layer {
	return Sequential{Dense{Outputs: 3, Activation: a}, Dense{Outputs: width}}
}

var variants = map[string]Layer{
	"mlp":       MLP(4, 3, 1),
	"node":      NODE(8, 2, 3, 2, tight),
	"deep node": NODE(3, 3, 5, 2, tight),
	"relu":      Sequential{Dense{Outputs: 5, Init: He(1), BiasInit: Fill(0.1)}, ReLU, Dense{Outputs: 2, Init: Glorot(1)}},
	"repeat":    Repeat{Residual{field(2, Sigmoid)}, 3},
	"augmented": ODE{Field: field(4, Tanh), Augment: 2, Kinetic: 0.1, Duration: -0.5, Settings: tight},
	"stacked":   Sequential{ODE{Field: field(2, Tanh), Settings: tight}, Repeat{ODE{Field: field(2, Tanh), Settings: tight}, 2}},
	"softplus":  ODE{Field: field(2, Softplus), Settings: tight},
	"silu, sin": Sequential{ODE{Field: field(2, SiLU), Settings: tight}, Sin},
	"time":      ODE{Field: Sequential{Dense{Outputs: 1, Activation: Tanh, Time: true}, Dense{Outputs: 2, Time: true}}, Settings: tight},
}

func TestVariants(t *testing.T) {
	for name, v := range variants {
		t.Run(name, func(t *testing.T) {
			n := must(New(v, 2, 1))
			if path := must(n.Compile()).Path(); !path.Fused {
				t.Errorf("the path is %v", path)
			}
			for _, rows := range []int{1, 3} {
				x := batch(rows)
				y, params, err := n.Apply(x)
				ok(t, err)
				want := forward(t, n, samples(rows))
				reference.Close(t, "graph", run(t, y), want, 1e-12)
				reference.Close(t, "frozen", run(t, must(n.Frozen(batch(rows)))), want, 1e-12)
				checkGradient(t, sumSquares(y), append(params, x)...)
			}
		})
	}
}

func TestPaperNetworks(t *testing.T) {
	mlp, node := must(New(MLP(170, 3, 22), 2, 1)), must(New(NODE(120, 67, 3, 22, odeint.Settings{}), 2, 1))
	if len(mlp.Weights()) != 62_412 || len(node.Weights()) != 23_591 {
		t.Errorf("%d and %d parameters", len(mlp.Weights()), len(node.Weights()))
	}
	want := []Param{
		{"0.weight", []int{2, 120}, 0}, {"0.bias", []int{120}, 240},
		{"1.field.0.weight", []int{120, 67}, 360}, {"1.field.1.weight", []int{67, 67}, 8400}, {"1.field.2.weight", []int{67, 120}, 12_889},
		{"2.weight", []int{120, 22}, 20_929}, {"2.bias", []int{22}, 23_569},
	}
	if !reflect.DeepEqual(node.Params(), want) {
		t.Errorf("the parameters are %v", node.Params())
	}
	if path := must(node.Compile()).Path(); !path.Fused || !path.Narrow {
		t.Errorf("the path is %v", path)
	}
	if deviation := stat.StdDev(node.Weights()[360:20_929], nil); math.Abs(deviation-0.1) > 0.003 {
		t.Errorf("the field's weights have deviation %v", deviation)
	}
	for i, p := range mlp.Params() {
		bound := 1 / math.Sqrt(float64(mlp.Params()[i&^1].Shape[0]))
		if largest := floats.Norm(p.in(mlp.Weights()), math.Inf(1)); largest > bound || largest < 0.7*bound {
			t.Errorf("%s reaches %v, want nearly %v", p.Name, largest, bound)
		}
	}
}

func TestInitializers(t *testing.T) {
	for init, want := range map[Initializer]float64{
		{}: 0.1 / math.Sqrt(3), Uniform(3): math.Sqrt(3), Normal(2): 2, Fill(-4): 4, Glorot(2): 2 * math.Sqrt(2.0/300), He(1): math.Sqrt(0.02),
	} {
		weights := must(New(Dense{Outputs: 200, NoBias: true, Init: init}, 100, 1)).Weights()
		if got := floats.Norm(weights, 2) / math.Sqrt(20_000); math.Abs(got/want-1) > 0.02 {
			t.Errorf("%v: root mean square %v, want %v", init, got, want)
		}
	}
}

func TestSeedsAndClones(t *testing.T) {
	n := must(New(MLP(3, 2, 1), 2, 5))
	if !slices.Equal(n.Weights(), must(New(n.Layer(), 2, 5)).Weights()) || slices.Equal(n.Weights(), must(New(n.Layer(), 2, 6)).Weights()) {
		t.Error("the weights do not follow the seed")
	}
	clone := n.Clone()
	clone.Weights()[0]++
	if !slices.Equal(clone.Weights()[1:], n.Weights()[1:]) || clone.Weights()[0] == n.Weights()[0] {
		t.Error("a clone must have equal weights of its own")
	}
}

func TestNetworksInOneGraph(t *testing.T) {
	a, b, x := must(New(MLP(3, 2, 2), 2, 1)), must(New(MLP(3, 2, 2), 2, 2)), batch(3)
	y, nodes := x, []G.Nodes{}
	for _, n := range []*Network{a, b, a} {
		next, params, err := n.Apply(y)
		ok(t, err)
		y, nodes = next, append(nodes, params)
	}
	if !slices.Equal(nodes[0], nodes[2]) || nodes[1][0].Name() != "network1/0.weight" {
		t.Errorf("the nodes are %v", nodes)
	}
	reference.Close(t, "result", run(t, y), forward(t, a, forward(t, b, forward(t, a, samples(3)))), 1e-13)
	checkGradient(t, sumSquares(y), slices.Concat(nodes[:2]...)...)
}

func TestNetworkAsAField(t *testing.T) {
	n, x := must(New(field(2, Tanh), 2, 1)), batch(3)
	params := must(n.Nodes(x.Graph()))
	slope := func(_, h *G.Node, p G.Nodes) (*G.Node, error) { return n.ApplyParams(h, p) }
	end := must(graph.Solve(graph.ODE{Field: slope, Params: params, Times: []float64{1}, Settings: tight}, x)).End()
	reference.Close(t, "end", run(t, end), forward(t, must(New(ODE{Field: n.Layer(), Settings: tight}, 2, 1)), samples(3)), 1e-13)
}

func TestFrozenKeepsItsWeights(t *testing.T) {
	n, x := must(New(NODE(6, 2, 2, 2, tight), 2, 1)), batch(2)
	want, y := forward(t, n, samples(2)), must(n.Frozen(x))
	f := must(graph.Compile(func(x *G.Node, _ G.Nodes) (*G.Node, error) { return n.Frozen(x) }, 2))
	clear(n.Weights())
	got := make([]float64, 4)
	ok(t, must(f.NewEvaluator()).Forward(t.Context(), samples(2), got, nil))
	reference.Close(t, "compiled", got, want, 1e-13)
	reference.Close(t, "graph", run(t, y), want, 1e-13)
	checkGradient(t, sumSquares(y), x)
}

func TestTrainsInBothPrecisions(t *testing.T) {
	for _, dtype := range []tensor.Dtype{G.Float64, G.Float32} {
		n := must(New(Sequential{ODE{Field: field(3, Tanh), Augment: 1, Kinetic: 1e-3}, Dense{Outputs: 1}}, 2, 1))
		x := must(graph.Convert(batch(4), dtype))
		y, penalty, params, err := n.ApplyWithPenalty(x)
		ok(t, err)
		before := forward(t, n, samples(4))
		reference.Close(t, "result", run(t, y), before, 1e-4)
		must(G.Grad(must(G.Add(sumSquares(y), penalty)), params...))
		vm, solver := must(graph.NewMachine(x.Graph(), G.BindDualValues(params...))), G.NewAdamSolver(G.WithLearnRate(0.02))
		start := slices.Clone(n.Weights())
		for range 100 {
			ok(t, vm.RunAll())
			ok(t, solver.Step(G.NodesToValueGrads(params)))
		}
		if after := forward(t, n, samples(4)); floats.Norm(after, 2) > 0.05*floats.Norm(before, 2) {
			t.Errorf("%v: training took the outputs from %v to %v", dtype, before, after)
		}
		for i, w := range n.Weights() {
			if w == start[i] {
				t.Errorf("%v: weight %d was not trained", dtype, i)
			}
		}
	}
}

// For dh/dt = h the kinetic energy is ‖h₀‖²·|e^(2T) − 1|/2.
func TestKineticPenalty(t *testing.T) {
	for _, duration := range []float64{1, -1} {
		n := must(New(ODE{Field: Identity, Kinetic: 0.3, Duration: duration, Settings: odeint.Settings{RelTols: []float64{1e-10, 1e-11}, AbsTol: 1e-12}}, 2, 1))
		_, penalty, _, err := n.ApplyWithPenalty(batch(3))
		ok(t, err)
		want := 0.3 * floats.Dot(samples(3), samples(3)) / 3 * math.Abs(math.Expm1(2*duration)) / 2
		reference.Close(t, "penalty", run(t, penalty), []float64{want}, 1e-8)
	}
	for _, name := range []string{"augmented", "mlp"} {
		for _, rows := range []int{1, 3} {
			y, penalty, params, err := must(New(variants[name], 2, 1)).ApplyWithPenalty(batch(rows))
			ok(t, err)
			checkGradient(t, must(G.Add(sumSquares(y), penalty)), params...)
		}
	}
}

func TestCustomLayer(t *testing.T) {
	decay := Func(func(s *Scope, h *G.Node) (*G.Node, error) {
		rate, err := s.Param("rate", nil, Fill(-2))
		if err != nil {
			return nil, err
		}
		return G.HadamardProd(must(G.Mul(rate, s.Time())), h)
	})
	n, want := must(New(ODE{Field: decay, Settings: tight}, 2, 1)), samples(3)
	floats.Scale(1/math.E, want)
	reference.Close(t, "result", forward(t, n, samples(3)), want, 1e-9)
	y, params, err := n.Apply(batch(3))
	ok(t, err)
	checkGradient(t, sumSquares(y), params...)
	if _, err := Marshal(n.Layer()); !errors.Is(err, ErrCustom) {
		t.Errorf("Marshal gave %v", err)
	}
}

func TestNewRefuses(t *testing.T) {
	for want, layer := range map[string]Layer{
		"layer 1: the layer is nil":  Sequential{Tanh, nil},
		"layer 0.field: a Dense has": Sequential{ODE{Field: Dense{}}},
		"MLP has depth 0":            MLP(3, 0, 1),
		"NODE has depth 1":           NODE(3, 3, 1, 1, tight),
		"residual branch":            Residual{Dense{Outputs: 3}},
		"layer of 3 outputs":         ODE{Field: Dense{Outputs: 2}, Augment: 1},
		"inside the field":           Dense{Outputs: 1, Time: true},
		"equal shapes":               Repeat{Dense{Outputs: 3}, 2},
		"Count 0":                    Repeat{Layer: Tanh},
		"unknown activation":         Activation(99),
		"not negative":               Dense{Outputs: 1, Init: Normal(-1)},
		"set Steps":                  ODE{Field: Tanh, Settings: odeint.Settings{Method: odeint.RK4}},
		"Duration NaN":               ODE{Field: Tanh, Duration: math.NaN()},
		"nested more":                ODE{Field: ODE{Field: ODE{Field: ODE{Field: Tanh}}}},
		"must return a matrix":       Func(func(_ *Scope, x *G.Node) (*G.Node, error) { return G.Sum(x) }),
		"panic":                      Func(func(*Scope, *G.Node) (*G.Node, error) { panic("no") }),
	} {
		_, err := New(layer, 2, 1)
		refused(t, err, want)
	}
	_, _, err := must(New(Tanh, 3, 1)).Apply(batch(1))
	refused(t, err, "3 columns")
}
