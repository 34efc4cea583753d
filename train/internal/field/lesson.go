package field

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/newton"
)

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
func (f *fitter) lesson(ctx context.Context, windows []*window, horizon, iterations int) (rms float64, err error) {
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
	ofNetworks := rms * rms / (weightSpread * weightSpread)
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
