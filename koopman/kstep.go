package koopman

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// KStep says how K is found. The zero value is plain least squares.
type KStep struct {
	// Ridge is λ in K = (XᵀX + λI)⁺XᵀY.
	Ridge  float64   `json:"ridge"`
	Method Estimator `json:"method,omitempty"`
	// Rank, if positive, keeps only that many leading directions of Ψ, beside
	// the constant and the inputs.
	Rank int `json:"rank,omitempty"`
	// Stable moves eigenvalues from outside the unit disc to its edge.
	Stable bool `json:"stable,omitempty"`
}

// An Estimator is a way to fit K. The zero value is LeastSquares.
type Estimator string

// Noise on the states makes least squares overstate damping. The other two
// estimators remove that bias, for more variance.
const (
	LeastSquares Estimator = "ls"
	// TotalLeastSquares takes the noise to be equally large in every scaled column.
	TotalLeastSquares Estimator = "tls"
	// ForwardBackward is the geometric mean of the forward fit and the inverse of the backward one.
	ForwardBackward Estimator = "fb"
)

// Check reports a setting that is out of range.
func (s KStep) Check() error {
	switch {
	case s.Ridge < 0 || !linalg.Finite(s.Ridge):
		return errors.New("the ridge must be finite and not negative")
	case s.Rank < 0:
		return errors.New("the rank of K must not be negative")
	case !slices.Contains([]Estimator{"", LeastSquares, TotalLeastSquares, ForwardBackward}, s.Method):
		return fmt.Errorf("%q is not a K-step; use ls, tls or fb", s.Method)
	}
	return nil
}

func (s KStep) internal() dynamics.KStep {
	return dynamics.KStep{Ridge: s.Ridge, Method: string(s.Method), Rank: s.Rank, Stable: s.Stable}
}

// KStep returns the way in which K was found.
func (m *Model) KStep() KStep {
	s := m.flow().KStep
	return KStep{Ridge: s.Ridge, Method: Estimator(s.Method), Rank: s.Rank, Stable: s.Stable}
}

// Refit returns the model with K found in another way. It needs no data. The
// bands and the validation errors belong to the old K, and are dropped.
// So is a look-ahead dictionary if the step has a Rank or an estimator other than
// least squares, since those are for the spectrum of noisy data. Otherwise it is derived again.
func (m *Model) Refit(s KStep) (*Model, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	flow, err := m.flow().Refit(s.internal())
	if err != nil {
		return nil, err
	}
	c := *m
	if flow.KStep.Denoises() {
		c.recipe = nil
	}
	return c.withFlow(flow)
}

// Update returns the model with K fitted to new data as well, without the old.
// The old pairs, those held out too, count `forget` times as much as before: 1
// gives the K of one fit to everything. The dictionary and the scales stay as they
// are. As with [Model.Refit], the bands and the validation errors are dropped.
// A look-ahead dictionary is derived again, with its residuals on the new data.
func (m *Model) Update(ctx context.Context, data Data, forget float64) (*Model, error) {
	if !(forget >= 0 && forget <= 1) {
		return nil, fmt.Errorf("the forgetting factor is %g; give one from 0 to 1", forget)
	}
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	flow, err := m.flow().Updated(ctx, m.pool(), view, forget)
	if err != nil {
		return nil, err
	}
	if m.recipe == nil {
		return m.withFlow(flow)
	}
	pairs, err := flow.EvenPairs(ctx, view)
	if err != nil {
		return nil, err
	}
	c := *m
	c.recipe, err = m.recipe.Including(flow.Embedding, pairs.Data, float64(pairs.Total())/flow.Training.Pairs)
	if err != nil {
		return nil, err
	}
	updated, err := c.withFlowContext(ctx, flow)
	if err != nil {
		return nil, err
	}
	return updated.Verify(ctx, data, false)
}

// WithReadout returns the model with a re-lifted step that was trained on
// forecasts, in place of the K-step's. The readout has a row for each of
// [1, z, features, scaled inputs, driven features], and a column for each scaled
// state. As with [Model.Refit], the bands and the validation errors are dropped.
func (m *Model) WithReadout(readout *mat.Dense) (*Model, error) { return m.WithEnsemble(readout) }

// WithEnsemble is [Model.WithReadout] for the mean of several readouts. Where they
// disagree more than on the training data, forecasts have a [Forecast.Widening].
func (m *Model) WithEnsemble(readouts ...*mat.Dense) (*Model, error) {
	flow := m.flow()
	misshapen := func(r *mat.Dense) bool {
		return r == nil || r.RawMatrix().Rows != flow.Regressors() || r.RawMatrix().Cols != flow.Reduced
	}
	if len(readouts) == 0 || slices.ContainsFunc(readouts, misshapen) {
		return nil, fmt.Errorf("the readout has another shape than the model's; give %d rows of %d values", flow.Regressors(), flow.Reduced)
	}
	flow = flow.WithEnsemble(readouts)
	if !kernel.Finite(flow.K.RawMatrix().Data) {
		return nil, fmt.Errorf("%w: the readout is not finite; train it with smaller steps", ErrBlowUp)
	}
	return m.withFlow(flow)
}

// WithoutLimits returns the model with no state held at a limit. As with
// [Model.Refit], the bands and the validation errors are dropped.
func (m *Model) WithoutLimits() (*Model, error) {
	flow := *m.flow()
	flow.Map = lift.NewMap(flow.Unlimited(), flow.Constant, flow.Parts)
	return m.withFlow(flow.WithK(flow.K))
}

// Baseline returns the DMD model with the same delays and training pairs, by plain
// least squares whatever the model's K-step.
func (m *Model) Baseline() (*Model, error) {
	flow := m.flow()
	plain, err := flow.Narrowed(lift.NewMap(flow.Unlimited(), flow.Constant, lift.Parts{}), dynamics.KStep{})
	if err != nil {
		return nil, err
	}
	return Model{schema: m.schema, threads: m.threads, cluster: m.cluster}.withFlow(plain)
}
