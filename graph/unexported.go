package graph

import (
	"reflect"
	"slices"

	G "gorgonia.org/gorgonia"
)

// Gorgonia has no accessor for an op's settings, and no way to give a node
// another op or to forget its derivative. This file is the only one that goes
// around that. The names are those of v0.9.18, and the tests use each of them.

// hiddenField returns the address of an unexported field. It panics if the field
// is gone or has another type.
func hiddenField[T any, Owner G.Node | G.ExprGraph](owner *Owner, name string) *T {
	field := reflect.ValueOf(owner).Elem().FieldByName(name)
	return reflect.NewAt(field.Type(), field.Addr().UnsafePointer()).Interface().(*T)
}

// requests counts the calls that returned n, which has one operand. The graph
// adds an edge for each, and drops the repeats whenever it is asked for its edges.
func requests(n *G.Node) (count int) {
	readers := *hiddenField[map[*G.Node]G.Nodes](n.Graph(), "to")
	for _, reader := range readers[operands(n)[0]] {
		if reader == n {
			count++
		}
	}
	return count
}

// hashIndex is where g looks for a node that it has already.
func hashIndex(g *G.ExprGraph) map[uint32]*G.Node {
	return *hiddenField[map[uint32]*G.Node](g, "byHash")
}

// hashCollisions holds g's unequal nodes of one hash, in the order of their coming.
func hashCollisions(g *G.ExprGraph) map[uint32]G.Nodes {
	return *hiddenField[map[uint32]G.Nodes](g, "evac")
}

// replaceOp makes op compute n. It must take the same operands to the same shape.
func replaceOp(n *G.Node, op G.Op) { *hiddenField[G.Op](n, "op") = op }

// forgetDerivative undoes gorgonia.SetDerivOf.
func forgetDerivative(n *G.Node) {
	if n.Deriv() == nil {
		return
	}
	owners := hiddenField[G.Nodes](n.Deriv(), "derivOf")
	*owners = slices.DeleteFunc(*owners, func(owner *G.Node) bool { return owner == n })
	*hiddenField[*G.Node](n, "deriv") = nil
}

// opSetting reads a field of n's op.
func opSetting(n *G.Node, name string) reflect.Value {
	return reflect.Indirect(reflect.ValueOf(plainOp(n))).FieldByName(name)
}

func opInt(n *G.Node, name string) int { return int(opSetting(n, name).Int()) }

func opInts(n *G.Node, name string) []int {
	list := opSetting(n, name)
	values := make([]int, list.Len())
	for i := range values {
		values[i] = int(list.Index(i).Int())
	}
	return values
}
