package koopman

import (
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/graph"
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
// states and then its inputs. Training the copy leaves the Model as it is.
func (m *Model) Encoder(x *G.Node, trainable bool) (*Encoder, error) {
	width := (m.delays + 1) * m.rawWidth()
	if !hasColumns(x, width) {
		return nil, fmt.Errorf("the encoder takes a float64 matrix of %d columns: %d samples of %d values", width, m.delays+1, m.rawWidth())
	}
	e, b := &Encoder{model: m}, builder{g: x.Graph()}
	if trainable {
		b.params = &e.Params
	}
	linear, offset := m.embeddingMap()
	z := b.affine(x, linear, offset)

	// Columns are placed by products, because Concat's gradient drops an axis of length 1.
	at := func(column, count int) *mat.Dense { return part(identity(m.lifted), column, column+count, 0, m.lifted) }
	one := make([]float64, m.lifted)
	one[0] = float64(m.constant)
	e.Lifted = b.affine(z, at(m.constant, m.width()), one)
	column := m.constant + m.width()
	for _, p := range m.parts {
		y := b.unary(func(z *G.Node) (*G.Node, error) { return p.node(z, b.params) }, z)
		e.Lifted = b.binary(G.Add, e.Lifted, b.affine(y, at(column, p.count()), nil))
		column += p.count()
	}
	a, drive, _ := m.StateSpace()
	if e.k = b.weight(a.T()); drive != nil {
		e.drive = b.weight(drive.T())
	}
	return e, b.err
}

func hasColumns(x *G.Node, columns int) bool {
	return x != nil && x.Dims() == 2 && x.Shape()[1] == columns && x.Dtype() == tensor.Float64
}

// checkLifted refuses what is not Ψ in the encoder's graph.
func (e *Encoder) checkLifted(lifted *G.Node) error {
	if !hasColumns(lifted, e.model.lifted) || lifted.Graph() != e.Lifted.Graph() {
		return fmt.Errorf("lifted states are a float64 matrix of %d columns in the encoder's graph; take them from Lifted or Step", e.model.lifted)
	}
	return nil
}

// embeddingMap returns z as an affine function of a history.
func (e *embedding) embeddingMap() (linear *mat.Dense, offset []float64) {
	width := (e.delays + 1) * e.rawWidth()
	centred := *e
	centred.mean = make([]float64, len(e.mean))
	apply := func(e *embedding, raw, z []float64) {
		rows := make([]float64, (e.delays+1)*e.rowWidth())
		e.encode(rows, raw)
		e.embed(z, rows, e.delays)
	}
	linear, offset = mat.NewDense(width, e.width(), nil), make([]float64, e.width())
	apply(e, make([]float64, width), offset)
	for i := range width {
		unit := make([]float64, width)
		unit[i] = 1
		apply(&centred, unit, linear.RawRowView(i))
	}
	return linear, offset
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
	if rows := lifted.Shape()[0]; e.drive != nil && (!hasColumns(inputs, e.model.inputs) || inputs.Shape()[0] != rows || inputs.Graph() != lifted.Graph()) {
		return nil, fmt.Errorf("the model has inputs; give them as a %d × %d float64 matrix in the encoder's graph", rows, e.model.inputs)
	}
	b := builder{g: lifted.Graph()}
	next := b.binary(G.Mul, lifted, e.k)
	if inputs != nil {
		next = b.binary(G.Add, next, b.binary(G.Mul, inputs, e.drive))
	}
	return next, b.err
}

// States reads the states, in the data's units, off lifted states.
func (e *Encoder) States(lifted *G.Node) (*G.Node, error) {
	if err := e.checkLifted(lifted); err != nil {
		return nil, err
	}
	b := builder{g: lifted.Graph()}
	states := b.affine(lifted, e.model.readout(), nil)
	return states, b.err
}

// builder adds nodes to a graph. It keeps the first error, and then adds nothing.
type builder struct {
	g      *G.ExprGraph
	params *G.Nodes // nil makes weights constants
	err    error
}

func (b *builder) unary(op func(*G.Node) (*G.Node, error), x *G.Node) (y *G.Node) {
	if b.err == nil {
		y, b.err = op(x)
	}
	return y
}

func (b *builder) binary(op func(x, y *G.Node) (*G.Node, error), x, y *G.Node) *G.Node {
	return b.unary(func(x *G.Node) (*G.Node, error) { return op(x, y) }, x)
}

func (b *builder) constant(m mat.Matrix) (n *G.Node) {
	if t := matrixTensor(mat.DenseCopyOf(m)); b.err == nil {
		n, b.err = graph.Constant(b.g, t.Shape, t.Data)
	}
	return n
}

func (b *builder) weight(m mat.Matrix) (n *G.Node) {
	if b.params == nil || b.err != nil {
		return b.constant(m)
	}
	t := matrixTensor(mat.DenseCopyOf(m))
	n, b.err = graph.NewParam(b.g, fmt.Sprint("koopman.K", len(b.g.AllNodes())), t.Shape, t.Data)
	*b.params = append(*b.params, n)
	return n
}

// affine returns x·w + offset for fixed w and offset, which may be nil.
func (b *builder) affine(x *G.Node, w *mat.Dense, offset []float64) *G.Node {
	y := b.binary(G.Mul, x, b.constant(w))
	if offset == nil {
		return y
	}
	add := func(y, row *G.Node) (*G.Node, error) { return G.BroadcastAdd(y, row, nil, []byte{0}) }
	return b.binary(add, y, b.constant(mat.NewDense(1, len(offset), slices.Clone(offset))))
}
