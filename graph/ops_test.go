package graph

import (
	"context"
	"fmt"
	"io"
	"log"
	"math"
	"slices"
	"strings"
	"testing"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/odeint"
)

// An opCase is a use of one of Gorgonia's ops on a batch h and parameters p.
type opCase struct {
	name    string
	shapes  [][]int // of h, then of p
	apply   func(h *G.Node, p G.Nodes) (*G.Node, error)
	coupled bool // whether a row's result depends on other rows
}

func positive(h *G.Node) *G.Node { return plus(must(G.Square(h)), number(h, 0.5)) }

func elementwiseCases() (cases []opCase) {
	for name, f := range map[string]func(*G.Node) (*G.Node, error){
		"Abs": G.Abs, "Sin": G.Sin, "Cos": G.Cos, "Exp": G.Exp, "Neg": G.Neg, "Square": G.Square, "Cube": G.Cube, "Tanh": G.Tanh,
		"Sigmoid": G.Sigmoid, "Expm1": G.Expm1, "Softplus": G.Softplus, "Mish": G.Mish, "Rectify": G.Rectify,
		"LeakyRelu": func(h *G.Node) (*G.Node, error) { return G.LeakyRelu(h, 0.1) },
		"Pow 2":     func(h *G.Node) (*G.Node, error) { return G.Pow(h, G.NewConstant(2.0)) },
	} {
		cases = append(cases, opCase{name: name, shapes: [][]int{{3, 2}}, apply: func(h *G.Node, _ G.Nodes) (*G.Node, error) { return f(h) }})
	}
	for name, f := range map[string]func(*G.Node) (*G.Node, error){
		"Log": G.Log, "Log2": G.Log2, "Log1p": G.Log1p, "Sqrt": G.Sqrt, "Inverse": G.Inverse, "InverseSqrt": G.InverseSqrt,
	} {
		cases = append(cases, opCase{name: name, shapes: [][]int{{3, 2}}, apply: func(h *G.Node, _ G.Nodes) (*G.Node, error) { return f(positive(h)) }})
	}
	for name, f := range map[string]func(a, b *G.Node) (*G.Node, error){
		"Add": G.Add, "Sub": G.Sub, "HadamardProd": G.HadamardProd, "HadamardDiv": G.HadamardDiv, "Pow": G.Pow,
		"MinBetween": G.MinBetween, "MaxBetween": G.MaxBetween,
	} {
		cases = append(cases, opCase{name: name, shapes: [][]int{{3, 2}, {2, 2}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) {
			return f(positive(h), positive(matmul(h, p[0])))
		}})
		if strings.HasSuffix(name, "Between") {
			continue
		}
		cases = append(cases, opCase{name: name + " with scalars", shapes: [][]int{{3, 2}, {}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) {
			return f(positive(p[0]), positive(must(f(positive(h), positive(p[0])))))
		}})
	}
	return cases
}

func onH(name string, coupled bool, f func(h *G.Node) (*G.Node, error), shape ...int) opCase {
	return opCase{fmt.Sprint(name, shape), [][]int{shape}, func(h *G.Node, _ G.Nodes) (*G.Node, error) { return f(h) }, coupled}
}

