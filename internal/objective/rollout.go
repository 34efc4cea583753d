package objective

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Rollout has the fields and the meaning of koopman.RolloutLoss.
type Rollout struct {
	Horizon                  int
	Huber, Closure, Discount float64
	Starts                   int
}

const (
	// leastStarts forecasts fill one tile, and keep the gradient from being mostly noise.
	leastStarts = 48
	// closureFloor ends the reward for closure, which trivial features would earn without limit.
	closureFloor = 1e-3
)

func (Rollout) rowsAhead() int { return 0 }

func (l Rollout) measure(ctx context.Context, e *evaluation) (float64, error) {
	if err := checkLoss(l.Horizon, l.Huber, l.Closure, l.Discount); err != nil {
		return 0, err
	}
	// A forecast starts where the whole horizon follows, or else at its trajectory's beginning.
	starts := make(dataview.Index, len(e.Pairs.Index))
	for t := range len(starts) - 1 {
		pairs := e.Pairs.Count(t)
		starts[t+1] = starts[t] + min(pairs, max(1, pairs-l.Horizon+1))
	}
	count := l.Starts
	if count <= 0 {
		count = max(leastStarts, int(e.gram.Pairs)/l.Horizon)
	}
	chosen := dataview.Stratified(min(count, starts.Total()), starts.Total(), e.random)
	f := forecasts{l, e, starts, dynamics.Operator{Map: e.Map}.WithK(e.k)}

	// The sum holds the slopes in the weights, those in K's state columns, the penalty, and its weight.
	weights, readout := len(e.weights), e.Regressors()*e.Reduced
	tile := e.TileRows / 2 // so that a few forecasts still make a task for each of two threads
	sum, err := e.pool.Sum(ctx, cluster.Tasks(len(chosen), tile), weights+readout+2, func(thread, task int, part []float64) error {
		w, err := e.worker(thread)
		if err != nil {
			return err
		}
		slopes := dynamics.Slopes{Weights: part[:weights], Readout: kernel.Dense(part[weights:], e.Regressors(), e.Reduced)}
		return f.run(ctx, w, chosen[task*tile:min((task+1)*tile, len(chosen))], slopes, part[weights+readout:])
	})
	if err != nil {
		return 0, err
	}
	terms, factor := sum[len(sum)-1], 1.0
	mean := sum[len(sum)-2] / terms
	if l.Closure > 0 {
		closure, addSlope, err := e.closure()
		if err != nil {
			return 0, err
		}
		closure += closureFloor
		factor = math.Pow(closure, l.Closure)
		addSlope(mean * factor * l.Closure / closure)
	}
	if e.grad != nil {
		floats.Scale(factor/terms, sum)
		floats.Add(e.grad, sum[:weights])
		dk := e.StateColumns(linalg.View(e.dk))
		for i := range dk.Rows {
			floats.Add(dk.Row(i), sum[weights+i*dk.Cols:][:dk.Cols])
		}
	}
	return mean * factor, nil
}

type forecasts struct {
	Rollout
	e        *evaluation
	starts   dataview.Index
	operator *dynamics.Operator
}

// rolloutWork holds one tile of forecasts.
type rolloutWork struct {
	dynamics.Rollout
	lengths       []int
	truth, slopes []float64
}

// read returns a row of known scaled rows for each forecast, with zeros past its end.
func (f forecasts) read(w *worker, chosen []int) (truth kernel.Matrix, steps int, err error) {
	own := &w.rollout
	truth = linalg.Reuse(&own.truth, len(chosen), (w.Delays+1+f.Horizon)*w.RowWidth())
	own.lengths = own.lengths[:0]
	for i, start := range chosen {
		trajectory, first := f.starts.Locate(start)
		length := min(f.Horizon, f.e.Pairs.Count(trajectory)-first)
		own.lengths = append(own.lengths, length)
		steps = max(steps, length)
		known := (w.Delays + 1 + length) * w.RowWidth()
		if err := w.Reader.Read(f.e.Pairs.Data, trajectory, first, truth.Row(i)[:known]); err != nil {
			return truth, 0, err
		}
		clear(truth.Row(i)[known:])
	}
	return truth, steps, nil
}

// run forecasts from the chosen starts. It adds the penalty and its weight to
// tally and, if a gradient is wanted, the penalty's slopes to sums.
func (f forecasts) run(ctx context.Context, w *worker, chosen []int, sums dynamics.Slopes, tally []float64) error {
	truth, steps, err := f.read(w, chosen)
	if err != nil {
		return err
	}
	r, n := &w.rollout, len(chosen)
	r.Lifter, r.Bound = w.Lifter, max(w.Reach(), math.SmallestNonzeroFloat64)
	r.Use(f.operator, false)
	r.Begin(n, steps)
	for i := range n {
		w.Embed(r.State().Row(i), truth.Row(i), w.Delays)
	}
	slopes := linalg.Reuse(&r.slopes, steps*n, w.Reduced)
	for h := range steps {
		for i := range n {
			copy(r.Drive(i), w.Drive(truth.Row(i), w.Delays+h))
		}
		states, err := r.Step(ctx)
		if err != nil {
			return err
		}
		weight := math.Pow(float64(h+1), -f.Discount)
		for i := range n {
			errs := slopes.Row(h*n + i)
			clear(errs)
			if h >= r.lengths[i] {
				continue
			}
			// The error is taken before the limits, so that it keeps a slope beyond
			// them. It is none where the forecast and the truth are both at one.
			for j, v := range w.State(truth.Row(i), w.Delays+h+1) {
				if forecast := states.Row(i)[j]; w.Limit(j, forecast) != v {
					errs[j] = forecast - v
				}
			}
			tally[0] += weight * penalise(errs, f.Huber, weight)
			tally[1] += weight
		}
	}
	for h := steps - 1; h >= 0 && f.e.grad != nil; h-- {
		if err := r.Back(ctx, slopes.Slice(h*n, (h+1)*n, 0, w.Reduced), sums); err != nil {
			return err
		}
	}
	return nil
}
