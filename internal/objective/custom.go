package objective

import (
	"context"
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
)

// Pairs has the fields of koopman.Pairs.
type Pairs struct {
	X, Y, K      *G.Node
	Share, Ridge float64
}

// Custom is a loss written as a Gorgonia graph: the sum of a scalar node over the blocks of a batch.
type Custom func(Pairs) (*G.Node, error)

func (Custom) rowsAhead() int { return 0 }

func (c Custom) measure(ctx context.Context, e *evaluation) (float64, error) {
	if c == nil {
		return 0, errors.New("the custom loss has no cost; give Custom one")
	}
	machines := make([]*costMachine, e.pool.Threads)
	run := func(thread int, joined kernel.Matrix) (m *costMachine, err error) {
		m = machines[thread]
		if m == nil || m.rows != joined.Rows {
			m, err = newCostMachine(c, e, joined.Rows)
			if err != nil {
				return nil, fmt.Errorf("building the custom loss: %w", err)
			}
			machines[thread] = m
		}
		return m, m.run(joined, e)
	}
	dk := e.dk.RawMatrix().Data
	sum, err := e.pass(ctx, false, 1+len(dk), func(thread int, w *worker, b *lift.Block, part []float64) error {
		joined, err := w.Join(ctx, b)
		if err != nil {
			return err
		}
		m, err := run(thread, joined)
		if err == nil {
			part[0] = floatsOf(m.value)[0]
			copy(part[1:], floatsOf(*m.slopes[2]))
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	kernel.Axpy(dk, 1, sum[1:])
	e.direct = append(e.direct, func(thread int, _ *worker, _ *lift.Block, joined, djoined kernel.Matrix) error {
		m, err := run(thread, joined)
		for i := 0; err == nil && i < m.rows; i++ {
			for side, d := range [][]float64{djoined.Row(i)[:e.Regressors()], djoined.Row(i)[e.Regressors():]} {
				kernel.Axpy(d, 1, floatsOf(*m.slopes[side])[i*len(d):])
			}
		}
		return err
	})
	return sum[0], nil
}

// costMachine runs a Custom loss on a fixed number of pairs. Its arrays go by X, Y and K.
type costMachine struct {
	rows   int
	vm     G.VM
	inputs [3][]float64
	value  G.Value
	slopes [3]*G.Value
}

func newCostMachine(cost Custom, e *evaluation, rows int) (m *costMachine, err error) {
	m, g := &costMachine{rows: rows}, G.NewGraph()
	nodes := make(G.Nodes, 3)
	for i, shape := range [][]int{{rows, e.Regressors()}, {rows, e.Size}, {e.Regressors(), e.Size}} {
		m.inputs[i] = make([]float64, shape[0]*shape[1])
		nodes[i], err = graph.NewParam(g, "koopman."+"XYK"[i:i+1], shape, m.inputs[i])
		if err != nil {
			return nil, err
		}
	}
	value, err := cost(Pairs{nodes[0], nodes[1], nodes[2], float64(rows) / e.gram.Pairs, e.ridge})
	if err != nil {
		return nil, err
	}
	if value == nil || !value.IsScalar() {
		return nil, errors.New("the cost is not a scalar; sum it")
	}
	slopes, err := graph.Grad(value, nodes...)
	if err != nil {
		return nil, err
	}
	G.Read(value, &m.value)
	for i, slope := range slopes {
		if first := slices.Index(slopes, slope); first < i {
			m.slopes[i] = m.slopes[first] // Gorgonia would merge two reads of one node
			continue
		}
		m.slopes[i] = new(G.Value)
		G.Read(slope, m.slopes[i])
	}
	m.vm, err = graph.NewMachine(g)
	return m, err
}

// run copies every input anew, since the tape may overwrite them.
func (m *costMachine) run(pairs kernel.Matrix, e *evaluation) error {
	x, y := m.inputs[0], m.inputs[1]
	for i := range pairs.Rows {
		copy(x[i*e.Regressors():], pairs.Row(i)[:e.Regressors()])
		copy(y[i*e.Size:], pairs.Row(i)[e.Regressors():])
	}
	copy(m.inputs[2], e.k.RawMatrix().Data)
	m.vm.Reset()
	return m.vm.RunAll()
}

func floatsOf(v G.Value) []float64 {
	if one, ok := v.Data().(float64); ok {
		return []float64{one}
	}
	return v.Data().([]float64)
}
