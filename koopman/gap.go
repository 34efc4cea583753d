package koopman

import (
	"context"
	"math"

	"github.com/koopnode/koopnode/internal/score"
)

// A LinearGap holds the errors of a model's two forecasts, in units of the
// states' standard deviations in training.
type LinearGap struct{ Linear, Relift float64 }

const (
	// wideGap is the ratio of errors from which the linear forecast is another class of result.
	wideGap = 10
	// negligibleError is rounding, beside which no ratio matters.
	negligibleError = 1e-6
	// leastError keeps the ratio finite where the re-lifted forecast is exact.
	leastError = 1e-16
)

// Ratio says how many times worse the linear forecast is.
func (g LinearGap) Ratio() float64 { return g.Linear / max(g.Relift, leastError) }

// Wide reports a linear forecast that is at least ten times worse, and by more
// than rounding. The model's accuracy then says nothing of its matrices and modes.
func (g LinearGap) Wide() bool { return g.Linear > negligibleError && g.Ratio() >= wideGap }

// LinearGap scores both forecasts on data. The trial's Mode is not used.
func (m *Model) LinearGap(ctx context.Context, data Data, t Trial) (LinearGap, error) {
	t.Mode = Linear
	linear, err := m.Evaluate(ctx, data, t)
	if err != nil {
		return LinearGap{}, err
	}
	t.Mode = Relift
	relift, err := m.Evaluate(ctx, data, t)
	if err != nil {
		return LinearGap{}, err
	}
	return LinearGap{linear.Relative, relift.Relative}, nil
}

// HeldOutGap returns the gap over that many steps, or over as many as there are,
// in the held-out forecasts behind [Model.Bands]. known is false without those.
func (m *Model) HeldOutGap(steps int) (gap LinearGap, known bool) {
	if m.bands[Linear] == nil || m.bands[Relift] == nil || steps < 1 {
		return gap, false
	}
	steps = min(steps, m.bands[Linear].Typical.RawMatrix().Rows, m.bands[Relift].Typical.RawMatrix().Rows)
	deviations := score.MeasuredDeviations(m.linear.Embedding, m.linear.Columns.Deviation)
	rootMeanSquare := func(mode Mode) float64 {
		sum, count := 0.0, 0.0
		for k := range steps {
			for j, typical := range m.bands[mode].Typical.RawRowView(k) {
				if deviation := deviations[j]; deviation > 0 {
					sum += (typical / deviation) * (typical / deviation)
					count++
				}
			}
		}
		return math.Sqrt(sum / max(count, 1))
	}
	return LinearGap{rootMeanSquare(Linear), rootMeanSquare(Relift)}, true
}
