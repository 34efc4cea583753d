package koopman

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Stepper forecasts one state a step at a time without allocating, as in a
// control loop. It serves one goroutine.
type Stepper struct{ *stepping }

// stepping is held by a pointer, which keeps a Stepper comparable.
type stepping struct {
	forecaster *dynamics.Forecaster
	lifter     *lift.Lifter // of the linear model, unless that lifts as the forecaster does
	reader     lift.Reader
	psi        []float64

	angles, inputAngles dataview.Angles
	inputs              int
	closed              []float64
}

// NewStepper returns a Stepper at the end of a history.
func (m *Model) NewStepper(history mat.Matrix, mode Mode) (*Stepper, error) {
	data, err := m.history(history)
	if err != nil {
		return nil, err
	}
	o, linear, err := m.operator(mode)
	if err != nil {
		return nil, err
	}
	s := &Stepper{&stepping{reader: lift.Reader{Embedding: o.Embedding}, inputs: len(m.schema.Inputs), closed: make([]float64, len(m.schema.States))}}
	s.angles = m.schema.angles()
	_, s.inputAngles = s.angles.Split(len(m.schema.States))
	s.forecaster, err = o.NewForecaster(linear)
	if err == nil && o != m.linear {
		s.lifter, err = m.linear.NewLifter()
	}
	if err != nil {
		return nil, err
	}
	s.forecaster.Begin(1, 0)
	if err := s.forecaster.Start(0, data, 0, data.Rows()-1); err != nil {
		return nil, err
	}
	return s, nil
}

// Restart moves the Stepper to the end of another history, as when a loop has a
// new measurement. rows are one more than the delays, laid end to end, oldest first.
func (s *Stepper) Restart(rows []float64) error {
	f := s.forecaster
	width := f.RawWidth() - len(s.angles)
	if want := (f.Delays + 1) * width; len(rows) != want || !kernel.Finite(rows) {
		return fmt.Errorf("the history has %d values; give %d finite ones, in %d rows of states and then inputs", len(rows), want, f.Delays+1)
	}
	f.Begin(1, 0)
	s.reader.StateOf(rows, s.angles, f.State().Data)
	return nil
}

// Step returns the next state, in a slice that the next call reuses. inputs are
// those of the present sample, or under feedthrough those of the next.
func (s *Stepper) Step(ctx context.Context, inputs []float64) ([]float64, error) {
	f := s.forecaster
	if len(inputs) != s.inputs || !kernel.Finite(inputs) {
		return nil, fmt.Errorf("the step was given %d inputs; give %d finite ones", len(inputs), s.inputs)
	}
	s.inputAngles.Open(f.Drive(0), inputs)
	f.EncodeInputs(f.Drive(0), f.Drive(0))
	out, err := f.Advance(ctx)
	if err == nil && f.Lost[0] {
		err = ErrDiverged
	}
	if err != nil {
		return nil, err
	}
	f.Angles.Close(s.closed, out.Data)
	return s.closed, nil
}

// Lifted returns the present Ψ, in a slice that the next step reuses.
func (s *Stepper) Lifted(ctx context.Context) (psi []float64, err error) {
	f := s.forecaster
	var x kernel.Matrix
	switch {
	case f.Lost[0]:
		err = ErrDiverged
	case s.lifter == nil:
		x, err = f.Lifted(ctx)
		x = linalg.Columns(x, 0, f.Size)
	default:
		x = linalg.Reuse(&s.psi, 1, s.lifter.Size)
		err = s.lifter.Lift(ctx, f.State().Data, x, nil)
	}
	if err != nil {
		return nil, err
	}
	return x.Row(0), nil
}
