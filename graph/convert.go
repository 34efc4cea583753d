package graph

import (
	"errors"
	"fmt"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// Convert returns n as float64 or float32, differentiably. It is how a float32
// graph uses [NewParam] and [Constant]; gorgonia.ConvType fails on a float64
// matrix.
//
// Keep the arithmetic of a graph in one precision: Gorgonia merges scalar
// constants that print alike, such as the two kinds of 1.
func Convert(n *G.Node, to tensor.Dtype) (*G.Node, error) {
	switch {
	case n == nil:
		return nil, errors.New("graph: the node to convert is nil")
	case !isFloat(n.Dtype()) || !isFloat(to):
		return nil, fmt.Errorf("graph: cannot convert %v to %v: use float64 and float32", n.Dtype(), to)
	case n.Dtype() == to:
		return n, nil
	}
	op := &convertOp{newSignature("convert", G.Nodes{n}, n.Shape())}
	op.dtype = to
	return G.ApplyOp(op, n)
}

// convertOp copies its operand into a value of the signature's type.
type convertOp struct{ signature }

func (op *convertOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *convertOp) run(_ caller, out []float64, in [][]float64) error {
	copy(out, in[0])
	return nil
}

func (op *convertOp) SymDiff(inputs G.Nodes, _, cotangent *G.Node) (G.Nodes, error) {
	gradient, err := Convert(cotangent, inputs[0].Dtype())
	return G.Nodes{gradient}, err
}

// DoDiff serves a LispMachine.
func (op *convertOp) DoDiff(_ G.ExecutionContext, inputs G.Nodes, output *G.Node) error {
	cotangent, err := gradientOf(output)
	if err != nil {
		return err
	}
	return addGradient(inputs[0], 0, cotangent)
}
