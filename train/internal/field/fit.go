package field

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/newton"
)

// A Job is a field to fit.
type Job struct {
	// Map has no delays. Its weights are those to start from.
	*lift.Map
	Data *dataview.View
	Pool *cluster.Pool
	// Iterations is the most Gauss-Newton steps on single intervals. Longer forecasts get a share of it.
	Iterations int
	// Ridge, unless nil, weighs the squares of the rates, in place of a weight that follows the errors.
	Ridge *float64
	// Validate returns the error of a field's forecasts, by which their length in training is chosen.
	Validate func(context.Context, *dynamics.Operator) (float64, error)
	// Progress is called after each step with the root mean square error.
	Progress func(horizon, iteration, of int, rms float64)
}

// A Result is a fitted field.
type Result struct {
	// Weights are those of the networks.
	Weights []float64
	*dynamics.Field
	// Horizon is the number of intervals in the forecasts that it was last trained on.
	Horizon, Iterations int
	Validation          float64
	// OnlyNoise reports that long forecasts err no more than noise on the samples explains.
	OnlyNoise bool
	Curve     []koopman.Point
}

// mostWeights bounds a field's size, since each step factorises a matrix with a row for each weight.
const mostWeights = 2500

// ErrTooLarge reports a field with too many weights.
var ErrTooLarge = errors.New("the vector field is too large")

// Unknowns returns the number of weights and rates.
func (j Job) Unknowns() int { return weightCount(j.Map) }

const (
	// A fit counts as exact under these scaled errors, past which the solver's substeps
	// would cost much and change nothing that matters. A linear field's are cheap.
	exactLinear = 2e-8
	exactCurved = 1e-6
	// Errors under this share of the states' change in a step bias nothing, and need no longer forecasts.
	harmlessNoise = 1e-3
	// White noise counts twice in the error over one interval, and once in a long forecast
	// from a free start, which so has 1/√2 of it. This share leaves some room.
	noiseShare = 0.85
	// Each lesson's forecasts are horizonGrowth times as long as the last one's.
	horizonGrowth = 6
	// A field with features is trained on at most longestCurved intervals, since the errors of a
	// longer forecast are far from linear in its start.
	longestCurved = 36
	// lessonWork bounds the products of a step on longer forecasts: a second's worth.
	lessonWork = 2e8
	// Longer forecasts take the bias out of a fit to noisy samples, but forecasts from
	// such samples gain a little from that bias. So they may validate this much worse.
	unbiasedMargin = 1.05
)

type fitter struct {
	Job
	weights    []float64
	substep    float64
	exact      float64
	change     float64 // the typical change of a scaled state in one step
	iterations int
	curve      []koopman.Point
}

// Fit trains on single intervals, and then on ever longer forecasts from free starts, for as long as that helps.
func Fit(ctx context.Context, j Job) (*Result, error) {
	if n := weightCount(j.Map); n > mostWeights {
		return nil, fmt.Errorf("%w: it would have %d weights, over the limit of %d for uneven data; use a smaller dictionary, or project the states with a rank", ErrTooLarge, n, mostWeights)
	}
	f := &fitter{Job: j, substep: 1, exact: exactCurved}
	if j.Featureless() {
		f.exact = exactLinear
	}
	if err := f.guess(ctx); err != nil {
		return nil, err
	}
	var best *Result
	least, first := math.Inf(1), 0.0
	for horizon := 1; ; horizon *= horizonGrowth {
		rms, err := f.lesson(ctx, horizon)
		if err != nil {
			return nil, err
		}
		first = cmp.Or(first, rms)
		r := &Result{Weights: slices.Clone(f.weights[:len(j.Weights)]), Horizon: min(horizon, j.Data.Longest()-1), Iterations: f.iterations}
		r.OnlyNoise = horizon > horizonGrowth && rms < noiseShare*first
		r.Field = dynamics.NewField(mat.DenseCopyOf(ratesOf(j.Map, f.weights)), f.substep)
		r.Validation, err = j.Validate(ctx, dynamics.Solving(j.With(r.Weights), r.Field))
		if err != nil {
			return nil, err
		}
		if len(f.curve) > 0 {
			f.curve[len(f.curve)-1].Validation = r.Validation
		}
		r.Curve = slices.Clone(f.curve)
		if best != nil && !(r.Validation <= unbiasedMargin*least) {
			return best, nil
		}
		best, least = r, min(least, r.Validation)
		if rms < max(f.exact, harmlessNoise*f.change) || horizon >= j.Data.Longest()-1 || !f.affords(horizon*horizonGrowth) {
			return best, nil
		}
	}
}

