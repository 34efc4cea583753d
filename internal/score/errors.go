package score

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/lift"
)

// Misfit has the fields of koopman.Misfit.
type Misfit struct{ RMSE, Relative float64 }

// Errors sum up a Trial, with the meanings of koopman.Score.
type Errors struct {
	Model, Persistence        Misfit
	ByStep, PersistenceByStep []Misfit
	ERecon                    float64
	EReconByForecast          []float64
	Diverged, LeftRange       int
}

const (
	// worstRelative caps a relative error, so that one wild forecast does not hide all others.
	worstRelative = 10
	// scoredSteps and listedForecasts bound the lists, which keeps memory flat in the data.
	scoredSteps     = 10_000
	listedForecasts = 100_000
)

// The sums over all forecasts, which come first.
const (
	sumRecon = iota
	sumDiverged
	sumLeftRange
	sumsOverall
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

// Evaluate makes the forecasts and scores them.
func (t Trial) Evaluate(ctx context.Context, pool *cluster.Pool) (*Errors, error) {
	m := t.Operator.Map
	weights, varying := measuredWeights(m.Embedding)
	steps, every := min(t.Horizon, scoredSteps+1), cluster.Tasks(t.Count, listedForecasts)
	listed := make([]float64, cluster.Tasks(t.Count, every))
	sums, err := t.run(ctx, pool, sumsOverall+steps*sumsPerStep, func(part []float64) func(*outcome) {
		squares, left := make([]float64, m.TileRows), make([]bool, m.TileRows)
		return func(o *outcome) {
			squares[o.row] += addStep(part[sumsOverall+min(o.step, steps-1)*sumsPerStep:], o, weights, varying)
			if o.outside && !left[o.row] {
				left[o.row] = true
				part[sumLeftRange]++
			}
			if !o.final {
				return
			}
			recon := math.Sqrt(squares[o.row] / float64(o.step+1))
			part[sumRecon] += recon
			if o.forecast == nil {
				part[sumDiverged]++
			}
			if o.window%every == 0 {
				listed[o.window/every] = recon
			}
		}
	})
	if err == nil {
		err = pool.Exchange(listed, nil)
	}
	if err != nil {
		return nil, err
	}
	e := &Errors{ERecon: sums[sumRecon] / float64(t.Count), EReconByForecast: listed, Diverged: int(sums[sumDiverged]), LeftRange: int(sums[sumLeftRange])}
	total := make([]float64, sumsPerStep)
	for s := range slices.Chunk(sums[sumsOverall:], sumsPerStep) {
		floats.Add(total, s)
		if len(e.ByStep) < scoredSteps && s[sumSteps] > 0 {
			model, still := misfits(s, float64(m.Measured()), varying)
			e.ByStep = append(e.ByStep, model)
			e.PersistenceByStep = append(e.PersistenceByStep, still)
		}
	}
	e.Model, e.Persistence = misfits(total, float64(m.Measured()), varying)
	return e, nil
}

// addStep adds an outcome to its step's sums, and returns its squared error.
func addStep(s []float64, o *outcome, weights []float64, varying float64) float64 {
	plain, relative := squaredErrors(o.last, o.truth, weights)
	s[sumSteps]++
	s[sumStillError] += plain
	s[sumStillRelative] += relative
	if o.forecast == nil {
		s[sumRelative] += worstRelative * worstRelative * varying
		return math.Inf(1)
	}
	plain, relative = squaredErrors(o.forecast, o.truth, weights)
	s[sumKept]++
	s[sumError] += plain
	s[sumRelative] += relative
	return plain
}

// stateDeviations returns those of the training data. Projected states share one.
func stateDeviations(e *lift.Embedding) []float64 {
	deviations := e.Columns.Deviation[:e.States]
	if e.Axes != nil {
		deviations = slices.Repeat([]float64{math.Sqrt(stat.MomentAbout(2, deviations, 0, nil))}, e.States)
	}
	return deviations
}

// measuredWeights returns the reciprocal of each measured state's deviation, or zero
// for a constant one, and the number that vary.
func measuredWeights(e *lift.Embedding) (weights []float64, varying float64) {
	return reciprocals(MeasuredDeviations(e, stateDeviations(e)))
}

// MeasuredDeviations takes those of the states. An angle's is that of its point on the circle, as an arc.
func MeasuredDeviations(e *lift.Embedding, opened []float64) []float64 {
	deviations := make([]float64, e.Measured())
	dataview.CloseEach(e.Angles, deviations, opened[:e.States], func(a dataview.Angle, cos, sin float64) float64 {
		return math.Hypot(cos, sin) * a.Period / (2 * math.Pi)
	})
	return deviations
}

func reciprocals(deviations []float64) (weights []float64, varying float64) {
	weights = make([]float64, len(deviations))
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
		plain += d * d
		relative += min(r*r, worstRelative*worstRelative)
	}
	return plain, relative
}

func misfits(s []float64, states, varying float64) (model, still Misfit) {
	root := func(sum, n float64) float64 { return math.Sqrt(sum / max(n, 1)) }
	model = Misfit{root(s[sumError], s[sumKept]*states), root(s[sumRelative], s[sumSteps]*varying)}
	still = Misfit{root(s[sumStillError], s[sumSteps]*states), root(s[sumStillRelative], s[sumSteps]*varying)}
	return model, still
}
