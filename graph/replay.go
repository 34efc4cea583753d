package graph

import (
	"context"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
)

// replay runs a graph's nodes in order, each into a buffer of its own.
//
// It stands where a TapeMachine would. That machine allocates every value on
// every run, overwrites operands in place and runs ops on a goroutine where a
// panic cannot be caught, and a solve runs its field hundreds of times.
type replay struct {
	slots      map[*G.Node]*slot
	generation int // of the parameters' values
	probing    bool
}

// slot holds a node's value: floats of either precision in data, others in opaque.
type slot struct {
	data    []float64
	opaque  G.Value
	varying bool         // depends on more than the parameters
	writer  *instruction // nil for an input or a constant
}

type instruction struct {
	node       *G.Node
	out        *slot
	do         func(context.Context) error
	generation int // of the parameters when it last ran
}

func (r *replay) data(n *G.Node) []float64 { return r.slots[n].data }

func (r *replay) declare(n *G.Node, varying bool) *slot {
	s := &slot{varying: varying}
	if isFloat(n.Dtype()) {
		s.data = kernel.Grow(nil, size(n.Shape()))
	}
	r.slots[n] = s
	return s
}

// plan returns the instructions that compute the roots, and no others.
func (r *replay) plan(roots ...*G.Node) ([]*instruction, error) {
	var list []*instruction
	for _, n := range ancestry(reads, roots...) {
		if r.slots[n] == nil {
			if err := r.compile(n); err != nil {
				return nil, err
			}
		}
		if w := r.slots[n].writer; w != nil && w.node == n {
			list = append(list, w)
		}
	}
	return list, nil
}

// reads returns the nodes whose values n's instruction needs.
func reads(n *G.Node) G.Nodes {
	if _, known := staticSize(n); known {
		return nil
	}
	if y, cotangent := tanhGradient(n); y != nil {
		return G.Nodes{y, cotangent}
	}
	return operands(n)
}

func staticSize(n *G.Node) (length int, known bool) {
	if opType(n) != sizeType || !isFloat(n.Dtype()) {
		return 0, false
	}
	_, err := fmt.Sscanf(n.Op().String(), "SizeOf=%d", &length)
	return length, err == nil
}

func (r *replay) compile(n *G.Node) error {
	in := reads(n)
	if opType(n) == reshapeType && isFloat(n.Dtype()) && size(n.Shape()) == size(in[0].Shape()) {
		r.slots[n] = r.slots[in[0]]
		return nil
	}
	out := r.declare(n, slices.ContainsFunc(in, func(c *G.Node) bool { return r.slots[c].varying }))
	if length, known := staticSize(n); known {
		out.data[0] = float64(length)
		return nil
	}
	if isFixed(n) {
		return out.store(n.Value())
	}
	out.writer = &instruction{node: n, out: out}
	op, _ := n.Op().(sliceOp)
	if corrected := correctValue(n); corrected != nil {
		op = corrected
	}
	if op != nil {
		args := make([][]float64, len(in))
		for i, c := range in {
			args[i] = r.data(c)
		}
		out.writer.do = func(ctx context.Context) error {
			return op.run(caller{ctx: ctx, nested: true, probing: r.probing}, out.data, args)
		}
	} else if f := r.native(n, in); f != nil {
		out.writer.do = func(context.Context) error { f(); return nil }
	} else {
		out.writer.do = func(context.Context) error { return r.delegate(n, in) }
	}
	return nil
}

func (s *slot) store(v G.Value) error {
	if s.data == nil {
		s.opaque = v
		return nil
	}
	return readValue(s.data, v)
}

// delegate runs n's own Do, on copies that it is free to change.
func (r *replay) delegate(n *G.Node, in G.Nodes) (err error) {
	args := make([]G.Value, len(in))
	for i, c := range in {
		if s := r.slots[c]; s.data != nil {
			args[i] = newValue(c.Dtype(), c.Shape(), slices.Clone(s.data))
		} else if args[i], err = G.CloneValue(s.opaque); err != nil {
			return err
		}
	}
	v, err := n.Op().Do(args...)
	if err != nil {
		return err
	}
	return r.slots[n].store(v)
}

// run skips what depends only on parameters that have not changed.
func (r *replay) run(ctx context.Context, list []*instruction) error {
	for _, in := range list {
		if !in.out.varying && in.generation == r.generation {
			continue
		}
		if err := in.do(ctx); err != nil {
			return fmt.Errorf("in %q: %w", in.node.Op(), err)
		}
		in.generation = r.generation
	}
	return nil
}
