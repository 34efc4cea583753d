package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// Grad adds the gradients of a scalar cost to its graph, and returns one for
// each node of wrt. It stands in for gorgonia.Grad, whose formulas are wrong for
// several ops, and gives more: it may be called again on one graph, also on its
// own results, and wrt may hold any node. One that does not affect the cost
// gets zeros.
//
// For an input node, Node.Grad and Gorgonia's solvers see the latest call's gradient.
func Grad(cost *G.Node, wrt ...*G.Node) (G.Nodes, error) {
	gradients, err := grad(cost, wrt)
	if err != nil {
		return nil, fmt.Errorf("graph: cannot differentiate: %w", err)
	}
	return gradients, nil
}

func grad(cost *G.Node, wrt G.Nodes) (gradients G.Nodes, err error) {
	defer guard(&err)
	if err := checkRelated(cost, wrt...); err != nil {
		return nil, err
	}
	if !cost.IsScalar() {
		return nil, fmt.Errorf("the cost has shape %v: reduce it to a scalar with Sum or Mean", cost.Shape())
	}
	if gradients, err = backpropagate(cost, number(cost, 1), wrt); err != nil {
		return nil, err
	}
	for i, n := range wrt {
		if gradients[i] == nil {
			gradients[i] = times(n, number(n, 0))
		}
		if n.IsVar() {
			forgetDerivative(n)
			G.SetDerivOf(gradients[i], n)
		}
	}
	return gradients, nil
}

// checkRelated checks that the nodes are floats of one graph.
func checkRelated(first *G.Node, others ...*G.Node) error {
	for _, n := range append(G.Nodes{first}, others...) {
		switch {
		case n == nil || n.Graph() == nil:
			return errors.New("a node is nil or in no graph")
		case n.Graph() != first.Graph():
			return fmt.Errorf("%q and %q are in different graphs", first.Name(), n.Name())
		case !isFloat(n.Dtype()):
			return fmt.Errorf("%q is %v: use float64 or float32", n.Name(), n.Dtype())
		}
	}
	return nil
}

// backpropagate returns cotangentᵀ·∂y/∂n for each n of wrt, in n's shape, or nil
// where n does not affect y. It only adds nodes, so it can be repeated.
func backpropagate(y, cotangent *G.Node, wrt G.Nodes) (gradients G.Nodes, err error) {
	defer guard(&err)
	order := ancestry(differentiableOperands, y)
	affected := map[*G.Node]bool{}
	isAffected := func(n *G.Node) bool { return affected[n] }
	for _, n := range order {
		affected[n] = slices.Contains(wrt, n) || slices.ContainsFunc(differentiableOperands(n), isAffected)
	}

	cotangents := map[*G.Node]*G.Node{y: cotangent}
	for _, n := range slices.Backward(order) {
		if !slices.ContainsFunc(differentiableOperands(n), isAffected) {
			continue
		}
		in := operands(n)
		terms, err := pullBack(n, in, cotangents[n])
		if err != nil {
			return nil, fmt.Errorf("in %q: %w", n.Op(), err)
		}
		for i, flows := range gradientFlows(n, len(in)) {
			switch sum := cotangents[in[i]]; {
			case !flows || !affected[in[i]]:
			case sum == nil:
				cotangents[in[i]] = terms[i]
			default:
				cotangents[in[i]] = plus(sum, terms[i])
			}
		}
	}
	for _, n := range wrt {
		gradients = append(gradients, cotangents[n])
	}
	return gradients, nil
}

// pullBack takes n's cotangent to its operands, by our rule for the op if there
// is one, and by the op's own otherwise.
func pullBack(n *G.Node, in G.Nodes, cotangent *G.Node) (terms G.Nodes, err error) {
	defer guard(&err)
	op, differentiable := plainOp(n).(G.SDOp)
	switch own := ruleFor(n); {
	case own != nil:
		terms = own(n, in, cotangent)
	case hasWrongGradient(n):
		return nil, wrongGradient(n)
	case differentiable:
		if terms, err = op.SymDiff(in, n, cotangent); err != nil {
			return nil, err
		}
	default:
		return nil, errors.New("the op has no gradient: give it the methods of gorgonia.SDOp, or compute it from other ops")
	}
	for i, flows := range gradientFlows(n, len(in)) {
		if !flows {
			continue
		}
		if size(terms[i].Shape()) != size(in[i].Shape()) {
			return nil, fmt.Errorf("an operand of shape %v gets a gradient of shape %v: check the op's SymDiff", in[i].Shape(), terms[i].Shape())
		}
		terms[i] = reshaped(terms[i], in[i].Shape()...)
	}
	return terms, nil
}

// gradientFlows says which of n's operands have a gradient. An op that does not
// say is taken to need all, so that it is refused rather than skipped.
func gradientFlows(n *G.Node, operands int) []bool {
	if op, ok := n.Op().(G.SDOp); ok && operands > 0 && opType(n) != atType {
		return op.DiffWRT(operands)[:operands] // CTCLoss lists one too many
	}
	return slices.Repeat([]bool{true}, operands)
}

// differentiableOperands returns the children that a gradient flows to.
func differentiableOperands(n *G.Node) G.Nodes {
	children := operands(n)
	var kept G.Nodes
	for i, flows := range gradientFlows(n, len(children)) {
		if flows {
			kept = append(kept, children[i])
		}
	}
	return kept
}
