package dynamics

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// runawayFactor is how many times its reach a forecast must pass to count as lost.
const runawayFactor = 1e6

// A Rollout advances a tile of forecasts in scaled units, and can take a
// cotangent back through them. Forecasts, losses, plans and Jacobians all use it.
// It belongs to one goroutine, and does not allocate once it is warm.
//
// Call Begin and fill State. Before each Step fill Drive. After the last, call
// Back once for each recorded step.
type Rollout struct {
	*lift.Lifter
	// Bound, if positive, holds re-lifted states within ±Bound, so that one
	// forecast that runs off leaves a loss finite.
	Bound float64
	// Lost marks the forecasts that have diverged, which are then held at zero.
	Lost []bool
	// Intervals, unless nil, has the length of each forecast's next Step, in steps.
	// Begin makes it nil. Only a field or a generator heeds it.
	Intervals []float64

	field     *Field
	circles   []int
	solver    solver
	generator *Generator
	factors   factors
	linear    bool
	runaway   float64

	rows, step int
	recording  bool
	fresh      bool // whether the regressors hold the lift of the present z

	z, x, memo []float64 // of the present step, or of all if they are recorded
	next       []float64
	dz, dx     []float64
	dstates    []float64
	unrounded  []float64
	ddrive     []float64
}

// NewRollout returns a Rollout that multiplies by K alone if linear is set, and
// otherwise reads the state off after each step and lifts it again.
func (o *Operator) NewRollout(linear bool) (*Rollout, error) {
	l, err := o.NewLifter()
	r := &Rollout{Lifter: l}
	r.Use(o, linear)
	return r, err
}

// Use takes the K of an operator whose map has the layout of the rollout's own Lifter.
func (r *Rollout) Use(o *Operator, linear bool) {
	r.factors, r.linear = o.factors(), linear || o.Closed
	r.field, r.generator, r.circles = o.Field, nil, Circles(o.Map)
	if r.linear {
		r.field, r.circles = nil, nil
	}
	r.runaway = runawayFactor * math.Max(o.Reach(), 1)
}

// Begin starts that many forecasts, with zero drives. If record is positive it
// keeps that many steps, and allows no more, for Back.
func (r *Rollout) Begin(rows, record int) {
	r.rows, r.step, r.recording, r.fresh = rows, 0, record > 0, false
	r.Intervals, r.solver.taken = nil, 0
	r.z = kernel.Grow(r.z, rows*(record+1)*r.Width())
	r.x = kernel.Grow(r.x, rows*(record+1)*r.Regressors())
	r.memo = kernel.Grow(r.memo, rows*record*r.MemoWidth)
	r.Lost = slices.Grow(r.Lost[:0], rows)[:rows]
	clear(r.Lost)
	clear(r.x)
	if r.recording {
		clear(linalg.Reuse(&r.dz, rows, r.Width()).Data)
	}
}

// Runaway returns the size past which a scaled state counts as lost.
func (r *Rollout) Runaway() float64 { return r.runaway }

// Rows returns the number of forecasts.
func (r *Rollout) Rows() int { return r.rows }

// at returns one step's part of a buffer.
func (r *Rollout) at(buffer []float64, step, width int) kernel.Matrix {
	if !r.recording {
		step = 0
	}
	return kernel.Dense(buffer[step*r.rows*width:][:r.rows*width], r.rows, width)
}

// State returns the present z of each forecast. It may be set before the first Step.
func (r *Rollout) State() kernel.Matrix { return r.at(r.z, r.step, r.Width()) }

// Drive returns where the scaled drive of forecast i goes before a Step.
func (r *Rollout) Drive(i int) []float64 {
	return r.at(r.x, r.step, r.Regressors()).Row(i)[r.Size:][:r.Inputs]
}

// Lifted returns the present regressors, of which the first Size columns are Ψ.
func (r *Rollout) Lifted(ctx context.Context) (kernel.Matrix, error) {
	x := r.at(r.x, r.step, r.Regressors())
	if r.fresh {
		return x, nil
	}
	var memo []float64
	if r.recording {
		memo = r.at(r.memo, r.step, r.MemoWidth).Data
	}
	err := r.Lift(ctx, r.State().Data, x, memo)
	r.fresh = err == nil
	return x, err
}

// SetLifted starts from the first Size columns of psi, for a caller that has lifted the states already.
func (r *Rollout) SetLifted(psi kernel.Matrix) {
	x := r.at(r.x, r.step, r.Regressors())
	for i := range r.rows {
		copy(x.Row(i), psi.Row(i)[:r.Size])
	}
	r.fresh = true
}

// Step advances every forecast. It returns the next scaled states before any
// limit, in a matrix that the next call reuses; State has them after the limits.
func (r *Rollout) Step(ctx context.Context) (kernel.Matrix, error) {
	if r.field != nil {
		return r.stepField(ctx)
	}
	x, err := r.Lifted(ctx)
	if err == nil {
		err = r.Complete(ctx, x)
	}
	if err != nil {
		return kernel.Matrix{}, err
	}
	z := r.State()
	r.step++
	r.fresh = r.linear
	if r.linear {
		return r.stepLinear(x), nil
	}
	states := linalg.Reuse(&r.next, r.rows, r.Reduced)
	kernel.MulPacked(states, 1, x, r.factors.states, kernel.Matrix{})
	r.settle(z, x, states)
	return states, nil
}

func (r *Rollout) stepField(ctx context.Context) (kernel.Matrix, error) {
	z, x := r.State(), r.at(r.x, r.step, r.Regressors())
	states := linalg.Reuse(&r.next, r.rows, r.Reduced)
	copy(states.Data, z.Data)
	if err := r.solve(ctx, states); err != nil {
		return kernel.Matrix{}, err
	}
	r.step++
	r.fresh = false
	r.settle(z, x, states)
	return states, nil
}

