package koopman

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// Misfit is the error of some forecasts in two measures.
type Misfit struct {
	// RMSE is over all steps and states, in the data's units. It leaves out
	// steps from a divergence on.
	RMSE float64 `json:"rmse"`
	// Relative is the same with each state's error in units of its standard
	// deviation in training, and counted as at most 10, as it is after a
	// divergence. Forecasting the mean scores about 1.
	Relative float64 `json:"relative"`
}

// A Score is the result of a [Trial].
type Score struct {
	Misfit
	// Persistence is the error of repeating each forecast's last known state.
	Persistence Misfit
	// ByStep and PersistenceByStep split those by step, for the first 10,000 steps.
	ByStep, PersistenceByStep []Misfit
	// E_recon is the root of the mean over a forecast's steps of ‖x − x̃‖², and
	// +Inf for one that diverged. ERecon is its mean and MedianERecon its median.
	ERecon, MedianERecon float64
	// EReconByForecast lists it for at most 100,000 forecasts, evenly spread. The median is theirs.
	EReconByForecast []float64
	// Forecasts counts them all. Diverged and LeftRange count those marked so in a [Forecast].
	Forecasts, Diverged, LeftRange int
}

const (
	worstRelative   = 10
	scoredSteps     = 10_000
	listedForecasts = 100_000
)

// The sums kept for each step. Steps past scoredSteps share the last entry.
const (
	sumSteps = iota
	sumKept
	sumError
	sumRelative
	sumStillError
	sumStillRelative
	sumsPerStep
)

// Evaluate forecasts known data and scores the result.
func (m *Model) Evaluate(ctx context.Context, data Data, t Trial) (*Score, error) {
	w, err := m.newWindows(data, t)
	if err != nil {
		return nil, err
	}
	weights, varying := m.relativeWeights()
	steps, every := min(w.Horizon, scoredSteps+1), ceilDiv(w.count, listedForecasts)
	listed := make([]float64, ceilDiv(w.count, every))
	c := m.newCrew()
	sums, err := m.run(ctx, c, w, 3+steps*sumsPerStep, func(part []float64) func(*outcome) {
		totals, left := make([]float64, m.tileRows), make([]bool, m.tileRows)
		return func(o *outcome) {
			s := part[3+min(o.step, steps-1)*sumsPerStep:]
			plain, relative := squaredErrors(o.last, o.truth, weights)
			s[sumSteps]++
			s[sumStillError], s[sumStillRelative] = s[sumStillError]+plain, s[sumStillRelative]+relative
			if o.forecast == nil {
				s[sumRelative] += worstRelative * worstRelative * varying
				totals[o.row] = math.Inf(1)
			} else {
				plain, relative = squaredErrors(o.forecast, o.truth, weights)
				s[sumKept]++
				s[sumError], s[sumRelative], totals[o.row] = s[sumError]+plain, s[sumRelative]+relative, totals[o.row]+plain
				if !left[o.row] && m.outside(o.forecast) {
					left[o.row] = true
					part[2]++
				}
			}
			if !o.final {
				return
			}
			recon := math.Sqrt(totals[o.row] / float64(o.step+1))
			if part[0] += recon; o.forecast == nil {
				part[1]++
			}
			if o.window%every == 0 {
				listed[o.window/every] = recon
			}
		}
	})
	if err == nil && c.cluster != nil {
		err = c.exchange(listed, nil)
	}
	if err != nil {
		return nil, err
	}
	score := &Score{ERecon: sums[0] / float64(w.count), EReconByForecast: listed, Forecasts: w.count, Diverged: int(sums[1]), LeftRange: int(sums[2])}
	score.MedianERecon = stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(listed)), nil)
	score.summarise(sums[3:], float64(m.states), varying)
	return score, nil
}

// relativeWeights returns the reciprocal of each state's deviation, or zero
// for a constant one, and the number that vary. Projected states share one deviation.
func (m *Model) relativeWeights() (weights []float64, varying float64) {
	deviations := m.columns.deviation[:m.states]
	if m.axes != nil {
		deviations = slices.Repeat([]float64{math.Sqrt(stat.MomentAbout(2, deviations, 0, nil))}, m.states)
	}
	weights = make([]float64, m.states)
	for j, d := range deviations {
		if d > 0 {
			weights[j] = 1 / d
			varying++
		}
	}
	return weights, max(varying, 1)
}

func squaredErrors(forecast, truth, weights []float64) (plain, relative float64) {
	for j, v := range forecast {
		d := v - truth[j]
		r := d * weights[j]
		plain, relative = plain+d*d, relative+min(r*r, worstRelative*worstRelative)
	}
	return plain, relative
}

func (score *Score) summarise(sums []float64, states, varying float64) {
	misfits := func(s []float64) (model, still Misfit) {
		root := func(sum, n float64) float64 { return math.Sqrt(sum / max(n, 1)) }
		return Misfit{root(s[sumError], s[sumKept]*states), root(s[sumRelative], s[sumSteps]*varying)},
			Misfit{root(s[sumStillError], s[sumSteps]*states), root(s[sumStillRelative], s[sumSteps]*varying)}
	}
	var total [sumsPerStep]float64
	for s := range slices.Chunk(sums, sumsPerStep) {
		for i, v := range s {
			total[i] += v
		}
		if model, still := misfits(s); len(score.ByStep) < scoredSteps && s[sumSteps] > 0 {
			score.ByStep, score.PersistenceByStep = append(score.ByStep, model), append(score.PersistenceByStep, still)
		}
	}
	score.Misfit, score.Persistence = misfits(total[:])
}