func axisCases() (cases []opCase) {
	for name, f := range map[string]func(*G.Node, ...int) (*G.Node, error){"Sum": G.Sum, "Mean": G.Mean, "Max": G.Max} {
		for _, c := range []struct{ shape, axes []int }{
			{[]int{3, 4}, nil}, {[]int{3, 4}, []int{0}}, {[]int{3, 4}, []int{1}}, {[]int{3, 1}, []int{1}},
			{[]int{3, 2, 4}, []int{1}}, {[]int{3, 2, 4}, []int{2}}, {[]int{3, 2, 4}, []int{1, 2}}, {[]int{3, 2, 4}, []int{0, 2}},
			{[]int{3, 2, 4, 2}, []int{1}}, {[]int{3, 2, 4, 2}, []int{2}}, {[]int{3, 2, 3, 2}, []int{2, 3}}, {[]int{3, 2, 4}, []int{2, 1}},
			{[]int{3, 2, 2, 3}, []int{2}}, {[]int{3, 1, 3, 2}, []int{2}}, {[]int{3, 2, 3, 2}, []int{0, 2, 3}},
		} {
			reduce := func(h *G.Node) (*G.Node, error) { return f(h, slices.Clone(c.axes)...) }
			cases = append(cases, onH(fmt.Sprint(name, c.axes), c.axes == nil || c.axes[0] == 0, reduce, c.shape...))
		}
	}
	for name, f := range map[string]func(*G.Node, ...int) (*G.Node, error){"SoftMax": G.SoftMax, "LogSoftMax": G.LogSoftMax} {
		cases = append(cases, onH(name, false, func(h *G.Node) (*G.Node, error) { return f(h) }, 3, 4))
		for _, shape := range [][]int{{3, 4}, {3, 2, 4}, {3, 2, 3, 2}} {
			for axis := range shape {
				cases = append(cases, onH(fmt.Sprint(name, axis), axis == 0, func(h *G.Node) (*G.Node, error) { return f(h, axis) }, shape...))
			}
		}
	}
	return append(cases,
		onH("Max of equals", false, func(h *G.Node) (*G.Node, error) { return G.Max(must(G.Concat(1, h, h)), 1) }, 3, 2),
		onH("Sparsemax", false, func(h *G.Node) (*G.Node, error) { return G.Sparsemax(h) }, 3, 4),
		onH("Norm", false, func(h *G.Node) (*G.Node, error) { return G.Norm(h, 1, 2) }, 3, 4),
		onH("Norm 4", false, func(h *G.Node) (*G.Node, error) { return G.Norm(h, 1, 4) }, 3, 4),
	)
}

func movingCases() []opCase {
	slice := func(parts ...tensor.Slice) func(*G.Node) (*G.Node, error) {
		return func(h *G.Node) (*G.Node, error) { return G.Slice(h, parts...) }
	}
	concat := func(axis int) func(*G.Node) (*G.Node, error) {
		return func(h *G.Node) (*G.Node, error) { return G.Concat(axis, h, must(G.Sin(h)), h) }
	}
	pick := func(axis int, indices ...int) func(*G.Node) (*G.Node, error) {
		return func(h *G.Node) (*G.Node, error) {
			return G.ByIndices(h, h.Graph().AddNode(G.NewConstant(tensor.New(tensor.WithBacking(indices)))), axis)
		}
	}
	return []opCase{
		onH("Slice", false, slice(nil, G.S(1, 3)), 3, 4),
		onH("Slice one", false, slice(nil, G.S(1)), 3, 4),
		onH("Slice by twos", false, slice(nil, G.S(0, 4, 2)), 3, 4),
		onH("Slice", false, slice(nil, G.S(1), G.S(0, 2)), 3, 2, 4),
		onH("Slice", false, slice(nil, nil, G.S(1, 3)), 3, 2, 4),
		onH("Slice a row", true, slice(G.S(1)), 3, 4),
		onH("Concat 0", true, concat(0), 3, 2), onH("Concat 1", false, concat(1), 3, 2), onH("Concat 1", false, concat(1), 3, 1),
		onH("Concat 1", false, concat(1), 3, 256), onH("Concat 1", false, concat(1), 3, 1, 2), onH("Concat 2", false, concat(2), 3, 2, 2),
		onH("Transpose", false, func(h *G.Node) (*G.Node, error) { return G.Transpose(h, 0, 3, 1, 2) }, 3, 2, 3, 2),
		onH("Transpose twice", false, func(h *G.Node) (*G.Node, error) { return G.Transpose(must(G.Sin(must(G.Transpose(h))))) }, 3, 2),
		onH("Transpose once", true, func(h *G.Node) (*G.Node, error) { return G.Reshape(must(G.Transpose(h)), h.Shape()) }, 3, 2),
		onH("Ravel", false, G.Ravel, 3, 2),
		onH("ByIndices", false, pick(1, 2, 0), 3, 4), onH("ByIndices repeated", false, pick(1, 2, 0, 2), 3, 4), onH("ByIndices rows", true, pick(0, 1, 1), 3, 4),
		onH("At", true, func(h *G.Node) (*G.Node, error) { return G.HadamardProd(h, must(G.At(h, 1, 0))) }, 3, 2),
	}
}

