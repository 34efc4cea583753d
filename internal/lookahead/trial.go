package lookahead

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// trialStarts forecasts are enough to rank candidates, and to hold a few hard starts.
	trialStarts = 192
	// worstSquare caps a squared error, in variances, so that one wild forecast does not hide all others.
	worstSquare = 100
	// bestSquare is the square of the error below which nothing more is gained: a Gram matrix holds no more digits.
	bestSquare = 1e-14
	// gapWeight makes a gap count threefold. It is greatest for rare starts, such as those near the border of a basin, which a trial mostly lacks.
	gapWeight = 10
)

// A trial compares linear forecasts with the flow's, from held-out starts. Those
// can go on past the end of the data, which short trajectories need.
type trial struct {
	flow     *dynamics.Operator
	horizon  int // the steps that the user cares most about
	steps    int
	starts   kernel.Matrix // z
	drives   kernel.Matrix // a row for each start, step after step; at rest past the data
	flown    kernel.Matrix // the flow's scaled states, likewise
	variance float64       // of a scaled state in the training data, on average
	own      []float64     // the flow's mean squared error at each step; past the data, its last
}

func newTrial(ctx context.Context, flow *dynamics.Operator, data *dataview.View, horizon, steps int) (*trial, error) {
	places := spreadStarts(data, flow.Delays, trialStarts)
	n, lengths := len(places), data.Lengths()
	t := &trial{flow: flow, horizon: min(horizon, steps), steps: steps, variance: flow.StateVariance(), own: make([]float64, steps)}
	t.starts = kernel.Dense(make([]float64, n*flow.Width()), n, flow.Width())
	t.drives = kernel.Dense(make([]float64, n*steps*flow.Inputs), n, steps*flow.Inputs)
	truth, reader, rest := make([][]float64, n), lift.Reader{Embedding: flow.Embedding}, restingDrive(flow)
	for i, at := range places {
		known := min(steps, lengths[at.trajectory]-1-at.last)
		truth[i] = make([]float64, (flow.Delays+1+known)*flow.RowWidth())
		if err := reader.Read(data, at.trajectory, at.last-flow.Delays, truth[i]); err != nil {
			return nil, err
		}
		flow.Embed(t.starts.Row(i), truth[i], flow.Delays)
		for step := range steps {
			drive := rest
			if step < known {
				drive = flow.Drive(truth[i], flow.Delays+step)
			}
			copy(t.drives.Row(i)[step*flow.Inputs:], drive)
		}
		truth[i] = truth[i][(flow.Delays+1)*flow.RowWidth():]
	}
	t.flown = kernel.Dense(make([]float64, n*steps*flow.Reduced), n, steps*flow.Reduced)
	err := t.run(ctx, flow, false, kernel.Matrix{}, func(step int, r *dynamics.Rollout) {
		sum, known := 0.0, 0
		for i := range n {
			state := r.State().Row(i)[:flow.Reduced]
			copy(t.flown.Row(i)[step*flow.Reduced:], state)
			if step*flow.RowWidth() < len(truth[i]) {
				sum += t.squaredError(state, flow.State(truth[i], step), r.Lost[i])
				known++
			}
		}
		t.own[step] = t.own[max(step-1, 0)]
		if known > n/4 || step == 0 { // fewer would be the longest trajectories only
			t.own[step] = sum / float64(known)
		}
	})
	return t, err
}

func (t *trial) squaredError(state, truth []float64, lost bool) float64 {
	if lost {
		return worstSquare
	}
	return min(linalg.SquaredDistance(state, truth)/float64(len(state))/t.variance, worstSquare)
}

// run forecasts from all starts, which psi has lifted already unless it is the zero Matrix.
func (t *trial) run(ctx context.Context, o *dynamics.Operator, linear bool, psi kernel.Matrix, visit func(step int, r *dynamics.Rollout)) error {
	r, err := o.NewRollout(linear)
	if err != nil {
		return err
	}
	r.Begin(t.starts.Rows, 0)
	copy(r.State().Data, t.starts.Data)
	if psi.Rows > 0 {
		r.SetLifted(psi)
	}
	for step := range t.steps {
		for i := range r.Rows() {
			copy(r.Drive(i), t.drives.Row(i)[step*o.Inputs:])
		}
		if _, err := r.Step(ctx); err != nil {
			return err
		}
		visit(step, r)
	}
	return ctx.Err()
}

// gaps returns the mean squared difference at each step between an operator's linear forecast and the flow's.
func (t *trial) gaps(ctx context.Context, o *dynamics.Operator, psi kernel.Matrix) ([]float64, error) {
	gaps := make([]float64, t.steps)
	err := t.run(ctx, o, true, psi, func(step int, r *dynamics.Rollout) {
		for i := range r.Rows() {
			gaps[step] += t.squaredError(r.State().Row(i)[:o.Reduced], t.flown.Row(i)[step*o.Reduced:], r.Lost[i]) / float64(r.Rows())
		}
	})
	return gaps, err
}

// score is the logarithm of a linear forecast's expected error: its gap and the
// flow's own error, added in squares. So little is gained by following the flow
// much more closely than that follows the data. The horizon counts for half, and all steps for half.
func (t *trial) score(gaps []float64) float64 {
	var near, far float64
	for step, gap := range gaps {
		square := gapWeight*gap + t.own[step] + bestSquare
		far += math.Log(square) / float64(t.steps)
		if step < t.horizon {
			near += square / float64(t.horizon)
		}
	}
	return (math.Log(near) + far) / 4
}

// ideal is the score of a forecast with no gap.
func (t *trial) ideal() float64 { return t.score(make([]float64, t.steps)) }

// Agreement returns for how many of so many steps a linear forecast stays close to
// the flow's, from starts in the data: within a root mean square gap, in standard deviations.
func Agreement(ctx context.Context, flow, linear *dynamics.Operator, data *dataview.View, steps int, gap float64) (int, error) {
	t, err := newTrial(ctx, flow, data, steps, steps)
	if err != nil {
		return 0, err
	}
	gaps, err := t.gaps(ctx, linear, kernel.Matrix{})
	if parting := slices.IndexFunc(gaps, func(square float64) bool { return square > gap*gap }); parting >= 0 {
		return parting, err
	}
	return steps, err
}
