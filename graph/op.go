package graph

import (
	"errors"
	"fmt"
	"hash"
	"hash/fnv"
	"slices"
	"sync/atomic"

	"github.com/chewxy/hm"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/kernel"
)

// sliceOp is an op of this package: one that works on plain slices.
type sliceOp interface {
	run(c caller, out []float64, in [][]float64) error
}

// signature is the part of gorgonia.Op that all our ops share. None overwrites
// or returns an input, and none is ever merged with another.
type signature struct {
	name     string
	id       uint64
	operands []hm.Type
	sizes    []int
	dtype    tensor.Dtype
	shape    []int
}

var lastOpID atomic.Uint64

func newSignature(name string, inputs G.Nodes, shape []int) signature {
	s := signature{name: name, id: lastOpID.Add(1), dtype: inputs[0].Dtype(), shape: slices.Clone(shape)}
	for _, n := range inputs {
		s.operands, s.sizes = append(s.operands, n.Type()), append(s.sizes, size(n.Shape()))
	}
	return s
}

func (s *signature) Arity() int { return len(s.operands) }

// Type builds its result afresh, because Gorgonia hands it to a pool.
func (s *signature) Type() hm.Type {
	var result hm.Type = s.dtype
	if len(s.shape) > 0 {
		result = G.TensorType{Dims: len(s.shape), Of: s.dtype}
	}
	return hm.NewFnType(append(slices.Clone(s.operands), result)...)
}

func (s *signature) InferShape(...G.DimSizer) (tensor.Shape, error) {
	return append(tensor.Shape{}, s.shape...), nil
}

func (s *signature) ReturnsPtr() bool      { return false }
func (s *signature) CallsExtern() bool     { return false }
func (s *signature) OverwritesInput() int  { return -1 }
func (s *signature) String() string        { return s.name }
func (s *signature) WriteHash(h hash.Hash) { _, _ = fmt.Fprintf(h, "koopnode %s %d", s.name, s.id) }

func (s *signature) Hashcode() uint32 {
	h := fnv.New32a()
	s.WriteHash(h)
	return h.Sum32()
}

func (s *signature) DiffWRT(inputs int) []bool { return slices.Repeat([]bool{true}, inputs) }

// do is Do for a sliceOp. A machine calls it on a goroutine of its own, where a
// panic would end the process.
func (s *signature) do(op sliceOp, values []G.Value) (result G.Value, err error) {
	defer guard(&err)
	in := make([][]float64, len(s.sizes))
	for i, n := range s.sizes {
		if d, ok := values[i].(*tensor.Dense); ok && d.Dtype() == G.Float64 && contiguous(d) && size(d.Shape()) == n {
			in[i] = d.Float64s()
			continue
		}
		in[i] = make([]float64, n)
		if err := readValue(in[i], values[i]); err != nil {
			return nil, err
		}
	}
	out := make([]float64, size(s.shape))
	if err := op.run(caller{}, out, in); err != nil {
		return nil, err
	}
	return newValue(s.dtype, s.shape, out), nil
}

// recordOp solves, and returns the record, which is float64 in any graph. The
// gradient goes through the solveOp.
type recordOp struct {
	inertSignature
	*integrator
}

func (op *recordOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *recordOp) run(c caller, out []float64, in [][]float64) error { return op.forward(c, out, in) }

// solveOp is the results of a solve as a function of its inputs. It takes them
// from the record, which is one more operand, the last.
type solveOp struct {
	signature
	*integrator
}

func (op *solveOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *solveOp) run(_ caller, out []float64, in [][]float64) error {
	copy(out, op.record(in[len(in)-1]).results)
	return nil
}

func (op *solveOp) DiffWRT(inputs int) []bool {
	return append(slices.Repeat([]bool{true}, inputs-1), false)
}

// hasRows reports whether an operand has a row for each sample.
func (op *solveOp) hasRows(operand int) bool {
	end := len(op.sizes) - 1
	if op.timed && !op.ownTimes {
		end--
	}
	first := end - len(op.rowWidths)
	if op.ownTimes {
		first--
	}
	return operand == 0 || first <= operand && operand < end
}

func (op *solveOp) SymDiff(inputs G.Nodes, output, cotangent *G.Node) (G.Nodes, error) {
	// The backward op ignores the output's value. It takes it so that a second
	// derivative sees that it depends on the inputs, and is refused.
	last := len(inputs) - 1
	args := G.Nodes{cotangent, inputs[last], output}
	backward := &backwardOp{gradientSignature{newSignature("ODE gradient", args, []int{op.inputCount()})}, op.integrator}
	packed, err := G.ApplyOp(backward, args...)
	if err != nil {
		return nil, err
	}
	gradients, offset := make(G.Nodes, len(inputs)), 0
	for i, n := range inputs[:last] {
		if gradients[i], err = part(packed, offset, n.Shape()); err != nil {
			return nil, err
		}
		offset += op.sizes[i]
	}
	return gradients, nil
}

