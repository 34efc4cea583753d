package graph

import (
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// twoSteps are differentiated exactly, so that all paths agree to rounding error.
var twoSteps = odeint.Settings{Method: odeint.Heun, Steps: 2, Gradient: odeint.Checkpointed}

// solveFrom returns the path of a solve, and its end followed by all gradients.
// The inputs are the state, the parameters and then perRow inputs with rows.
func solveFrom(t *testing.T, field Field, settings odeint.Settings, in G.Nodes, perRow int) (Path, []float64) {
	t.Helper()
	shared := len(in) - perRow
	s := must(Solve(ODE{Field: field, Params: in[1:shared], PerRow: in[shared:], Start: 0.1, Times: []float64{0.3}, Settings: settings}, in[0]))
	return s.Path(), slices.Concat(evaluate(t, s.End(), sumSquares(reshaped(s.End(), size(in[0].Shape()))), in...)...)
}

func TestEveryOpAgreesOnBothPaths(t *testing.T) {
	for _, c := range slices.Concat(elementwiseCases(), axisCases(), movingCases(), productCases(), imageCases()) {
		gradient := func(_, h *G.Node, p G.Nodes) (*G.Node, error) { return must(Grad(c.cost(h, p), h))[0], nil }
		for _, field := range []Field{c.field, gradient} {
			in := c.inputs()
			if !must(Solve(ODE{Field: field, Params: in[1:], Times: []float64{1}}, in[0])).Path().Fused {
				continue
			}
			oneStep := odeint.Settings{Method: odeint.Euler, Steps: 1, Gradient: odeint.Checkpointed}
			_, got := solveFrom(t, field, oneStep, c.inputs(), 0)
			_, want := solveFrom(t, taped(field), oneStep, c.inputs(), 0)
			reference.Close(t, c.name, got, want, 1e-11)
		}
	}
}

func conv(x, filter *G.Node, pad, stride int) *G.Node {
	return must(G.Conv2d(x, filter, tensor.Shape(filter.Shape()[2:]), []int{pad, pad}, []int{stride, stride}, []int{1, 1}))
}

// loweredFields are fields as users write them, each with the path that it must take.
var loweredFields = map[string]struct {
	shapes [][]int
	perRow int
	narrow bool
	slope  func(t, h *G.Node, p G.Nodes) *G.Node
}{
	"GELU": {[][]int{{50, 12}, {12, 3}, {3, 12}}, 0, true, func(_, h *G.Node, p G.Nodes) *G.Node {
		x := matmul(h, p[0])
		inner := times(number(x, 0.79788), plus(x, times(number(x, 0.044715), must(G.Pow(x, number(x, 3))))))
		return matmul(times(times(number(x, 0.5), x), plus(number(x, 1), must(G.Tanh(inner)))), p[1])
	}},
	"transposed weights": {[][]int{{50, 12}, {3, 12}, {12, 3}}, 0, true, func(_, h *G.Node, p G.Nodes) *G.Node {
		return matmul(must(G.Softplus(matmul(h, must(G.Transpose(p[0]))))), must(G.Transpose(p[1])))
	}},
	"a condition and a gate of the time": {[][]int{{50, 12}, {12, 3}, {3, 12}, {50, 3}}, 1, true, func(t, h *G.Node, p G.Nodes) *G.Node {
		return matmul(times(must(G.Sin(plus(matmul(h, p[0]), p[2]))), must(G.Sigmoid(t))), p[1])
	}},
	"weights that change with the time": {[][]int{{50, 4}, {4, 4}, {4, 4}}, 0, false, func(t, h *G.Node, p G.Nodes) *G.Node {
		return matmul(must(G.Tanh(h)), plus(p[0], times(p[1], t)))
	}},
	"the time as a column": {[][]int{{50, 4}, {5, 4}}, 0, false, func(t, h *G.Node, p G.Nodes) *G.Node {
		rows := h.Shape()[0]
		ones := must(Convert(must(Constant(h.Graph(), []int{rows, 1}, slices.Repeat([]float64{1}, rows))), h.Dtype()))
		return must(G.Tanh(matmul(must(G.Concat(1, h, times(ones, t))), p[0])))
	}},
	"a gradient flow": {[][]int{{50, 12}, {12, 3}}, 0, true, func(_, h *G.Node, p G.Nodes) *G.Node {
		return must(Grad(must(G.Sum(must(G.Softplus(matmul(h, p[0]))))), h))[0]
	}},
	"a vector state": {[][]int{{3}, {3, 3}}, 0, false, func(_, h *G.Node, p G.Nodes) *G.Node { return matmul(p[0], must(G.Cos(h))) }},
	"convolutions": {[][]int{{5, 2, 5, 4}, {3, 2, 3, 3}, {1, 3, 1, 1}, {2, 3, 1, 1}}, 0, false, func(_, h *G.Node, p G.Nodes) *G.Node {
		return conv(must(G.Tanh(must(G.BroadcastAdd(conv(h, p[0], 1, 1), p[1], nil, []byte{0, 2, 3})))), p[2], 0, 1)
	}},
	"a strided convolution": {[][]int{{5, 2, 4, 4}, {8, 2, 3, 3}}, 0, false, func(_, h *G.Node, p G.Nodes) *G.Node {
		return reshaped(must(G.Tanh(conv(h, p[0], 1, 2))), h.Shape()...)
	}},
}

func TestFieldsAreFusedInBothPrecisions(t *testing.T) {
	for name, c := range loweredFields {
		t.Run(name, func(t *testing.T) {
			field := func(t, h *G.Node, p G.Nodes) (*G.Node, error) { return c.slope(t, h, p), nil }
			inputs := func(dtype tensor.Dtype) (in G.Nodes) {
				g := G.NewGraph()
				for i, shape := range c.shapes {
					value := newValue(dtype, shape, noise(uint64(i), size(shape), 0.7))
					in = append(in, G.NodeFromAny(g, value, G.WithName(strings.Repeat("p", i+1))))
				}
				return in
			}
			_, want := solveFrom(t, taped(field), twoSteps, inputs(G.Float64), c.perRow)
			for dtype, tolerance := range map[tensor.Dtype]float64{G.Float64: 1e-12, G.Float32: 1e-5} {
				path, got := solveFrom(t, field, twoSteps, inputs(dtype), c.perRow)
				if !path.Fused || path.Narrow != c.narrow {
					t.Errorf("the path in %v is %v", dtype, path)
				}
				reference.Close(t, dtype.String(), got, want, tolerance)
			}
		})
	}
}

// (h + 2²⁶) − 2²⁶ is h in float64, and 0 in float32.
func TestFloat32GraphsUseFloat32UnlessTheSolverForbids(t *testing.T) {
	field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) {
		return minus(plus(h, number(h, 1<<26)), number(h, 1<<26)), nil
	}
	for settings, want := range map[*odeint.Settings]float64{{}: 1, {RelTol: 1e-8}: 1.2214027, {Method: odeint.Radau5}: 1.2214027} {
		h0 := G.NodeFromAny(G.NewGraph(), newValue(G.Float32, []int{2}, []float64{1, 1}), G.WithName("h0"))
		_, got := solveFrom(t, field, *settings, G.Nodes{h0}, 0)
		reference.Close(t, "the end", got[:1], []float64{want}, 1e-6)
	}
}

