package odeint

import (
	"context"
	"fmt"
)

// SolveEach is [Solver.SolveBatch] for samples with times of their own. times
// has a row for each sample: its start, and then its output times. Row i of out
// holds each sample's state at its output time i. A sample with fewer outputs
// than the others repeats its last time, which costs nothing.
//
// Every sample takes its own steps, so Batch.Tile must be 0 or 1.
func (s *Solver) SolveEach(ctx context.Context, batch Batch, y0, times, out []float64) ([]Status, error) {
	own, err := ownSchedule(batch, y0, times)
	if err != nil {
		return nil, err
	}
	return s.solveBatch(ctx, batch, own, y0, out)
}

// BackwardEach is [Solver.BackwardBatch] for a solve made by [Solver.SolveEach].
// solved.Times are the times given there, and solved.T0 must be zero. into.Times,
// unless empty, has their layout.
func (s *Solver) BackwardEach(ctx context.Context, batch Batch, solved Solved, cotangents []float64, into Gradients) ([]Status, error) {
	own, err := ownSchedule(batch, solved.Y0, solved.Times)
	switch {
	case err != nil:
		return nil, err
	case solved.T0 != 0:
		return nil, fmt.Errorf("odeint: Solved.T0 is %g: leave it zero, as each sample's start is in Times", solved.T0)
	case len(into.Times) != 0 && len(into.Times) != len(solved.Times):
		return nil, fmt.Errorf("odeint: Gradients.Times has %d values, want none or %d", len(into.Times), len(solved.Times))
	}
	return s.backwardBatch(ctx, batch, own, solved, cotangents, into)
}

// A schedule gives the times of a batch's samples.
type schedule struct {
	t0    float64
	times []float64
	// stride is the length of a sample's row in times, which then holds the starts
	// too. It is 0 if the samples share t0 and times.
	stride int
}

func (s schedule) of(sample int) (t0 float64, times []float64) {
	if s.stride == 0 {
		return s.t0, s.times
	}
	own := row(s.times, sample, s.stride)
	return own[0], own[1:]
}

func ownSchedule(batch Batch, y0, times []float64) (schedule, error) {
	if err := (&tiling{Batch: batch, n: len(y0)}).validate(); err != nil {
		return schedule{}, err
	}
	if batch.Tile > 1 {
		return schedule{}, fmt.Errorf("odeint: Batch.Tile is %d: samples with their own times cannot share steps, so leave it zero", batch.Tile)
	}
	samples := len(y0) / batch.Width
	own := schedule{times: times, stride: len(times) / samples}
	if own.stride < 2 || len(times)%samples != 0 {
		return own, fmt.Errorf("odeint: there are %d times for %d samples: give each its start and equally many output times", len(times), samples)
	}
	for i := range samples {
		if err := checkTimes(own.of(i)); err != nil {
			return own, fmt.Errorf("%w (in sample %d)", err, i)
		}
	}
	return own, nil
}