// DoDiff serves a LispMachine.
func (op *solveOp) DoDiff(_ G.ExecutionContext, inputs G.Nodes, output *G.Node) (err error) {
	defer guard(&err)
	cotangent, err := gradientOf(output)
	if err != nil {
		return err
	}
	last := len(inputs) - 1
	recorded, packed := make([]float64, op.recordSize()), make([]float64, op.inputCount())
	if err := readValue(recorded, inputs[last].Value()); err != nil {
		return err
	}
	if err := op.backward(caller{}, packed, recorded, cotangent); err != nil {
		return err
	}
	for i, n := range inputs[:last] {
		if err := addGradient(n, 0, packed[:op.sizes[i]]); err != nil {
			return err
		}
		packed = packed[op.sizes[i]:]
	}
	return nil
}

func gradientOf(n *G.Node) ([]float64, error) {
	v, err := n.Grad()
	if err != nil {
		return nil, err
	}
	values := make([]float64, size(n.Shape()))
	return values, readValue(values, v)
}

// addGradient adds to part of the derivative that a LispMachine keeps for n.
func addGradient(n *G.Node, offset int, values []float64) error {
	sum, err := gradientOf(n)
	if err != nil {
		return err
	}
	kernel.Axpy(sum[offset:][:len(values)], 1, values)
	v, err := n.Grad()
	if err != nil {
		return err
	}
	return writeValue(v, sum)
}

// gradientSignature is for ops that occur only in gradients. They must be
// SDOps, or Gorgonia could differentiate nothing else in their graph.
type gradientSignature struct{ signature }

func (*gradientSignature) SymDiff(G.Nodes, *G.Node, *G.Node) (G.Nodes, error) {
	return nil, errors.New("graph: an ODE solve has no second derivatives: take finite differences of its gradient")
}

// backwardOp computes the packed gradient from the cotangent and the record.
type backwardOp struct {
	gradientSignature
	*integrator
}

func (op *backwardOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *backwardOp) run(c caller, out []float64, in [][]float64) error {
	return op.backward(c, out, in[1], in[0])
}

// partOp copies a run of its operand's elements. Gorgonia's Slice and Reshape
// would drop axes of length 1 and share memory.
type partOp struct {
	signature
	offset int
}

func part(whole *G.Node, offset int, shape []int) (*G.Node, error) {
	return G.ApplyOp(&partOp{newSignature("ODE part", G.Nodes{whole}, shape), offset}, whole)
}

func (op *partOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *partOp) run(_ caller, out []float64, in [][]float64) error {
	copy(out, in[0][op.offset:])
	return nil
}

func (op *partOp) SymDiff(inputs G.Nodes, _, cotangent *G.Node) (G.Nodes, error) {
	place := &placeOp{gradientSignature{newSignature("ODE part gradient", G.Nodes{cotangent}, inputs[0].Shape())}, op.offset}
	gradient, err := G.ApplyOp(place, cotangent)
	return G.Nodes{gradient}, err
}

// DoDiff serves a LispMachine.
func (op *partOp) DoDiff(_ G.ExecutionContext, inputs G.Nodes, output *G.Node) error {
	cotangent, err := gradientOf(output)
	if err != nil {
		return err
	}
	return addGradient(inputs[0], op.offset, cotangent)
}

// placeOp is the gradient of a partOp: its operand among zeros.
type placeOp struct {
	gradientSignature
	offset int
}

func (op *placeOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *placeOp) run(_ caller, out []float64, in [][]float64) error {
	clear(out)
	copy(out[op.offset:], in[0])
	return nil
}

// inertSignature is for ops that pass no gradient to their operands.
type inertSignature struct{ signature }

func (*inertSignature) DiffWRT(inputs int) []bool { return make([]bool, inputs) }

func (*inertSignature) SymDiff(inputs G.Nodes, _, _ *G.Node) (G.Nodes, error) {
	return make(G.Nodes, len(inputs)), nil
}

// anchorOp is a scalar zero with one operand, which it ignores.
type anchorOp struct{ inertSignature }

func newAnchor(n *G.Node) *anchorOp {
	return &anchorOp{inertSignature{newSignature("anchor", G.Nodes{n}, nil)}}
}

func (op *anchorOp) Do(...G.Value) (G.Value, error) {
	return newValue(op.dtype, nil, []float64{0}), nil
}
