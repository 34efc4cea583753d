package graph

import (
	"errors"
	"fmt"
	"strings"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// Check reports the shapes of graph on which a TapeMachine gives wrong numbers
// without an error. Call it after gorgonia.Grad.
//
// [NewMachine] refuses an unnamed input, two nodes with one hash, a tensor
// constant too large to be told from others, one tensor bound to two inputs, an
// At that is read, and an op through which gorgonia.Grad has used a wrong formula
// or an old derivative. It corrects the rest: a value that would be overwritten
// through a Reshape, and the wrong values of some sums, maxima and group norms.
func Check(g *G.ExprGraph) (err error) {
	defer inPackage(&err)
	defer guard(&err)
	if err := checkNodes(g); err != nil {
		return err
	}
	return errors.Join(checkCorrectable(g.AllNodes()), checkOverwrites(g))
}

// inPackage says where an error comes from.
func inPackage(err *error) {
	if *err != nil {
		*err = fmt.Errorf("graph: %w", *err)
	}
}

func checkNodes(g *G.ExprGraph) error {
	if g == nil || len(g.AllNodes()) == 0 {
		return errors.New("the graph is nil or empty")
	}
	nodes := g.AllNodes()
	return errors.Join(checkHashes(nodes), checkConstants(nodes), checkInputs(nodes), checkValuesOf(nodes), checkMachineOps(nodes), checkStale(nodes))
}

func checkHashes(nodes G.Nodes) error {
	byHash := map[uint32]*G.Node{}
	for _, n := range nodes {
		if other, ok := byHash[n.Hashcode()]; ok && other != n {
			return fmt.Errorf("the nodes %q and %q have the same 32-bit hash, and Gorgonia would compute only one: rename an input that either depends on", other.Name(), n.Name())
		}
		byHash[n.Hashcode()] = n
	}
	return nil
}

func checkConstants(nodes G.Nodes) error {
	for _, n := range nodes {
		if opType(n) != tensorType {
			continue
		}
		if text := fmt.Sprintf("%v", n.Value()); strings.Contains(text, "...") || strings.Contains(text, "⋮") {
			return fmt.Errorf("a constant of shape %v may have been merged with another, as Gorgonia compares only their corners: make it with graph.Constant", n.Shape())
		}
	}
	return nil
}

func checkInputs(nodes G.Nodes) error {
	owners := map[*tensor.Dense]*G.Node{}
	for _, n := range nodes {
		if !n.IsVar() {
			continue
		}
		if n.Name() == unnamed {
			return fmt.Errorf("an input of shape %v has no name, and Gorgonia merges unnamed inputs of one shape: use gorgonia.WithName", n.Shape())
		}
		if d, ok := n.Value().(*tensor.Dense); ok {
			if other := owners[d]; other != nil {
				return fmt.Errorf("the inputs %q and %q hold the same *Dense, which products transpose in place: give each its own, over one backing slice if need be", other.Name(), n.Name())
			}
			owners[d] = n
		}
	}
	return nil
}

// unnamed is what Name returns for an input that was given none.
var unnamed = G.NewScalar(G.NewGraph(), G.Float64).Name()
