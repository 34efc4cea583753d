package odeint

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"
)

// A Batch describes a state made of independent samples, one after another,
// that are solved in tiles. Each tile takes its own steps, so a hard sample
// slows only its neighbours. A tile that fails is solved again sample by
// sample, so a bad sample fails alone.
type Batch struct {
	// System returns the system of count samples from number first on. For
	// gradients it must be [Differentiable]. Unless Threads is 1, System and
	// the systems that it returns are called from several goroutines at once.
	System func(first, count int) System
	// Width is the length of one sample's state.
	Width int
	// Tile is how many samples share their steps. Zero means 1.
	Tile int
	// Threads bounds the goroutines. Zero means one for each processor. The
	// results do not depend on it.
	Threads int
}

// A Status is the outcome for one sample of a [Batch].
type Status struct {
	Stats Stats // of its tile, or its own if the tile failed
	Err   error
}

// SolveBatch is [Solver.Solve] for a batch: y0 and each row of out hold all the
// samples. Tolerances given by component are those of one sample.
//
// If any sample fails, the error counts them and wraps the first one's. The rows
// that such a sample did not reach are NaN, and the other samples are complete.
// Invalid arguments and cancellation end the whole call, with no statuses and
// nothing of use in out.
func (s *Solver) SolveBatch(ctx context.Context, batch Batch, t0 float64, y0, times, out []float64) ([]Status, error) {
	if err := checkTimes(t0, times); err != nil {
		return nil, err
	}
	return s.solveBatch(ctx, batch, schedule{t0: t0, times: times}, y0, out)
}

func (s *Solver) solveBatch(ctx context.Context, batch Batch, plan schedule, y0, out []float64) ([]Status, error) {
	_, times := plan.of(0)
	if err := checkRows("out", out, times, y0); err != nil {
		return nil, err
	}
	job := tiling{Batch: batch, n: len(y0)}
	job.solve = func(w *worker, sys System, part columns, _ []float64) (Status, error) {
		t0, times := plan.of(part.from / batch.Width)
		start, states := part.of(y0), resize(&w.states, len(times)*part.width)
		stats, err := w.solver.Solve(ctx, sys, t0, start, times, states)
		if err == nil || part.width == batch.Width { // out may be y0, which a second try needs
			part.put(out, states)
		}
		return Status{stats, err}, nil
	}
	return s.runTiles(ctx, &job)
}

// BackwardBatch is [Solver.Backward] for a solve made by [Solver.SolveBatch],
// and reports in the same way. The tiles' gradients for the parameters and the
// times are summed in order.
//
// A sample that fails adds nothing to them and has zeros in into.Y0, so the
// result is the gradient of the other samples' share of the loss. If no statuses
// are returned, into is untouched.
func (s *Solver) BackwardBatch(ctx context.Context, batch Batch, solved Solved, cotangents []float64, into Gradients) ([]Status, error) {
	if err := checkTimes(solved.T0, solved.Times); err != nil {
		return nil, err
	}
	if err := checkTimeGradients(solved, into); err != nil {
		return nil, err
	}
	return s.backwardBatch(ctx, batch, schedule{t0: solved.T0, times: solved.Times}, solved, cotangents, into)
}

func (s *Solver) backwardBatch(ctx context.Context, batch Batch, plan schedule, solved Solved, cotangents []float64, into Gradients) ([]Status, error) {
	solved.T0, solved.Times = plan.of(0)
	if err := checkStates(solved, cotangents, into); err != nil {
		return nil, err
	}
	params, y0, ownTimes := len(into.Params), resize(&s.crew.y0, len(into.Y0)), resize(&s.crew.times, len(into.Times))
	clear(y0)
	clear(ownTimes)
	// Times that the samples share have their gradients summed, like the parameters.
	timeCount := min(len(into.Times), 1+len(solved.Times))
	job := tiling{Batch: batch, n: len(y0), sums: params + timeCount}
	job.solve = func(w *worker, sys System, part columns, sums []float64) (Status, error) {
		differentiable, ok := sys.(Differentiable)
		if !ok {
			return Status{}, fmt.Errorf("odeint: Batch.System returned a %T, which is not Differentiable: give it a VJP method", sys)
		}
		sample := part.from / batch.Width
		tile := Solved{Y0: part.of(solved.Y0), States: part.take(&w.states, solved.States)}
		tile.T0, tile.Times = plan.of(sample)
		own := Gradients{Y0: part.of(y0), Params: sums[:params], Times: resize(&w.times, timeCount)}
		stats, err := w.solver.Backward(ctx, differentiable, tile, part.take(&w.cotangents, cotangents), own)
		switch {
		case err != nil:
		case plan.stride > 0:
			copy(row(ownTimes, sample, timeCount), own.Times)
		default:
			floats.Add(sums[params:], own.Times)
		}
		return Status{stats, err}, nil
	}
	statuses, err := s.runTiles(ctx, &job)
	if statuses == nil {
		return nil, err
	}
	copy(into.Y0, y0)
	floats.Add(into.Params, s.crew.total[:params])
	if plan.stride > 0 {
		copy(into.Times, ownTimes)
	} else {
		copy(into.Times, s.crew.total[params:])
	}
	return statuses, err
}
