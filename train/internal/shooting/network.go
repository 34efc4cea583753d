package shooting

import (
	"math"
	"math/rand/v2"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

// A Shape is the architecture of a small network. The zero value is no network.
type Shape struct {
	// Width is the number of features, and of values in each hidden layer.
	Width int `json:"width,omitempty"`
	// Depth counts the tanh layers of an MLP, or those of a NODE's field.
	Depth int `json:"depth,omitempty"`
	// ODE makes it a NODE, solved by one step of RK4.
	ODE bool `json:"ode,omitempty"`
}

// Layer returns the network as a layer, whose weights lie in the same order.
func (s Shape) Layer() layers.Layer {
	hidden := layers.Dense{Outputs: s.Width, Activation: layers.Tanh}
	if s.ODE {
		var field layers.Sequential
		for range s.Depth {
			field = append(field, hidden)
		}
		solver := odeint.Settings{Method: odeint.RK4, Steps: 1, Gradient: odeint.Checkpointed}
		return layers.Sequential{layers.Dense{Outputs: s.Width}, layers.ODE{Field: field, Settings: solver}}
	}
	net := layers.Sequential{hidden}
	for range s.Depth - 1 {
		net = append(net, layers.Residual{Layer: hidden})
	}
	return net
}

// gain is the deviation of what each unit reads at the start. A flow compounds its
// layers' bends, and one of a single layer is the gentlest of the shapes. An MLP has only its own.
func (s Shape) gain() float64 {
	switch {
	case !s.ODE:
		return 1
	case s.Depth == 1:
		return 0.4
	}
	return 0.8
}

// A network is a Shape unrolled into operations. Value 0 is the input, and
// operation i makes value i+1. Unlike a graph's gradient, which is summed over
// the samples, it can give the derivatives of each sample apart.
type network struct {
	inputs, width, weights int
	gain                   float64
	operations             []operation
}

// An operation is a sum of values if it has coefficients. Otherwise it is a dense
// layer on one value, whose matrix and then bias start at the offset.
type operation struct {
	from           []int
	coefficients   []float64
	inputs, offset int
	tanh           bool
}

func newNetwork(s Shape, inputs int) *network {
	n := &network{inputs: inputs, width: s.Width, gain: s.gain()}
	if s.Width == 0 {
		return n
	}
	h := n.apply(n.newDense(inputs, !s.ODE), 0)
	if !s.ODE {
		for range s.Depth - 1 {
			h = n.sum([]int{h, n.apply(n.newDense(s.Width, true), h)}, 1, 1)
		}
		return n
	}
	var dense []operation
	for range s.Depth {
		dense = append(dense, n.newDense(s.Width, true))
	}
	field := func(value int) int {
		for _, layer := range dense {
			value = n.apply(layer, value)
		}
		return value
	}
	k1 := field(h)
	k2 := field(n.sum([]int{h, k1}, 1, 0.5))
	k3 := field(n.sum([]int{h, k2}, 1, 0.5))
	k4 := field(n.sum([]int{h, k3}, 1, 1))
	n.sum([]int{h, k1, k2, k3, k4}, 1, 1.0/6, 1.0/3, 1.0/3, 1.0/6)
	return n
}

func (n *network) newDense(inputs int, tanh bool) operation {
	layer := operation{inputs: inputs, offset: n.weights, tanh: tanh}
	n.weights += (inputs + 1) * n.width
	return layer
}

func (n *network) apply(layer operation, value int) int {
	layer.from = []int{value}
	n.operations = append(n.operations, layer)
	return len(n.operations)
}

func (n *network) sum(values []int, coefficients ...float64) int {
	n.operations = append(n.operations, operation{from: values, coefficients: coefficients})
	return len(n.operations)
}

// matrix returns a layer's part of the weights, with the bias as its last row.
func (n *network) matrix(layer operation, weights []float64) kernel.Matrix {
	return kernel.Dense(weights[layer.offset:], layer.inputs+1, n.width)
}

// initialise draws weights with which each unit bends within the range of the data.
func (n *network) initialise(weights []float64, random *rand.Rand) {
	const biasDeviation = 0.7
	for _, layer := range n.operations {
		if layer.coefficients != nil {
			continue
		}
		own := weights[layer.offset:][:(layer.inputs+1)*n.width]
		for i := range own {
			deviation := n.gain / math.Sqrt(float64(layer.inputs))
			if i >= layer.inputs*n.width {
				deviation = biasDeviation
			}
			own[i] = deviation * random.NormFloat64()
		}
	}
}

// embed copies the weights of a narrower network of the same kind into the first
// units, and cuts the links from the other units to those, so that they act as before.
func (n *network) embed(weights []float64, narrow *network, own []float64) {
	for k, layer := range n.operations {
		if layer.coefficients != nil {
			continue
		}
		to, from := n.matrix(layer, weights), narrow.matrix(narrow.operations[k], own)
		for i := range to.Rows {
			clear(to.Row(i)[:from.Cols])
			if i < from.Rows-1 {
				copy(to.Row(i), from.Row(i))
			}
		}
		copy(to.Row(to.Rows-1), from.Row(from.Rows-1))
	}
}

// A pass is a network's values on a batch of samples. It belongs to one goroutine.
type pass struct {
	*network
	values, slopes []kernel.Matrix
	transposed     []kernel.Packed
	terms          [][]float64
}

func (n *network) newPass() *pass {
	count := len(n.operations) + 1
	return &pass{network: n, values: make([]kernel.Matrix, count), slopes: make([]kernel.Matrix, count), transposed: make([]kernel.Packed, count)}
}

func resize(m *kernel.Matrix, rows, cols int) kernel.Matrix {
	*m = kernel.Dense(kernel.Grow(m.Data, rows*cols), rows, cols)
	return *m
}

// forward returns the features of each row of the input.
func (p *pass) forward(weights []float64, input kernel.Matrix) kernel.Matrix {
	p.values[0] = input
	for i, op := range p.operations {
		out := resize(&p.values[i+1], input.Rows, p.width)
		if op.coefficients != nil {
			p.terms = p.terms[:0]
			for _, from := range op.from {
				p.terms = append(p.terms, p.values[from].Data)
			}
			kernel.Combine(out.Data, nil, op.coefficients, p.terms)
			continue
		}
		w := p.matrix(op, weights)
		kernel.Mul(out, 1, p.values[op.from[0]], w.Slice(0, op.inputs, 0, p.width), kernel.Repeated(w.Row(op.inputs), input.Rows))
		if op.tanh {
			kernel.Tanh(out.Data, out.Data)
		}
	}
	return p.values[len(p.operations)]
}

// transpose prepares backward for the weights.
func (p *pass) transpose(weights []float64) {
	for i, op := range p.operations {
		if op.coefficients == nil {
			p.transposed[i].Pack(p.matrix(op, weights).Slice(0, op.inputs, 0, p.width).T())
		}
	}
}

// backward differentiates features·readout for each sample of the last forward.
// It adds the derivatives by the weights to the sample's row of byWeights, and
// returns those by the input.
func (p *pass) backward(readout []float64, byWeights kernel.Matrix) kernel.Matrix {
	rows := byWeights.Rows
	for i := range p.slopes {
		clear(resize(&p.slopes[i], rows, p.values[i].Cols).Data)
	}
	for row := range rows {
		copy(p.slopes[len(p.operations)].Row(row), readout)
	}
	for i := len(p.operations) - 1; i >= 0; i-- {
		op, slope := p.operations[i], p.slopes[i+1]
		if op.coefficients != nil {
			for k, from := range op.from {
				kernel.Axpy(p.slopes[from].Data, op.coefficients[k], slope.Data)
			}
			continue
		}
		if op.tanh {
			kernel.TanhGrad(slope.Data, slope.Data, p.values[i+1].Data)
		}
		before := p.slopes[op.from[0]]
		kernel.MulPacked(before, 1, slope, &p.transposed[i], before)
		for row := range rows { // the outer product of the layer's input and its slope
			w := p.matrix(op, byWeights.Row(row))
			matrix := w.Slice(0, op.inputs, 0, p.width)
			kernel.Mul(matrix, 1, kernel.Dense(p.values[op.from[0]].Row(row), op.inputs, 1), kernel.Dense(slope.Row(row), 1, p.width), matrix)
			kernel.Axpy(w.Row(op.inputs), 1, slope.Row(row))
		}
	}
	return p.slopes[0]
}
