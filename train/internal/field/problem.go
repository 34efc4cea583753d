// Package field fits a vector field to samples at any times, by Gauss-Newton
// steps on the errors of forecasts. It forecasts and differentiates with the one
// rollout, so the field may be any dictionary.
package field

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/train/internal/newton"
)

// A problem is the errors of forecasts through some windows, as a
// [newton.Problem]. Its weights are the networks' and then the rates, row by row.
type problem struct {
	*lift.Map
	windows []*window
	substep float64
	// free lets each forecast start from the state that fits its window best, in
	// place of the noisy first sample. That start is projected out of the errors,
	// which for a linear field is variable projection (Golub and Pereyra, 1973).
	free bool

	tasks    [][]*window
	rows     int
	unfolded bool   // whether each error has a row of its own
	draw     uint64 // seeds the signs by which errors are folded
	pool     *cluster.Pool
	workers  cluster.PerThread[worker]
}

const (
	// The curvature is well known from foldedPerWeight folded errors for each weight, and leastFolded in all.
	foldedPerWeight = 5
	leastFolded     = 64
	// cheapCurvature is the number of products in JᵀJ that take less time than the forecasts do.
	cheapCurvature = 400_000_000
	// taskSteps is the least number of intervals in a task.
	taskSteps = 96
)

func weightCount(m *lift.Map) int { return len(m.Weights) + m.Regressors()*m.Reduced }

func foldedRows(m *lift.Map) int { return max(leastFolded, foldedPerWeight*weightCount(m)) }

// ratesOf returns the rates among some weights, or their slopes among slopes.
func ratesOf(m *lift.Map, weights []float64) *mat.Dense {
	return mat.NewDense(m.Regressors(), m.Reduced, weights[len(m.Weights):])
}

// newProblem gives each window its folded rows. Short windows share one, and a long one has several.
func newProblem(m *lift.Map, pool *cluster.Pool, windows []*window, substep float64, free bool) *problem {
	p := &problem{Map: m, windows: windows, substep: substep, free: free, pool: pool}
	p.workers = cluster.NewPerThread(pool, p.newWorker)
	// Folding loses what a few outlying samples say, so single intervals are not folded while that is cheap.
	cheap := min(len(windows)*m.Reduced, cheapCurvature/(weightCount(m)*weightCount(m)))
	all := 0
	for _, w := range windows {
		all += len(w.errs) - p.firstError()
	}
	share := min(1, float64(max(foldedRows(m), cheap))/float64(all))
	p.unfolded = share == 1
	owed, steps, first := 0.0, 0, 0
	for i, w := range windows {
		owed += share * float64(len(w.errs)-p.firstError())
		w.index, w.firstRow, w.rows = i, p.rows, max(1, int(owed))
		steps += w.steps()
		if owed < 1 && i+1 < len(windows) {
			continue
		}
		owed -= float64(w.rows)
		p.rows += w.rows
		if steps >= taskSteps || i+1 == len(windows) {
			p.tasks = append(p.tasks, windows[first:i+1])
			steps, first = 0, i+1
		}
	}
	return p
}

// firstError is where a window's errors begin. Those at a start that is not free are zero.
func (p *problem) firstError() int {
	if p.free {
		return 0
	}
	return p.Reduced
}

// errorCount is the number of independent errors.
func (p *problem) errorCount() (n int) {
	for _, w := range p.windows {
		n += w.steps() * p.Reduced
	}
	return n
}

// Rows implements [newton.Problem].
func (p *problem) Rows() int { return p.rows }

// Evaluate implements [newton.Problem].
func (p *problem) Evaluate(ctx context.Context, weights, folded []float64) (float64, error) {
	clear(folded)
	sum, err := p.sweep(ctx, weights, 1, func(w *worker, task []*window, part []float64) error {
		if err := w.measure(ctx, task); err != nil {
			return err
		}
		part[0] = p.fold(task, folded)
		return nil
	})
	if errors.Is(err, linalg.ErrBlowUp) {
		return math.Inf(1), nil
	}
	if err != nil {
		return 0, err
	}
	return sum[0], nil
}

