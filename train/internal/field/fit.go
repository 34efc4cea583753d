package field

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/koopman"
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
	Iterations int
	Validation float64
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
	if err := f.approach(ctx); err != nil {
		return nil, err
	}
	var best *Result
	least, first := math.Inf(1), 0.0
	for horizon := 1; ; horizon *= horizonGrowth {
		windows, err := f.windows(horizon)
		if err != nil {
			return nil, err
		}
		iterations := j.Iterations
		if horizon > 1 {
			iterations = max(1, iterations/laterShare)
		}
		rms, err := f.lesson(ctx, windows, horizon, iterations)
		if err != nil {
			return nil, err
		}
		first = cmp.Or(first, rms)
		r := &Result{Weights: slices.Clone(f.weights[:len(j.Weights)]), Iterations: f.iterations}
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
