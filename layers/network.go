package layers

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
)

// Param locates one parameter in [Network.Weights].
type Param struct {
	Name   string
	Shape  []int
	Offset int
}

func (p Param) in(weights []float64) []float64 {
	count := 1
	for _, n := range p.Shape {
		count *= n
	}
	return weights[p.Offset:][:count:count]
}

// A Network is a [Layer] with an input width and weights. Its methods are safe
// for concurrent use, on separate graphs, while nothing changes the weights.
// Weights, Clone and Save look at all its graphs, so none may be running then.
type Network struct {
	layer           Layer
	inputs, outputs int
	params          []Param
	weights         []float64
	penalized       bool // whether a layer has a penalty
	warning         string
	live            *liveNodes
}

// New returns a network with weights drawn from the seed. It refuses more than
// 2²⁶ weights or 4096 layers, before it allocates them.
func New(layer Layer, inputs int, seed uint64) (*Network, error) {
	n, survey, err := outline(layer, inputs)
	if err != nil {
		return nil, err
	}
	n.weights = make([]float64, survey.weights)
	random := rand.New(rand.NewPCG(seed, 0x6c6179657273))
	for _, r := range survey.found {
		r.init.fill(r.in(n.weights), r.Shape, random)
	}
	return n, nil
}

// outline returns a network that lacks only its weights.
func outline(layer Layer, inputs int) (*Network, *Scope, error) {
	if inputs < 1 || inputs > maxWeights {
		return nil, nil, fmt.Errorf("layers: a network has %d inputs: it must have from 1 to %d", inputs, maxWeights)
	}
	survey := newSurvey(nil, inputs)
	y, err := survey.Apply("", layer, survey.x)
	if err != nil {
		return nil, nil, err
	}
	n := &Network{layer: layer, inputs: inputs, outputs: y.Shape()[1], penalized: survey.penalized, warning: survey.warning, live: new(liveNodes)}
	for _, r := range survey.found {
		n.params = append(n.params, r.Param)
	}
	return n, survey, nil
}

// Inputs returns the width of an input row.
func (n *Network) Inputs() int { return n.inputs }

// Outputs returns the width of an output row.
func (n *Network) Outputs() int { return n.outputs }

// Warning returns the first [odeint.Settings.Warning] of its ODE blocks, or "".
func (n *Network) Warning() string { return n.warning }

// Layer returns the architecture, which must not be changed.
func (n *Network) Layer() Layer { return n.layer }

// Weights returns all weights, end to end. This is the network's own slice:
// changing it changes every graph that the network was applied in, and training
// any of them changes it. So does gorgonia.Let on a parameter node, whose values
// are copied in by this method, by Apply, and by a run of a graph.NewMachine.
func (n *Network) Weights() []float64 {
	n.live.pull(nil)
	return n.weights
}

// Params lists the parameters, in the order of [Network.Weights].
func (n *Network) Params() []Param {
	params := slices.Clone(n.params)
	for i := range params {
		params[i].Shape = slices.Clone(params[i].Shape)
	}
	return params
}

// Clone returns a network with its own copy of the weights.
func (n *Network) Clone() *Network {
	clone := *n
	clone.weights, clone.live = slices.Clone(n.Weights()), new(liveNodes)
	return &clone
}

// Compile returns the network as a function on plain slices, whose parameters
// are laid out like [Network.Weights]. For its penalty see [Network.CompilePenalty].
func (n *Network) Compile() (*graph.Function, error) { return n.compile(n.ApplyParams) }

// CompilePenalty returns the sum of the [ODE.Kinetic] penalties as a function
// with the parameters of [Network.Compile] and one output. Its mean over a
// batch is the penalty of [Network.ApplyWithPenalty]. The function is nil if the
// network has no penalty.
func (n *Network) CompilePenalty() (*graph.Function, error) {
	if !n.penalized {
		return nil, nil
	}
	return n.compile(func(x *G.Node, params G.Nodes) (*G.Node, error) {
		_, penalties, err := n.applyPenalized(x, params)
		return penalties, err
	})
}

func (n *Network) compile(build graph.Builder) (*graph.Function, error) {
	shapes := make([][]int, len(n.params))
	for i, p := range n.params {
		shapes[i] = p.Shape
	}
	return graph.Compile(build, n.inputs, shapes...)
}

