package dynamics

import (
	"context"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Forecaster is a Rollout that starts from rows of data, and gives states in the data's units.
type Forecaster struct {
	*Rollout
	operator        *Operator
	reader          lift.Reader
	out, deviations []float64
	disagreements   []float64 // of each forecast's members, squared and summed over its steps
}

// NewForecaster is as NewRollout.
func (o *Operator) NewForecaster(linear bool) (*Forecaster, error) {
	r, err := o.NewRollout(linear)
	return &Forecaster{Rollout: r, operator: o, reader: lift.Reader{Embedding: o.Embedding}}, err
}

// Start sets forecast i to go on from row `last` of a trajectory. Without
// feedthrough that row also holds its first drive.
func (f *Forecaster) Start(i int, data *dataview.View, trajectory, last int) error {
	inputs, err := f.reader.ReadState(data, trajectory, last, f.State().Row(i))
	copy(f.Drive(i), inputs)
	return err
}

// Advance takes a step and returns the states, in a matrix that the next call reuses.
func (f *Forecaster) Advance(ctx context.Context) (kernel.Matrix, error) {
	out := linalg.Reuse(&f.out, f.rows, f.States)
	if _, err := f.Step(ctx); err != nil {
		return out, err
	}
	f.Decode(out, linalg.Columns(f.State(), 0, f.Reduced))
	return out, nil
}
