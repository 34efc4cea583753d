package graph

import (
	"math"
	"slices"
	"testing"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

type gradFunc func(*G.Node, ...*G.Node) (G.Nodes, error)

var gradFuncs = map[string]gradFunc{"gorgonia.Grad": G.Grad, "Grad": Grad}

// slope returns the value of a field, by one Euler step.
func slope(t *testing.T, field Field, h0 *G.Node, params ...*G.Node) ([]float64, Path) {
	t.Helper()
	s := must(Solve(ODE{Field: field, Params: params, Times: []float64{1}, Settings: odeint.Settings{Method: odeint.Euler, Steps: 1}}, h0))
	return evaluate(t, minus(s.End(), h0), nil)[0], s.Path()
}

// The field is the gradient of Σ tanh(h·W)².
func TestGradInAFieldAgreesWithTheFormula(t *testing.T) {
	run := func(field Field) [][]float64 {
		g := G.NewGraph()
		h, w := random(g, "h", 4, 2), random(g, "w", 2, 3)
		s := must(Solve(ODE{Field: field, Params: G.Nodes{w}, Times: []float64{1}, Settings: tight}, h))
		if s.Path().WholeBatch {
			t.Errorf("the path is %v", s.Path())
		}
		return evaluate(t, s.End(), sumSquares(s.End()), h, w)
	}
	want := run(func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
		y := must(G.Tanh(matmul(h, p[0])))
		return G.Mul(times(minus(y, must(G.Cube(y))), number(h, 2)), must(G.Transpose(p[0])))
	})
	for name, differentiate := range gradFuncs {
		got := run(func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
			return must(differentiate(sumSquares(must(G.Tanh(matmul(h, p[0])))), h))[0], nil
		})
		for i := range want {
			reference.Close(t, name, got[i], want[i], 1e-9)
		}
	}
}

// With u = w·h and E = Σ u^(−1/2): E′ = −w·u^(−3/2)/2 and E″ = 3w²·u^(−5/2)/4. A
// second cost, Σ u², shares u and has the gradient 2w·u.
func TestGradSeveralTimesInAField(t *testing.T) {
	for name, differentiate := range gradFuncs {
		field := func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
			u := times(h, p[0])
			first := must(differentiate(must(G.Sum(must(G.InverseSqrt(u)))), h))[0]
			second := must(differentiate(must(G.Sum(first)), h))[0]
			return G.Add(second, must(differentiate(sumSquares(u), h))[0])
		}
		g, states := G.NewGraph(), []float64{1, 2, 3, 4}
		h, w := must(NewParam(g, "h", []int{2, 2}, states)), must(NewParam(g, "w", nil, []float64{1.5}))
		var want []float64
		for _, x := range states {
			want = append(want, 0.75*1.5*1.5*math.Pow(1.5*x, -2.5)+2*1.5*1.5*x)
		}
		got, _ := slope(t, field, h, w)
		reference.Close(t, name, got, want, 1e-13)
		ok(t, CheckField(ODE{Field: field, Params: G.Nodes{w}}, h))
	}
}

func TestGradServesTheSolversAndItself(t *testing.T) {
	g := G.NewGraph()
	x, unused := given(g, "x", 1, 2), given(g, "unused", 3)
	first := must(Grad(must(G.Sum(must(G.Cube(x)))), x))[0]
	must(Grad(sumSquares(first), x, unused)) // Σ 9x⁴
	ok(t, must(NewMachine(g, G.BindDualValues(x, unused))).RunAll())
	reference.Close(t, "gradients", slices.Concat(flat(must(x.Grad())), flat(must(unused.Grad()))), []float64{36, 288, 0}, 1e-15)

	_, err := Grad(x, x)
	refused(t, err, "reduce it to a scalar")
	_, err = Grad(sumSquares(x), given(G.NewGraph(), "other", 1))
	refused(t, err, "different graphs")
	s, in := problem(ODE{Field: chain}, 2, 2, 2)
	_, err = Grad(sumSquares(must(Grad(must(G.Sum(s.End())), in[1]))[0]), in[1])
	refused(t, err, "no second derivatives")
}

func TestGradInAFloat32Field(t *testing.T) {
	field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
		return must(G.Grad(must(G.Sum(must(G.Log2(must(G.SoftMax(h)))))), h))[0], nil
	}
	want, _ := slope(t, field, random(G.NewGraph(), "h", 2, 3))
	got, _ := slope(t, field, must(Convert(random(G.NewGraph(), "h", 2, 3), G.Float32)))
	reference.Close(t, "slope", got, want, 1e-5)
}