// settle makes the present z from the one before, its regressors and the states that it led to.
func (r *Rollout) settle(z, x, states kernel.Matrix) {
	for i := range r.rows {
		if r.Bound == 0 && r.lose(i, states.Row(i)) {
			clear(states.Row(i))
		}
		after := r.State().Row(i)
		r.Shift(after, z.Row(i), states.Row(i), x.Row(i)[r.Size:][:r.Inputs])
		if r.field == nil && !r.Lost[i] {
			r.putOnCircles(after)
		}
		for j, v := range after[:r.Reduced] {
			after[j] = r.hold(j, v)
		}
	}
}

func (r *Rollout) stepLinear(x kernel.Matrix) kernel.Matrix {
	next := linalg.Reuse(&r.next, r.rows, r.Size)
	if r.Intervals == nil {
		kernel.MulPacked(next, 1, x, r.factors.all, kernel.Matrix{})
	} else {
		r.generator.advance(x, r.Intervals, &r.solver.sum)
		for i := range r.rows {
			copy(next.Row(i), x.Row(i))
		}
	}
	states, after := r.StateColumns(next), r.at(r.x, r.step, r.Regressors())
	for i := range r.rows {
		if r.lose(i, states.Row(i)) {
			clear(next.Row(i))
		}
		copy(after.Row(i), next.Row(i))
		copy(r.State().Row(i), next.Row(i)[r.Constant:])
	}
	return states
}

// lose marks forecast i if its state has run away or is NaN, and reports whether it is lost.
func (r *Rollout) lose(i int, state []float64) bool {
	for _, v := range state {
		r.Lost[i] = r.Lost[i] || !(math.Abs(v) <= r.runaway)
	}
	return r.Lost[i]
}

func (r *Rollout) hold(j int, v float64) float64 {
	v = r.Limit(j, v)
	if r.Bound > 0 {
		v = min(max(v, -r.Bound), r.Bound)
	}
	return v
}

// isHeld reports whether a value that hold returned would not follow a small change.
func (r *Rollout) isHeld(j int, v float64) bool {
	return r.AtLimit(j, v) || r.Bound > 0 && !(math.Abs(v) < r.Bound)
}

// Carried returns the cotangent of the present z, which starts at zero. Add to
// it before a Back. After the last it is that of the starts.
func (r *Rollout) Carried() kernel.Matrix { return kernel.Dense(r.dz, r.rows, r.Width()) }

// DriveSlope returns the cotangent of forecast i's drive in the step that Back last undid.
func (r *Rollout) DriveSlope(i int) []float64 { return r.ddrive[i*r.Inputs:][:r.Inputs] }

// Slopes are the sums to which Back adds. Any may be left out.
type Slopes struct {
	Weights []float64
	Readout kernel.Matrix // the state columns of K, or a field's rates
	// Stage is called for each evaluation of a field, with the forecasts that took
	// part, their regressors, and the cotangents of their rates.
	Stage func(rows []int, x, drate kernel.Matrix)
}

// Back undoes the last recorded step of a re-lifted rollout for the cotangents.
// unheld, unless it is the zero Matrix, is the cotangent of what that Step returned.
func (r *Rollout) Back(ctx context.Context, unheld kernel.Matrix, sums Slopes) error {
	after, dz := r.State(), r.Carried()
	r.step--
	r.fresh = true
	x, dx := r.at(r.x, r.step, r.Regressors()), linalg.Reuse(&r.dx, r.rows, r.Regressors())
	r.ddrive = kernel.Grow(r.ddrive, r.rows*r.Inputs)
	if r.linear {
		r.backClosed(unheld, dx)
		return nil
	}
	dstates := linalg.Reuse(&r.dstates, r.rows, r.Reduced)
	clear(dstates.Data)
	for i := range r.rows {
		for j, v := range after.Row(i)[:r.Reduced] {
			if !r.isHeld(j, v) {
				dstates.Row(i)[j] = dz.Row(i)[j]
			}
		}
		r.Unshift(dz.Row(i), r.DriveSlope(i))
	}
	if r.field == nil {
		r.backOffCircles(x, dstates)
	}
	for i := range unheld.Rows {
		kernel.Axpy(dstates.Row(i), 1, unheld.Row(i))
	}
	if r.field != nil {
		return r.backSolve(ctx, dstates, sums)
	}
	if sums.Readout.Rows > 0 {
		kernel.Mul(sums.Readout, 1, x.T(), dstates, sums.Readout)
	}
	kernel.MulPacked(dx, 1, dstates, r.factors.back, kernel.Matrix{})
	if err := r.PullBackDriven(ctx, x, dx, sums.Weights); err != nil {
		return err
	}
	for i := range r.rows {
		kernel.Axpy(r.DriveSlope(i), 1, dx.Row(i)[r.Size:][:r.Inputs])
	}
	return r.PullBack(ctx, r.State().Data, r.at(r.memo, r.step, r.MemoWidth).Data, dx, dz.Data, sums.Weights)
}

// backClosed serves a Closed operator, whose Ψ is [1, z]: dx = [0, dz]·Kᵀ.
func (r *Rollout) backClosed(unheld, dx kernel.Matrix) {
	dz := r.Carried()
	for i := range unheld.Rows {
		kernel.Axpy(dz.Row(i)[:r.Reduced], 1, unheld.Row(i))
	}
	kernel.MulPacked(dx, 1, dz, r.factors.back, kernel.Matrix{})
	for i := range r.rows {
		copy(dz.Row(i), dx.Row(i)[r.Constant:])
		copy(r.DriveSlope(i), dx.Row(i)[r.Size:])
	}
}
