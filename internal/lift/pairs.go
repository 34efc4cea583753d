package lift

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Block holds a run of pairs. Each state is lifted once, however many pairs it is in.
type Block struct {
	Pairs []Pair
	Rows  []float64 // scaled rows of the data
	Psi   kernel.Matrix

	extent       dataview.Extent
	z, psi, memo []float64
}

// A Pair is two successive states of a Block.
type Pair struct {
	State  int // its first state, a row of Psi; the second follows
	Row    int // the same in Rows
	Offset int // the number of pairs before it in its trajectory
	Future int // the number of later rows of its trajectory in Rows
}

// A Worker is one thread's workspace for passes over blocks.
type Worker struct {
	*Lifter
	Reader  Reader
	Block   Block     // for a pass that keeps none
	Scratch []float64 // for the visitor

	joined       kernel.Matrix
	pairs, dpsis []float64
}

// NewWorker returns a Worker loaded with the map's weights.
func (m *Map) NewWorker() (*Worker, error) {
	l, err := m.NewLifter()
	return &Worker{Lifter: l, Reader: Reader{Embedding: m.Embedding}}, err
}

// Prepare lifts an extent of the pairs into b, reading it unless b holds it already.
func (w *Worker) Prepare(ctx context.Context, b *Block, pairs dataview.Pairs, x dataview.Extent) error {
	if b.extent != x {
		if err := w.fill(b, pairs, x); err != nil {
			return err
		}
	}
	states := len(b.z) / w.Width()
	b.Psi = linalg.Reuse(&b.psi, states, w.Size)
	b.memo = kernel.Grow(b.memo, states*w.MemoWidth)
	return w.Lift(ctx, b.z, b.Psi, b.memo)
}

func (w *Worker) fill(b *Block, pairs dataview.Pairs, x dataview.Extent) error {
	b.extent, b.Pairs, b.Rows, b.z = dataview.Extent{}, b.Pairs[:0], b.Rows[:0], b.z[:0]
	for at := x.First; at < x.End; {
		trajectory, offset := pairs.Locate(at)
		left := pairs.Count(trajectory) - offset
		n := min(left, x.End-at)
		steps := min(left, n+x.Ahead)
		row, state := len(b.Rows)/w.RowWidth()+w.Delays, len(b.z)/w.Width()
		if err := w.Reader.Read(pairs.Data, trajectory, offset, extend(&b.Rows, (w.Delays+1+steps)*w.RowWidth())); err != nil {
			return err
		}
		for k := range n + 1 {
			w.Embed(extend(&b.z, w.Width()), b.Rows, row+k)
		}
		for k := range n {
			b.Pairs = append(b.Pairs, Pair{state + k, row + k, offset + k, steps - k})
		}
		at += n
	}
	b.extent = x
	return nil
}

// extend lengthens *s by n values and returns them.
func extend(s *[]float64, n int) []float64 {
	old := len(*s)
	*s = slices.Grow(*s, n)[:old+n]
	return (*s)[old:]
}

// Join returns a row for each pair: its regressors, then the next Ψ. The next call reuses it.
func (w *Worker) Join(ctx context.Context, b *Block) (kernel.Matrix, error) {
	w.joined = linalg.Reuse(&w.pairs, len(b.Pairs), w.Joined())
	for i, p := range b.Pairs {
		row := w.joined.Row(i)
		copy(row, b.Psi.Row(p.State))
		copy(row[w.Size:], w.Drive(b.Rows, p.Row))
		copy(row[w.Regressors():], b.Psi.Row(p.State+1))
	}
	return w.joined, w.Complete(ctx, w.joined)
}

// PullBackPairs takes the cotangent of the last Join, which it overwrites, to the weights. It adds to grad.
func (w *Worker) PullBackPairs(ctx context.Context, b *Block, dpairs kernel.Matrix, grad []float64) error {
	if err := w.PullBackDriven(ctx, w.joined, dpairs, grad); err != nil {
		return err
	}
	// A state's cotangent is the sum of those of the pair that it ends and the pair that it starts.
	dpsi := linalg.Reuse(&w.dpsis, b.Psi.Rows, w.Size)
	for i, p := range b.Pairs {
		if d := dpairs.Row(i)[:w.Size]; i > 0 && b.Pairs[i-1].State+1 == p.State {
			kernel.Axpy(dpsi.Row(p.State), 1, d)
		} else {
			copy(dpsi.Row(p.State), d)
		}
		copy(dpsi.Row(p.State+1), dpairs.Row(i)[w.Regressors():])
	}
	return w.PullBack(ctx, b.z, b.memo, dpsi, nil, grad)
}

// JoinExtent is Prepare and Join, on the worker's own block.
func (w *Worker) JoinExtent(ctx context.Context, pairs dataview.Pairs, x dataview.Extent) (kernel.Matrix, error) {
	if err := w.Prepare(ctx, &w.Block, pairs, x); err != nil {
		return kernel.Matrix{}, err
	}
	return w.Join(ctx, &w.Block)
}

// Pass visits all pairs, joined, and sums what visit adds to size values.
func (m *Map) Pass(ctx context.Context, pool *cluster.Pool, pairs dataview.Pairs, size int, visit func(w *Worker, joined kernel.Matrix, part []float64)) ([]float64, error) {
	workers := cluster.NewPerThread(pool, m.NewWorker)
	return pool.Sum(ctx, pairs.Blocks(), size, func(thread, task int, part []float64) error {
		w, err := workers.Get(thread)
		if err != nil {
			return err
		}
		joined, err := w.JoinExtent(ctx, pairs, pairs.Extent(task, 0))
		if err == nil {
			visit(w, joined, part)
		}
		return err
	})
}

// Trajectory returns Ψ for each row of a view's first trajectory that has Delays rows before it.
func (m *Map) Trajectory(ctx context.Context, data *dataview.View) (kernel.Matrix, error) {
	w, err := m.NewWorker()
	if err != nil {
		return kernel.Matrix{}, err
	}
	length := data.Lengths()[0]
	rows := make([]float64, length*m.RowWidth())
	if err := w.Reader.Read(data, 0, 0, rows); err != nil {
		return kernel.Matrix{}, err
	}
	var z, psi []float64
	for at := m.Delays; at < length; at++ {
		m.Embed(extend(&z, m.Width()), rows, at)
	}
	lifted := linalg.Reuse(&psi, length-m.Delays, m.Size)
	return lifted, w.Lift(ctx, z, lifted, nil)
}
