package koopman

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// RolloutLoss makes the model good over many steps. It is the mean square error
// of the scaled states in [Relift] forecasts of 1 to Horizon steps, times the
// closure term of [LinearLoss] raised to the power Closure. As a product it
// keeps the two in balance however small the error becomes.
type RolloutLoss struct {
	Horizon int
	// Huber is as for LinearLoss.
	Huber   float64
	Closure float64
	// Discount weighs step h by h to the power −Discount, which keeps the small
	// errors of the first steps from being traded for the large ones of the last.
	Discount float64
	// Starts is the number of forecasts, drawn anew for each [Objective.Draw].
	// Zero means as many as cover the batch once, and at least 48.
	Starts int
}

func (RolloutLoss) lookAhead() int { return 0 }

func (l RolloutLoss) measure(ctx context.Context, e *evaluation) (float64, error) {
	if err := checkLoss(l.Horizon, l.Huber, l.Closure, l.Discount); err != nil {
		return 0, err
	}
	// A forecast starts where the whole horizon follows, or else at its trajectory's beginning.
	pairs := e.source.pairs
	starts := make(index, len(pairs))
	for t := range len(pairs) - 1 {
		starts[t+1] = starts[t] + min(pairs.count(t), max(1, pairs.count(t)-l.Horizon+1))
	}
	count := l.Starts
	if count <= 0 {
		count = max(48, int(e.gram.pairs)/l.Horizon)
	}
	chosen, tile := stratified(min(count, starts.total()), starts.total(), e.random), e.tileRows/2
	ks := e.stateColumns(view(e.k))
	r := rollouts{l, e, starts, pack(ks), pack(ks.T()), e.fence()}
	split := len(e.weights)
	sum, err := e.crew.sum(ctx, ceilDiv(len(chosen), tile), split+ks.Rows*ks.Cols+2, func(worker, task int, part []float64) error {
		w, err := e.worker(worker)
		if err != nil {
			return err
		}
		own, _ := e.rollouts.get(worker)
		if err := r.forward(ctx, own, w, chosen[task*tile:min((task+1)*tile, len(chosen))], part[len(part)-2:]); err != nil || e.grad == nil {
			return err
		}
		return r.backward(ctx, own, w, part[:split], kernel.Dense(part[split:], ks.Rows, ks.Cols))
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
		copy(e.grad, sum[:split])
		for i, dk := 0, e.stateColumns(view(e.dk)); i < dk.Rows; i++ {
			floats.Add(dk.Row(i), sum[split+i*dk.Cols:][:dk.Cols])
		}
	}
	return mean * factor, nil
}

// closureFloor ends the reward for closure, which trivial features would earn without limit.
const closureFloor = 1e-3

// fence is the size at which a scaled state is held during a rollout, so that
// one forecast that runs off leaves the loss finite.
func (e *embedding) fence() (size float64) {
	for j := range e.states {
		size = math.Hypot(size, max(math.Abs(e.columns.high[j]-e.mean[j]), math.Abs(e.columns.low[j]-e.mean[j]))/e.scale[j])
	}
	return 3 * size
}

type rollouts struct {
	RolloutLoss
	e                 *evaluation
	starts            index
	plain, transposed *kernel.Packed // the state columns of K
	fence             float64
}

// rolloutWorker holds one tile of forecasts, step after step.
type rolloutWorker struct {
	forecasts, steps   int
	lengths            []int
	truth              []float64
	z, x, memo, slopes []float64
	dz, dx             []float64
}

// at returns step h of one of the worker's buffers.
func (own *rolloutWorker) at(buffer []float64, h, width int) kernel.Matrix {
	return kernel.Dense(buffer[h*own.forecasts*width:][:own.forecasts*width], own.forecasts, width)
}

func (r rollouts) read(own *rolloutWorker, w *worker, chosen []int) (truth kernel.Matrix, err error) {
	n, width := len(chosen), (w.delays+1+r.Horizon)*w.rowWidth()
	own.forecasts, own.steps, own.lengths = n, 0, own.lengths[:0]
	own.truth = kernel.Grow(own.truth, n*width)
	truth = kernel.Dense(own.truth, n, width)
	for i, start := range chosen {
		trajectory, first := r.starts.locate(start)
		steps := min(r.Horizon, r.e.source.pairs.count(trajectory)-first)
		own.lengths, own.steps = append(own.lengths, steps), max(own.steps, steps)
		known := (w.delays + 1 + steps) * w.rowWidth()
		if err := w.reader.read(r.e.source.Data, trajectory, first, truth.Row(i)[:known]); err != nil {
			return truth, err
		}
		clear(truth.Row(i)[known:])
	}
	n *= own.steps
	own.z, own.x = kernel.Grow(own.z, (n+own.forecasts)*w.width()), kernel.Grow(own.x, n*w.regressors())
	own.memo, own.slopes = kernel.Grow(own.memo, n*w.memoWidth), kernel.Grow(own.slopes, n*w.reduced)
	return truth, nil
}

func (r rollouts) forward(ctx context.Context, own *rolloutWorker, w *worker, chosen []int, tally []float64) error {
	truth, err := r.read(own, w, chosen)
	if err != nil {
		return err
	}
	for i := range chosen {
		w.embed(own.at(own.z, 0, w.width()).Row(i), truth.Row(i), w.delays)
	}
	for h := range own.steps {
		z, next := own.at(own.z, h, w.width()), own.at(own.z, h+1, w.width())
		x, states := own.at(own.x, h, w.regressors()), own.at(own.slopes, h, w.reduced)
		if err := w.lift(ctx, z.Data, x, own.at(own.memo, h, w.memoWidth).Data); err != nil {
			return err
		}
		for i := range chosen {
			copy(x.Row(i)[w.lifted:], w.drive(truth.Row(i), w.delays+h))
		}
		kernel.MulPacked(states, 1, x, r.plain, kernel.Matrix{})
		weight := math.Pow(float64(h+1), -r.Discount)
		for i := range chosen {
			state, after := states.Row(i), next.Row(i)
			w.shift(after, z.Row(i), state, x.Row(i)[w.lifted:])
			for j, v := range w.state(truth.Row(i), w.delays+h+1) {
				held := w.limit(j, state[j])
				after[j], state[j] = min(max(held, -r.fence), r.fence), state[j]-v
				if held == v { // both are at the limit
					state[j] = 0
				}
			}
			if h >= own.lengths[i] {
				clear(state)
				continue
			}
			tally[0] += weight * penalise(state, r.Huber, weight)
			tally[1] += weight
		}
	}
	return nil
}

func (r rollouts) backward(ctx context.Context, own *rolloutWorker, w *worker, grad []float64, dks kernel.Matrix) error {
	own.dz, own.dx = kernel.Grow(own.dz, own.forecasts*w.width()), kernel.Grow(own.dx, own.forecasts*w.regressors())
	clear(own.dz)
	dz, dx, past := own.at(own.dz, 0, w.width()), own.at(own.dx, 0, w.regressors()), w.pastStates()
	for h := own.steps - 1; h >= 0; h-- {
		slopes, next := own.at(own.slopes, h, w.reduced), own.at(own.z, h+1, w.width())
		for i := range own.forecasts {
			d := dz.Row(i)
			for j, v := range next.Row(i)[:w.reduced] {
				if math.Abs(v) < r.fence && !w.atLimit(j, v) {
					slopes.Row(i)[j] += d[j]
				}
			}
			clear(d[copy(d, d[w.reduced:past]):])
		}
		kernel.Mul(dks, 1, own.at(own.x, h, w.regressors()).T(), slopes, dks)
		kernel.MulPacked(dx, 1, slopes, r.transposed, kernel.Matrix{})
		into := own.dz
		if h == 0 {
			into = nil
		}
		if err := w.pullBack(ctx, own.at(own.z, h, w.width()).Data, own.at(own.memo, h, w.memoWidth).Data, dx, into, grad); err != nil {
			return err
		}
	}
	return nil
}
