package control

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control/internal/ilqr"
)

// A predictor is a forecast as the controller sees it. It has two forms of state:
// the one that it observes in a history, and the one in which it plans.
type predictor interface {
	// Dynamics steps the planning state, under the disturbance given to begin.
	ilqr.Dynamics
	// readout maps the planning state to the model's states, but for the offsets.
	// Here and in begin, an angle is two rows: its cosine and its sine.
	readout() *mat.Dense
	// observed is the length of the observed state.
	observed() int
	// observe writes the state at the end of some rows of data.
	observe(ctx context.Context, rows, state []float64) error
	// levels is the saturation of both states, which Dynamics applies after the disturbance.
	levels() *saturation
	// advance steps the observed state, with no disturbance and no saturation.
	advance(ctx context.Context, state, inputs, next []float64) error
	// begin writes a plan's first state, and the offset of each of the model's
	// states (a row) after each step. The disturbance is added at each step.
	begin(state, disturbance, start []float64, offsets *mat.Dense)
}

func newPredictor(m *koopman.Model, s Settings) (predictor, error) {
	switch s.Mode {
	case "", koopman.Relift:
		return newRelifted(m)
	case koopman.Linear:
		return newLinear(m, s.Horizon)
	}
	return nil, fmt.Errorf("%q is not a forecast to plan on; use relift or linear", s.Mode)
}
