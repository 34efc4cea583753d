package koopman

import (
	"context"
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
)

// Pairs are the nodes from which a [Cost] is built.
type Pairs struct {
	// X and Y have a row for each of some pairs: [Ψₙ, uₙ] and Ψₙ₊₁.
	X, Y *G.Node
	// K is the result of the K-step. The gradient goes on through it to the dictionary.
	K *G.Node
	// Share is these pairs' fraction of the batch. Multiply terms in K alone by it.
	Share float64
	Ridge float64
}

// A Cost is a loss written as a Gorgonia graph.
type Cost interface {
	// Cost returns a scalar node. The loss is its sum over the runs of pairs
	// into which the batch is divided. It is called from several goroutines,
	// each with a graph of its own.
	Cost(p Pairs) (*G.Node, error)
}

// Cost is J as a graph. Training reaches the same value faster from the Gram matrix.
func (Paper) Cost(p Pairs) (*G.Node, error) {
	b := builder{g: p.X.Graph()}
	squares := func(n *G.Node) *G.Node {
		return b.unary(func(n *G.Node) (*G.Node, error) { return G.Sum(n) }, b.unary(G.Square, n))
	}
	misfit := squares(b.binary(G.Sub, p.Y, b.binary(G.Mul, p.X, p.K)))
	j := b.binary(G.Add, misfit, b.binary(G.Mul, squares(p.K), G.NewConstant(p.Share*p.Ridge)))
	return j, b.err
}

// Custom returns the Loss that a Cost defines.
func Custom(c Cost) Loss { return custom{c} }

type custom struct{ cost Cost }

func (custom) lookAhead() int { return 0 }

func (c custom) measure(ctx context.Context, e *evaluation) (float64, error) {
	if c.cost == nil {
		return 0, errors.New("the custom loss has no cost; give Custom one")
	}
	machines := make([]*costMachine, e.crew.threads)
	run := func(worker int, w *worker, b *block) (m *costMachine, err error) {
		if m = machines[worker]; m == nil || m.rows != len(b.pairs) {
			if m, err = newCostMachine(c.cost, e, len(b.pairs)); err != nil {
				return nil, fmt.Errorf("building the custom loss: %w", err)
			}
			machines[worker] = m
		}
		return m, m.run(w.join(b), e)
	}
	dk := e.dk.RawMatrix().Data
	sum, err := e.pass(ctx, false, 1+len(dk), func(worker int, w *worker, b *block, part []float64) error {
		m, err := run(worker, w, b)
		if err == nil {
			part[0] = floatsOf(m.value)[0]
			copy(part[1:], floatsOf(m.slopes[2]))
		}
		return err
	})
	copy(dk, sum[1:])
	e.direct = func(worker int, w *worker, b *block, dpairs kernel.Matrix) error {
		m, err := run(worker, w, b)
		for i := 0; err == nil && i < m.rows; i++ {
			for side, d := range [][]float64{dpairs.Row(i)[:e.regressors()], dpairs.Row(i)[e.regressors():]} {
				if slopes := floatsOf(m.slopes[side]); slopes != nil {
					kernel.Axpy(d, 1, slopes[i*len(d):])
				}
			}
		}
		return err
	}
	return sum[0], err
}

// costMachine runs a Cost on a fixed number of pairs. Its arrays go by X, Y and K.
type costMachine struct {
	rows   int
	vm     G.VM
	inputs [3][]float64
	value  G.Value
	slopes [3]G.Value // nil for a node that the cost does not read
}

func newCostMachine(cost Cost, e *evaluation, rows int) (m *costMachine, err error) {
	m, g := &costMachine{rows: rows}, G.NewGraph()
	nodes := make(G.Nodes, 3)
	for i, shape := range [][]int{{rows, e.regressors()}, {rows, e.lifted}, {e.regressors(), e.lifted}} {
		m.inputs[i] = make([]float64, volume(shape))
		if nodes[i], err = graph.NewParam(g, "koopman."+"XYK"[i:i+1], shape, m.inputs[i]); err != nil {
			return nil, err
		}
	}
	value, err := cost.Cost(Pairs{nodes[0], nodes[1], nodes[2], float64(rows) / e.gram.pairs, e.ridge})
	if err != nil {
		return nil, err
	}
	if value == nil || !value.IsScalar() {
		return nil, errors.New("the cost is not a scalar; sum it")
	}
	read := slices.DeleteFunc(slices.Clone(nodes), func(n *G.Node) bool { return !slices.Contains(g.SubgraphRoots(value).AllNodes(), n) })
	slopes, err := G.Grad(value, read...)
	if err != nil {
		return nil, err
	}
	G.Read(value, &m.value)
	for i, n := range read {
		G.Read(slopes[i], &m.slopes[slices.Index(nodes, n)])
	}
	m.vm, err = graph.NewMachine(g)
	return m, err
}

// run copies every input anew, since the tape may overwrite them.
func (m *costMachine) run(pairs kernel.Matrix, e *evaluation) error {
	x, y := m.inputs[0], m.inputs[1]
	for i := range pairs.Rows {
		x, y = x[copy(x, pairs.Row(i)[:e.regressors()]):], y[copy(y, pairs.Row(i)[e.regressors():]):]
	}
	copy(m.inputs[2], e.k.RawMatrix().Data)
	m.vm.Reset()
	return m.vm.RunAll()
}

func floatsOf(v G.Value) []float64 {
	if v == nil {
		return nil
	}
	if one, ok := v.Data().(float64); ok {
		return []float64{one}
	}
	return v.Data().([]float64)
}
