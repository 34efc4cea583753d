//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
)

// A benchField is a vector field written in plain Gorgonia, as a user would.
type benchField struct {
	state     []int
	weights   [][]int
	deviation float64 // of the weights
	// multiplyAdds are those of one evaluation of one sample, as we compute it:
	// a dense field in narrow coordinates.
	multiplyAdds int
	slope        func(t, h *G.Node, w G.Nodes) *G.Node
}

func mul(a, b *G.Node) *G.Node   { return G.Must(G.Mul(a, b)) }
func plus(a, b *G.Node) *G.Node  { return G.Must(G.Add(a, b)) }
func times(a, b *G.Node) *G.Node { return G.Must(G.HadamardProd(a, b)) }
func tanh(x *G.Node) *G.Node     { return G.Must(G.Tanh(x)) }
func sin(x *G.Node) *G.Node      { return G.Must(G.Sin(x)) }

func scalar(like *G.Node, v float64) *G.Node {
	if like.Dtype() == G.Float32 {
		return G.NewConstant(float32(v))
	}
	return G.NewConstant(v)
}

// gelu is ½x·(1 + tanh(√(2/π)·(x + 0.044715·x³))).
func gelu(x *G.Node) *G.Node {
	inner := times(scalar(x, math.Sqrt(2/math.Pi)), plus(x, times(scalar(x, 0.044715), G.Must(G.Cube(x)))))
	return times(times(scalar(x, 0.5), x), plus(scalar(x, 1), tanh(inner)))
}

// The paper's widths, on as many rows as time well.
const rows, width, hidden = 2400, 120, 67

func denseField(slope func(t, h *G.Node, w G.Nodes) *G.Node, weights ...[]int) benchField {
	return benchField{[]int{rows, width}, weights, 0.1, 2 * hidden * hidden, slope}
}

// paperField is the paper's field with any activation.
func paperField(activation func(*G.Node) *G.Node) benchField {
	return denseField(func(_, h *G.Node, w G.Nodes) *G.Node {
		return mul(activation(mul(activation(mul(h, w[0])), w[1])), w[2])
	}, []int{width, hidden}, []int{hidden, hidden}, []int{hidden, width})
}

func convolve(x, filter, bias *G.Node) *G.Node {
	one := []int{1, 1}
	return G.Must(G.BroadcastAdd(G.Must(G.Conv2d(x, filter, tensor.Shape{3, 3}, one, one, one)), bias, nil, []byte{0, 2, 3}))
}

var fields = map[string]benchField{
	"tanh":     paperField(tanh),
	"SiLU":     paperField(func(x *G.Node) *G.Node { return times(x, G.Must(G.Sigmoid(x))) }),
	"GELU":     paperField(gelu),
	"sin":      paperField(sin),
	"softplus": paperField(func(x *G.Node) *G.Node { return G.Must(G.Softplus(x)) }),
	"gated": denseField(func(_, h *G.Node, w G.Nodes) *G.Node {
		return mul(times(sin(mul(h, w[0])), tanh(mul(h, w[1]))), w[2])
	}, []int{width, hidden}, []int{width, hidden}, []int{hidden, width}),
	"timed": denseField(func(t, h *G.Node, w G.Nodes) *G.Node {
		z := G.Must(G.BroadcastAdd(mul(h, w[0]), times(w[3], t), nil, []byte{0}))
		return mul(tanh(mul(tanh(z), w[1])), w[2])
	}, []int{width, hidden}, []int{hidden, hidden}, []int{hidden, width}, []int{hidden}),
	"convolutional": {
		[]int{64, 16, 14, 14}, [][]int{{16, 16, 3, 3}, {1, 16, 1, 1}, {16, 16, 3, 3}, {1, 16, 1, 1}}, 1.0 / 12, 2 * 14 * 14 * 16 * 16 * 9,
		func(_, h *G.Node, w G.Nodes) *G.Node { return convolve(tanh(convolve(h, w[0], w[1])), w[2], w[3]) },
	},
}

// field times the sum of the squares of h(1), and its gradient for the weights,
// on a Gorgonia machine. It leaves the problem in the folder for the peer.
func field(t task) (result, error) {
	f, g, random := fields[t.Network], G.NewGraph(), rand.New(rand.NewPCG(1, 2))
	var drawn []float64
	draw := func(name string, shape []int, deviation float64) *G.Node {
		single, double := make([]float32, tensor.Shape(shape).TotalSize()), []float64(nil)
		for i := range single {
			single[i] = float32(deviation * random.NormFloat64())
			double = append(double, float64(single[i]))
		}
		drawn = append(drawn, double...)
		value := tensor.New(tensor.WithShape(shape...), tensor.WithBacking(double))
		if t.Single {
			value = tensor.New(tensor.WithShape(shape...), tensor.WithBacking(single))
		}
		return G.NodeFromAny(g, value, G.WithName(name))
	}
	h0 := draw("h", f.state, 1)
	var weights G.Nodes
	for i, shape := range f.weights {
		weights = append(weights, draw(fmt.Sprint("w", i), shape, f.deviation))
	}
	solution, err := graph.Solve(graph.ODE{
		Field:  func(t, h *G.Node, w G.Nodes) (*G.Node, error) { return f.slope(t, h, w), nil },
		Params: weights, Times: []float64{1}, Settings: t.solver(), Threads: t.Threads,
	}, h0)
	if err != nil {
		return result{}, err
	}
	flat := G.Must(G.Reshape(solution.End(), tensor.Shape{h0.Shape().TotalSize()}))
	gradients, err := G.Grad(G.Must(G.Sum(G.Must(G.Square(flat)))), weights...)
	if err != nil {
		return result{}, err
	}
	machine, err := graph.NewMachine(g)
	if err != nil {
		return result{}, err
	}
	r := result{Path: solution.Path().String()}
	r.Seconds = fastest(t.Repeats, func() {
		machine.Reset()
		err = cmp.Or(err, machine.RunAll())
	})
	if err != nil {
		return result{}, err
	}
	for _, gradient := range gradients {
		r.Gradient = append(r.Gradient, valuesOf(gradient.Value())...)
	}
	forward, backward := solution.Stats()
	r.Work = float64(forward.Evaluations+3*backward.Evaluations) * float64(solution.TileRows()) / float64(f.state[0])
	r.Operations = 2 * r.Work * float64(f.multiplyAdds*f.state[0])
	states := h0.Shape().TotalSize()
	return r, errors.Join(machine.Close(), leaveProblem(t.Folder, f.state, drawn[:states], f.weights, drawn[states:]))
}

func valuesOf(v G.Value) []float64 {
	single, ok := v.Data().([]float32)
	if !ok {
		return v.Data().([]float64)
	}
	values := make([]float64, len(single))
	kernel.Convert(values, single)
	return values
}
