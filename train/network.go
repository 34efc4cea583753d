package train

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

// A Family is a kind of network. The zero value is NODE.
type Family string

// The paper's two networks.
const (
	NODE Family = "node"
	MLP  Family = "mlp"
)

// A Network is a learned dictionary. Sizes left at zero follow from the number
// of values that it reads.
type Network struct {
	Family Family
	// Features is the number of outputs; zero means 22.
	Features int
	// Width is that of the hidden state (l or l′), and FieldWidth that inside a NODE's field (l″).
	Width, FieldWidth int
	// Depth counts an MLP's input layer and blocks, or the matrices of a NODE's field. Zero means 3.
	Depth int
	// Components is that of [koopman.Learned]. Zero reads all values.
	Components int
	// Solver is a NODE's. nil means two steps of RK4, with their exact gradient.
	Solver *odeint.Settings
}

const defaultFeatures = 22

// maxWeights bounds a Network, whose gradient each thread holds several times.
const maxWeights = 20_000_000

func (n Network) check() error {
	switch widest := float64(max(n.Features, n.Width, n.FieldWidth, 24)); {
	case !slices.Contains([]Family{"", NODE, MLP}, n.Family):
		return fmt.Errorf("%q is not a family of networks; use node or mlp", n.Family)
	case min(n.Features, n.Width, n.FieldWidth, n.Depth, n.Components) < 0:
		return fmt.Errorf("the network's features, widths and depth must not be negative")
	case n.Family != MLP && n.Depth == 1:
		return fmt.Errorf("a NODE's field has at least 2 matrices; give a depth of 2 or more")
	case n.Features > koopman.MaxLifted || widest*widest*float64(cmp.Or(n.Depth, 3)) > maxWeights:
		return fmt.Errorf("the network is over the limit of %d features or about %d weights; make it smaller", koopman.MaxLifted, maxWeights)
	}
	return nil
}

// dictionary sizes the network for a z of that many values. The widths are multiples of a vector's 8.
func (n Network) dictionary(inputs int, linear, raw bool) koopman.Dictionary {
	width := cmp.Or(n.Width, min(160, max(24, (inputs+23)/8*8)))
	features, depth := cmp.Or(n.Features, defaultFeatures), cmp.Or(n.Depth, 3)
	if n.Family == MLP {
		return koopman.Learned{Layer: layers.MLP(width, depth, features), Components: n.Components}
	}
	solver := odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed}
	if n.Solver != nil {
		solver = *n.Solver
	}
	node := layers.NODE(width, cmp.Or(n.FieldWidth, min(width, 32)), depth, features, solver)
	// With the paper's weights a narrow field starts almost linear, and a linear
	// model needs many independent features at any width.
	if linear {
		redraw(node, 2)
	} else if width < 24 && !raw {
		redraw(node, 1)
	}
	return koopman.Learned{Layer: node, Components: n.Components}
}

// redraw gives a NODE's field Glorot's weights.
func redraw(node layers.Layer, gain float64) {
	if all, ok := node.(layers.Sequential); ok {
		field := all[1].(layers.ODE).Field.(layers.Sequential)
		for i, layer := range field {
			dense := layer.(layers.Dense)
			dense.Init = layers.Glorot(gain)
			field[i] = dense
		}
	}
}

// learns reports whether a dictionary has weights to train. nil stands for a Network.
func learns(d koopman.Dictionary) bool {
	switch d := d.(type) {
	case nil, koopman.Learned, *koopman.Learned:
		return true
	case koopman.Concat:
		return slices.ContainsFunc(d, learns)
	}
	return false
}

// describe returns a dictionary's name, and with full set, all that can be told of its settings.
func describe(d koopman.Dictionary, full bool) string {
	name := "other"
	switch d := d.(type) {
	case koopman.Concat:
		var names []string
		for _, part := range d {
			names = append(names, describe(part, full))
		}
		return strings.Join(names, "+")
	case koopman.Bilinear:
		return "bilinear " + describe(d.Dictionary, full)
	case koopman.Projected:
		if full {
			return fmt.Sprint(describe(d.Dictionary, full), " of ", d.Components)
		}
		return describe(d.Dictionary, full)
	case *koopman.Learned:
		return describe(*d, full)
	case koopman.Learned:
		if architecture, err := layers.Marshal(d.Layer); full && err == nil {
			return string(architecture)
		}
		return "learned"
	case koopman.Identity:
		name = "dmd"
	case koopman.Polynomial:
		name = "poly"
	case koopman.RBF:
		name = "rbf"
	case koopman.Fourier:
		name = "fourier"
	}
	if full {
		return name + spellFields(d)
	}
	return name
}
