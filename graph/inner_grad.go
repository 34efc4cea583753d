package graph

import (
	"errors"

	G "gorgonia.org/gorgonia"
)

// A gradWatch makes gorgonia.Grad right inside a field, however often it is called.
//
// Left alone, Grad takes each derivative that an earlier call stored on a node
// for its own, and uses the formulas that ruleFor replaces. But it begins by
// asking every op of the graph for its DiffWRT. The watch is such an op, off to
// the side, and uses that moment to clear the stored derivatives and to put our
// rules in place. It is only ever added to our private graphs.
type gradWatch struct {
	*anchorOp
	graph  *G.ExprGraph
	traced *definition
	err    error
}

func watchGrad(input *G.Node, traced *definition) *gradWatch {
	w := &gradWatch{anchorOp: newAnchor(input), graph: input.Graph(), traced: traced}
	G.Must(G.ApplyOp(w, input))
	return w
}

func (w *gradWatch) DiffWRT(inputs int) []bool {
	w.traced.applyMode(w.graph) // the formulas depend on it
	for _, n := range w.graph.AllNodes() {
		forgetDerivative(n)
		op, differentiable := n.Op().(G.SDOp)
		_, ours := n.Op().(sliceOp)
		_, corrected := n.Op().(correctedOp)
		_, isWatch := n.Op().(*gradWatch)
		switch {
		case isWatch:
		case opType(n) == atType:
			w.err = errors.New("gorgonia.Grad takes At for a constant: use graph.Grad, or Slice")
		case differentiable && !ours && !corrected && len(differentiableOperands(n)) > 0:
			replaceOp(n, correctedOp{SDOp: op})
		}
	}
	return make([]bool, inputs)
}

// finish gives the nodes their own ops back.
func (w *gradWatch) finish() error {
	for _, n := range w.graph.AllNodes() {
		if op, corrected := n.Op().(correctedOp); corrected {
			replaceOp(n, op.SDOp)
		}
	}
	return w.err
}

// correctedOp is an op of Gorgonia's that is differentiated by pullBack.
type correctedOp struct {
	G.SDOp
	unequal bool // keeps Gorgonia from handing out the node for a later request
}

func (op correctedOp) Hashcode() uint32 {
	if op.unequal {
		return ^op.SDOp.Hashcode()
	}
	return op.SDOp.Hashcode()
}

func (correctedOp) SymDiff(inputs G.Nodes, output, cotangent *G.Node) (G.Nodes, error) {
	return pullBack(output, inputs, cotangent)
}

// plainOp returns n's op as Gorgonia made it.
func plainOp(n *G.Node) G.Op {
	if op, corrected := n.Op().(correctedOp); corrected {
		return op.SDOp
	}
	return n.Op()
}