func (f *fitter) affords(horizon int) bool {
	steps := min(horizon, f.Data.Longest()-1)
	work := float64(foldedRows(f.Map)*steps*(f.Regressors()*f.Reduced+len(f.Weights))) / f.substep
	return work <= lessonWork && (f.Featureless() || horizon <= longestCurved)
}

// A lesson takes about lessonSteps intervals, or more if that leaves under errorsPerWeight.
// A linear field is cheap, and gets linearSteps.
const (
	lessonSteps     = 4000
	linearSteps     = 16000
	errorsPerWeight = 10
)

// windows returns forecasts of at most that many intervals, back to back, or evenly spread if they are too many.
func (f *fitter) windows(horizon int) ([]*window, error) {
	most := max(lessonSteps, errorsPerWeight*weightCount(f.Map)/f.Reduced)
	if f.Featureless() {
		most = max(most, linearSteps/f.Reduced)
	}
	horizon = min(horizon, f.Data.Longest()-1)
	layout, err := dataview.NewWindows(f.Data, dataview.Layout{Horizon: horizon, Limit: max(1, most/horizon)}, 0)
	if err != nil {
		return nil, err
	}
	windows := make([]*window, layout.Count)
	for i := range windows {
		trajectory, first, steps := layout.At(i)
		s, err := f.Data.Samples(trajectory, first, first+steps+1)
		if err != nil {
			return nil, err
		}
		scaled := kernel.Dense(make([]float64, (steps+1)*f.RowWidth()), steps+1, f.RowWidth())
		f.Encode(scaled.Data, s.Values.Data)
		windows[i] = &window{times: s.Times, samples: scaled, start: scaled.Row(0)[:f.Reduced], errs: make([]float64, (steps+1)*f.Reduced)}
	}
	return windows, nil
}

// guessRidge, as a share of the regressors' weight, keeps the first rates of a network small.
const guessRidge = 1e-6

// guess sets the rates by the trapezoidal rule, z₁ − z₀ ≈ h·(x₀ + x₁)/2·Rates, in
// which long intervals count little. It keeps the rotation of an oscillation undamped.
func (f *fitter) guess(ctx context.Context) error {
	windows, err := f.windows(1)
	if err != nil {
		return err
	}
	lifter, err := f.NewLifter()
	if err != nil {
		return err
	}
	n, regressors := f.Reduced, f.Regressors()
	joined := mat.NewDense(len(windows), regressors+n, nil)
	ends := kernel.Dense(make([]float64, 2*regressors), 2, regressors)
	var squares, weight float64
	for i, w := range windows {
		from, to, h := w.samples.Row(0), w.samples.Row(1), w.times[1]
		copy(ends.Row(0)[f.Size:], from[n:])
		copy(ends.Row(1)[f.Size:], from[n:])
		if err := lifter.Lift(ctx, slices.Concat(from[:n], to[:n]), ends, nil); err != nil {
			return err
		}
		if err := lifter.Complete(ctx, ends); err != nil {
			return err
		}
		row, trust := joined.RawRowView(i), 1/(1+h*h*h)
		floats.Scale(trust*h/2, floats.AddTo(row[:regressors], ends.Row(0), ends.Row(1)))
		floats.Scale(trust, floats.SubTo(row[regressors:], to[:n], from[:n]))
		squares += floats.Dot(row[regressors:], row[regressors:]) / float64(n)
		weight += trust * h * trust * h
	}
	f.change = math.Sqrt(squares / weight)
	gram := dynamics.Gram{All: linalg.Product(joined.T(), joined), Regressors: regressors}
	rates, _, err := dynamics.LeastSquares(gram, guessRidge*weight)
	if err != nil {
		return err
	}
	dynamics.ConstrainRates(f.Map, rates)
	f.weights = slices.Concat(f.Weights, rates.RawMatrix().Data)
	return nil
}

const (
	// A lesson ends once stallSteps steps together gain less than leastGain.
	stallSteps = 3
	leastGain  = 0.01
	// checkEvery is the number of steps after which the solver's error is measured again.
	checkEvery = 4
	// laterShare divides the iterations of a lesson on longer forecasts.
	laterShare = 4
)

