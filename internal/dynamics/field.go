package dynamics

import (
	"context"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Field makes an operator continuous in time: dz/dt = regressors·Rates, with
// time counted in steps and the drive held. z then has no delays. See also CirclePull.
type Field struct {
	Rates *mat.Dense
	// Substep is the longest time that one step of the classical Runge-Kutta method covers.
	Substep float64

	forward, back *kernel.Packed
}

// NewField keeps the rates.
func NewField(rates *mat.Dense, substep float64) *Field {
	return &Field{rates, substep, linalg.Pack(linalg.View(rates)), linalg.Pack(linalg.View(rates).T())}
}

// Substeps returns the number of equal Runge-Kutta steps that cover an interval.
func (f *Field) Substeps(interval float64) int {
	const rounding = 1e-9
	return int(math.Ceil(interval / f.Substep * (1 - rounding)))
}

// The classical Runge-Kutta method: stage s is taken at z + stageAt[s]·dt·(the
// rate of the stage before), and its rate counts stageWeight[s].
var (
	stageAt     = [...]float64{0, 0.5, 0.5, 1}
	stageWeight = [...]float64{1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}
)

// A substep is one Runge-Kutta step of those forecasts that have not reached the
// end of their intervals. Each divides its own, so none depends on the rest of its tile.
type substep struct {
	step int // of the rollout
	rows []int
	dt   []float64
	z, x [len(stageAt)][]float64
}

// solver is a Rollout's workspace for a Field.
type solver struct {
	substeps            []substep // all, if they are recorded
	taken               int
	rate, sum, dy, drow []float64
}

// interval returns the length in steps of forecast i's next Step.
func (r *Rollout) interval(i int) float64 {
	if r.Intervals == nil {
		return 1
	}
	return r.Intervals[i]
}

// nextSubstep lists the forecasts that take more than `done` substeps.
func (r *Rollout) nextSubstep(done int) *substep {
	s := &r.solver
	if s.taken == len(s.substeps) {
		s.substeps = append(s.substeps, substep{})
	}
	sub := &s.substeps[s.taken]
	sub.step, sub.rows, sub.dt = r.step, sub.rows[:0], sub.dt[:0]
	for i := range r.rows {
		count := r.field.Substeps(r.interval(i))
		if done < count && !r.Lost[i] {
			sub.rows = append(sub.rows, i)
			sub.dt = append(sub.dt, r.interval(i)/float64(count))
		}
	}
	return sub
}

// solve takes z, in place, through each forecast's interval.
func (r *Rollout) solve(ctx context.Context, z kernel.Matrix) error {
	for done := 0; ; done++ {
		sub := r.nextSubstep(done)
		if len(sub.rows) == 0 {
			return nil
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := r.takeSubstep(ctx, sub, z); err != nil {
			return err
		}
		if r.recording {
			r.solver.taken++
		}
	}
}

func (r *Rollout) takeSubstep(ctx context.Context, sub *substep, z kernel.Matrix) error {
	n := len(sub.rows)
	rate, sum := linalg.Reuse(&r.solver.rate, n, r.Reduced), linalg.Reuse(&r.solver.sum, n, r.Reduced)
	clear(rate.Data)
	clear(sum.Data)
	drives, far := r.at(r.x, r.step, r.Regressors()), 2*r.runaway
	for s, at := range stageAt {
		y, x := linalg.Reuse(&sub.z[s], n, r.Reduced), linalg.Reuse(&sub.x[s], n, r.Regressors())
		for k, i := range sub.rows {
			own, slope := y.Row(k), rate.Row(k)
			for j, v := range z.Row(i) {
				own[j] = v + at*sub.dt[k]*slope[j]
				if !(math.Abs(own[j]) <= far) { // it is lost, and must not overflow the features
					own[j], r.Lost[i] = 0, true
				}
			}
			copy(x.Row(k)[r.Size:][:r.Inputs], drives.Row(i)[r.Size:])
		}
		if err := r.Lift(ctx, y.Data, x, nil); err != nil {
			return err
		}
		if err := r.Complete(ctx, x); err != nil {
			return err
		}
		kernel.MulPacked(rate, 1, x, r.field.forward, kernel.Matrix{})
		r.pullToCircles(y, rate)
		kernel.Axpy(sum.Data, stageWeight[s], rate.Data)
	}
	for k, i := range sub.rows {
		own := z.Row(i)
		for j, v := range sum.Row(k) {
			own[j] += sub.dt[k] * v
		}
	}
	return nil
}

// backSolve undoes the substeps of the present step. dz is the cotangent of the state after them.
func (r *Rollout) backSolve(ctx context.Context, dz kernel.Matrix, sums Slopes) error {
	s := &r.solver
	for ; s.taken > 0 && s.substeps[s.taken-1].step == r.step; s.taken-- {
		if err := r.backSubstep(ctx, &s.substeps[s.taken-1], dz, sums); err != nil {
			return err
		}
	}
	copy(r.dz, dz.Data)
	return nil
}

func (r *Rollout) backSubstep(ctx context.Context, sub *substep, dz kernel.Matrix, sums Slopes) error {
	n, w := len(sub.rows), &r.solver
	drate, dy, sum := linalg.Reuse(&w.rate, n, r.Reduced), linalg.Reuse(&w.dy, n, r.Reduced), linalg.Reuse(&w.sum, n, r.Reduced)
	dx := linalg.Reuse(&w.drow, n, r.Regressors())
	clear(dy.Data)
	clear(sum.Data)
	for s, next := len(stageAt)-1, 0.0; s >= 0; s, next = s-1, stageAt[s] {
		// A stage's rate reaches the result, and the argument of the next stage.
		for k, i := range sub.rows {
			own, later := drate.Row(k), dy.Row(k)
			for j, d := range dz.Row(i) {
				own[j] = sub.dt[k] * (stageWeight[s]*d + next*later[j])
			}
		}
		x := kernel.Dense(sub.x[s], n, r.Regressors())
		if sums.Stage != nil {
			sums.Stage(sub.rows, x, drate)
		}
		clear(dy.Data)
		if err := r.PullBackRate(ctx, sub.z[s], x, drate, dx, dy.Data, sums); err != nil {
			return err
		}
		r.backCircles(kernel.Dense(sub.z[s], n, r.Reduced), drate, dy)
		kernel.Axpy(sum.Data, 1, dy.Data)
		for k := 0; r.Inputs > 0 && k < n; k++ {
			kernel.Axpy(r.DriveSlope(sub.rows[k]), 1, dx.Row(k)[r.Size:][:r.Inputs])
		}
	}
	for k, i := range sub.rows {
		own := dz.Row(i)
		for j, d := range sum.Row(k) {
			own[j] += d
		}
	}
	return nil
}

// PullBackRate takes the cotangent of the field at some states z, whose regressors
// are x, back to those regressors, to the sums and, unless dz is nil, to z.
func (r *Rollout) PullBackRate(ctx context.Context, z []float64, x, drate, dx kernel.Matrix, dz []float64, sums Slopes) error {
	if sums.Readout.Rows > 0 {
		kernel.Mul(sums.Readout, 1, x.T(), drate, sums.Readout)
	}
	if dz == nil && len(sums.Weights) == 0 {
		return nil
	}
	kernel.MulPacked(dx, 1, drate, r.field.back, kernel.Matrix{})
	if err := r.PullBackDriven(ctx, x, dx, sums.Weights); err != nil {
		return err
	}
	return r.PullBack(ctx, z, nil, dx, dz, sums.Weights)
}