func productCases() (cases []opCase) {
	broadcast := func(name string, h, p []int, axes ...byte) opCase {
		return opCase{name: name, shapes: [][]int{h, p}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) {
			return G.BroadcastHadamardProd(h, p[0], nil, axes)
		}}
	}
	dot := func(name string, h, p, left, right []int) opCase {
		return opCase{name: name, shapes: [][]int{h, p}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) { return G.Tensordot(left, right, h, p[0]) }}
	}
	for _, turn := range [][]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		product := func(h *G.Node) (*G.Node, error) { return G.BatchedMatMul(h, must(G.Sin(h)), turn...) }
		cases = append(cases, onH(fmt.Sprint("BatchedMatMul", turn), false, product, 3, 2, 2))
	}
	return append(cases,
		broadcast("Broadcast a row", []int{3, 2}, []int{2}, 0), broadcast("Broadcast a 1×n", []int{3, 2}, []int{1, 2}, 0),
		broadcast("Broadcast two axes", []int{3, 2, 2}, []int{1, 2, 1}, 0, 2), broadcast("Broadcast the first two", []int{3, 3, 3}, []int{1, 1, 3}, 0, 1),
		onH("Broadcast down an image", false, func(h *G.Node) (*G.Node, error) { return G.BroadcastSub(h, must(G.Mean(h, 2)), nil, []byte{2}) }, 3, 2, 3, 2),
		broadcast("Broadcast channels", []int{3, 2, 3, 3}, []int{1, 2, 1, 1}, 0, 2, 3), broadcast("Broadcast channels of cubes", []int{3, 3, 3, 3}, []int{1, 3, 1, 1}, 0, 2, 3),
		onH("Broadcast a column", false, func(h *G.Node) (*G.Node, error) { return G.BroadcastSub(h, must(G.Mean(h, 1)), nil, []byte{1}) }, 3, 4),
		opCase{name: "Mul by a vector", shapes: [][]int{{3, 2}, {2}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) { return G.Mul(h, p[0]) }},
		opCase{name: "Mul by a column", shapes: [][]int{{3, 2}, {2, 1}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) { return G.Mul(h, p[0]) }},
		onH("Mul a vector", true, func(h *G.Node) (*G.Node, error) { return G.Mul(must(G.Sum(h, 1)), h) }, 3, 2),
		onH("Mul two vectors", true, func(h *G.Node) (*G.Node, error) { return G.Mul(must(G.Sum(h, 0)), must(G.Sum(must(G.Sin(h)), 0))) }, 3, 2),
		onH("Mul by the transpose", true, func(h *G.Node) (*G.Node, error) { return G.Mul(h, must(G.Transpose(h))) }, 3, 2),
		opCase{name: "OuterProd", shapes: [][]int{{3, 2}, {3}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) { return G.OuterProd(must(G.Sum(h, 1)), p[0]) }},
		dot("Tensordot of matrices", []int{3, 2}, []int{2, 2}, []int{1}, []int{1}),
		dot("Tensordot", []int{3, 2, 2}, []int{2, 2, 2}, []int{1}, []int{2}),
		dot("Tensordot on two axes", []int{3, 2, 2}, []int{2, 2, 2}, []int{2, 1}, []int{0, 2}),
	)
}

