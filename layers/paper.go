package layers

import (
	"fmt"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/odeint"
)

// MLP is an affine input layer, depth−1 blocks h ← h + tanh(h·W + b) of the
// given width, and an affine output layer. The paper's depth is 3.
func MLP(width, depth, outputs int) Layer {
	if depth < 1 || depth > maxLayers {
		return invalid{fmt.Errorf("an MLP has depth %d: it must be from 1 to %d", depth, maxLayers)}
	}
	net := Sequential{Dense{Outputs: width}}
	for range depth - 1 {
		net = append(net, Residual{Dense{Outputs: width, Activation: Tanh}})
	}
	return append(net, Dense{Outputs: outputs})
}

// NODE is an affine input layer, an [ODE] block of the given width (l′ in the
// paper), and an affine output layer. The field is depth matrices with tanh
// between them and no biases, drawn with deviation 0.1; fieldWidth (l″) is the
// width between them. The paper's depth is 3: dh/dt = tanh(tanh(h·W₁)·W₂)·W₃.
func NODE(width, fieldWidth, depth, outputs int, settings odeint.Settings) Layer {
	if depth < 2 || depth > maxLayers {
		return invalid{fmt.Errorf("a NODE has depth %d: it must be from 2 to %d", depth, maxLayers)}
	}
	var field Sequential
	for range depth - 1 {
		field = append(field, Dense{Outputs: fieldWidth, Activation: Tanh, NoBias: true, Init: Normal(0.1)})
	}
	field = append(field, Dense{Outputs: width, NoBias: true, Init: Normal(0.1)})
	return Sequential{Dense{Outputs: width}, ODE{Field: field, Settings: settings}, Dense{Outputs: outputs}}
}

// invalid holds a constructor's error until the layer is used.
type invalid struct{ err error }

func (i invalid) Apply(*Scope, *G.Node) (*G.Node, error) { return nil, i.err }
