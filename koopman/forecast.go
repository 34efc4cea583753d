package koopman

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Mode is a way to forecast. The zero value is Relift.
type Mode string

// The two forecasts.
const (
	// Relift reads the state off after each step and lifts it again, within any
	// [Model.Limits]. It is the more accurate.
	Relift Mode = "relift"
	// Linear lifts once and multiplies by K at each step. It is the one that the spectrum explains.
	Linear Mode = "linear"
)

func (mode Mode) resolve() (Mode, error) {
	switch mode {
	case "", Relift:
		return Relift, nil
	case Linear:
		return Linear, nil
	}
	return "", fmt.Errorf("%q is not a way to forecast; use relift or linear", mode)
}

// operator returns what makes a mode's forecasts, and whether they are linear.
func (m *Model) operator(mode Mode) (o *dynamics.Operator, linear bool, err error) {
	mode, err = mode.resolve()
	if mode == Linear {
		return m.linear, true, nil
	}
	return m.flow(), false, err
}

// ErrDiverged reports a forecast that has run off to a million times the size of the training data.
var ErrDiverged = errors.New("the forecast diverged")

// A Request asks for forecasts.
type Request struct {
	Steps int
	Mode  Mode
	// Times, in place of Steps, are the times to forecast, counted in the data's unit
	// from a trajectory's last row: one rising list for all trajectories, or one for
	// each. Inputs are held from each to the next. Between the steps of a model that
	// has no vector field, a linear forecast comes from [Model.Generator] if there is
	// one, and any other is interpolated.
	Times [][]float64
	// Future holds the inputs, for a model that has any: one matrix for all
	// trajectories, or one for each. Row k is the inputs at the time of forecast
	// row k, so without feedthrough the last row is not needed.
	Future []mat.Matrix
}

// A Forecast continues one trajectory.
type Forecast struct {
	// States has a row for each step before any divergence, and is nil if there is none.
	States *mat.Dense
	// Diverged is the step, from 1, at which the forecast ran off (see
	// [ErrDiverged]). LeftRange is the first at which it lay outside the range
	// of the training data by over a tenth of that range. Zero means never.
	Diverged, LeftRange int
	// Widening, unless nil, has a factor for the [Model.Bands] at each step. It is above 1
	// once the members of an ensemble have disagreed more than usual, as where the data was thin.
	Widening *mat.VecDense
}

const (
	// maxForecastValues bounds the values that one call returns, at 2 GB.
	maxForecastValues = 1 << 28
	// stepsBetweenChecks keeps a look at the context from slowing short steps.
	stepsBetweenChecks = 256
)

// Predict continues every trajectory of the data from its last rows.
func (m *Model) Predict(ctx context.Context, data Data, q Request) ([]Forecast, error) {
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	lengths := view.Lengths()
	if err := cmp.Or(m.checkRequest(q, lengths), m.checkHistory(view)); err != nil {
		return nil, err
	}
	q.Future = m.schema.openInputs(q.Future)
	o, linear, err := m.operator(q.Mode)
	if err != nil {
		return nil, err
	}
	pool, forecasts := m.pool().Alone(), make([]Forecast, len(lengths))
	forecasters := cluster.NewPerThread(pool, func() (*dynamics.Forecaster, error) { return o.NewForecaster(linear) })
	err = pool.Each(ctx, cluster.Tasks(len(lengths), o.TileRows), func(thread, task int) error {
		f, err := forecasters.Get(thread)
		if err != nil {
			return err
		}
		first := task * o.TileRows
		f.Begin(min(o.TileRows, len(lengths)-first), 0)
		for i := range f.Rows() {
			if err := f.Start(i, view, first+i, lengths[first+i]-1); err != nil {
				return err
			}
		}
		if q.Times != nil {
			return q.follow(ctx, f, m.schema.TimeStep, view, lengths, first, forecasts[first:][:f.Rows()])
		}
		return q.run(ctx, f, first, forecasts[first:][:f.Rows()])
	})
	if err != nil {
		return nil, err
	}
	return forecasts, nil
}

