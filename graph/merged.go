package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// sliceModulus is the period with which Gorgonia confuses the ends of slices: it hashes each as a byte.
const sliceModulus = 256

// checkMerged refuses a trace in which Gorgonia has handed out one node for two
// different ops. The graph keeps no sign of the second, so the function is built
// once more, on a graph that gives each request for such a node a node of its own.
func (d *definition) checkMerged(tr *trace, rows int) (err error) {
	defer guard(&err)
	suspects := slices.DeleteFunc(slices.Clone(tr.x.Graph().AllNodes()), func(n *G.Node) bool { return !mayBeMerged(n) })
	if len(suspects) == 0 {
		return nil
	}
	g := G.NewGraph()
	for _, n := range suspects {
		keepApart(g, n.Hashcode())
	}
	_, _ = d.traceOn(g, rows) // only its requests count, and they are there even if it fails
	for _, n := range suspects {
		asked := keptApart(g, n.Hashcode())
		differs := func(m *G.Node) bool { return opType(m) == opType(n) && m.Op().String() != n.Op().String() }
		// Our own ops hash differently in each trace, and so does what follows them.
		// There a repeated request may have been for either op.
		if slices.ContainsFunc(asked, differs) || len(asked) == 0 && requests(n) > 1 {
			return mergedError(n)
		}
	}
	return nil
}

// mayBeMerged reports whether another op has the hash of n's.
func mayBeMerged(n *G.Node) bool {
	if opType(n) == sliceType {
		return operands(n)[0].Shape()[opInt(n, "along")] > sliceModulus
	}
	return opType(n) == softmaxType
}

func mergedError(n *G.Node) error {
	if opType(n) == softmaxType {
		return errors.New("it takes two of SoftMax and LogSoftMax of one node, which Gorgonia merges: take LogSoftMax once, and Exp of that")
	}
	return fmt.Errorf("it takes %q, and again or a multiple of %d further on, which Gorgonia merges with it: Reshape to give the parts an axis of their own", n.Op(), sliceModulus)
}

// keepApart makes g add a new node for each request that has the given hash. It
// plants a node of that hash, with which Gorgonia compares each request first.
func keepApart(g *G.ExprGraph, hash uint32) {
	seed := G.NewScalar(G.NewGraph(), G.Float64)
	hashIndex(g)[hash] = G.Must(G.ApplyOp(&separatorOp{newAnchor(seed), g, hash}, seed))
}

// keptApart returns the nodes that g has added since keepApart.
func keptApart(g *G.ExprGraph, hash uint32) G.Nodes {
	sharers := hashCollisions(g)[hash]
	if len(sharers) == 0 {
		return nil
	}
	return sharers[1:] // after the planted one
}

// A separatorOp, on being compared, makes the earlier requests equal to no other.
type separatorOp struct {
	*anchorOp
	graph *G.ExprGraph
	hash  uint32
}

func (op *separatorOp) Hashcode() uint32 {
	for _, n := range keptApart(op.graph, op.hash) {
		replaceOp(n, correctedOp{SDOp: plainOp(n).(G.SDOp), unequal: true})
	}
	return op.anchorOp.Hashcode()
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
