package koopman

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// blockPairs is the number of consecutive pairs in one task.
const blockPairs = 240

// source is data together with the numbering of its pairs.
type source struct {
	Data
	pairs index
}

func newSource(data Data, delays int) (source, error) {
	lengths := data.Lengths()
	s := source{data, newIndex(lengths, func(rows int) int { return rows - 1 - delays })}
	if s.pairs.total() == 0 {
		return s, fmt.Errorf("too few rows: the longest trajectory has %d, and with %d delays a pair takes %d; give more rows or fewer delays",
			slices.Max(append([]int{0}, lengths...)), delays, delays+2)
	}
	return s, nil
}

func (s source) blocks() int { return ceilDiv(s.pairs.total(), blockPairs) }

// extent is a run of pairs, and how many rows to read past the last of them.
type extent struct{ first, end, ahead int }

func (s source) extent(block, ahead int) extent {
	return extent{block * blockPairs, min((block+1)*blockPairs, s.pairs.total()), ahead}
}

// block holds a run of pairs. Each state is lifted once, however many pairs it is in.
type block struct {
	extent
	pairs        []pair
	rows         []float64 // scaled rows of the data
	z, psi, memo []float64
}

type pair struct {
	state  int // its first state, in z and psi; the second follows
	row    int // the same in rows
	offset int // the number of pairs before it in its trajectory
	future int // the number of later rows of its trajectory in rows
}

// worker is one thread's workspace for passes over blocks.
type worker struct {
	*lifter
	reader              reader
	own                 block
	version             int // of the loaded weights
	pairs, dpairs, dpsi []float64
}

func (b *basis) newWorker() (*worker, error) {
	l, err := b.newLifter()
	return &worker{lifter: l, reader: reader{embedding: b.embedding}}, err
}

// fill reads and embeds the extent, unless b holds it already.
func (w *worker) fill(b *block, s source, x extent) error {
	if b.extent == x {
		return nil
	}
	b.extent, b.pairs, b.rows, b.z = extent{}, b.pairs[:0], b.rows[:0], b.z[:0]
	for at := x.first; at < x.end; {
		trajectory, offset := s.pairs.locate(at)
		left := s.pairs.count(trajectory) - offset
		n := min(left, x.end-at)
		steps := min(left, n+x.ahead)
		row, state := len(b.rows)/w.rowWidth()+w.delays, len(b.z)/w.width()
		if err := w.reader.read(s.Data, trajectory, offset, extend(&b.rows, (w.delays+1+steps)*w.rowWidth())); err != nil {
			return err
		}
		for k := range n + 1 {
			w.embed(extend(&b.z, w.width()), b.rows, row+k)
			if k < n {
				b.pairs = append(b.pairs, pair{state + k, row + k, offset + k, steps - k})
			}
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

// prepare fills and lifts b.
func (w *worker) prepare(ctx context.Context, b *block, s source, x extent) error {
	if err := w.fill(b, s, x); err != nil {
		return err
	}
	states := len(b.z) / w.width()
	b.psi, b.memo = kernel.Grow(b.psi, states*w.lifted), kernel.Grow(b.memo, states*w.memoWidth)
	return w.lift(ctx, b.z, kernel.Dense(b.psi, states, w.lifted), b.memo)
}

// join returns a row [Ψₙ, uₙ, Ψₙ₊₁] for each pair.
func (w *worker) join(b *block) kernel.Matrix {
	w.pairs = kernel.Grow(w.pairs, len(b.pairs)*w.joined())
	out := w.pairs
	for _, p := range b.pairs {
		both := b.psi[p.state*w.lifted:][:2*w.lifted]
		out = out[copy(out, both[:w.lifted]):]
		out = out[copy(out, w.drive(b.rows, p.row)):]
		out = out[copy(out, both[w.lifted:]):]
	}
	return kernel.Dense(w.pairs, len(b.pairs), w.joined())
}

// part is the transpose of join: it sums the pairs' cotangents by state.
func (w *worker) part(b *block, dpairs kernel.Matrix) kernel.Matrix {
	w.dpsi = kernel.Grow(w.dpsi, len(b.psi))
	dpsi := kernel.Dense(w.dpsi, len(b.psi)/w.lifted, w.lifted)
	for i, p := range b.pairs {
		if d := dpairs.Row(i)[:w.lifted]; i > 0 && b.pairs[i-1].state+1 == p.state {
			kernel.Axpy(dpsi.Row(p.state), 1, d)
		} else {
			copy(dpsi.Row(p.state), d)
		}
		copy(dpsi.Row(p.state+1), dpairs.Row(i)[w.regressors():])
	}
	return dpsi
}

// addGram adds the Gram matrix of b's pairs to sum, but for the blocks below the diagonal.
func (w *worker) addGram(b *block, sum []float64) {
	pairs, n, x := w.join(b), w.joined(), w.regressors()
	s := kernel.Dense(sum, n, n)
	top, corner, y := s.Slice(0, x, 0, n), s.Slice(x, n, x, n), pairs.Slice(0, pairs.Rows, x, n)
	kernel.Mul(top, 1, pairs.Slice(0, pairs.Rows, 0, x).T(), pairs, top)
	kernel.Mul(corner, 1, y.T(), y, corner)
}

// pass visits all pairs of some data with a fixed basis, and sums what visit adds to size values.
func (b *basis) pass(ctx context.Context, c *crew, s source, size int, visit func(w *worker, b *block, part []float64)) ([]float64, error) {
	workers := newPerWorker(c, b.newWorker)
	return c.sum(ctx, s.blocks(), size, func(worker, task int, part []float64) error {
		w, err := workers.get(worker)
		if err == nil {
			err = w.prepare(ctx, &w.own, s, s.extent(task, 0))
		}
		if err == nil {
			visit(w, &w.own, part)
		}
		return err
	})
}
