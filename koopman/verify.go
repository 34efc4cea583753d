package koopman

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/spectral"
)

// Residuals returns the residual on some data of each pair of the Spectrum.
// Their mean is E_eigen, which should be read beside [Model.Rank].
func (m *Model) Residuals(ctx context.Context, data Data) ([]float64, error) {
	pairs, err := m.pairs(ctx, data)
	if err != nil {
		return nil, err
	}
	residuals, _, err := spectral.Residuals(ctx, m.pool(), m.linear, pairs)
	return residuals, err
}

// Verify returns the model with the residuals and the pseudospectrum of its
// Spectrum taken on some data, which is either held out or the training data.
// A look-ahead dictionary is slow to lift, and takes an even sample of long data.
func (m *Model) Verify(ctx context.Context, data Data, heldOut bool) (*Model, error) {
	pairs, err := m.pairs(ctx, data)
	if err != nil {
		return nil, err
	}
	sample, err := pairs.Thinned(m.affordableLifts(pairs.Total()), m.Delays())
	if err != nil {
		return nil, err
	}
	c, linear, flow := *m, *m.linear, *m.flow()
	c.residuals, linear.HeldOut, err = spectral.Residuals(ctx, m.pool(), m.linear, sample)
	flow.HeldOut = linear.HeldOut
	if err == nil && heldOut && m.linear != m.flow() { // the flow keeps all the held-out pairs, for Update
		flow.HeldOut, err = dynamics.GramOf(ctx, m.pool(), flow.Map, pairs)
	}
	if err != nil {
		return nil, err
	}
	if !heldOut {
		flow.HeldOut = dynamics.Gram{}
	}
	if !heldOut && m.recipe == nil { // a look-ahead's own pairs are the flow's, which prove nothing
		linear.HeldOut = dynamics.Gram{}
	}
	c.linear, c.holder = &linear, dynamics.Hold(&flow)
	if m.linear == m.flow() {
		c.linear = &flow
	}
	return &c, nil
}

// Pseudospectrum returns, for each z = re[j] + i·im[i], the least residual
// ‖Yζ − zXζ‖/‖Xζ‖ of any ζ, with inputs treated as in [Eigenpair]. Where it is at
// most ε, z lies in the ε-pseudospectrum of the system's Koopman operator, to
// sampling error. Values below about 10⁻⁶ are rounding error.
func (m *Model) Pseudospectrum(ctx context.Context, re, im []float64) (*mat.Dense, error) {
	if len(re) == 0 || len(im) == 0 || !kernel.Finite(re) || !kernel.Finite(im) {
		return nil, fmt.Errorf("a grid of %d by %d points is empty or not finite; give some real and imaginary parts", len(re), len(im))
	}
	return spectral.Pseudospectrum(ctx, m.pool().Alone(), m.linear, re, im)
}

// Bag returns a spread for each pair of the Spectrum: the root mean square
// distance from its eigenvalue to the nearest one of K refitted to each of
// `bags` resamples of the data, which should be the training data. What is
// resampled is up to 40 groups: of whole trajectories if none has over a tenth
// of the pairs, and otherwise of consecutive pairs.
func (m *Model) Bag(ctx context.Context, data Data, bags int, seed uint64) ([]float64, error) {
	if bags < 2 {
		return nil, fmt.Errorf("%d bags give no spread; ask for at least 2", bags)
	}
	pairs, err := m.pairs(ctx, data)
	if err != nil {
		return nil, err
	}
	return spectral.Bag(ctx, m.pool().Alone(), m.linear, pairs, bags, seed)
}
