package lookahead

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// moments is the Gram matrix, over the samples t of many rollouts, of
//
//	[1, z_t, 1, z_t+1 | y_t+1, …, y_t+L+1],
//
// a head and a tail. The Gram matrix of every dictionary that looks at most L
// steps ahead follows from it, so all candidates share one set of rollouts.
type moments struct {
	flow    *dynamics.Operator
	outputs *mat.Dense
	steps   int // L
	gram    *mat.Dense
	pairs   float64
}

func (m *moments) fixed() int { return 1 + m.flow.Width() }
func (m *moments) p() int     { return m.outputs.RawMatrix().Cols }
func (m *moments) head() int  { return 2 * m.fixed() }
func (m *moments) tail() int  { return (m.steps + 1) * m.p() }

// stackAt lists where [1, z, y₁, …, y_steps] lies in the Gram matrix, at time t + later.
func (m *moments) stackAt(later, steps int) []int {
	ahead := m.head() + later*m.p()
	return append(linalg.Span(later*m.fixed(), (later+1)*m.fixed()), linalg.Span(ahead, ahead+steps*m.p())...)
}

// gather rolls the flow out from each start for `samples` steps and then L + 1 more.
// A rollout counts only until it leaves the flow's reach.
//
// The tail's block of the Gram matrix is a sum over a Hankel matrix, so that
//
//	C[i+1][j+1] = C[i][j] + (y_i·y_j at the rollouts' ends) − (the same at their starts).
//
// Only its first block row is summed over all samples, which saves a factor of L.
func gather(ctx context.Context, pool *cluster.Pool, flow *dynamics.Operator, outputs *mat.Dense, starts kernel.Matrix, steps, samples int) (*moments, error) {
	m := &moments{flow: flow, outputs: outputs, steps: steps}
	top, all := m.head()+m.p(), m.head()+m.tail()
	edges := kernel.Dense(make([]float64, 2*starts.Rows*m.tail()), 2*starts.Rows, m.tail())
	workers := cluster.NewPerThread(pool, func() (*gatherer, error) {
		s, err := newStacker(flow, outputs)
		return &gatherer{moments: m, stacker: s, samples: samples}, err
	})
	tile := flow.TileRows
	sum, err := pool.Sum(ctx, cluster.Tasks(starts.Rows, tile), top*all, func(thread, task int, part []float64) error {
		g, err := workers.Get(thread)
		if err != nil {
			return err
		}
		first, end := task*tile, min((task+1)*tile, starts.Rows)
		return g.add(ctx, starts.Slice(first, end, 0, flow.Width()), kernel.Dense(part, top, all), edges.Slice(2*first, 2*end, 0, m.tail()))
	})
	if err != nil {
		return nil, err
	}
	m.pairs, m.gram = sum[0], mat.NewDense(all, all, append(sum, make([]float64, (all-top)*all)...))
	m.completeTail(edges)
	return m, nil
}

// completeTail fills in the Gram matrix below its top rows, given the tail of
// each rollout's first sample and of the sample after its last, in turn.
func (m *moments) completeTail(edges kernel.Matrix) {
	n, p, head := m.tail(), m.p(), m.head()
	every := func(first int) kernel.Matrix {
		return kernel.Matrix{Data: edges.Data[first*n:], Rows: edges.Rows / 2, Cols: n, RowStride: 2 * n, ColStride: 1}
	}
	change := kernel.Dense(make([]float64, n*n), n, n)
	kernel.Mul(change, 1, every(1).T(), every(1), kernel.Matrix{})
	kernel.Mul(change, -1, every(0).T(), every(0), change)
	for i := p; i < n; i++ {
		floats.AddTo(m.gram.RawRowView(head + i)[head+i:], m.gram.RawRowView(head + i - p)[head+i-p:][:n-i], change.Row(i - p)[i-p:][:n-i])
	}
	for i := range head + n {
		for j, v := range m.gram.RawRowView(i)[i:] {
			m.gram.Set(i+j, i, v)
		}
	}
}

// gatherer is one thread's workspace for gather.
type gatherer struct {
	*moments
	stacker      *stacker
	samples      int
	states, tops []float64
}

func (g *gatherer) add(ctx context.Context, starts, sum, edges kernel.Matrix) error {
	fixed, p, length := g.fixed(), g.p(), g.samples+g.steps+1
	// Row i of states is [1, z] at each of rollout i's samples, and one more.
	states := linalg.Reuse(&g.states, starts.Rows, (g.samples+1)*fixed)
	sound, reach := make([]int, starts.Rows), g.flow.Reach()
	keep := func(at int, z kernel.Matrix) {
		for i := range z.Rows {
			if at <= g.samples {
				states.Row(i)[at*fixed] = 1
				copy(states.Row(i)[at*fixed+1:][:fixed-1], z.Row(i))
			}
			if sound[i] == at-1 && floats.Norm(z.Row(i)[:g.flow.Reduced], math.Inf(1)) <= reach {
				sound[i] = at
			}
		}
	}
	keep(0, starts)
	stacked, err := g.stacker.stack(ctx, starts, length, func(step int, z kernel.Matrix) { keep(step+1, z) })
	if err != nil {
		return err
	}
	for i := range starts.Rows {
		samples := sound[i] - g.steps - 1
		if samples < 1 {
			continue
		}
		y := stacked.Row(i)[fixed:]
		tails := kernel.Matrix{Data: y, Rows: samples, Cols: g.tail(), RowStride: p, ColStride: 1}
		tops := linalg.Reuse(&g.tops, samples, g.head()+p)
		for t := range samples {
			copy(tops.Row(t), states.Row(i)[t*fixed:][:g.head()])
			copy(tops.Row(t)[g.head():], y[t*p:])
		}
		left, right := linalg.Columns(sum, 0, g.head()), linalg.Columns(sum, g.head(), sum.Cols)
		kernel.Mul(left, 1, tops.T(), linalg.Columns(tops, 0, g.head()), left)
		kernel.Mul(right, 1, tops.T(), tails, right)
		copy(edges.Row(2*i), y)
		copy(edges.Row(2*i+1), y[samples*p:])
	}
	return nil
}
