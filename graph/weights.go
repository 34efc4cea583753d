package graph

import (
	"errors"
	"fmt"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

var weightsKind = store.Kind{Name: "weights", Version: 1}

// SaveWeights writes the values of named input nodes to a safetensors file, as
// float64. If it fails, an earlier file at path is unchanged.
func SaveWeights(path string, nodes ...*G.Node) error {
	if err := checkWeightNodes(nodes); err != nil {
		return fmt.Errorf("graph: cannot save %s: %w", path, err)
	}
	tensors := store.Tensors{}
	for _, n := range nodes {
		t := store.Tensor{Shape: storedShape(n), Data: make([]float64, size(n.Shape()))}
		if err := readValue(t.Data, n.Value()); err != nil {
			return fmt.Errorf("graph: cannot save %q: %w", n.Name(), err)
		}
		if !kernel.Finite(t.Data) {
			return fmt.Errorf("graph: cannot save %q: it holds NaN or an infinity; train again at a lower rate", n.Name())
		}
		tensors[n.Name()] = t
	}
	return store.Save(path, weightsKind, struct{}{}, tensors)
}

// LoadWeights gives each node the values that [SaveWeights] stored under its
// name, in place if it has a value already. The file may hold others too. If a
// name is missing or a shape differs, no node is changed.
func LoadWeights(path string, nodes ...*G.Node) error {
	if err := checkWeightNodes(nodes); err != nil {
		return fmt.Errorf("graph: cannot load %s: %w", path, err)
	}
	_, tensors, err := store.Load[struct{}](path, weightsKind)
	if err != nil {
		return err
	}
	values := make([][]float64, len(nodes))
	for i, n := range nodes {
		if values[i], err = tensors.Get(n.Name(), storedShape(n)...); err != nil {
			return fmt.Errorf("%s: %w; build the graph as it was when saved", path, err)
		}
		if !kernel.Finite(values[i]) {
			return fmt.Errorf("%s: %q holds NaN or an infinity; make the file again", path, n.Name())
		}
	}
	for i, n := range nodes {
		if n.Value() != nil {
			err = writeValue(n.Value(), values[i])
		} else {
			err = G.Let(n, newValue(n.Dtype(), n.Shape(), values[i]))
		}
		if err != nil {
			return fmt.Errorf("graph: cannot load %q: %w", n.Name(), err)
		}
	}
	return nil
}

// storedShape makes a scalar a vector of one, as the container has no rank 0.
func storedShape(n *G.Node) []int {
	if n.Dims() == 0 {
		return []int{1}
	}
	return n.Shape()
}

func checkWeightNodes(nodes G.Nodes) error {
	if len(nodes) == 0 {
		return errors.New("no nodes were given")
	}
	byName := map[string]*G.Node{}
	for i, n := range nodes {
		if n == nil || !n.IsVar() || n.Name() == unnamed || !isFloat(n.Dtype()) {
			return fmt.Errorf("node %d is not a named input of float64 or float32", i)
		}
		if other := byName[n.Name()]; other != nil && other != n {
			return fmt.Errorf("two nodes are named %q: rename one", n.Name())
		}
		byName[n.Name()] = n
	}
	return nil
}