// For f = tanh(h·W), ∂fᵢ/∂hⱼ = (1 − fᵢ²)·Wⱼᵢ.
func TestDivergence(t *testing.T) {
	const rows, width = 4, 2
	g := G.NewGraph()
	w := random(g, "w", width, width)
	h := must(Constant(g, []int{rows, width}, slices.Repeat([]float64{0.3, -0.8}, rows)))
	f := must(G.Tanh(matmul(h, w)))
	signs := must(Constant(g, []int{rows, width}, []float64{1, 1, 1, -1, -1, 1, -1, -1}))
	values, estimates := watch(f), watch(must(HutchinsonDivergence(f, h, signs)))
	exact := evaluate(t, must(Divergence(f, h)), nil)[0]
	y, weights := values(), flat(w.Value())
	want := (1-y[0]*y[0])*weights[0] + (1-y[1]*y[1])*weights[3]
	reference.Close(t, "exact", exact, slices.Repeat([]float64{want}, rows), 1e-14)
	cross := (1-y[0]*y[0])*weights[2] + (1-y[1]*y[1])*weights[1]
	reference.Close(t, "estimates", estimates(), []float64{want + cross, want - cross, want - cross, want + cross}, 1e-14)

	_, err := Divergence(f, signs)
	refused(t, err, "not computed from")
	_, err = HutchinsonDivergence(f, h, w)
	refused(t, err, "must be equal")
	_, err = HutchinsonDivergence(f, h, nil)
	refused(t, err, "nil")
}

// Liouville's formula: the integral of the divergence is the logarithm of the
// determinant of the flow's Jacobian, which is taken here by differences.
func TestDivergenceInAFlow(t *testing.T) {
	const step = 1e-5
	field := func(t, state *G.Node, p G.Nodes) (*G.Node, error) {
		z := must(G.Slice(state, nil, G.S(0, 2)))
		f := must(chain(t, z, p))
		return G.Concat(1, f, must(Divergence(f, z)))
	}
	g := G.NewGraph()
	starts := []float64{0.4, 0.7, 0, 0.4 + step, 0.7, 0, 0.4 - step, 0.7, 0, 0.4, 0.7 + step, 0, 0.4, 0.7 - step, 0}
	h0, params := must(NewParam(g, "h0", []int{5, 3}, starts)), G.Nodes{random(g, "a", 2, 3), random(g, "b", 3, 2)}
	s := must(Solve(ODE{Field: field, Params: params, Times: []float64{1}, Settings: tight}, h0))
	if s.Path().WholeBatch {
		t.Errorf("the path is %v", s.Path())
	}
	end := evaluate(t, s.End(), nil)[0]
	determinant := ((end[3]-end[6])*(end[10]-end[13]) - (end[4]-end[7])*(end[9]-end[12])) / (4 * step * step)
	reference.Close(t, "log det", end[2:3], []float64{math.Log(determinant)}, 1e-7)
	checkGradient(t, sumSquares(s.End()), params...)
}

// doubleOp doubles its operand, but claims the slope 1.
type doubleOp struct{ signature }

func (op *doubleOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *doubleOp) run(_ caller, out []float64, in [][]float64) error {
	for i, v := range in[0] {
		out[i] = 2 * v
	}
	return nil
}

func (op *doubleOp) SymDiff(_ G.Nodes, _, cotangent *G.Node) (G.Nodes, error) {
	return G.Nodes{cotangent}, nil
}

func doubled(n *G.Node) *G.Node {
	return must(G.ApplyOp(&doubleOp{newSignature("double", G.Nodes{n}, n.Shape())}, n))
}

func TestCheckFieldNamesTheWrongGradient(t *testing.T) {
	g := G.NewGraph()
	h, w := random(g, "state", 3, 4), random(g, "weights", 4, 4)
	ode := ODE{Params: G.Nodes{w}, Field: func(_, h *G.Node, p G.Nodes) (*G.Node, error) { return G.Mul(h, doubled(p[0])) }}
	err := CheckField(ode, h)
	refused(t, err, `gradient for "weights" is off by 0.5 of its size`)
	if len(g.AllNodes()) != 2 {
		t.Errorf("the graph has grown to %d nodes", len(g.AllNodes()))
	}
	refused(t, CheckField(ode, must(G.Sin(h))), "has no value")
	refused(t, CheckField(ODE{}, h), "Field is nil")
}
