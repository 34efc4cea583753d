package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// lowering rewrites a trace as a program that package fused runs one tile of
// samples at a time, and differentiates by its own rules.
//
// A node is lowered for a number of samples: its elements, in row-major order,
// are that many equal stretches, and the result is one stretch. For the state
// that number is the batch's size, and for a weight it is 1. An op that reads
// across stretches is refused, so success proves that the samples are apart.
//
// Its methods refuse by panicking with a refusal, which lower recovers.
type lowering struct {
	*fused.Builder
	samples int // in the batch
	leaves  map[*G.Node]leaf
	values  map[stretch]fused.Value
	path    Path
}

// leaf is an input of the trace, and the number of samples that it holds.
type leaf struct {
	value   fused.Value
	samples int
}

type stretch struct {
	node    *G.Node
	samples int
}

type refusal struct{ error }

func refuse(format string, args ...any) { panic(refusal{fmt.Errorf(format, args...)}) }

func refuseOp(n *G.Node) { refuse("%q has no fused form here", n.Op()) }

func refuseAcross(n *G.Node) { refuse("%q works across the samples", n.Op()) }

// lower returns the program that computes tr, or nil and the reason in the path.
func lower(d *definition, tr *trace) (*fused.Program, Path) {
	l := newLowering(d, tr)
	result, err := l.result(tr.y)
	if err != nil {
		var reason refusal
		if errors.As(err, &reason) {
			err = reason
		}
		return nil, Path{Reason: err.Error()}
	}
	return l.Program(result), l.path
}

func newLowering(d *definition, tr *trace) *lowering {
	samples := 1
	if tr.x.Dims() >= 2 {
		samples = tr.x.Shape()[0]
	}
	l := &lowering{
		Builder: fused.NewBuilder(size(tr.x.Shape()) / samples), samples: samples,
		values: map[stretch]fused.Value{}, path: Path{Fused: true},
	}
	l.leaves = map[*G.Node]leaf{tr.x: {fused.Input, samples}, tr.t: {l.Time(), 1}}
	shared, perRow := 0, 0
	for i, p := range tr.params {
		if n := size(p.Shape()); d.isPerRow(i) {
			l.leaves[p] = leaf{l.RowParam(shared, perRow, n/samples), samples}
			perRow += n / samples
		} else {
			l.leaves[p] = leaf{l.Param(shared, n), 1}
			shared += n
		}
	}
	return l
}

func (l *lowering) result(y *G.Node) (v fused.Value, err error) {
	defer guard(&err)
	return l.value(y, l.samples), nil
}

// value returns one sample's stretch of n.
func (l *lowering) value(n *G.Node, samples int) fused.Value {
	key := stretch{n, samples}
	if v, ok := l.values[key]; ok {
		return v
	}
	if !isFloat(n.Dtype()) {
		refuseOp(n)
	}
	if size(n.Shape())%samples != 0 {
		refuse("a value of shape %v is used as if it had a part for each sample", n.Shape())
	}
	v := l.compute(n, samples)
	if l.Width(v)*samples != size(n.Shape()) {
		refuseOp(n)
	}
	l.values[key] = v
	return v
}

// weight returns all of n, which must be the same for every sample.
func (l *lowering) weight(n *G.Node) fused.Value {
	v := l.value(n, 1)
	if !l.Shared(v) {
		refuse("a weight or an ODE's parameter depends on the sample")
	}
	return v
}

func (l *lowering) compute(n *G.Node, samples int) fused.Value {
	if given, ok := l.leaves[n]; ok {
		if given.samples != samples {
			refuse("samples are mixed, or a shared parameter has a part for each")
		}
		return given.value
	}
	if isFixed(n) {
		return l.constant(n, samples)
	}
	if length, known := staticSize(n); known {
		return l.Constant(float64(length))
	}
	in := operands(n)
	switch op := n.Op().(type) {
	case *convertOp:
		return l.value(in[0], samples)
	case *partOp:
		return l.block(op, in[0], samples)
	case *linearOp:
		if len(in) == 1 {
			return l.moved(n, samples, in, []*linearMap{op.oriented()})
		}
	}
	switch opType(n) {
	case reshapeType:
		return l.value(in[0], samples)
	case unaryType:
		return l.unary(n, l.value(in[0], samples))
	case binaryType:
		return l.binary(n, l.operand(in[0], n, samples), l.operand(in[1], n, samples))
	case productType:
		return l.product(n, in[0], in[1], samples)
	}
	return l.rearranged(n, in, samples)
}

func (l *lowering) constant(n *G.Node, samples int) fused.Value {
	values := make([]float64, size(n.Shape()))
	if err := readValue(values, n.Value()); err != nil {
		panic(err)
	}
	first := values[:len(values)/samples]
	for part := range slices.Chunk(values[len(first):], len(first)) {
		if !slices.Equal(part, first) {
			refuse("a constant differs from sample to sample")
		}
	}
	return l.Constant(slices.Clone(first)...)
}

// product lowers a matrix times a matrix or a vector. One factor must be a weight.
func (l *lowering) product(n, left, right *G.Node, samples int) fused.Value {
	var flipLeft, flipRight bool
	switch n.Op().String() {
	case "A × B", "A × b":
	case "A × Bᵀ":
		flipRight = true
	case "Aᵀ × B", "Aᵀ × b":
		flipLeft = true
	default:
		refuseOp(n)
	}
	if left.Dims() != 2 || right.Dims() > 2 {
		refuseOp(n)
	}
	if left.Shape()[0]%samples != 0 || flipLeft && samples > 1 {
		refuseAcross(n)
	}
	a, depth := l.value(left, samples), left.Shape()[1]
	if flipLeft {
		a, depth = l.transposed(a, depth), left.Shape()[0]
	}
	if size(right.Shape()) == depth && samples == 1 && l.Shared(a) { // A·b = (bᵀ·Aᵀ)ᵀ, and b may be the state
		return l.Product(l.value(right, 1), l.transposed(a, depth), depth)
	}
	b := l.weight(right)
	if flipRight {
		b = l.transposed(b, depth)
	}
	return l.Product(a, b, depth)
}

// transposed returns the transpose of a matrix with the given number of columns.
func (l *lowering) transposed(v fused.Value, cols int) fused.Value {
	rows := l.Width(v) / cols
	return l.Gather(v, rows*cols, func(i int) int { return i%rows*cols + i/rows })
}

// block lowers the end of a solve.
func (l *lowering) block(part *partOp, stack *G.Node, samples int) fused.Value {
	op, ok := stack.Op().(*solveOp)
	if !ok || part.offset+size(part.shape) != size(op.shape) || size(part.shape) != op.rows*op.field.Width {
		refuse("it uses an ODE's state before the last time")
	}
	if !op.fusable() || op.rows != samples {
		refuse("an ODE has a TimeNode, PerRow inputs, an Event, its own TileRows or samples that interact")
	}
	if op.evaluationField != nil {
		refuse("an ODE's field depends on the machine's mode")
	}
	in := operands(stack)
	var params []fused.Value
	for _, p := range in[1 : len(in)-1] { // the last operand is the record
		params = append(params, l.weight(p))
	}
	l.path.Narrow = l.path.Narrow || op.path.Narrow
	if !op.path.Fused {
		l.path.Fused, l.path.Reason = false, "only an ODE's field: "+op.path.Reason
	}
	block := &fused.Block{Field: op.field, Start: op.span.Start, End: op.span.Times[len(op.span.Times)-1], Settings: op.settings}
	return l.Solve(block, l.value(in[0], samples), params...)
}
