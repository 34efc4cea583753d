package koopman

import (
	"errors"
	"math/rand/v2"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/layers"
)

// Learned takes its features from a network whose weights are trained. The
// layer may be layers.NODE, layers.MLP or, through layers.Func, any Gorgonia
// graph that treats each row on its own.
type Learned struct{ Layer layers.Layer }

// size is known only once the network is built, and is checked again then.
func (l Learned) size(int) (int, error) {
	if l.Layer == nil {
		return 0, errors.New("the learned dictionary has no layer; give one such as layers.NODE")
	}
	return 0, nil
}

func (l Learned) build(sample kernel.Matrix, random *rand.Rand) ([]features, error) {
	n, err := newNetwork(l.Layer, sample.Cols, random.Uint64())
	return []features{n}, err
}

type network struct {
	net      *layers.Network
	function *graph.Function
}

func newNetwork(layer layers.Layer, inputs int, seed uint64) (*network, error) {
	net, err := layers.New(layer, inputs, seed)
	if err != nil {
		return nil, err
	}
	function, err := net.Compile()
	return &network{net, function}, err
}

// with returns the same network with other weights.
func (n *network) with(weights []float64) *network {
	net := n.net.Clone()
	copy(net.Weights(), weights)
	return &network{net, n.function}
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
	architecture, err := layers.Marshal(n.net.Layer())
	if errors.Is(err, layers.ErrCustom) {
		return featureEntry{Kind: "custom"}, nil
	}
	return featureEntry{Kind: "network", Architecture: architecture}, err
}

func restoreNetwork(layer layers.Layer, inputs int, prefix string, tensors store.Tensors) (features, error) {
	n, err := newNetwork(layer, inputs, 0)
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
