package field

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/train/internal/newton"
)

// A worker is one thread's workspace for a problem.
type worker struct {
	*dynamics.Rollout
	problem *problem

	intervals, cotangents, dx []float64
	buckets                   []bucket
}

func (p *problem) newWorker() (*worker, error) {
	r, err := dynamics.Solving(p.Map, dynamics.NewField(mat.NewDense(p.Regressors(), p.Reduced, nil), p.substep)).NewRollout(false)
	return &worker{Rollout: r, problem: p}, err
}

// A run is one forecast through a window.
type run struct {
	*window
	from   []float64
	values []float64 // one for each of the window's errors: what the forecast gives, or its cotangent
	bucket int
}

// tileSteps bounds the steps of the forecasts in a tile, and so the memory that records them.
const tileSteps = 2048

func (w *worker) tileRows(runs []run) int {
	longest := slices.MaxFunc(runs, func(a, b run) int { return a.steps() - b.steps() })
	return max(1, min(2*w.TileRows, tileSteps/longest.steps()))
}

// forecast rolls a tile out. Unless it is recorded, the runs get their errors.
func (w *worker) forecast(ctx context.Context, tile []run, record bool) (steps int, err error) {
	n := w.Reduced
	for _, r := range tile {
		steps = max(steps, r.steps())
	}
	if record {
		w.Begin(len(tile), steps)
	} else {
		w.Begin(len(tile), 0)
	}
	w.intervals = kernel.Grow(w.intervals, len(tile))
	w.Intervals = w.intervals
	for i, r := range tile {
		copy(w.State().Row(i), r.from)
	}
	for step := 0; ; step++ {
		clear(w.Intervals)
		for i, r := range tile {
			if !record && step <= r.steps() {
				floats.SubTo(r.values[step*n:][:n], w.State().Row(i), r.samples.Row(step)[:n])
				r.lost = r.lost || w.Lost[i]
			}
			if step < r.steps() {
				w.Intervals[i] = r.times[step+1] - r.times[step]
				copy(w.Drive(i), r.samples.Row(step)[n:])
			}
		}
		if step == steps {
			return steps, nil
		}
		if _, err := w.Step(ctx); err != nil {
			return 0, err
		}
	}
}

// nudge is the change of a start from which slopes are taken. A linear field allows any.
const nudge = 1e-6

// measure gives the windows their errors.
func (w *worker) measure(ctx context.Context, task []*window) error {
	n, change, copies := w.Reduced, nudge, 1
	if w.Featureless() {
		change = 1
	}
	if w.problem.free {
		copies += n
	}
	runs := make([]run, 0, len(task)*copies)
	for _, own := range task {
		own.lost, own.basis = false, nil
		runs = append(runs, run{window: own, from: own.start, values: own.errs})
		for j := range copies - 1 {
			from := slices.Clone(own.start)
			from[j] += change
			runs = append(runs, run{window: own, from: from, values: make([]float64, len(own.errs))})
		}
	}
	for tile := range slices.Chunk(runs, w.tileRows(runs)) {
		if _, err := w.forecast(ctx, tile, false); err != nil {
			return err
		}
	}
	for same := range slices.Chunk(runs, copies) {
		if copies == 1 || same[0].lost {
			continue
		}
		var slopes [][]float64
		for _, r := range same[1:] {
			floats.Sub(r.values, r.errs)
			floats.Scale(1/change, r.values)
			slopes = append(slopes, r.values)
		}
		same[0].freeStart(slopes)
	}
	return nil
}

// moveStarts is measure, after a Gauss-Newton step for each free start.
func (w *worker) moveStarts(ctx context.Context, task []*window) error {
	if err := w.measure(ctx, task); err != nil || !w.problem.free {
		return err
	}
	before := make([]window, len(task))
	for i, own := range task {
		before[i] = *own
		if !own.lost {
			own.start = floats.AddTo(make([]float64, w.Reduced), own.start, own.move)
			own.errs = slices.Clone(own.errs)
		}
	}
	if w.Featureless() { // the step is exact, and the projected errors stay as they are
		return nil
	}
	if err := w.measure(ctx, task); err != nil {
		return err
	}
	// What the projection promised may be missed by a little, and the start is still the better one.
	const allowed = 2
	for i, own := range task {
		if own.lost || floats.Norm(own.errs, 2) > allowed*floats.Norm(before[i].errs, 2) {
			*own = before[i]
		}
	}
	return nil
}

