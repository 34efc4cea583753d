package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// sliceModulus is the period with which Gorgonia confuses the ends of slices: it hashes each as a byte.
const sliceModulus = 256

// checkMerged refuses a node that was asked for twice if Gorgonia would also
// have handed it out for another op. Nothing tells which was meant. The repeats
// show only until the graph is first sorted, so this serves fresh traces.
func checkMerged(nodes G.Nodes) error {
	for _, n := range nodes {
		if opType(n) != softmaxType && opType(n) != sliceType || requests(n) < 2 {
			continue
		}
		if opType(n) == softmaxType {
			return errors.New("it takes two of SoftMax and LogSoftMax of one node, which Gorgonia merges: take LogSoftMax once, and Exp of that")
		}
		// Equal parts of an axis are what is sliced in practice.
		axis := opInt(n, "along")
		whole := operands(n)[0].Shape()
		length := size(n.Shape()) * whole[axis] / size(whole)
		for apart := sliceModulus; apart+length <= whole[axis]; apart += sliceModulus {
			if apart%length == 0 {
				return fmt.Errorf("it takes %q twice, or also a slice %d further on, which Gorgonia merges with it: slice once, or Reshape to give the parts an axis of their own", n.Op(), apart)
			}
		}
	}
	return nil
}

// checkStale refuses a graph in which a later gorgonia.Grad has taken an earlier
// one's derivative for its own. Such a derivative is older than a node that it
// should have come back through.
func checkStale(nodes G.Nodes) error {
	for _, n := range nodes {
		if n.Op() == nil || n.Deriv() == nil {
			continue
		}
		predates := func(m *G.Node) bool { return m.Deriv() != nil && m.Deriv().ID() <= n.ID() && !isFixed(m.Deriv()) }
		// The later call was for the inputs whose derivatives are newer. If there are
		// none, it was for inputs that the earlier call had served.
		hasNewInput := func(root *G.Node) bool {
			return slices.ContainsFunc(ancestry(differentiableOperands, root), func(m *G.Node) bool {
				return m.Op() == nil && m.Deriv() != nil && m.Deriv().ID() > n.ID()
			})
		}
		for _, m := range differentiableOperands(n) {
			if m.Op() != nil && predates(m) && (hasNewInput(m) || !hasNewInput(n)) {
				return fmt.Errorf("gorgonia.Grad was called twice, and the second call reused the first's derivative of %q: call graph.Grad in its place", m.Op())
			}
		}
	}
	return nil
}
