package layers

import (
	"cmp"
	"errors"
	"fmt"
	"math"

	G "gorgonia.org/gorgonia"
)

// Dense computes Activation(x·weight + bias).
type Dense struct {
	Outputs    int
	Activation Activation
	NoBias     bool

	// Time adds t·time, a learned row, as if the time were one more column of x.
	// The layer must be inside the field of an [ODE] block.
	Time bool

	// Init fills weight and time, and BiasInit the bias. Left zero, each is
	// uniform in ±1/√inputs.
	Init, BiasInit Initializer
}

// Apply implements [Layer].
func (d Dense) Apply(s *Scope, x *G.Node) (*G.Node, error) {
	if d.Outputs < 1 {
		return nil, fmt.Errorf("a Dense has %d Outputs: it needs at least 1", d.Outputs)
	}
	shape := []int{x.Shape()[1], d.Outputs}
	weight, err := s.Param("weight", shape, d.Init)
	if err != nil {
		return nil, err
	}
	y, err := G.Mul(x, weight)
	if err != nil {
		return nil, err
	}
	if !d.NoBias {
		bias, err := s.Param("bias", shape[1:], cmp.Or(d.BiasInit, Uniform(1/math.Sqrt(float64(shape[0])))).forShape(shape))
		if err != nil {
			return nil, err
		}
		if y, err = G.BroadcastAdd(y, bias, nil, []byte{0}); err != nil {
			return nil, err
		}
	}
	if d.Time {
		if y, err = d.addTime(s, y, shape); err != nil {
			return nil, err
		}
	}
	return d.Activation.Apply(s, y)
}

func (d Dense) addTime(s *Scope, y *G.Node, shape []int) (*G.Node, error) {
	if s.Time() == nil {
		return nil, errors.New("a Dense with Time set must be inside the field of an ODE block")
	}
	row, err := s.Param("time", shape[1:], d.Init.forShape(shape))
	if err != nil {
		return nil, err
	}
	if row, err = G.HadamardProd(row, s.Time()); err != nil {
		return nil, err
	}
	return G.BroadcastAdd(y, row, nil, []byte{0})
}