// Linearise implements [newton.Problem].
func (p *problem) Linearise(ctx context.Context, weights []float64, into *newton.Expansion) error {
	p.draw++
	clear(into.Folded)
	clear(into.Jacobian.Data)
	sum, err := p.sweep(ctx, weights, len(weights)+1, func(w *worker, task []*window, part []float64) error {
		if err := w.moveStarts(ctx, task); err != nil {
			return err
		}
		part[len(weights)] = p.fold(task, into.Folded)
		return w.differentiate(ctx, task, part[:len(weights)], into)
	})
	if err != nil {
		return err
	}
	into.Cost = sum[copy(into.Gradient, sum)]
	dynamics.ConstrainRates(p.Map, ratesOf(p.Map, into.Gradient))
	for i := range p.rows {
		dynamics.ConstrainRates(p.Map, ratesOf(p.Map, into.Jacobian.Row(i)))
	}
	return nil
}

// sweep gives each task to a worker that holds the weights, and sums what they add to size values.
func (p *problem) sweep(ctx context.Context, weights []float64, size int, work func(*worker, []*window, []float64) error) ([]float64, error) {
	operator := dynamics.Solving(p.Map, dynamics.NewField(ratesOf(p.Map, weights), p.substep))
	return p.pool.Sum(ctx, len(p.tasks), size, func(thread, task int, part []float64) error {
		w, err := p.workers.Get(thread)
		if err != nil {
			return err
		}
		w.Use(operator, false)
		w.Load(weights[:len(p.Weights)])
		return work(w, p.tasks[task], part)
	})
}

// fold adds each error, with a random sign, to one of its window's folded rows, and returns their cost.
func (p *problem) fold(task []*window, folded []float64) (cost float64) {
	for _, w := range task {
		if w.lost {
			return math.Inf(1)
		}
		cost += floats.Dot(w.errs, w.errs)
		p.signs(w, func(k, row int, sign float64) { folded[w.firstRow+row] += sign * w.errs[k] })
	}
	return cost
}

// signs visits a window's errors, each with its folded row among the window's and its sign.
func (p *problem) signs(w *window, visit func(k, row int, sign float64)) {
	var random rand.PCG
	random.Seed(p.draw, uint64(w.index))
	first := p.firstError()
	// Consecutive errors go to consecutive rows, which are then all in use.
	for k := first; k < len(w.errs); k++ {
		visit(k, (k-first)%w.rows, float64(random.Uint64()>>63)*2-1)
	}
}

// forecasts returns the errors of all windows, one after another, or NaN for those that are lost.
func (p *problem) forecasts(ctx context.Context, weights []float64) (errs []float64, err error) {
	_, err = p.sweep(ctx, weights, 0, func(w *worker, task []*window, _ []float64) error { return w.measure(ctx, task) })
	for _, w := range p.windows {
		if w.lost {
			errs = append(errs, slices.Repeat([]float64{math.NaN()}, len(w.errs))...)
		} else {
			errs = append(errs, w.errs...)
		}
	}
	return errs, err
}

// A window is successive samples, through which one forecast runs.
type window struct {
	times   []float64
	samples kernel.Matrix // scaled rows
	start   []float64

	index, firstRow, rows int // its place among the windows, and its folded rows

	// What the last forecast gave: its errors at all samples, the first too. With a
	// free start, an orthonormal basis of the errors that moving it would mend,
	// which have been taken out, and the move.
	lost  bool
	errs  []float64
	basis [][]float64
	move  []float64
}

func (w *window) steps() int { return len(w.times) - 1 }

// project takes out of v what a change of the start would explain, and returns its coordinates in the basis.
func (w *window) project(v []float64) []float64 {
	coordinates := make([]float64, len(w.basis))
	for j, q := range w.basis {
		coordinates[j] = floats.Dot(q, v)
		floats.AddScaled(v, -coordinates[j], q)
	}
	return coordinates
}

// freeStart takes the errors' slopes in each entry of the start, which it
// overwrites. With slopes = QR, the best move is −R⁻¹Qᵀ·errs.
func (w *window) freeStart(slopes [][]float64) {
	w.basis = w.basis[:0]
	var columns [][]float64 // of R
	for _, slope := range slopes {
		column := w.project(slope)
		size := floats.Norm(slope, 2) // at least 1, from the error at the start itself
		floats.Scale(1/size, slope)
		columns, w.basis = append(columns, append(column, size)), append(w.basis, slope)
	}
	w.move = w.project(w.errs)
	floats.Scale(-1, w.move)
	for j, column := range slices.Backward(columns) {
		w.move[j] /= column[j]
		floats.AddScaled(w.move[:j], -w.move[j], column[:j])
	}
}