// Nodes returns the network's parameter nodes in g, adding them if need be.
// They are float64, and named "network0/…" for the first network in g,
// "network1/…" for the second, and so on.
func (n *Network) Nodes(g *G.ExprGraph) (G.Nodes, error) {
	if g == nil {
		return nil, errors.New("layers: the graph is nil")
	}
	if len(n.params) == 0 {
		return nil, nil
	}
	n.live.pull(g)
	prefix, present := n.place(g)
	var nodes, added G.Nodes
	for _, p := range n.params {
		if existing := g.ByName(prefix + p.Name); present && len(existing) > 0 {
			nodes = append(nodes, existing[0])
			continue
		}
		node, err := graph.NewParam(g, prefix+p.Name, p.Shape, p.in(n.weights))
		if err != nil {
			return nil, err
		}
		n.home(p).Tie(node)
		nodes, added = append(nodes, node), append(added, node)
	}
	n.live.add(added)
	return nodes, nil
}

// Apply adds the network to x's graph. x is a float64 or float32 matrix with one
// sample a row. params are the [Network.Nodes], for gorgonia.Grad and the
// solvers; applying the network again in that graph shares them.
func (n *Network) Apply(x *G.Node) (y *G.Node, params G.Nodes, err error) {
	if err := n.checkInput(x); err != nil {
		return nil, nil, err
	}
	if params, err = n.Nodes(x.Graph()); err != nil {
		return nil, nil, err
	}
	y, err = n.ApplyParams(x, params)
	return y, params, err
}

// ApplyWithPenalty is Apply, and also returns the sum of the [ODE.Kinetic]
// penalties as a scalar to add to the cost. It is zero if there are none.
func (n *Network) ApplyWithPenalty(x *G.Node) (y, penalty *G.Node, params G.Nodes, err error) {
	if err := n.checkInput(x); err != nil {
		return nil, nil, nil, err
	}
	if params, err = n.Nodes(x.Graph()); err != nil {
		return nil, nil, nil, err
	}
	y, penalties, err := n.applyPenalized(x, params)
	switch {
	case err != nil:
		return nil, nil, nil, err
	case penalties != nil:
		penalty, err = G.Mean(penalties)
	case x.Dtype() == G.Float32:
		penalty = x.Graph().Constant(G.NewF32(0))
	default:
		penalty = x.Graph().Constant(G.NewF64(0))
	}
	return y, penalty, params, err
}

// applyPenalized also returns a column with each sample's penalty, or nil.
func (n *Network) applyPenalized(x *G.Node, params G.Nodes) (y, penalties *G.Node, err error) {
	s, err := n.scope(x, params)
	if err != nil {
		return nil, nil, err
	}
	s.penalized = true
	if y, err = s.Apply("", n.layer, x); err != nil || len(s.penalties) == 0 {
		return y, nil, err
	}
	penalties, err = G.ReduceAdd(s.penalties)
	return y, penalties, err
}

// Frozen adds the network to x's graph with a constant copy of its present
// weights. Gradients pass through it to x.
func (n *Network) Frozen(x *G.Node) (*G.Node, error) {
	if err := n.checkInput(x); err != nil {
		return nil, err
	}
	n.live.pull(x.Graph())
	params := make(G.Nodes, len(n.params))
	for i, p := range n.params {
		var err error
		if params[i], err = graph.Constant(x.Graph(), p.Shape, p.in(n.weights)); err != nil {
			return nil, err
		}
	}
	return n.ApplyParams(x, params)
}

// ApplyParams adds the network to x's graph with the given nodes in place of its
// parameters. Use it inside a [graph.Field] or a [graph.Builder], on the
// stand-ins for the [Network.Nodes].
func (n *Network) ApplyParams(x *G.Node, params G.Nodes) (*G.Node, error) {
	if err := n.checkInput(x); err != nil {
		return nil, err
	}
	s, err := n.scope(x, params)
	if err != nil {
		return nil, err
	}
	return s.Apply("", n.layer, x)
}

func (n *Network) scope(x *G.Node, params G.Nodes) (_ *Scope, err error) {
	if len(params) != len(n.params) || slices.Contains(params, nil) {
		return nil, fmt.Errorf("layers: the network needs %d parameter nodes, none of them nil, and has %d", len(n.params), len(params))
	}
	converted := make(G.Nodes, len(params))
	for i, p := range params {
		if converted[i], err = graph.Convert(p, x.Dtype()); err != nil {
			return nil, err
		}
	}
	return newScope(x, n.params, converted), nil
}

func (n *Network) checkInput(x *G.Node) error {
	switch {
	case x == nil || x.Graph() == nil:
		return errors.New("layers: the input is nil or in no graph")
	case x.Dims() != 2 || len(x.Shape()) != 2 || x.Shape()[1] != n.inputs:
		return fmt.Errorf("layers: the input has shape %v: the network takes a matrix of %d columns, one sample a row", x.Shape(), n.inputs)
	case x.Dtype() != G.Float64 && x.Dtype() != G.Float32:
		return fmt.Errorf("layers: the input is %v: use float64 or float32", x.Dtype())
	}
	return nil
}