func imageCases() (cases []opCase) {
	for name, pool := range map[string]func(*G.Node, tensor.Shape, []int, []int) (*G.Node, error){"MaxPool2D": G.MaxPool2D, "AveragePool2D": G.AveragePool2D} {
		for _, c := range []struct{ window, pad, stride []int }{
			{[]int{2, 2}, []int{0, 0}, []int{2, 2}}, {[]int{3, 2}, []int{1, 1}, []int{1, 1}}, {[]int{2, 2}, []int{0, 1, 1, 0}, []int{1, 2}},
		} {
			cases = append(cases, onH(fmt.Sprint(name, c), false, func(h *G.Node) (*G.Node, error) { return pool(h, c.window, c.pad, c.stride) }, 3, 2, 4, 6))
		}
	}
	for _, c := range []struct{ pad, stride, dilation []int }{
		{[]int{1, 1}, []int{1, 1}, []int{1, 1}}, {[]int{0, 1}, []int{2, 1}, []int{1, 1}}, {[]int{2, 2}, []int{1, 1}, []int{2, 2}},
	} {
		cases = append(cases, opCase{name: fmt.Sprint("Conv2d", c), shapes: [][]int{{3, 2, 4, 5}, {2, 2, 3, 2}}, apply: func(h *G.Node, p G.Nodes) (*G.Node, error) {
			return G.Conv2d(h, p[0], tensor.Shape{3, 2}, c.pad, c.stride, c.dilation)
		}})
	}
	for _, shape := range [][]int{{3, 4}, {3, 4, 2, 3}, {3, 4, 1, 131}, {3, 4, 1, 132}} {
		affine := append([]int{1, 4}, []int{1, 1}[:len(shape)-2]...)
		shapes := [][]int{shape, affine, affine}
		cases = append(cases,
			opCase{fmt.Sprint("BatchNorm", shape), shapes, func(h *G.Node, p G.Nodes) (*G.Node, error) {
				y, _, _, _, err := G.BatchNorm(h, p[0], p[1], 0.9, 1e-2)
				return y, err
			}, true},
			opCase{fmt.Sprint("GroupNorm", shape), shapes, func(h *G.Node, p G.Nodes) (*G.Node, error) { return G.GroupNorm(h, p[0], p[1], 2, 4, 1e-2) }, false})
	}
	return append(cases,
		onH("Upsample2D", false, func(h *G.Node) (*G.Node, error) { return G.Upsample2D(h, 2) }, 3, 2, 2, 3),
		onH("Upsample2D by 3", false, func(h *G.Node) (*G.Node, error) { return G.Upsample2D(h, 3) }, 3, 1, 2, 2),
		onH("GlobalAveragePool2D", false, G.GlobalAveragePool2D, 3, 2, 2, 3),
	)
}

func (c opCase) inputs() (inputs G.Nodes) {
	g := G.NewGraph()
	for i, shape := range c.shapes {
		inputs = append(inputs, random(g, fmt.Sprint("input", i), shape...))
	}
	return inputs
}

// rowsOf returns the op's result as a matrix, with a row for each sample if it has one.
func (c opCase) rowsOf(h *G.Node, p G.Nodes) *G.Node {
	y, rows := must(c.apply(h, p)), h.Shape()[0]
	if c.coupled {
		rows = 1
	}
	return reshaped(y, rows, size(y.Shape())/rows)
}

func fixedMatrix(g *G.ExprGraph, rows, columns int) *G.Node {
	return must(Constant(g, []int{rows, columns}, noise(3, rows*columns, 1/math.Sqrt(float64(rows)))))
}

// cost weighs every element of the op's result differently.
func (c opCase) cost(h *G.Node, p G.Nodes) *G.Node {
	y := c.rowsOf(h, p)
	return must(G.Sum(must(G.Sin(matmul(y, fixedMatrix(h.Graph(), y.Shape()[1], 2))))))
}

