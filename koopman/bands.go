package koopman

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/mat"
)

// calibration holds the errors of held-out forecasts. The half-width of a band
// is a state's typical error at a step, times a quantile of error over typical error.
type calibration struct {
	typical   *mat.Dense // steps × states
	quantiles *mat.Dense // steps × bandLevels
}

var bandLevels = []float64{0, 0.1, 0.25, 0.5, 0.6, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99, 0.995, 0.999}

const (
	bandValues    = 1 << 21 // the errors that are held at once
	bandForecasts = 1500
	leastForBands = 20 // forecasts that reach a step
)

// Calibrate returns the model with [Model.Bands] for both modes, from forecasts
// of up to `steps` steps on data that was not used in training. The bands stop
// at the last step that 20 forecasts reach.
func (m *Model) Calibrate(ctx context.Context, heldOut Data, steps int) (*Model, error) {
	if steps < 1 {
		return nil, fmt.Errorf("bands for %d steps were asked for; give at least 1", steps)
	}
	steps = min(steps, max(1, bandValues/m.states/(5*leastForBands)))
	c := *m
	c.bands = map[Mode]*calibration{}
	for _, mode := range []Mode{Relift, Linear} {
		limit := min(bandForecasts, max(leastForBands, bandValues/m.states/steps))
		w, err := m.newWindows(heldOut, Trial{Mode: mode, Horizon: steps, Stride: 1, Limit: limit})
		if err != nil {
			return nil, err
		}
		errs := make([][]float64, w.count)
		_, err = m.run(ctx, newCrew(m.threads, nil), w, 0, func([]float64) func(*outcome) {
			return func(o *outcome) {
				for j, truth := range o.truth {
					size := math.Inf(1)
					if o.forecast != nil {
						size = math.Abs(o.forecast[j] - truth)
					}
					errs[o.window] = append(errs[o.window], size)
				}
			}
		})
		if m.cluster != nil { // each process calibrates alike, but may be stopped alone
			err = m.newCrew().exchange(nil, err)
		}
		if err != nil {
			return nil, err
		}
		if found := m.calibrate(errs, w.Horizon); found != nil {
			c.bands[mode] = found
		}
	}
	return &c, nil
}

func (m *Model) calibrate(errs [][]float64, steps int) *calibration {
	var typical, quantiles []float64
	for step := range steps {
		errs = slices.DeleteFunc(errs, func(e []float64) bool { return len(e) <= step*m.states })
		if len(errs) < leastForBands {
			break
		}
		var pooled []float64
		for j := range m.states {
			column := make([]float64, len(errs))
			for i, e := range errs {
				column[i] = min(e[step*m.states+j], 1e6*m.scale[j]*max(1, m.fence()))
			}
			slices.Sort(column)
			size := column[len(column)*9/10]
			typical = append(typical, size)
			for i := 0; size > 0 && i < len(column); i++ {
				pooled = append(pooled, column[i]/size)
			}
		}
		pooled = append(pooled, 0)
		slices.Sort(pooled)
		for _, level := range bandLevels { // rounding up, as conformal prediction does
			quantiles = append(quantiles, pooled[min(int(math.Ceil(level*float64(len(pooled)))), len(pooled)-1)])
		}
	}
	if typical == nil {
		return nil
	}
	steps = len(typical) / m.states
	return &calibration{mat.NewDense(steps, m.states, typical), mat.NewDense(steps, len(bandLevels), quantiles)}
}

// WithBandsOf returns the model with the bands of another of the same states,
// such as one that was fitted alike to part of its data.
func (m *Model) WithBandsOf(other *Model) (*Model, error) {
	if other == nil || other.states != m.states {
		return nil, errors.New("the bands are for another number of states; take them from a model of the same data")
	}
	c := *m
	c.bands = other.bands
	return &c, nil
}

// Bands returns, for each calibrated step and each state, the half-width of the
// band about a forecast that held that share of the held-out truth.
func (m *Model) Bands(level float64, mode Mode) (*mat.Dense, error) {
	mode, err := mode.resolve()
	if err != nil {
		return nil, err
	}
	if top := bandLevels[len(bandLevels)-1]; !(level > 0 && level <= top) {
		return nil, fmt.Errorf("the interval is %g; give a share above 0 and at most %g, such as 0.9", level, top)
	}
	c := m.bands[mode]
	if c == nil {
		return nil, errors.New("the model has no bands, which take at least 20 held-out forecasts made with its present K; fit it with a validation part")
	}
	i := sort.SearchFloat64s(bandLevels, level)
	t := (level - bandLevels[i-1]) / (bandLevels[i] - bandLevels[i-1])
	var widths mat.Dense
	widths.Apply(func(step, _ int, size float64) float64 {
		return size * ((1-t)*c.quantiles.At(step, i-1) + t*c.quantiles.At(step, i))
	}, c.typical)
	return &widths, nil
}
