package odeint

import (
	"context"
	"errors"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/parallel"
)

// A crew is the workspace of a Solver's batch calls.
type crew struct {
	workers []*worker
	slots   [][]float64 // the sums of the tiles that wait to be added
	total   []float64   // the sums of all tiles
	y0      []float64   // the gradient for the initial states
	times   []float64   // the gradient for the samples' own times
}

// A worker is one goroutine's solver, and its copy of a tile's arrays.
type worker struct {
	solver                    *Solver
	states, cotangents, times []float64
}

// A tiling is one call on a batch.
type tiling struct {
	Batch
	n    int // the length of the whole state
	sums int // how many values are summed over the tiles

	// solve works on some samples and, if they succeed, adds to sums. Its error
	// ends the whole call; that of the Status concerns these samples alone.
	solve func(w *worker, sys System, part columns, sums []float64) (Status, error)

	statuses []Status
}

func (j *tiling) validate() error {
	switch {
	case j.System == nil:
		return errors.New("odeint: Batch.System is nil")
	case j.n == 0:
		return errEmptyState
	case j.Width <= 0 || j.n%j.Width != 0:
		return fmt.Errorf("odeint: Batch.Width is %d: it must be positive and divide the state's %d values", j.Width, j.n)
	case j.Tile < 0 || j.Threads < 0:
		return fmt.Errorf("odeint: Batch.Tile is %d and Batch.Threads %d: neither may be negative", j.Tile, j.Threads)
	}
	return nil
}

// runTiles shares the tiles among the crew and leaves their sums in its total.
func (s *Solver) runTiles(ctx context.Context, job *tiling) ([]Status, error) {
	if s.stepper.tab == nil {
		return nil, errUnmade
	}
	if err := job.validate(); err != nil {
		return nil, err
	}
	samples := job.n / job.Width
	size := min(max(job.Tile, 1), samples)
	tiles := (samples + size - 1) / size
	threads := min(parallel.Threads(job.Threads), tiles)

	c := &s.crew
	for len(c.workers) < threads {
		c.workers = append(c.workers, &worker{solver: newSolver(s.settings)})
	}
	for len(c.slots) < parallel.Slots(threads) {
		c.slots = append(c.slots, nil)
	}
	clear(resize(&c.total, job.sums))
	job.statuses = make([]Status, samples)

	err := parallel.Run(ctx, threads, tiles, func(worker, slot, tile int) error {
		sums := resize(&c.slots[slot], job.sums)
		clear(sums)
		return job.run(ctx, c.workers[worker], tile*size, min(size, samples-tile*size), sums)
	}, func(slot, _ int) { floats.Add(c.total, c.slots[slot]) })
	if err != nil {
		return nil, err
	}
	return job.statuses, summarise(job.statuses)
}

// run solves some samples together or, if that fails, one by one.
func (j *tiling) run(ctx context.Context, w *worker, first, count int, sums []float64) error {
	sys, part := j.System(first, count), columns{from: first * j.Width, width: count * j.Width, stride: j.n}
	if err := w.solver.bind(sys, part.width); err != nil {
		return err
	}
	if err := w.solver.stepper.state.norm.repeatsWithin(count); err != nil {
		return err
	}
	status, err := j.solve(w, sys, part, sums)
	switch {
	case err != nil:
		return err
	case status.Err != nil && ctx.Err() != nil:
		return interrupted(ctx, w.solver.stepper.t)
	case status.Err != nil && count > 1:
		for i := range count {
			if err := j.run(ctx, w, first+i, 1, sums); err != nil {
				return err
			}
		}
		return nil
	}
	for i := range count {
		j.statuses[first+i] = status
	}
	return nil
}

func summarise(statuses []Status) error {
	first, failed := 0, 0
	for i := len(statuses) - 1; i >= 0; i-- {
		if statuses[i].Err != nil {
			first, failed = i, failed+1
		}
	}
	if failed == 0 {
		return nil
	}
	return fmt.Errorf("%w (in sample %d; %d of %d samples failed)", statuses[first].Err, first, failed, len(statuses))
}

// columns select a tile's part of each row of a matrix.
type columns struct{ from, width, stride int }

// of returns the part of the first row.
func (c columns) of(matrix []float64) []float64 { return matrix[c.from : c.from+c.width] }

// take packs the part of every row into *buf and returns it.
func (c columns) take(buf *[]float64, matrix []float64) []float64 {
	rows := len(matrix) / c.stride
	packed := resize(buf, rows*c.width)
	for i := range rows {
		copy(row(packed, i, c.width), c.of(matrix[i*c.stride:]))
	}
	return packed
}

// put is the inverse of take.
func (c columns) put(matrix, packed []float64) {
	for i := range len(matrix) / c.stride {
		copy(c.of(matrix[i*c.stride:]), row(packed, i, c.width))
	}
}
