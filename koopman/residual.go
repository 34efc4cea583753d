package koopman

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Residuals returns the residual on some data of each pair of the Spectrum.
// Their mean is E_eigen, which should be read beside [Model.Rank].
func (m *Model) Residuals(ctx context.Context, data Data) ([]float64, error) {
	s, err := m.source(data)
	if err != nil {
		return nil, err
	}
	e, err := m.derived.eigen()
	if err != nil {
		return nil, err
	}
	// The misfit of an eigenpair, less the inputs' share, is (Y − XK)ζ. Squares are
	// summed row by row, which keeps twice the digits that a Gram matrix would.
	n, v := len(e.values), realForm(e.right)
	misfit, value := pack(view(product(residualMap(m.k), v))), pack(view(v))
	sums, err := m.pass(ctx, m.newCrew(), s, 2*n, func(w *worker, b *block, part []float64) {
		pairs := w.join(b)
		w.dpairs = kernel.Grow(w.dpairs, pairs.Rows*2*n)
		out := kernel.Dense(w.dpairs, pairs.Rows, 2*n)
		kernel.MulPacked(out, 1, pairs, misfit, kernel.Matrix{})
		addSquares(part[:n], out.Data)
		kernel.MulPacked(out, 1, pairs.Slice(0, pairs.Rows, 0, m.lifted), value, kernel.Matrix{})
		addSquares(part[n:], out.Data)
	})
	if err != nil {
		return nil, err
	}
	if !kernel.Finite(sums) {
		return nil, fmt.Errorf("%w: the features overflow on this data; check its units", ErrBlowUp)
	}
	return m.ratios(e, sums[:n], sums[n:], float64(s.pairs.total())), nil
}

func addSquares(sums, rows []float64) {
	for ; len(rows) > 0; rows = rows[len(sums):] {
		for j, v := range rows[:len(sums)] {
			sums[j] += v * v
		}
	}
}

// ratios turns sums of squares into residuals. An eigenfunction that vanishes on
// the data, or whose terms cancel to rounding error, has not been verified by it
// and gets 1.
func (m *Model) ratios(e *eigensystem, misfits, sizes []float64, pairs float64) []float64 {
	out := make([]float64, len(misfits))
	for i := range out {
		terms := 0.0
		for j, v := range e.right[i] {
			terms += real(v*cmplx.Conj(v)) * m.training.all.At(j, j) / m.training.pairs
		}
		if out[i] = 1; sizes[i]/pairs > max(1e-26, 0.1*noiseFloor*terms) {
			out[i] = math.Sqrt(misfits[i] / sizes[i])
		}
	}
	return out
}

// evidence returns the Gram matrix of the held-out pairs, if there were any.
func (m *Model) evidence() gram {
	if m.heldOut.all != nil {
		return m.heldOut
	}
	return m.training
}

func (m *Model) gramResiduals(e *eigensystem) []float64 {
	g := m.evidence()
	return m.ratios(e, energies(sandwich(g.all, residualMap(m.k)), e.right), energies(part(g.all, 0, m.lifted, 0, m.lifted), e.right), g.pairs)
}

// Verify returns the model with the residuals and the pseudospectrum of its
// Spectrum taken on some data, which is either held out or the training data.
func (m *Model) Verify(ctx context.Context, data Data, heldOut bool) (*Model, error) {
	residuals, err := m.Residuals(ctx, data)
	if err != nil {
		return nil, err
	}
	c := *m
	c.residuals, c.heldOut = residuals, gram{}
	if !heldOut {
		return &c, nil
	}
	s, err := m.source(data)
	if err == nil {
		c.heldOut, err = m.gramOf(ctx, m.newCrew(), s)
	}
	if err != nil {
		return nil, err
	}
	return &c, nil
}
