package graph

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/odeint"
)

var tight = odeint.Settings{RelTol: 1e-10, AbsTol: 1e-12}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func refused(t testing.TB, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func noise(seed uint64, n int, scale float64) []float64 {
	random := rand.New(rand.NewPCG(seed, 7))
	values := make([]float64, n)
	for i := range values {
		values[i] = scale * (2*random.Float64() - 1)
	}
	return values
}

// random adds a parameter whose values depend only on its name and size.
func random(g *G.ExprGraph, name string, shape ...int) *G.Node {
	seed := uint64(0)
	for _, c := range name {
		seed = 31*seed + uint64(c)
	}
	return must(NewParam(g, name, shape, noise(seed, size(shape), 0.7)))
}

func given(g *G.ExprGraph, name string, values ...float64) *G.Node {
	return must(NewParam(g, name, []int{len(values)}, values))
}

func flat(v G.Value) []float64 {
	values := make([]float64, size(v.Shape()))
	if err := readValue(values, v); err != nil {
		panic(err)
	}
	return values
}

// watch returns a function that gives n's value in the latest run.
func watch(n *G.Node) func() []float64 {
	v := new(G.Value)
	G.Read(n, v)
	return func() []float64 { return flat(*v) }
}

func sumSquares(n *G.Node) *G.Node { return must(G.Sum(must(G.Square(n)))) }

// evaluate returns y and then the gradients of cost, from one run.
func evaluate(t testing.TB, y, cost *G.Node, wrt ...*G.Node) [][]float64 {
	t.Helper()
	nodes := G.Nodes{y}
	if len(wrt) > 0 {
		nodes = append(nodes, must(G.Grad(cost, wrt...))...)
	}
	readers := map[*G.Node]func() []float64{}
	for _, n := range nodes {
		if readers[n] == nil {
			readers[n] = watch(n)
		}
	}
	ok(t, must(NewMachine(y.Graph())).RunAll())
	var results [][]float64
	for _, n := range nodes {
		results = append(results, readers[n]())
	}
	return results
}

func checkGradient(t *testing.T, cost *G.Node, wrt ...*G.Node) {
	t.Helper()
	worst, err := GradientError(cost, wrt...)
	ok(t, err)
	if t.Logf("gradient error %.1e", worst); worst > 1e-6 {
		t.Errorf("the gradient is off by %.1e", worst)
	}
}

// chain is tanh(tanh(h·W₁)·W₂)…·Wₙ.
func chain(_, h *G.Node, params G.Nodes) (*G.Node, error) {
	for _, w := range params[:len(params)-1] {
		h = must(G.Tanh(must(G.Mul(h, w))))
	}
	return G.Mul(h, params[len(params)-1])
}

// wavy is (sin(h·W₁) ⊙ tanh(h·W₁))·W₂.
func wavy(_, h *G.Node, params G.Nodes) (*G.Node, error) {
	z := must(G.Mul(h, params[0]))
	return G.Mul(must(G.HadamardProd(must(G.Sin(z)), must(G.Tanh(z)))), params[1])
}

// hidden is y times a 1 that has no fused form.
func hidden(y *G.Node) *G.Node { return times(y, must(G.Ne(number(y, 1), number(y, 0), true))) }

// taped is the same function, hidden from the lowering.
func taped(f Field) Field {
	return func(t, h *G.Node, params G.Nodes) (*G.Node, error) {
		y, err := f(t, h, params)
		if err != nil {
			return nil, err
		}
		return hidden(y), nil
	}
}

func growth(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return h, nil }

// problem returns a solve of field, with two matrices, and its inputs.
func problem(ode ODE, rows, width, hidden int) (*Solution, G.Nodes) {
	g := G.NewGraph()
	h0 := random(g, "h0", rows, width)
	ode.Params = G.Nodes{random(g, "w1", width, hidden), random(g, "w2", hidden, width)}
	if ode.Times == nil {
		ode.Times = []float64{1}
	}
	return must(Solve(ode, h0)), slices.Concat(G.Nodes{h0}, ode.Params)
}
