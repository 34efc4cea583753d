package koopman

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// Learned takes its features from a network whose weights are trained. The
// layer may be layers.NODE, layers.MLP or, through layers.Func, any Gorgonia
// graph that treats each row on its own.
type Learned struct {
	Layer layers.Layer
	// Components, if positive, lets the network read only that many leading
	// principal components of z. On wide data that keeps it from memorising rare
	// directions, which the linear part of Ψ still has.
	Components int
}

// size is known only once the network is built, and is checked again then.
func (l Learned) size(width int) (int, error) {
	if l.Layer == nil {
		return 0, errors.New("the learned dictionary has no layer; give one such as layers.NODE")
	}
	if l.Components < 0 || l.Components > width {
		return 0, fmt.Errorf("the network is to read %d components of %d values; give from 1 to %[2]d", l.Components, width)
	}
	return 0, nil
}

func (l Learned) build(sample kernel.Matrix, random *rand.Rand) ([]features, error) {
	var axes *mat.Dense
	if l.Components > 0 {
		z := mat.NewDense(sample.Rows, sample.Cols, sample.Data)
		values, vectors, err := principal(symmetric(product(z.T(), z), 0))
		if err != nil {
			return nil, err
		}
		axes = mat.DenseCopyOf(part(vectors, 0, sample.Cols, 0, l.Components))
		axes.Scale(math.Sqrt(float64(sample.Rows)/max(values[0], 1e-300)), axes)
	}
	n, err := newNetwork(l.Layer, axes, sample.Cols, random.Uint64())
	return []features{n}, err
}

type network struct {
	layer    layers.Layer
	axes     *mat.Dense // by which z is multiplied first; may be nil
	net      *layers.Network
	function *graph.Function
}

func newNetwork(layer layers.Layer, axes *mat.Dense, inputs int, seed uint64) (n *network, err error) {
	n = &network{layer: layer, axes: axes}
	if axes != nil {
		layer = layers.Func(func(s *layers.Scope, z *G.Node) (*G.Node, error) {
			b := builder{g: z.Graph()}
			y := b.unary(func(x *G.Node) (*G.Node, error) { return n.layer.Apply(s, x) }, b.affine(z, axes, nil))
			return y, b.err
		})
	}
	if n.net, err = layers.New(layer, inputs, seed); err == nil {
		n.function, err = n.net.Compile()
	}
	return n, err
}

// with returns the same network with other weights.
func (n *network) with(weights []float64) *network {
	c := *n
	c.net = n.net.Clone()
	copy(c.net.Weights(), weights)
	return &c
}

func (n *network) count() int { return n.function.Outputs() }

func (n *network) names([]string) []string { return numbered("net", n.count()) }

func (n *network) newEvaluator() (evaluator, error) { return n.function.NewEvaluator() }

func (n *network) node(z *G.Node, params *G.Nodes) (*G.Node, error) {
	if params == nil {
		return n.net.Frozen(z)
	}
	y, own, err := n.net.Clone().Apply(z)
	*params = append(*params, own...)
	return y, err
}

func (n *network) describe(prefix string, tensors store.Tensors) (featureEntry, error) {
	for _, p := range n.net.Params() {
		tensors[prefix+p.Name] = store.Tensor{Shape: p.Shape, Data: n.net.Weights()[p.Offset:][:volume(p.Shape)]}
	}
	components := 0
	if n.axes != nil {
		components, tensors[prefix+axesTensor] = n.axes.RawMatrix().Cols, matrixTensor(n.axes)
	}
	architecture, err := layers.Marshal(n.layer)
	if errors.Is(err, layers.ErrCustom) {
		return featureEntry{Kind: "custom", Count: components}, nil
	}
	return featureEntry{Kind: "network", Architecture: architecture, Count: components}, err
}

const axesTensor = "(axes)"

func restoreNetwork(layer layers.Layer, components, inputs int, prefix string, tensors store.Tensors) (features, error) {
	var axes *mat.Dense
	if components > 0 {
		values, err := tensors.Get(prefix+axesTensor, inputs, components)
		if err != nil {
			return nil, err
		}
		axes = mat.NewDense(inputs, components, values)
	}
	n, err := newNetwork(layer, axes, inputs, 0)
	if err != nil {
		return nil, err
	}
	for _, p := range n.net.Params() {
		values, err := tensors.Get(prefix+p.Name, p.Shape...)
		if err != nil {
			return nil, err
		}
		copy(n.net.Weights()[p.Offset:], values)
	}
	return n, nil
}

func volume(shape []int) int {
	n := 1
	for _, d := range shape {
		n *= d
	}
	return n
}
