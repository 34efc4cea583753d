package layers

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	G "gorgonia.org/gorgonia"
)

// A Layer adds a function of x, a matrix with one sample a row, to x's graph.
// It takes its parameters from s, and applies other layers with [Scope.Apply].
type Layer interface {
	Apply(s *Scope, x *G.Node) (*G.Node, error)
}

// Func is a [Layer] written as a function.
type Func func(s *Scope, x *G.Node) (*G.Node, error)

// Apply calls f.
func (f Func) Apply(s *Scope, x *G.Node) (*G.Node, error) {
	if f == nil {
		return nil, errors.New("the Func is nil")
	}
	return f(s, x)
}

// Sequential applies its layers in turn, in scopes named 0, 1 and so on.
type Sequential []Layer

// Apply implements [Layer].
func (layers Sequential) Apply(s *Scope, x *G.Node) (_ *G.Node, err error) {
	for i, layer := range layers {
		if x, err = s.Apply(strconv.Itoa(i), layer, x); err != nil {
			return nil, err
		}
	}
	return x, nil
}

// Residual computes x + Layer(x).
type Residual struct{ Layer Layer }

// Apply implements [Layer].
func (r Residual) Apply(s *Scope, x *G.Node) (*G.Node, error) {
	y, err := s.Apply("", r.Layer, x)
	if err != nil {
		return nil, err
	}
	if err := sameWidth("a residual branch", x, y); err != nil {
		return nil, err
	}
	return G.Add(x, y)
}

// Repeat applies Layer Count times, with the same weights each time.
type Repeat struct {
	Layer Layer
	Count int
}

// Apply implements [Layer].
func (r Repeat) Apply(s *Scope, x *G.Node) (_ *G.Node, err error) {
	if r.Count < 1 {
		return nil, fmt.Errorf("a Repeat has Count %d: it needs at least 1", r.Count)
	}
	for range r.Count {
		if x, err = s.Apply("", r.Layer, x); err != nil {
			return nil, err
		}
	}
	return x, nil
}

func sameWidth(what string, x, y *G.Node) error {
	if !slices.Equal(x.Shape(), y.Shape()) {
		return fmt.Errorf("%s turns width %d into %d: end it with a layer of %[2]d outputs", what, x.Shape()[1], y.Shape()[1])
	}
	return nil
}
