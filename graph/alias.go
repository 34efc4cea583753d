package graph

import (
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// A TapeMachine computes an elementwise op in the memory of an operand that
// nothing needs any more. But it does not know that a Reshape shares the memory
// of its own operand, which may well be needed.

// isAlias reports whether n's value may share the memory of its first operand.
func isAlias(n *G.Node) bool {
	switch opType(n) {
	case reshapeType, repeatType, sliceType, concatType:
		return size(n.Shape()) == size(operands(n)[0].Shape())
	}
	return false
}

// findOverwrite reports the first op that a TapeMachine would run in the memory
// of a value that is still needed. It takes the nodes in the order in which they run.
func findOverwrite(order G.Nodes, sameRegister func(a, b *G.Node) bool) error {
	lastRead := map[*G.Node]int{}
	for i, n := range order {
		for _, operand := range operands(n) {
			lastRead[operand] = i
		}
	}
	needed := func(n *G.Node, after int) bool {
		last, read := lastRead[n]
		return !read || last > after || n.Op() == nil || isFixed(n) || slices.ContainsFunc(n.DerivOf(), (*G.Node).IsVar)
	}
	owner := map[*G.Node]*G.Node{}   // of each node's memory
	sharers := map[*G.Node]G.Nodes{} // of each owner's
	for i, n := range order {
		owner[n] = n
		if isAlias(n) {
			owner[n] = owner[operands(n)[0]]
		}
		sharers[owner[n]] = append(sharers[owner[n]], n)
		if opType(n) != binaryType && opType(n) != unaryType {
			continue
		}
		for _, written := range operands(n) {
			for _, victim := range sharers[owner[written]] {
				if sameRegister(n, written) && victim != written && needed(victim, i) {
					return overwriteError(n, victim)
				}
			}
		}
	}
	return nil
}

func overwriteError(writer, victim *G.Node) error {
	what := fmt.Sprintf("the result of %q while it is needed", victim.Op())
	if victim.Op() == nil {
		what = fmt.Sprintf("the input %q", victim.Name())
	}
	return fmt.Errorf("on a plain TapeMachine %q would overwrite %s, through a Reshape that shares its memory: run the graph on graph.NewMachine, which copies it", writer.Op(), what)
}

// copyingOp is an op whose result has memory of its own.
type copyingOp struct{ G.Op }

func (copyingOp) ReturnsPtr() bool     { return false }
func (copyingOp) OverwritesInput() int { return -1 }

func (op copyingOp) Do(values ...G.Value) (G.Value, error) {
	shared, err := op.Op.Do(values...)
	if err != nil {
		return nil, err
	}
	return G.CloneValue(shared)
}

// needsCopy reports whether n is an alias of memory that something else may need.
func needsCopy(n *G.Node) bool {
	if !isAlias(n) {
		return false
	}
	source := operands(n)[0]
	return source.Op() == nil || isFixed(source) || n.Graph().To(source.ID()).Len() > 1 || len(source.DerivOf()) > 0
}

// checkOverwrites reports the first overwrite on a plain TapeMachine.
func checkOverwrites(g *G.ExprGraph) error {
	order, err := G.Sort(g)
	if err != nil {
		return err
	}
	slices.Reverse(order)
	_, registers, err := G.Compile(g)
	if err != nil {
		return err
	}
	return findOverwrite(order, func(a, b *G.Node) bool { return registers[a] == registers[b] })
}
