package koopman

import (
	"context"
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Field is a vector field for the scaled states z, with time counted in time
// steps and the inputs held between samples:
//
//	dz/dt = [1, z, features, scaled inputs, driven features]·Rates.
type Field struct {
	Rates *mat.Dense
	// Substep is the longest share of a time step that one Runge-Kutta step covers.
	// A field without features needs none, since its exponential is taken.
	Substep float64
}

// leastSubstep bounds the work of one time step.
const leastSubstep = 1.0 / 1024

func checkField(m *lift.Map, substep float64) error {
	if m.Width() != m.Reduced {
		return errors.New("a vector field cannot have delays or feedthrough; fit the model without them")
	}
	if !(substep >= leastSubstep) || !linalg.Finite(substep) {
		return fmt.Errorf("the field's substep is %g; give a finite one of at least %g", substep, leastSubstep)
	}
	return nil
}

// WithField returns the model in continuous time, with that field behind its
// re-lifted forecasts. Without features K is the field's exponential. With them it
// is fitted to the data, which may be uneven. train.Fit does this for uneven data.
// As with [Model.Refit], the bands and the validation errors are dropped.
func (m *Model) WithField(ctx context.Context, data Data, f Field) (*Model, error) {
	flow := m.flow()
	if f.Rates == nil || f.Rates.RawMatrix().Rows != flow.Regressors() || f.Rates.RawMatrix().Cols != flow.Reduced {
		return nil, fmt.Errorf("the rates have another shape than the model's; give %d rows of %d values", flow.Regressors(), flow.Reduced)
	}
	if flow.Featureless() && f.Substep == 0 {
		f.Substep = linearSubstep
	}
	if err := checkField(flow.Map, f.Substep); err != nil {
		return nil, err
	}
	rates := mat.DenseCopyOf(f.Rates)
	if !kernel.Finite(rates.RawMatrix().Data) {
		return nil, fmt.Errorf("%w: the rates are not finite; train them with smaller steps", ErrBlowUp)
	}
	c := *m
	c.schema.Uneven = true
	view, err := c.schema.view(data)
	if err != nil {
		return nil, err
	}
	lifting := lift.NewMap(flow.Unlimited(), flow.Constant, flow.Parts)
	dynamics.ConstrainRates(lifting, rates)
	flow, err = dynamics.Continuous(ctx, m.pool(), lifting, dynamics.NewField(rates, f.Substep), view, flow.KStep)
	if err != nil {
		return nil, err
	}
	return c.withFlow(flow)
}

// linearSubstep serves the few uses in which a linear field is solved like any other.
const linearSubstep = 1.0 / 16

// Field returns the vector field of a model in continuous time, and whether it has one.
func (m *Model) Field() (Field, bool) {
	f := m.flow().Field
	if f == nil {
		return Field{}, false
	}
	return Field{mat.DenseCopyOf(f.Rates), f.Substep}, true
}

func restoreField(r *lift.Restorer, m *lift.Map, substep float64) *dynamics.Field {
	if substep == 0 {
		return nil
	}
	r.Fail(checkField(m, substep))
	rates := r.Matrix("field.rates", m.Regressors(), m.Reduced)
	if r.Err != nil {
		return nil
	}
	return dynamics.NewField(rates, substep)
}

// Interpolating returns a model that goes by whole steps, but takes samples at any
// times. It reads its delays off them by interpolation, with the smoothing that
// best predicts one row of the given data from its neighbours.
func (m *Model) Interpolating(data Data) (*Model, error) {
	c := *m
	c.schema.Uneven = true
	view, err := c.schema.view(data)
	if err != nil {
		return nil, err
	}
	smoother, err := view.ChooseSmoother(m.linear.Columns.Deviation)
	if err != nil {
		return nil, err
	}
	smoothed := func(o dynamics.Operator) *dynamics.Operator {
		e := *o.Embedding
		e.Smoother = smoother
		o.Map = lift.NewMap(&e, o.Constant, o.Parts)
		return o.WithK(o.K)
	}
	c.linear = smoothed(*m.linear)
	c.holder = dynamics.Hold(c.linear)
	if m.linear != m.flow() {
		c.holder = dynamics.Hold(smoothed(*m.flow()))
	}
	return &c, nil
}

// Generator returns the lifted system of [Model.StateSpace] in continuous time,
//
//	dψ/dt = A·ψ + B·u,
//
// in the data's units. With the inputs held, its exponential gives K for a step of
// any length. A linear model of uneven data was fitted in this form. For any
// other it is the logarithm of K, and an error if no real one reproduces K.
func (m *Model) Generator() (a, b *mat.Dense, err error) {
	o := m.linear
	generator := o.Generator()
	if generator == nil {
		return nil, nil, errors.New("K has no generator that reproduces it: it has negative eigenvalues or delayed inputs, or is defective or very large; forecast with Request.Times, which then interpolates")
	}
	var g mat.Dense
	g.Scale(1/m.schema.TimeStep, linalg.Block(generator.G, 0, o.Regressors(), 0, o.Size))
	a, b = m.inColumns(&g)
	return a, b, nil
}

// History returns Delays+1 rows, one time step apart, that end at row `last` of a
// trajectory, as [Model.Forecast] and [Model.Lift] take them. Of uneven data they are interpolated.
func (m *Model) History(data Data, trajectory, last int) (*mat.Dense, error) {
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	if lengths := view.Lengths(); trajectory < 0 || trajectory >= len(lengths) || last < m.Delays() || last >= lengths[trajectory] {
		return nil, fmt.Errorf("trajectory %d has no row %d with %d rows before it; give another row", trajectory, last, m.Delays())
	}
	opened := mat.NewDense(m.Delays()+1, view.Width(), nil)
	if _, err := view.ReadEven(m.linear.Smoother, trajectory, last, opened.RawMatrix().Data); err != nil {
		return nil, err
	}
	rows := mat.NewDense(m.Delays()+1, view.Width()-len(m.schema.Angles), nil)
	for i := range m.Delays() + 1 {
		m.schema.angles().Close(rows.RawRowView(i), opened.RawRowView(i))
	}
	return rows, nil
}

// checkHistory refuses an uneven trajectory that does not reach back as far as the delays do.
func (m *Model) checkHistory(data *dataview.View) error {
	if !data.Uneven() || m.Delays() == 0 {
		return nil
	}
	rows := make([]float64, (m.Delays()+1)*data.Width())
	for i, n := range data.Lengths() {
		reaches, err := data.ReadEven(m.linear.Smoother, i, n-1, rows)
		if err != nil {
			return err
		}
		if !reaches {
			return fmt.Errorf("too few rows: the model's %d delays reach back a time of %.6g, and trajectory %d is shorter; give a longer history",
				m.Delays(), float64(m.Delays())*m.schema.TimeStep, i)
		}
	}
	return nil
}

// farthestTime bounds how many time steps ahead a forecast may be asked for, since all of them are taken.
const farthestTime = 1e7

func (m *Model) checkTimes(q Request, trajectories int) error {
	if q.Steps != 0 {
		return errors.New("both steps and times were asked for; give one of them")
	}
	if len(q.Times) == 0 || len(q.Times) != 1 && len(q.Times) != trajectories {
		return fmt.Errorf("there are %d lists of times for %d trajectories; give one for all, or one for each", len(q.Times), trajectories)
	}
	for _, times := range q.Times {
		if len(times) == 0 {
			return errors.New("a list of times is empty; give at least one time")
		}
		previous := 0.0
		for _, t := range times {
			if !(t > previous) {
				return fmt.Errorf("the time %g does not come after %g; count times from the last row, and let them rise", t, previous)
			}
			previous = t
		}
		if previous > farthestTime*m.schema.TimeStep {
			return fmt.Errorf("a time lies %.3g time steps ahead, over the limit of %g; check its unit", previous/m.schema.TimeStep, farthestTime)
		}
	}
	return nil
}

// follow is run for a request with times.
func (q Request) follow(ctx context.Context, f *dynamics.Forecaster, step float64, data *dataview.View, lengths []int, first int, forecasts []Forecast) error {
	courses := make([]dataview.Samples, len(forecasts))
	last := make([]float64, data.Width())
	for i := range courses {
		times := q.Times[(first+i)%len(q.Times)]
		forecasts[i] = newForecast(f, len(times))
		courses[i].Times = make([]float64, len(times)+1)
		for k, t := range times {
			courses[i].Times[k+1] = t / step
		}
		if f.Inputs == 0 {
			continue
		}
		if err := data.ReadRows(first+i, lengths[first+i]-1, last); err != nil {
			return err
		}
		inputs := kernel.Dense(make([]float64, (len(times)+1)*f.Inputs), len(times)+1, f.Inputs)
		copy(inputs.Row(0), last[f.States:])
		for k := range times {
			if k+1 < len(times)+f.Feedthrough {
				mat.Row(inputs.Row(k+1), k, q.Future[(first+i)%len(q.Future)])
			} else { // the last inputs drive nothing, and need not be given
				copy(inputs.Row(k+1), inputs.Row(k))
			}
		}
		courses[i].Values = inputs
	}
	return f.Follow(ctx, courses, func(i, k int, state []float64) { forecasts[i].record(f, i, k, state) })
}
