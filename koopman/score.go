package koopman

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/score"
)

// A Trial lays forecasts over known data. The zero value is one re-lifted free
// run through each trajectory.
type Trial struct {
	Mode Mode
	// Horizon is the length of a forecast; the last in a trajectory may be
	// shorter. Zero means to the trajectory's end.
	Horizon int
	// Warmup is the number of rows before a trajectory's first forecast. Zero
	// means the least that the model needs, which is one more than its delays,
	// or on uneven data enough to span their time.
	Warmup int
	// Stride is the number of rows from one start to the next. Zero lays forecasts back to back.
	Stride int
	// Limit, if positive, takes at most that many forecasts, evenly spread.
	Limit int
}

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

// Evaluate forecasts known data and scores the result. Uneven data is forecast at
// its own times, and a step is then a row. An angle's error is the shorter way round.
func (m *Model) Evaluate(ctx context.Context, data Data, t Trial) (*Score, error) {
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	o, linear, err := m.operator(t.Mode)
	if err != nil {
		return nil, err
	}
	windows, err := dataview.NewWindows(view, dataview.Layout{Horizon: t.Horizon, Warmup: t.Warmup, Stride: t.Stride, Limit: t.Limit}, m.Delays())
	if err != nil {
		return nil, err
	}
	e, err := score.Trial{Windows: windows, Operator: o, Linear: linear}.Evaluate(ctx, m.pool())
	if err != nil {
		return nil, err
	}
	s := &Score{
		Misfit: Misfit(e.Model), Persistence: Misfit(e.Persistence), ERecon: e.ERecon, EReconByForecast: e.EReconByForecast,
		Forecasts: windows.Count, Diverged: e.Diverged, LeftRange: e.LeftRange,
	}
	s.MedianERecon = stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(e.EReconByForecast)), nil)
	for step := range e.ByStep {
		s.ByStep = append(s.ByStep, Misfit(e.ByStep[step]))
		s.PersistenceByStep = append(s.PersistenceByStep, Misfit(e.PersistenceByStep[step]))
	}
	return s, nil
}