func TestFunctionInFloat32(t *testing.T) {
	f := must(Compile(withBlock(wavy), 12, []int{12, 3}, []int{3, 12}))
	var results [][]float64
	for _, f := range []*Function{f, f.InFloat32()} {
		e, x := must(f.NewEvaluator()), noise(1, 50*12, 1)
		y, dx, grad, memo := make([]float64, len(x)), make([]float64, len(x)), make([]float64, 72), make([]float64, 50*f.MemoWidth())
		e.Load(noise(2, 72, 0.5))
		pass := func() {
			clear(grad)
			ok(t, e.Forward(t.Context(), x, y, memo))
			ok(t, e.Backward(t.Context(), x, memo, y, dx, grad))
		}
		if n := testing.AllocsPerRun(2, pass); n > 0 {
			t.Errorf("%v allocations", n)
		}
		results = append(results, slices.Concat(y, dx, grad))
	}
	if gap := floats.Distance(results[0], results[1], 2) / floats.Norm(results[0], 2); gap < 1e-9 || gap > 1e-4 {
		t.Errorf("the precisions differ by %.1e", gap)
	}
}

// A fused field may depend on the size of its batch, and a Function may not.
func TestFunctionRefusesASolveThatCountsItsRows(t *testing.T) {
	field := func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return over(h, number(h, float64(h.Shape()[0]))), nil }
	_, err := Compile(withBlock(field), 2)
	refused(t, err, "each row on its own")
}
