package koopman

import (
	"errors"
	"fmt"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/lift"
)

// An Encoder is a copy of a model inside a Gorgonia graph.
type Encoder struct {
	// Lifted is Ψ of the node given to [Model.Encoder].
	Lifted *G.Node
	// Params are the dictionary's weights and K, or empty for a frozen encoder.
	Params G.Nodes

	model    *Model
	k, drive *G.Node
}

// Encoder adds the model to the graph of x, a float64 matrix in the data's
// units. A row of x is a history, oldest sample first: Delays+1 samples, each its
// states and then its inputs. An angle stands as its cosine and its sine, here
// and in [Encoder.States]. Training the copy leaves the Model as it is.
func (m *Model) Encoder(x *G.Node, trainable bool) (*Encoder, error) {
	width := (m.Delays() + 1) * m.linear.RawWidth()
	if !hasColumns(x, width) {
		return nil, fmt.Errorf("the encoder takes a float64 matrix of %d columns: %d samples of %d values", width, m.Delays()+1, m.linear.RawWidth())
	}
	e, b := &Encoder{model: m}, &lift.Builder{Graph: x.Graph()}
	if trainable {
		b.Params = &e.Params
	}
	linear, offset := m.linear.HistoryMap()
	e.Lifted = m.linear.Node(b, b.Affine(x, linear, offset))
	a, drive, _ := m.StateSpace()
	e.k = b.Weight(a.T())
	if drive != nil {
		e.drive = b.Weight(drive.T())
	}
	return e, b.Err
}

func hasColumns(x *G.Node, columns int) bool {
	return x != nil && x.Dims() == 2 && x.Shape()[1] == columns && x.Dtype() == tensor.Float64
}

// checkLifted refuses what is not Ψ in the encoder's graph.
func (e *Encoder) checkLifted(lifted *G.Node) error {
	if !hasColumns(lifted, e.model.linear.Size) || lifted.Graph() != e.Lifted.Graph() {
		return fmt.Errorf("lifted states are a float64 matrix of %d columns in the encoder's graph; take them from Lifted or Step", e.model.linear.Size)
	}
	return nil
}

// Step advances lifted states by one linear step. inputs, in the data's units,
// are as for [Stepper.Step], and nil for a model without any.
func (e *Encoder) Step(lifted, inputs *G.Node) (*G.Node, error) {
	if err := e.checkLifted(lifted); err != nil {
		return nil, err
	}
	if e.drive == nil && inputs != nil {
		return nil, errors.New("the step was given inputs, and the model has none; give nil")
	}
	if rows := lifted.Shape()[0]; e.drive != nil && (!hasColumns(inputs, e.model.linear.Inputs) || inputs.Shape()[0] != rows || inputs.Graph() != lifted.Graph()) {
		return nil, fmt.Errorf("the model has inputs; give them as a %d × %d float64 matrix in the encoder's graph", rows, e.model.linear.Inputs)
	}
	b := lift.Builder{Graph: lifted.Graph()}
	next := b.Binary(G.Mul, lifted, e.k)
	if inputs != nil {
		next = b.Binary(G.Add, next, b.Binary(G.Mul, inputs, e.drive))
	}
	return next, b.Err
}

// States reads the states, in the data's units, off lifted states.
func (e *Encoder) States(lifted *G.Node) (*G.Node, error) {
	if err := e.checkLifted(lifted); err != nil {
		return nil, err
	}
	b := lift.Builder{Graph: lifted.Graph()}
	states := b.Affine(lifted, e.model.linear.Readout(), nil)
	return states, b.Err
}