// field projects the op's result to the state's shape.
func (c opCase) field(_, h *G.Node, p G.Nodes) (*G.Node, error) {
	y := c.rowsOf(h, p)
	narrow := matmul(y, fixedMatrix(h.Graph(), y.Shape()[1], 2))
	return reshaped(matmul(narrow, fixedMatrix(h.Graph(), 2, size(h.Shape())/y.Shape()[0])), h.Shape()...), nil
}

// gorgoniaError is the error of Gorgonia's own gradient, or NaN if it fails
// loudly, and what NewMachine has against it.
func (c opCase) gorgoniaError() (worst float64, refusal error) {
	defer func() {
		if recover() != nil {
			worst = math.NaN()
		}
	}()
	in := c.inputs()
	cost := c.cost(in[0], in[1:])
	want := must(Grad(cost, in...))
	for _, n := range in {
		forgetDerivative(n)
	}
	got := must(G.Grad(cost, in...))
	refusal = checkNodes(cost.Graph())
	// The replay runs the ops' own Do, and can catch their panics.
	r := &replay{slots: map[*G.Node]*slot{}, generation: 1}
	for _, n := range in {
		copy(r.declare(n, true).data, flat(n.Value()))
	}
	if err := r.run(context.Background(), must(r.plan(slices.Concat(want, got)...))); err != nil {
		return math.NaN(), refusal
	}
	for i := range in {
		for j, v := range r.data(want[i]) {
			worst = max(worst, math.Abs(v-r.data(got[i])[j]))
		}
	}
	return worst, refusal
}

// TestEveryOp holds each differentiable op of Gorgonia to finite differences:
// under Grad, in a field, and in a field that is itself a gorgonia.Grad. Where
// Gorgonia's own gradient differs without an error, Check must refuse it.
func TestEveryOp(t *testing.T) {
	defer log.SetOutput(log.Writer())
	log.SetOutput(io.Discard) // Gorgonia's BatchNorm logs every cotangent
	step := odeint.Settings{Method: odeint.Euler, Steps: 1}
	for _, c := range slices.Concat(elementwiseCases(), axisCases(), movingCases(), productCases(), imageCases()) {
		t.Run(c.name, func(t *testing.T) {
			in := c.inputs()
			ode := ODE{Field: c.field, Params: in[1:], Times: []float64{1}, Settings: step}
			if err := CheckField(ode, in[0]); err != nil {
				t.Errorf("in a field: %v", err)
			}
			path := must(Solve(ode, in[0])).Path()
			if path.WholeBatch != c.coupled {
				t.Errorf("the path is %v", path)
			}
			if path.Fused {
				ode.Field = taped(c.field)
				ok(t, CheckField(ode, in[0]))
			}

			ode.Field = func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
				differentiate := G.Grad
				if strings.HasPrefix(c.name, "At") || strings.HasPrefix(c.name, "Global") {
					differentiate = Grad // Gorgonia's has no formula for them
				}
				slope, err := differentiate(c.cost(h, p), h)
				if err != nil {
					return nil, err
				}
				return slope[0], nil
			}
			if err := CheckField(ode, in[0]); err != nil {
				t.Errorf("as a gradient in a field: %v", err)
			}
			if s, err := Solve(ode, in[0]); err == nil && s.Path().WholeBatch != c.coupled {
				t.Errorf("as a gradient, the path is %v", s.Path())
			}

			worst, refusal := c.gorgoniaError()
			switch {
			case c.name == "Max of equals[3 2]": // only the values show a tie
			case worst > 1e-9 && refusal == nil, worst <= 1e-9 && refusal != nil && !strings.HasPrefix(c.name, "ByIndices"):
				t.Errorf("Gorgonia's gradient is off by %.2g, and Check says %v", worst, refusal)
			}

			in = c.inputs()
			errs, err := gradientErrors(c.cost(in[0], in[1:]), in, 3)
			if strings.HasPrefix(c.name, "At") {
				refused(t, err, "use Slice")
			} else if err != nil || slices.Max(errs) > 1e-6 {
				t.Errorf("Grad is off by %.2g: %v", errs, err)
			}
		})
	}
}