func (m *Model) checkRequest(q Request, lengths []int) error {
	if q.Times != nil {
		if err := m.checkTimes(q, len(lengths)); err != nil {
			return err
		}
		q.Steps = len(slices.MaxFunc(q.Times, func(a, b []float64) int { return len(a) - len(b) }))
	}
	switch {
	case q.Steps < 1:
		return fmt.Errorf("%d steps were asked for; give a horizon of at least 1", q.Steps)
	case q.Steps > maxForecastValues/m.linear.States/max(1, len(lengths)):
		return fmt.Errorf("%d steps of %d trajectories are over the limit of %d values; ask for fewer at a time", q.Steps, len(lengths), maxForecastValues)
	case m.linear.Inputs == 0 && len(q.Future) > 0:
		return fmt.Errorf("future inputs were given, but the model has no inputs; leave them out")
	}
	for i, n := range lengths {
		if n <= m.Delays() {
			return fmt.Errorf("too few rows: trajectory %d has %d, and with %d delays a forecast starts from %d; give a longer history, with no long gap in it", i, n, m.Delays(), m.Delays()+1)
		}
	}
	needed := q.Steps - 1 + m.linear.Feedthrough
	if m.linear.Inputs == 0 || needed == 0 {
		return nil
	}
	if len(q.Future) != 1 && len(q.Future) != len(lengths) {
		return fmt.Errorf("the model has inputs, and there are %d sets of future inputs for %d trajectories; give one for all, or one for each", len(q.Future), len(lengths))
	}
	for i, future := range q.Future {
		if len(q.Times) > 1 && len(q.Future) > 1 {
			q.Steps = len(q.Times[i])
			needed = q.Steps - 1 + m.linear.Feedthrough
		}
		t, err := Schema{Inputs: m.schema.Inputs}.table("future", future)
		if err != nil {
			return err
		}
		if rows := t.Rows(); rows < needed {
			return fmt.Errorf("the future inputs have %d rows, and %d steps take %d; give more rows or fewer steps", rows, q.Steps, needed)
		}
		if err := t.ReadRows(0, 0, make([]float64, needed*len(m.schema.Inputs))); err != nil {
			return fmt.Errorf("future inputs: %w", err)
		}
	}
	return nil
}

// run fills the forecasts of the trajectories from first on.
func (q Request) run(ctx context.Context, f *dynamics.Forecaster, first int, forecasts []Forecast) error {
	for i := range forecasts {
		forecasts[i] = newForecast(f, q.Steps)
	}
	for step := range q.Steps {
		row := step - 1 + f.Feedthrough // of the future; before it, the drive is the history's last
		for i := 0; f.Inputs > 0 && row >= 0 && i < len(forecasts); i++ {
			f.EncodeInputs(f.Drive(i), mat.Row(f.Drive(i), row, q.Future[(first+i)%len(q.Future)]))
		}
		states, err := f.Advance(ctx)
		if err == nil && step%stepsBetweenChecks == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		f.CompareMembers()
		for i := range forecasts {
			forecasts[i].record(f, i, step, f.UnlessLost(i, states.Row(i)))
		}
	}
	return nil
}

func newForecast(r *dynamics.Forecaster, steps int) Forecast {
	f := Forecast{States: mat.NewDense(steps, r.Measured(), nil)}
	if r.Widens() {
		f.Widening = mat.NewVecDense(steps, slices.Repeat([]float64{1}, steps))
	}
	return f
}

// record takes the state of r's forecast i at a step, which is nil if the forecast is lost.
func (f *Forecast) record(r *dynamics.Forecaster, i, step int, state []float64) {
	if r.Widens() {
		f.Widening.SetVec(step, r.Widening(i))
	}
	switch {
	case f.Diverged > 0:
	case state == nil && step == 0:
		f.Diverged, f.States = 1, nil
	case state == nil:
		f.Diverged, f.States = step+1, linalg.Block(f.States, 0, step, 0, r.Measured())
	default:
		r.Angles.Close(f.States.RawRowView(step), state)
		if f.LeftRange == 0 && r.Outside(state) {
			f.LeftRange = step + 1
		}
	}
}

// Forecast continues one history, whose rows hold the states and then the
// inputs, and lie one time step apart. If it diverges, the rows before that come with [ErrDiverged].
func (m *Model) Forecast(ctx context.Context, history mat.Matrix, q Request) (*mat.Dense, error) {
	data, err := m.history(history)
	if err != nil {
		return nil, err
	}
	all, err := m.Predict(ctx, data, q)
	if err != nil {
		return nil, err
	}
	if all[0].Diverged > 0 {
		err = fmt.Errorf("%w at step %d; forecast fewer steps, or train with a rollout loss or a stable K-step", ErrDiverged, all[0].Diverged)
	}
	return all[0].States, err
}
