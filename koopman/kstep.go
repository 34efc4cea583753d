package koopman

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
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
	case s.Ridge < 0 || !finite(s.Ridge):
		return errors.New("the ridge must be finite and not negative")
	case s.Rank < 0:
		return errors.New("the rank of K must not be negative")
	case !slices.Contains([]Estimator{"", LeastSquares, TotalLeastSquares, ForwardBackward}, s.Method):
		return fmt.Errorf("%q is not a K-step; use ls, tls or fb", s.Method)
	}
	return nil
}

// Refit returns the model with K found in another way. It needs no data. The
// bands and the validation errors belong to the old K, and are dropped.
func (m *Model) Refit(s KStep) (*Model, error) {
	if err := s.Check(); err != nil {
		return nil, err
	}
	c := *m
	c.kStep, c.residuals, c.bands, c.record.Validation = s, nil, nil, Validation{}
	k, err := c.solve()
	if err != nil {
		return nil, err
	}
	m.setKnownColumns(k)
	if !kernel.Finite(k.RawMatrix().Data) {
		return nil, fmt.Errorf("%w: K is not finite; use a larger ridge", ErrBlowUp)
	}
	if s.Stable {
		if err := m.stabilise(k); err != nil {
			return nil, err
		}
	}
	c.setK(k)
	return &c, nil
}

// setKnownColumns undoes what a ridge does to columns that leave nothing to fit.
// A delayed input is a copy. The constant must stay 1 wherever it carries the
// data's offsets, or they would decay with it; without any, K is the textbook's.
func (b *basis) setKnownColumns(k *mat.Dense) {
	copies := func(column, of int) {
		k.SetCol(column, make([]float64, b.regressors()))
		k.Set(of, column, 1)
	}
	if slices.ContainsFunc(b.mean, func(offset float64) bool { return offset != 0 }) {
		copies(0, 0)
	}
	from, to := b.pastInputs()
	for j := from; j < to; j++ {
		if j < from+b.inputs {
			copies(j, b.lifted+j-from)
		} else {
			copies(j, j-b.inputs)
		}
	}
}

func (m *Model) solve() (*mat.Dense, error) {
	if s := m.kStep; s.Rank > 0 || s.Method == TotalLeastSquares || s.Method == ForwardBackward {
		return m.solveNoisy()
	}
	inverse, err := newInverse(m.training.xx(), m.kStep.Ridge)
	if err != nil {
		return nil, err
	}
	return inverse.times(m.training.xy()), nil
}

// Update returns the model with K fitted to new data as well, without the old.
// The old pairs count `forget` times as much as before: 1 gives the K of one fit
// to everything. The dictionary and the scales stay as they are. As with
// [Model.Refit], the bands and the validation errors are dropped.
func (m *Model) Update(ctx context.Context, data Data, forget float64) (*Model, error) {
	if !(forget >= 0 && forget <= 1) {
		return nil, fmt.Errorf("the forgetting factor is %g; give one from 0 to 1", forget)
	}
	s, err := m.source(data)
	if err != nil {
		return nil, err
	}
	fresh, err := m.gramOf(ctx, m.newCrew(), s)
	if err != nil {
		return nil, err
	}
	seen, err := measure(ctx, m.newCrew(), data, m.rawWidth())
	if err != nil {
		return nil, err
	}
	e := *m.embedding
	for j := range seen.low {
		seen.low[j], seen.high[j] = min(seen.low[j], e.columns.low[j]), max(seen.high[j], e.columns.high[j])
	}
	e.limits = slices.Clone(e.limits)
	for j := 0; e.limits != nil && j < e.states; j++ { // a limit that the new data passes is none
		if seen.low[j] < e.columns.low[j] {
			e.limits[j] = -noLimit
		}
		if seen.high[j] > e.columns.high[j] {
			e.limits[e.states+j] = noLimit
		}
	}
	e.columns.low, e.columns.high = seen.low, seen.high
	c := *m
	c.basis, c.training, c.heldOut = newBasis(&e, m.constant, m.parts), m.training.plus(forget, fresh), gram{}
	return c.Refit(m.kStep)
}

func (m *Model) source(data Data) (source, error) {
	if err := m.schema.check(data); err != nil {
		return source{}, err
	}
	return newSource(data, m.delays)
}
