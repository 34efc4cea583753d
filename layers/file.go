package layers

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

var networkKind = store.Kind{Name: "network", Version: 1}

type fileDescription struct {
	Inputs int             `json:"inputs"`
	Layer  json.RawMessage `json:"layer"`
}

var errNotFinite = errors.New("a weight is NaN or infinite; train again at a lower rate")

// Save writes the architecture and the weights to a safetensors file. If it
// fails, an earlier file at path is unchanged. A network with a custom layer
// gives [ErrCustom]: save its [Network.Nodes] with graph.SaveWeights.
func (n *Network) Save(path string) error {
	layer, err := Marshal(n.layer)
	if err != nil {
		return err
	}
	if !kernel.Finite(n.Weights()) {
		return fmt.Errorf("layers: cannot save %s: %w", path, errNotFinite)
	}
	tensors := store.Tensors{}
	for _, p := range n.params {
		tensors[p.Name] = store.Tensor{Shape: p.Shape, Data: p.in(n.weights)}
	}
	return store.Save(path, networkKind, fileDescription{n.inputs, layer}, tensors)
}

// Load reads a network that [Network.Save] wrote.
func Load(path string) (*Network, error) {
	d, tensors, err := store.Load[fileDescription](path, networkKind)
	if err != nil {
		return nil, err
	}
	n, err := restore(d, tensors)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return n, nil
}

func restore(d fileDescription, tensors store.Tensors) (*Network, error) {
	layer, err := Unmarshal(d.Layer)
	if err != nil {
		return nil, err
	}
	n, _, err := outline(layer, d.Inputs)
	if err != nil {
		return nil, err
	}
	for _, p := range n.params {
		values, err := tensors.Get(p.Name, p.Shape...)
		if err != nil {
			return nil, fmt.Errorf("%w; save the network again", err)
		}
		n.weights = append(n.weights, values...)
	}
	if !kernel.Finite(n.weights) {
		return nil, errNotFinite
	}
	return n, nil
}
