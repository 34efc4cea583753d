package dynamics

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Follow takes started forecasts to times of their own. A course has the time of
// the start, zero, and then those to forecast, each with the inputs that are held
// from then on. visit gets forecast i's state at its k-th later time, or nil once it is lost.
//
// A field is solved over each interval, and a linear forecast takes the
// exponential of its generator. Any other goes by whole steps, and is interpolated.
func (f *Forecaster) Follow(ctx context.Context, courses []dataview.Samples, visit func(i, k int, state []float64)) error {
	if f.field == nil && (f.linear || f.operator.Featureless() && f.Limits == nil) {
		f.generator = f.operator.Generator()
		f.linear = f.linear || f.generator != nil
	}
	if f.field == nil && f.generator == nil {
		return f.interpolate(ctx, courses, visit)
	}
	f.Intervals = make([]float64, f.rows)
	for k := 0; ; k++ {
		clear(f.Intervals)
		for i, c := range courses {
			if k+1 >= len(c.Times) {
				continue
			}
			f.Intervals[i] = c.Times[k+1] - c.Times[k]
			if f.Inputs > 0 {
				f.EncodeInputs(f.Drive(i), c.Values.Row(k))
			}
		}
		if !slices.ContainsFunc(courses, func(c dataview.Samples) bool { return k+1 < len(c.Times) }) {
			return nil
		}
		states, err := f.Advance(ctx)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		for i, c := range courses {
			if k+1 < len(c.Times) {
				visit(i, k, f.UnlessLost(i, states.Row(i)))
			}
		}
	}
}

// UnlessLost returns the state, or nil if forecast i has diverged.
func (f *Forecaster) UnlessLost(i int, state []float64) []float64 {
	if f.Lost[i] {
		return nil
	}
	return state
}

// stencil is the number of successive steps through which a polynomial is laid.
const stencil = 6

// interpolate serves an operator that has only whole steps. Each is driven by the mean of the inputs over it.
func (f *Forecaster) interpolate(ctx context.Context, courses []dataview.Samples, visit func(i, k int, state []float64)) error {
	var recent [stencil][]float64 // the scaled states of the last steps, in a ring
	next := make([]int, len(courses))
	between, out := kernel.Dense(make([]float64, f.Reduced), 1, f.Reduced), linalg.Reuse(&f.out, 1, f.States)
	known := min(f.Delays, stencil/2-1) // earlier steps, which z holds
	for lag := 1; lag <= known; lag++ {
		earlier := linalg.Reuse(&recent[stencil-lag], f.rows, f.Reduced)
		for i := range f.rows {
			copy(earlier.Row(i), f.State().Row(i)[lag*f.Reduced:])
		}
	}
	for step := 0; ; step++ {
		newest := linalg.Reuse(&recent[step%stencil], f.rows, f.Reduced)
		pending := false
		for i, c := range courses {
			copy(newest.Row(i), f.State().Row(i))
			for ; next[i]+1 < len(c.Times) && isDue(c.Times[next[i]+1], step, known); next[i]++ {
				clear(between.Data)
				for back, weight := range lagrange(float64(step) - c.Times[next[i]+1]) {
					if weight != 0 {
						kernel.Axpy(between.Data, weight, recent[(stencil+step-back)%stencil][i*f.Reduced:][:f.Reduced])
					}
				}
				for j := 0; !f.linear && j < f.Reduced; j++ {
					between.Data[j] = f.Limit(j, between.Data[j])
				}
				f.Decode(out, between)
				visit(i, next[i], f.UnlessLost(i, out.Data))
			}
			pending = pending || next[i]+1 < len(c.Times)
			c.MeanOver(float64(step+f.Feedthrough), f.Drive(i))
			f.EncodeInputs(f.Drive(i), f.Drive(i))
		}
		if !pending {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if _, err := f.Step(ctx); err != nil {
			return err
		}
		f.CompareMembers()
	}
}

// wholeStep is how near rounding leaves a time to the step that it stands for.
const wholeStep = 1e-9

// isDue reports whether time t is that of the given step, or has half a stencil of
// steps after it while the stencil is full. So many steps are known before the start.
func isDue(t float64, step, known int) bool {
	ago := float64(step) - t
	return math.Abs(ago) <= wholeStep || known+step >= stencil-1 && ago >= stencil/2-1
}

// lagrange returns the weights of the steps 0, 1, … back for the time that lies so many steps back.
func lagrange(ago float64) (weights [stencil]float64) {
	if math.Abs(ago) <= wholeStep {
		weights[0] = 1
		return weights
	}
	for i := range weights {
		weights[i] = 1
		for j := range weights {
			if j != i {
				weights[i] *= (ago - float64(j)) / float64(i-j)
			}
		}
	}
	return weights
}
