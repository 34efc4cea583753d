package koopman

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Request asks for forecasts.
type Request struct {
	Steps int
	Mode  Mode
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
}

// maxForecastValues bounds the values that one call returns.
const maxForecastValues = 1 << 28

// Predict continues every trajectory of the data from its last rows.
func (m *Model) Predict(ctx context.Context, data Data, q Request) ([]Forecast, error) {
	if err := m.schema.check(data); err != nil {
		return nil, err
	}
	lengths := data.Lengths()
	if err := m.checkRequest(q, lengths); err != nil {
		return nil, err
	}
	c, forecasts := newCrew(m.threads, nil), make([]Forecast, len(lengths))
	rollers := newPerWorker(c, func() (*roller, error) { return m.newRoller(q.Mode) })
	_, err := c.sum(ctx, ceilDiv(len(lengths), m.tileRows), 0, func(worker, task int, _ []float64) error {
		r, err := rollers.get(worker)
		if err != nil {
			return err
		}
		first := task * m.tileRows
		r.resize(min(m.tileRows, len(lengths)-first))
		for i := range r.rows {
			if err := r.start(i, data, first+i, lengths[first+i]-1); err != nil {
				return err
			}
		}
		return r.predict(ctx, q, first, forecasts[first:][:r.rows])
	})
	if err != nil {
		return nil, err
	}
	return forecasts, nil
}

func (m *Model) checkRequest(q Request, lengths []int) error {
	switch {
	case q.Steps < 1:
		return fmt.Errorf("%d steps were asked for; give a horizon of at least 1", q.Steps)
	case q.Steps > maxForecastValues/m.states/max(1, len(lengths)):
		return fmt.Errorf("%d steps of %d trajectories are over the limit of %d values; ask for fewer at a time", q.Steps, len(lengths), maxForecastValues)
	case m.inputs == 0 && len(q.Future) > 0:
		return fmt.Errorf("future inputs were given, but the model has no inputs; leave them out")
	}
	for i, n := range lengths {
		if n <= m.delays {
			return fmt.Errorf("too few rows: trajectory %d has %d, and with %d delays a forecast starts from %d; give a longer history", i, n, m.delays, m.delays+1)
		}
	}
	needed := q.Steps - 1 + m.feedthrough
	if m.inputs == 0 || needed == 0 {
		return nil
	}
	if len(q.Future) != 1 && len(q.Future) != len(lengths) {
		return fmt.Errorf("the model has inputs, and there are %d sets of future inputs for %d trajectories; give one for all, or one for each", len(q.Future), len(lengths))
	}
	for _, future := range q.Future {
		t, err := Schema{Inputs: m.schema.Inputs}.table("future", future)
		if err != nil {
			return err
		}
		if rows := t.Lengths()[0]; rows < needed {
			return fmt.Errorf("the future inputs have %d rows, and %d steps take %d; give more rows or fewer steps", rows, q.Steps, needed)
		}
		if err := readFinite(t, 0, 0, make([]float64, needed*m.inputs)); err != nil {
			return fmt.Errorf("future inputs: %w", err)
		}
	}
	return nil
}

func (r *roller) predict(ctx context.Context, q Request, first int, forecasts []Forecast) error {
	for i := range forecasts {
		forecasts[i].States = mat.NewDense(q.Steps, r.states, nil)
	}
	for step := range q.Steps {
		for i, row := 0, step-1+r.feedthrough; r.inputs > 0 && row >= 0 && i < r.rows; i++ {
			r.encodeInputs(r.input(i), mat.Row(r.input(i), row, q.Future[(first+i)%len(q.Future)]))
		}
		states, err := r.step(ctx)
		if err == nil && step%256 == 0 {
			err = ctx.Err()
		}
		if err != nil {
			return err
		}
		for i := range forecasts {
			forecasts[i].record(r, i, step, states)
		}
	}
	return nil
}

func (f *Forecast) record(r *roller, i, step int, states kernel.Matrix) {
	switch {
	case f.Diverged > 0:
	case r.lost[i] && step == 0:
		f.Diverged, f.States = 1, nil
	case r.lost[i]:
		f.Diverged, f.States = step+1, part(f.States, 0, step, 0, r.states)
	default:
		f.States.SetRow(step, states.Row(i))
		if f.LeftRange == 0 && r.outside(states.Row(i)) {
			f.LeftRange = step + 1
		}
	}
}

// Forecast continues one history, whose rows hold the states and then the
// inputs. If it diverges, the rows before that come with [ErrDiverged].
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

func (m *Model) history(rows mat.Matrix) (table, error) {
	t, err := m.schema.table("history", rows)
	if err == nil && t.Lengths()[0] <= m.delays {
		err = fmt.Errorf("too few rows: the history has %d, and %d delays take %d; give a longer one", t.Lengths()[0], m.delays, m.delays+1)
	}
	return t, err
}

// A Stepper forecasts one state a step at a time without allocating, as in a
// control loop. It serves one goroutine.
type Stepper struct{ r *roller }

// NewStepper returns a Stepper at the end of a history.
func (m *Model) NewStepper(history mat.Matrix, mode Mode) (*Stepper, error) {
	data, err := m.history(history)
	if err != nil {
		return nil, err
	}
	r, err := m.newRoller(mode)
	if err != nil {
		return nil, err
	}
	r.resize(1)
	if err := r.start(0, data, 0, data.Lengths()[0]-1); err != nil {
		return nil, err
	}
	return &Stepper{r}, nil
}

// Step returns the next state, in a slice that the next call reuses. inputs are
// those of the present sample, or under feedthrough those of the next.
func (s *Stepper) Step(ctx context.Context, inputs []float64) ([]float64, error) {
	if len(inputs) != s.r.inputs || !kernel.Finite(inputs) {
		return nil, fmt.Errorf("the step was given %d inputs; give %d finite ones", len(inputs), s.r.inputs)
	}
	s.r.encodeInputs(s.r.input(0), inputs)
	out, err := s.r.step(ctx)
	if err == nil && s.r.lost[0] {
		err = ErrDiverged
	}
	if err != nil {
		return nil, err
	}
	return out.Data, nil
}

// Lifted returns the present Ψ, in a slice that the next step reuses.
func (s *Stepper) Lifted(ctx context.Context) ([]float64, error) {
	if s.r.lost[0] {
		return nil, ErrDiverged
	}
	if err := s.r.relift(ctx); err != nil {
		return nil, err
	}
	return s.r.x[:s.r.lifted], nil
}
