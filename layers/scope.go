package layers

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
)

// Limits that keep a mistaken or hostile architecture from exhausting memory.
const (
	maxWeights = 1 << 26
	maxLayers  = 4096 // applications, repeats included
	maxNesting = 3    // ODE blocks inside one another's fields
)

// A Scope gives a [Layer] its parameters and names them.
type Scope struct {
	*assembly
	prefix  string
	time    *G.Node
	nesting int
}

// assembly is one application of a network, or of an ODE block's field.
type assembly struct {
	x       *G.Node
	nodes   map[string]*G.Node
	applied *int

	// A survey runs on a scratch graph, and invents the parameters it is asked for.
	surveying bool
	found     []request
	weights   int
	warning   string // about the gradient of an ODE block

	// penalized asks for the penalties. A survey sets it if there are any.
	penalized bool
	penalties G.Nodes // each a column, with a row for each sample
}

type request struct {
	Param
	init Initializer
}

func newScope(x *G.Node, params []Param, nodes G.Nodes) *Scope {
	a := &assembly{x: x, nodes: map[string]*G.Node{}, applied: new(int)}
	for i, p := range params {
		a.nodes[p.Name] = nodes[i]
	}
	return &Scope{assembly: a}
}

// newSurvey returns a scope on a scratch graph, whose x has the given width.
func newSurvey(like *G.Node, width int) *Scope {
	dtype := G.Float64
	if like != nil {
		dtype = like.Dtype()
	}
	s := newScope(G.NewMatrix(G.NewGraph(), dtype, G.WithShape(2, width), G.WithName("x")), nil, nil)
	s.surveying = true
	return s
}

func (s *Scope) qualify(name string) string {
	return strings.Trim(s.prefix+"."+name, ".")
}

// Param returns the parameter of that name in this scope, which init fills when
// the network is made. Asking again for a name shares the parameter.
func (s *Scope) Param(name string, shape []int, init Initializer) (*G.Node, error) {
	if name == "" {
		return nil, errors.New("a parameter has no name")
	}
	return s.resolve(request{Param{Name: s.qualify(name), Shape: slices.Clone(shape)}, init})
}

func (s *Scope) resolve(r request) (*G.Node, error) {
	if n := s.nodes[r.Name]; n != nil {
		if !slices.Equal(n.Shape(), r.Shape) {
			return nil, fmt.Errorf("the parameter %q has shape %v and is asked for with %v: shared weights need equal shapes", r.Name, n.Shape(), r.Shape)
		}
		return n, nil
	}
	if !s.surveying {
		return nil, fmt.Errorf("the parameter %q was not asked for when the network was made: a layer must do the same each time", r.Name)
	}
	count := 1
	for _, n := range r.Shape {
		if n < 1 || n > (maxWeights-s.weights)/count {
			return nil, fmt.Errorf("the parameter %q has shape %v: lengths must be positive, and a network has at most %d weights", r.Name, r.Shape, maxWeights)
		}
		count *= n
	}
	if err := r.init.check(); err != nil {
		return nil, err
	}
	r.Offset = s.weights
	s.found, s.weights = append(s.found, r), s.weights+count
	s.nodes[r.Name] = G.NewTensor(s.x.Graph(), s.x.Dtype(), len(r.Shape), G.WithShape(r.Shape...), G.WithName("param/"+r.Name))
	return s.nodes[r.Name], nil
}

// Constant returns fixed values as a node of the network's graph and precision.
func (s *Scope) Constant(shape []int, values []float64) (*G.Node, error) {
	n, err := graph.Constant(s.x.Graph(), shape, values)
	if err != nil {
		return nil, err
	}
	return graph.Convert(n, s.x.Dtype())
}

// Time returns the scalar time inside the field of an [ODE] block, and nil elsewhere.
func (s *Scope) Time() *G.Node { return s.time }

// Apply applies layer to x in the inner scope of that name, or in s if the name
// is empty. Applying a layer twice under one name shares its weights.
func (s *Scope) Apply(name string, layer Layer, x *G.Node) (y *G.Node, err error) {
	inner := *s
	inner.prefix = s.qualify(name)
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("recovered from a panic: %v", p)
		}
		if _, placed := errors.AsType[*layerError](err); err != nil && !placed {
			y, err = nil, &layerError{inner.prefix, err}
		}
	}()
	if layer == nil {
		return nil, errors.New("the layer is nil")
	}
	if *s.applied++; *s.applied > maxLayers {
		return nil, fmt.Errorf("the network has more than %d layers", maxLayers)
	}
	if y, err = layer.Apply(&inner, x); err != nil {
		return nil, err
	}
	if y == nil || y.Graph() != x.Graph() || y.Dims() != 2 || y.Shape()[0] != x.Shape()[0] {
		return nil, errors.New("a layer must return a matrix in x's graph, with a row for each row of x")
	}
	return y, nil
}

// layerError names the innermost scope in which an error arose.
type layerError struct {
	scope string
	err   error
}

func (e *layerError) Error() string {
	if e.scope == "" {
		return fmt.Sprintf("layers: %v", e.err)
	}
	return fmt.Sprintf("layers: layer %s: %v", e.scope, e.err)
}

func (e *layerError) Unwrap() error { return e.err }
