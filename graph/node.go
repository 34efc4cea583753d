package graph

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/kernel"
)

const constantPrefix = "koopnode.constant/"

// NewParam adds a named float64 input to g. The node reads and trains values
// in place, so graphs that are given the same slice share their weights. An
// empty shape makes a scalar.
//
// A name that g already has is an error: Gorgonia would merge the two nodes.
func NewParam(g *G.ExprGraph, name string, shape []int, values []float64) (*G.Node, error) {
	if err := checkValues(g, shape, values); err != nil {
		return nil, fmt.Errorf("graph: parameter %q: %w", name, err)
	}
	if name == "" || strings.HasPrefix(name, constantPrefix) {
		return nil, fmt.Errorf("graph: %q cannot name a parameter: choose a name of your own", name)
	}
	if len(g.ByName(name)) > 0 {
		return nil, fmt.Errorf("graph: the graph already has a node named %q: reuse that node or choose another name", name)
	}
	return boundInput(g, name, shape, values), nil
}

// Constant adds a copy of values to g as fixed data. Use it in place of
// gorgonia.NewConstant for tensors: Gorgonia tells constants apart by their
// abridged printout, and merges large ones that differ in the middle.
func Constant(g *G.ExprGraph, shape []int, values []float64) (*G.Node, error) {
	if err := checkValues(g, shape, values); err != nil {
		return nil, fmt.Errorf("graph: constant: %w", err)
	}
	content := fmt.Append(make([]byte, 0, 8*len(values)+32), shape)
	for _, v := range values {
		content = binary.LittleEndian.AppendUint64(content, math.Float64bits(v))
	}
	digest := sha256.Sum256(content)
	name := fmt.Sprintf("%s%x", constantPrefix, digest[:16])
	if same := g.ByName(name); len(same) > 0 {
		return same[0], nil
	}
	return boundInput(g, name, shape, slices.Clone(values)), nil
}

func checkValues(g *G.ExprGraph, shape []int, values []float64) error {
	if g == nil {
		return errors.New("the graph is nil")
	}
	if err := checkShape(shape); err != nil {
		return err
	}
	if len(values) != size(shape) {
		return fmt.Errorf("shape %v needs %d values, not %d", shape, size(shape), len(values))
	}
	if !kernel.Finite(values) {
		return errors.New("a value is NaN or infinite: check what computed it")
	}
	return nil
}

func checkShape(shape []int) error {
	total := 1
	for _, n := range shape {
		if n < 1 || n > math.MaxInt32/total {
			return fmt.Errorf("shape %v: every length must be positive, and their product below 2³¹", shape)
		}
		total *= n
	}
	return nil
}

func size(shape []int) int {
	total := 1
	for _, n := range shape {
		total *= n
	}
	return total
}

func boundInput(g *G.ExprGraph, name string, shape []int, values []float64) *G.Node {
	if len(shape) == 0 {
		return input(g, name, G.Float64, shape, G.WithValue((*G.F64)(&values[0])))
	}
	return input(g, name, G.Float64, shape, G.WithValue(dense(shape, values)))
}

func input(g *G.ExprGraph, name string, dtype tensor.Dtype, shape []int, opts ...G.NodeConsOpt) *G.Node {
	if len(shape) == 0 {
		return G.NewScalar(g, dtype, append(opts, G.WithName(name))...)
	}
	return G.NewTensor(g, dtype, len(shape), append([]G.NodeConsOpt{G.WithShape(shape...), G.WithName(name)}, opts...)...)
}
