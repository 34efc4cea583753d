package layers

import (
	"fmt"
	"slices"
	"strings"

	G "gorgonia.org/gorgonia"
)

// An Activation is an elementwise function, and a [Layer] of its own. Its text
// form is its name in lower case.
type Activation int

// The activations. All run on fused kernels.
const (
	Identity Activation = iota
	Tanh
	Sigmoid
	ReLU
	Softplus // log(1 + eˣ)
	SiLU     // x·sigmoid(x)
	Sin
)

var activationNames = []string{"identity", "tanh", "sigmoid", "relu", "softplus", "silu", "sin"}

// Apply implements [Layer].
func (a Activation) Apply(_ *Scope, x *G.Node) (*G.Node, error) {
	switch a {
	case Identity:
		return x, nil
	case Tanh:
		return G.Tanh(x)
	case Sigmoid:
		return G.Sigmoid(x)
	case ReLU:
		return G.Rectify(x)
	case Softplus:
		return G.Softplus(x)
	case SiLU:
		gate, err := G.Sigmoid(x)
		if err != nil {
			return nil, err
		}
		return G.HadamardProd(x, gate)
	case Sin:
		return G.Sin(x)
	}
	return nil, unknownActivation(a.String())
}

func unknownActivation(name string) error {
	return fmt.Errorf("unknown activation %q: use one of %s", name, strings.Join(activationNames, ", "))
}

// String returns the activation's text form.
func (a Activation) String() string {
	if a < 0 || int(a) >= len(activationNames) {
		return fmt.Sprintf("Activation(%d)", int(a))
	}
	return activationNames[a]
}

// MarshalText implements [encoding.TextMarshaler].
func (a Activation) MarshalText() ([]byte, error) {
	if !slices.Contains(activationNames, a.String()) {
		return nil, unknownActivation(a.String())
	}
	return []byte(a.String()), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (a *Activation) UnmarshalText(text []byte) error {
	i := slices.Index(activationNames, string(text))
	if i < 0 {
		return unknownActivation(string(text))
	}
	*a = Activation(i)
	return nil
}
