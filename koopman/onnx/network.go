package onnx

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/layers"
)

// scope is a place in a network, named as package layers names it.
type scope struct {
	*writer
	net    *layers.Network
	prefix string
	time   float64 // inside an ODE's field
}

func (s scope) within(name string) scope {
	s.prefix = strings.Trim(s.prefix+"."+name, ".")
	return s
}

// param returns a copy of a parameter, or nil if the layer has none of that name.
func (s scope) param(name string) []float64 {
	for _, p := range s.net.Params() {
		if p.Name == s.within(name).prefix {
			count := 1
			for _, n := range p.Shape {
				count *= n
			}
			return slices.Clone(s.net.Weights()[p.Offset:][:count])
		}
	}
	return nil
}

func (s scope) layer(layer layers.Layer, x value) (y value, err error) {
	switch l := layer.(type) {
	case layers.Dense:
		return s.dense(l, x)
	case layers.Activation:
		return s.activate(l, x)
	case layers.ODE:
		return s.solve(l, x)
	case layers.Residual:
		if y, err = s.layer(l.Layer, x); err != nil {
			return y, err
		}
		return s.combine("Add", x, y), nil
	case layers.Sequential:
		for i := 0; i < len(l) && err == nil; i++ {
			x, err = s.within(strconv.Itoa(i)).layer(l[i], x)
		}
		return x, err
	case layers.Repeat:
		for i := 0; i < l.Count && err == nil; i++ {
			x, err = s.layer(l.Layer, x)
		}
		return x, err
	}
	return y, fmt.Errorf("%w: its layer %s is a %T; build the network from Dense, Activation, Sequential, Residual, Repeat and ODE",
		ErrUnsupported, cmp.Or(s.prefix, "0"), layer)
}

func (s scope) dense(d layers.Dense, x value) (value, error) {
	bias := s.param("bias")
	if d.Time {
		bias = append(bias, make([]float64, d.Outputs-len(bias))...)
		floats.AddScaled(bias, s.time, s.param("time"))
	}
	return s.activate(d.Activation, s.affine(x, mat.NewDense(x.width(), d.Outputs, s.param("weight")), bias))
}

// activate spells out the activations whose operators a runtime may have only in float32.
func (g *graph) activate(a layers.Activation, x value) (value, error) {
	sigmoid := func() value { // (1 + tanh(x/2)) / 2
		return g.combine("Mul", g.combine("Add", g.apply("Tanh", g.combine("Mul", x, g.row(0.5))), g.row(1)), g.row(0.5))
	}
	switch a {
	case layers.Identity:
		return x, nil
	case layers.Tanh:
		return g.apply("Tanh", x), nil
	case layers.Sin:
		return g.apply("Sin", x), nil
	case layers.ReLU:
		return g.combine("Max", x, g.row(0)), nil
	case layers.Sigmoid:
		return sigmoid(), nil
	case layers.SiLU:
		return g.combine("Mul", x, sigmoid()), nil
	case layers.Softplus: // max(x, 0) + log(1 + exp(−|x|)), which cannot overflow
		tail := g.apply("Log", g.combine("Add", g.apply("Exp", g.apply("Neg", g.apply("Abs", x))), g.row(1)))
		return g.combine("Add", g.combine("Max", x, g.row(0)), tail), nil
	}
	return x, fmt.Errorf("%w: it has the activation %v; use another, such as tanh", ErrUnsupported, a)
}

// solve writes an ODE block.
func (s scope) solve(o layers.ODE, h value) (value, error) {
	if o.Augment > 0 {
		h = s.join(h, s.affine(h, mat.NewDense(h.width(), o.Augment, nil), nil))
	}
	method, steps := o.Settings.Method, o.Settings.Steps
	if steps > 0 && len(o.Settings.Jumps) > 0 {
		return h, fmt.Errorf("%w: its layer %s has Jumps, which cut its equal steps; leave them out, since these layers have no jump in time",
			ErrUnsupported, cmp.Or(s.prefix, "0"))
	}
	if steps == 0 {
		method, steps, s.adaptive = standInMethod, s.standInSteps, true
	}
	field := s.within("field")
	return s.integrate(method, steps, cmp.Or(o.Duration, 1), h, func(time float64, h value) (value, error) {
		field.time = time
		return field.layer(o.Field, h)
	})
}