// A bucket gathers the evaluations of the field whose slopes in the weights go to one row.
// A graph's gradient is summed over its samples, so each row needs a pass of its own.
type bucket struct {
	z, x, drate []float64
	slopes      []float64
}

// bucketRows is the number of evaluations at which a bucket is emptied.
const bucketRows = 192

// differentiate adds the task's part of the gradient, and writes its rows of the
// folded Jacobian. Each is one pass back through a forecast, for the errors or for the signs of that row.
func (w *worker) differentiate(ctx context.Context, task []*window, gradient []float64, into *newton.Expansion) error {
	first, last := task[0].firstRow, task[len(task)-1]
	count := 1 + last.firstRow + last.rows - first
	w.buckets = append(w.buckets, make([]bucket, max(0, count-len(w.buckets)))...)
	w.buckets[0].slopes = gradient
	for b := 1; b < count; b++ {
		w.buckets[b].slopes = into.Jacobian.Row(first + b - 1)
	}
	var runs []run
	for _, own := range task {
		if !w.problem.unfolded {
			runs = append(runs, run{own, own.start, own.errs, 0})
		}
		at := len(runs)
		for row := range own.rows {
			runs = append(runs, run{own, own.start, make([]float64, len(own.errs)), 1 + own.firstRow + row - first})
		}
		w.problem.signs(own, func(k, row int, sign float64) { runs[at+row].values[k] = sign })
		for _, r := range runs[at:] {
			own.project(r.values)
		}
	}
	for tile := range slices.Chunk(runs, w.tileRows(runs)) {
		if err := w.pullBack(ctx, tile); err != nil {
			return err
		}
	}
	err := w.empty(ctx, 1)
	for row := first; w.problem.unfolded && row < last.firstRow+last.rows; row++ { // Jᵀr needs no pass of its own
		kernel.Axpy(gradient, into.Folded[row], into.Jacobian.Row(row))
	}
	return err
}

func (w *worker) pullBack(ctx context.Context, tile []run) error {
	steps, err := w.forecast(ctx, tile, true)
	if err != nil {
		return err
	}
	gather := dynamics.Slopes{Stage: func(rows []int, x, drate kernel.Matrix) {
		for k, i := range rows {
			b := &w.buckets[tile[i].bucket]
			b.z = append(b.z, x.Row(k)[w.Constant:w.Fixed()]...)
			b.x = append(b.x, x.Row(k)...)
			b.drate = append(b.drate, drate.Row(k)...)
		}
	}}
	cotangents := linalg.Reuse(&w.cotangents, len(tile), w.Reduced)
	for step := steps; step > 0; step-- {
		clear(cotangents.Data)
		for i, r := range tile {
			if step <= r.steps() {
				copy(cotangents.Row(i), r.values[step*w.Reduced:])
			}
		}
		if err := w.Back(ctx, cotangents, gather); err != nil {
			return err
		}
		if err := w.empty(ctx, bucketRows); err != nil {
			return err
		}
	}
	return nil
}

// empty adds to its row the slopes of each bucket that holds at least so many evaluations.
func (w *worker) empty(ctx context.Context, least int) error {
	for i := range w.buckets {
		b := &w.buckets[i]
		n, networks := len(b.z)/w.Reduced, len(w.Weights)
		if n < least {
			continue
		}
		sums := dynamics.Slopes{Weights: b.slopes[:networks], Readout: kernel.Dense(b.slopes[networks:], w.Regressors(), w.Reduced)}
		x, drate := kernel.Dense(b.x, n, w.Regressors()), kernel.Dense(b.drate, n, w.Reduced)
		if err := w.PullBackRate(ctx, b.z, x, drate, linalg.Reuse(&w.dx, n, w.Regressors()), nil, sums); err != nil {
			return err
		}
		b.z, b.x, b.drate = b.z[:0], b.x[:0], b.drate[:0]
	}
	return nil
}