// lesson trains on forecasts of one length, and returns their root mean square error.
func (f *fitter) lesson(ctx context.Context, horizon int) (rms float64, err error) {
	windows, err := f.windows(horizon)
	if err != nil {
		return 0, err
	}
	iterations := f.Iterations
	if horizon > 1 {
		iterations = max(1, iterations/laterShare)
	}
	solver := newton.Solver{Weights: f.weights, Threads: f.Pool.Threads, Anchor: slices.Concat(f.Weights, make([]float64, f.Regressors()*f.Reduced))}
	var p *problem
	var gains []float64
	for i := 0; i < iterations; i++ {
		stalled := len(gains) > 0 && gains[len(gains)-1] == 0 || len(gains) >= stallSteps && floats.Sum(gains[len(gains)-stallSteps:]) < leastGain || p != nil && rms < f.exact
		if i%checkEvery == 0 || stalled {
			before := f.substep
			p, rms, err = f.prepare(ctx, windows, horizon > 1)
			if err != nil || p == nil || stalled && f.substep == before {
				return rms, err
			}
			p.draw = uint64(f.iterations)
		}
		solver.Decay = f.decay(rms)
		out, err := solver.Step(ctx, p)
		if err != nil {
			return 0, err
		}
		f.iterations++
		gains, rms = append(gains, out.Gain), math.Sqrt(out.Cost/float64(p.errorCount()))
		f.curve = append(f.curve, koopman.Point{Iteration: f.iterations, Loss: rms * rms})
		f.Progress(horizon, i+1, iterations, rms)
	}
	return rms, nil
}

// Before any data, a network's weight is thought to lie within weightSpread of
// its start, and a rate within rateSpread times the states' typical change.
const (
	weightSpread = 1.0
	rateSpread   = 3.0
)

// decay returns the penalty on each weight: the errors' variance over that of its prior.
// It vanishes as the fit becomes exact. A linear field has few weights, and is left unbiased.
func (f *fitter) decay(rms float64) []float64 {
	ofRates := math.Pow(rms/(rateSpread*max(f.change, f.exact)), 2)
	if f.Featureless() {
		ofRates = 0
	}
	if f.Ridge != nil {
		ofRates = *f.Ridge
	}
	ofNetworks := math.Pow(rms/weightSpread, 2)
	return slices.Concat(slices.Repeat([]float64{ofNetworks}, len(f.Weights)), slices.Repeat([]float64{ofRates}, f.Regressors()*f.Reduced))
}

const (
	// The solver may err by solverShare of the fit's own error.
	solverShare = 0.3
	// finestSubstep bounds the work, where a field is stiff or a fit is exact.
	finestSubstep = 1.0 / 32
	// checkedSteps is the number of intervals on which the solver's error is measured.
	checkedSteps = 400
)

// prepare halves the substep until the solver's error is small beside the fit's. It
// returns the problem of those windows whose forecasts are not lost, or nil if all are.
func (f *fitter) prepare(ctx context.Context, windows []*window, free bool) (p *problem, rms float64, err error) {
	var some []*window
	for i := 0; i < len(windows); i += 1 + len(windows)*windows[0].steps()/checkedSteps {
		some = append(some, windows[i])
	}
	coarse, err := newProblem(f.Map, f.Pool, some, f.substep, free).forecasts(ctx, f.weights)
	for err == nil && f.substep > finestSubstep {
		var fine []float64
		fine, err = newProblem(f.Map, f.Pool, some, f.substep/2, free).forecasts(ctx, f.weights)
		var own, fit float64
		for k, e := range fine {
			if !math.IsNaN(e) {
				own, fit = own+(e-coarse[k])*(e-coarse[k]), fit+e*e
			}
		}
		if own <= solverShare*solverShare*fit+f.exact*f.exact*float64(len(fine)) { // not if the coarse forecast alone is lost
			break
		}
		f.substep, coarse = f.substep/2, fine
	}
	if err == nil {
		_, err = newProblem(f.Map, f.Pool, windows, f.substep, free).forecasts(ctx, f.weights)
	}
	kept := slices.DeleteFunc(slices.Clone(windows), func(w *window) bool { return w.lost })
	if err != nil || len(kept) == 0 {
		return nil, math.Inf(1), err
	}
	p = newProblem(f.Map, f.Pool, kept, f.substep, free)
	for _, w := range kept {
		rms += floats.Dot(w.errs, w.errs)
	}
	return p, math.Sqrt(rms / float64(p.errorCount())), nil
}
