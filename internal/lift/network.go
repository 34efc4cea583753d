package lift

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// A Network is features with weights to train.
type Network struct {
	Layer layers.Layer
	Axes  *mat.Dense      // by which the argument is multiplied first; may be nil
	Net   *layers.Network // the Layer behind the Axes, with its weights

	function *graph.Function
	penalty  *graph.Function // nil if the layer has none
}

// LeadingAxes returns that many principal axes of a sample, scaled so that the
// first component has a mean square of 1.
func LeadingAxes(sample kernel.Matrix, components int) (*mat.Dense, error) {
	z := mat.NewDense(sample.Rows, sample.Cols, sample.Data)
	values, vectors, err := linalg.Principal(linalg.Symmetric(linalg.Product(z.T(), z), 0))
	if err != nil {
		return nil, err
	}
	const tiny = 1e-300 // keeps the scale finite for a sample of zeros
	axes := mat.DenseCopyOf(linalg.Block(vectors, 0, sample.Cols, 0, components))
	axes.Scale(math.Sqrt(float64(sample.Rows)/max(values[0], tiny)), axes)
	return axes, nil
}

// NewNetwork draws a layer's weights, and compiles it for rows of that many inputs.
func NewNetwork(layer layers.Layer, axes *mat.Dense, inputs int, seed uint64) (*Network, error) {
	whole := layer
	if axes != nil {
		whole = layers.Func(func(s *layers.Scope, z *G.Node) (*G.Node, error) {
			b := Builder{Graph: z.Graph()}
			y := b.Unary(func(x *G.Node) (*G.Node, error) { return layer.Apply(s, x) }, b.Affine(z, axes, nil))
			return y, b.Err
		})
	}
	net, err := layers.New(whole, inputs, seed)
	if err != nil {
		return nil, err
	}
	function, err := net.Compile()
	if err != nil {
		return nil, err
	}
	penalty, err := net.CompilePenalty()
	return &Network{Layer: layer, Axes: axes, Net: net, function: function, penalty: penalty}, err
}

// with returns the same network with the first of the given weights.
func (n *Network) with(weights []float64) *Network {
	c := *n
	c.Net = n.Net.Clone()
	copy(c.Net.Weights(), weights)
	return &c
}

// Path says whether the network runs on fused kernels or on the tape.
func (n *Network) Path() graph.Path { return n.function.Path() }

// Count implements Features.
func (n *Network) Count() int { return n.function.Outputs() }

// Names implements Features.
func (n *Network) Names([]string) []string { return Numbered("net", n.Count()) }

// NewEvaluator implements Features.
func (n *Network) NewEvaluator() (Evaluator, error) { return n.function.NewEvaluator() }

// Node implements Features. Every use of the network in one graph shares its weights.
func (n *Network) Node(b *Builder, z *G.Node) *G.Node {
	params := b.Once(n, func() (params G.Nodes) {
		for _, p := range n.Net.Params() {
			params = append(params, b.weight(p.Shape, n.values(p)))
		}
		return params
	})
	return b.Unary(func(z *G.Node) (*G.Node, error) { return n.Net.ApplyParams(z, params) }, z)
}

func (n *Network) values(p layers.Param) []float64 {
	size := 1
	for _, d := range p.Shape {
		size *= d
	}
	return n.Net.Weights()[p.Offset:][:size]
}

const axesTensor = "(axes)"

// Describe implements Features.
func (n *Network) Describe(prefix string, tensors store.Tensors) (Entry, error) {
	for _, p := range n.Net.Params() {
		tensors[prefix+p.Name] = store.Tensor{Shape: p.Shape, Data: n.values(p)}
	}
	components := 0
	if n.Axes != nil {
		components = n.Axes.RawMatrix().Cols
		tensors[prefix+axesTensor] = MatrixTensor(n.Axes)
	}
	architecture, err := layers.Marshal(n.Layer)
	if errors.Is(err, layers.ErrCustom) {
		return Entry{Kind: "custom", Count: components}, nil
	}
	return Entry{Kind: "network", Architecture: architecture, Count: components}, err
}

func restoreNetwork(layer layers.Layer, components, inputs int, prefix string, tensors store.Tensors) (Features, error) {
	var axes *mat.Dense
	if components > 0 {
		values, err := tensors.Get(prefix+axesTensor, inputs, components)
		if err != nil {
			return nil, err
		}
		axes = mat.NewDense(inputs, components, values)
	}
	n, err := NewNetwork(layer, axes, inputs, 0)
	if err != nil {
		return nil, err
	}
	for _, p := range n.Net.Params() {
		values, err := tensors.Get(prefix+p.Name, p.Shape...)
		if err != nil {
			return nil, err
		}
		copy(n.values(p), values)
	}
	return n, nil
}
