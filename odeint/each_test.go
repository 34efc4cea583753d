package odeint_test

import (
	"math"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// Each sample is y₀·exp(rate·(t − t₀)), and the loss is the sum of the outputs.
func TestEachSampleHasItsOwnTimes(t *testing.T) {
	const rate = -0.7
	batch := odeint.Batch{Width: 1, System: func(int, int) odeint.System { return relax{rate: rate} }}
	y0, times := vec{1, 2, 3}, vec{0, 1, 2 /**/, 5, 4, 3.5 /**/, 1, 1.5, 1.5}
	want, dy0, dRate, dTimes := make(vec, 6), make(vec, 3), vec{0}, make(vec, 9)
	for sample := range y0 {
		for i := range 2 {
			span := times[3*sample+1+i] - times[3*sample]
			y := y0[sample] * math.Exp(rate*span)
			want[3*i+sample], dTimes[3*sample+1+i] = y, rate*y
			dy0[sample] += y / y0[sample]
			dRate[0] += span * y
			dTimes[3*sample] -= rate * y
		}
	}
	solver, out := newSolver(t, odeint.Settings{}), make(vec, 6)
	if _, err := solver.SolveEach(t.Context(), batch, y0, times, out); err != nil {
		t.Fatal(err)
	}
	g := odeint.Gradients{Y0: make(vec, 3), Params: vec{0}, Times: make(vec, 9)}
	if _, err := solver.BackwardEach(t.Context(), batch, odeint.Solved{Y0: y0, Times: times, States: out}, vec{1, 1, 1, 1, 1, 1}, g); err != nil {
		t.Fatal(err)
	}
	for name, pair := range map[string][2]vec{"states": {out, want}, "y0": {g.Y0, dy0}, "rate": {g.Params, dRate}, "times": {g.Times, dTimes}} {
		reference.Close(t, name, pair[0], pair[1], 1e-6)
	}

	_, err := solver.SolveEach(t.Context(), batch, y0, times[:8], out)
	wantMessage(t, err, "8 times for 3 samples")
	_, err = solver.SolveEach(t.Context(), batch, y0, vec{0, 1, 2, 0, 2, 1, 0, 1, 2}, out)
	wantMessage(t, err, "in sample 1")
	batch.Tile = 2
	_, err = solver.SolveEach(t.Context(), batch, y0, times, out)
	wantMessage(t, err, "cannot share steps")
}
