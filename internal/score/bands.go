package score

import (
	"context"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
)

// Bands hold the errors of held-out forecasts. The half-width of a band is a
// state's typical error at a step, times a quantile of error over typical error.
type Bands struct {
	Typical   *mat.Dense // steps × states
	Quantiles *mat.Dense // steps × Levels
}

// Levels are the shares at which quantiles are kept. They are part of the model format.
var Levels = []float64{0, 0.1, 0.25, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99, 0.995, 0.999}

const (
	// bandValues bounds the errors that are held at once, at 16 MB.
	bandValues = 1 << 21
	// leastForBands is the fewest forecasts that give a 95% quantile at all.
	leastForBands = 20
	// divergedError stands for an infinite error, in multiples of the data's reach.
	divergedError = 1e6
)

// Calibrate returns the bands of up to so many forecasts of up to so many steps
// on held-out data, as far as enough forecasts reach, or nil if too few can be made.
func Calibrate(ctx context.Context, pool *cluster.Pool, o *dynamics.Operator, linear bool, heldOut *dataview.View, steps, forecasts int) (*Bands, error) {
	steps = min(steps, max(1, bandValues/o.States/(5*leastForBands)))
	limit := min(forecasts, max(leastForBands, bandValues/o.States/steps))
	w, err := dataview.NewWindows(heldOut, dataview.Layout{Horizon: steps, Stride: 1, Limit: limit}, o.Delays)
	if err != nil {
		return nil, err
	}
	errs, worst := make([][]float64, w.Count), make([]float64, o.Measured())
	dataview.CloseEach(o.Angles, worst, o.Scale[:o.States], func(dataview.Angle, float64, float64) float64 { return 0 })
	floats.Scale(divergedError*max(1, o.Reach()), worst)
	for _, a := range o.Angles {
		worst[a.Column] = a.Period / 2
	}
	_, err = Trial{w, o, linear}.run(ctx, pool.Alone(), 0, func([]float64) func(*outcome) {
		return func(step *outcome) {
			// On uneven data, the first sample within half a step of a step's time, or after it, stands for that step.
			for len(errs[step.window]) < int(min(step.elapsed+0.5, float64(steps)))*len(worst) {
				for j, size := range worst {
					if step.forecast != nil {
						size = min(size, math.Abs(step.forecast[j]-step.truth[j]))
					}
					errs[step.window] = append(errs[step.window], size)
				}
			}
		}
	})
	// Each process calibrates alike, but may be stopped alone.
	if err := pool.Exchange(nil, err); err != nil {
		return nil, err
	}
	return summarise(errs, steps, len(worst)), nil
}

// summarise takes each forecast's absolute errors, step after step.
func summarise(errs [][]float64, steps, states int) *Bands {
	var typical, quantiles []float64
	for step := range steps {
		errs = slices.DeleteFunc(errs, func(e []float64) bool { return len(e) <= step*states })
		if len(errs) < leastForBands {
			break
		}
		pooled := []float64{0}
		for j := range states {
			column := make([]float64, len(errs))
			for i, e := range errs {
				column[i] = e[step*states+j]
			}
			slices.Sort(column)
			size := column[len(column)*9/10] // the 90th percentile
			typical = append(typical, size)
			for i := 0; size > 0 && i < len(column); i++ {
				pooled = append(pooled, column[i]/size)
			}
		}
		slices.Sort(pooled)
		for _, level := range Levels { // rounding up, as conformal prediction does
			quantiles = append(quantiles, pooled[min(int(math.Ceil(level*float64(len(pooled)))), len(pooled)-1)])
		}
	}
	if typical == nil {
		return nil
	}
	steps = len(typical) / states
	return &Bands{mat.NewDense(steps, states, typical), mat.NewDense(steps, len(Levels), quantiles)}
}

// Widths returns the half-widths at a level within Levels, interpolating between them.
func (b *Bands) Widths(level float64) *mat.Dense {
	i := sort.SearchFloat64s(Levels, level)
	t := (level - Levels[i-1]) / (Levels[i] - Levels[i-1])
	var widths mat.Dense
	widths.Apply(func(step, _ int, size float64) float64 {
		return size * ((1-t)*b.Quantiles.At(step, i-1) + t*b.Quantiles.At(step, i))
	}, b.Typical)
	return &widths
}
