package graph

import (
	"errors"
	"fmt"
	"strings"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// Check reports the shapes of graph on which a TapeMachine gives wrong numbers
// without an error: an unnamed input, two nodes with one hash, a tensor
// constant too large to be told from others, one tensor bound to two inputs,
// and an input that would be overwritten through a Reshape.
// Call it after gorgonia.Grad; [NewMachine] does.
func Check(g *G.ExprGraph) error {
	_, err := compileChecked(g)
	return err
}

// compileChecked returns the option that hands g's program to a machine.
func compileChecked(g *G.ExprGraph) (program G.VMOpt, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("graph: %w", err)
		}
	}()
	defer guard(&err)
	if g == nil || len(g.AllNodes()) == 0 {
		return nil, errors.New("the graph is nil or empty")
	}
	nodes := g.AllNodes()
	if err := errors.Join(checkHashes(nodes), checkConstants(nodes), checkInputs(nodes)); err != nil {
		return nil, err
	}
	code, registers, err := G.Compile(g)
	if err != nil {
		return nil, err
	}
	for _, n := range nodes {
		if opType(n) != binaryType && opType(n) != unaryType {
			continue
		}
		for _, child := range operands(n) {
			if source := reshapedInput(child); source != nil && registers[n] == registers[child] {
				return nil, fmt.Errorf("%q would overwrite the input %q, whose memory its Reshape shares: give the input that shape from the start", n.Op(), source.Name())
			}
		}
	}
	return G.WithPrecompiled(code, registers), nil
}

// reshapedInput returns the input that n is a reshaped alias of, or nil.
func reshapedInput(n *G.Node) *G.Node {
	for opType(n) == reshapeType {
		if n = operands(n)[0]; n.Op() == nil {
			return n
		}
	}
	return nil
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
