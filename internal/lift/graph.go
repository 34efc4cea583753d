package lift

import (
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Builder adds nodes to a Gorgonia graph. It keeps the first error, and then adds nothing.
type Builder struct {
	Graph  *G.ExprGraph
	Params *G.Nodes // receives the weights; nil makes them constants
	Err    error

	shared map[any]G.Nodes
}

// Unary applies op to x.
func (b *Builder) Unary(op func(*G.Node) (*G.Node, error), x *G.Node) (y *G.Node) {
	if b.Err == nil {
		y, b.Err = op(x)
	}
	return y
}

// Binary applies op to x and y.
func (b *Builder) Binary(op func(x, y *G.Node) (*G.Node, error), x, y *G.Node) *G.Node {
	return b.Unary(func(x *G.Node) (*G.Node, error) { return op(x, y) }, x)
}

// Once returns the nodes that build made when it was first called with that key.
func (b *Builder) Once(key any, build func() G.Nodes) G.Nodes {
	if b.shared == nil {
		b.shared = map[any]G.Nodes{}
	}
	if _, made := b.shared[key]; !made {
		b.shared[key] = build()
	}
	return b.shared[key]
}

// Constant adds a copy of m.
func (b *Builder) Constant(m mat.Matrix) (n *G.Node) {
	if t := MatrixTensor(m); b.Err == nil {
		n, b.Err = graph.Constant(b.Graph, t.Shape, t.Data)
	}
	return n
}

// Weight adds a copy of m that is trained if the Builder has Params.
func (b *Builder) Weight(m mat.Matrix) *G.Node {
	t := MatrixTensor(m)
	return b.weight(t.Shape, t.Data)
}

func (b *Builder) weight(shape []int, values []float64) (n *G.Node) {
	switch {
	case b.Err != nil:
	case b.Params == nil:
		n, b.Err = graph.Constant(b.Graph, shape, values)
	default:
		n, b.Err = graph.NewParam(b.Graph, fmt.Sprint("koopman.W", len(b.Graph.AllNodes())), shape, slices.Clone(values))
		*b.Params = append(*b.Params, n)
	}
	return n
}

// Affine returns x·w + offset for fixed w and offset, which may be nil.
func (b *Builder) Affine(x *G.Node, w *mat.Dense, offset []float64) *G.Node {
	return b.AddRow(b.Binary(G.Mul, x, b.Constant(w)), offset)
}

// AddRow adds a fixed row, which may be nil, to each row of x.
func (b *Builder) AddRow(x *G.Node, row []float64) *G.Node {
	if row == nil {
		return x
	}
	add := func(x, row *G.Node) (*G.Node, error) { return G.BroadcastAdd(x, row, nil, []byte{0}) }
	return b.Binary(add, x, b.Constant(mat.NewDense(1, len(row), row)))
}

// Placement returns the matrix that moves count columns to the given column of a row of that width.
// Columns are placed by products, because Concat's gradient drops an axis of length 1.
func Placement(column, count, width int) *mat.Dense {
	return linalg.Block(linalg.Identity(width), column, column+count, 0, width)
}

// Node returns Ψ of z.
func (m *Map) Node(b *Builder, z *G.Node) *G.Node {
	one := make([]float64, m.Size)
	one[0] = float64(m.Constant)
	psi := b.Affine(z, Placement(m.Constant, m.Width(), m.Size), one)
	column := m.Fixed()
	for _, f := range m.Free {
		psi = b.Binary(G.Add, psi, b.Affine(f.Node(b, z), Placement(column, f.Count(), m.Size), nil))
		column += f.Count()
	}
	return psi
}

// HistoryMap returns z as an affine function of Delays+1 rows of data, laid end to end.
func (e *Embedding) HistoryMap() (linear *mat.Dense, offset []float64) {
	width := (e.Delays + 1) * e.RawWidth()
	centred := *e
	centred.Offset = make([]float64, len(e.Offset))
	apply := func(e *Embedding, raw, z []float64) {
		rows := make([]float64, (e.Delays+1)*e.RowWidth())
		e.Encode(rows, raw)
		e.Embed(z, rows, e.Delays)
	}
	linear, offset = mat.NewDense(width, e.Width(), nil), make([]float64, e.Width())
	apply(e, make([]float64, width), offset)
	for i := range width {
		unit := make([]float64, width)
		unit[i] = 1
		apply(&centred, unit, linear.RawRowView(i))
	}
	return linear, offset
}
