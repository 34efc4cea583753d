package koopman

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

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
	// As Kζ = μζ, the misfit of an eigenpair is (Y − XK)ζ. Squares are summed
	// row by row, which keeps twice the digits that a Gram matrix would.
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
	return ratios(sums[:n], sums[n:], float64(s.pairs.total())), nil
}

func addSquares(sums, rows []float64) {
	for ; len(rows) > 0; rows = rows[len(sums):] {
		for j, v := range rows[:len(sums)] {
			sums[j] += v * v
		}
	}
}

// ratios turns sums of squares into residuals. An eigenfunction that vanishes on
// the data has not been verified by it, and gets 1.
func ratios(misfits, sizes []float64, pairs float64) []float64 {
	out := make([]float64, len(misfits))
	for i := range out {
		if out[i] = 1; sizes[i] > 1e-26*pairs {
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
	return ratios(energies(sandwich(g.all, residualMap(m.k)), e.right), energies(part(g.all, 0, m.lifted, 0, m.lifted), e.right), g.pairs)
}

// Verify returns the model with the residuals and the pseudospectrum of its
// Spectrum taken on some data, which is either held out or the training data.
func (m *Model) Verify(ctx context.Context, data Data, heldOut bool) (_ *Model, err error) {
	c := *m
	c.heldOut = gram{}
	if c.residuals, err = m.Residuals(ctx, data); err != nil || !heldOut {
		return &c, err
	}
	s, err := m.source(data)
	if err == nil {
		c.heldOut, err = m.gramOf(ctx, m.newCrew(), s)
	}
	return &c, err
}

// Pseudospectrum returns, for each z = re[j] + i·im[i], the least residual
// ‖Yζ − zXζ‖/‖Xζ‖ of any ζ. Where it is at most ε, z lies in the
// ε-pseudospectrum of the system's Koopman operator, to sampling error. Values
// below about 10⁻⁶ are rounding error.
func (m *Model) Pseudospectrum(ctx context.Context, re, im []float64) (*mat.Dense, error) {
	if len(re) == 0 || len(im) == 0 || !kernel.Finite(re) || !kernel.Finite(im) {
		return nil, fmt.Errorf("a grid of %d by %d points is empty or not finite; give some real and imaginary parts", len(re), len(im))
	}
	g := m.evidence()
	values, _, err := principal(symmetric(part(g.all, 0, m.lifted, 0, m.lifted), 0))
	if err != nil {
		return nil, err
	}
	rank := 1
	for rank < len(values) && values[rank] > 1e-12*values[0] {
		rank++
	}
	whiten, err := power(symmetric(part(g.all, 0, m.lifted, 0, m.lifted), 0), -0.5, rank)
	if err != nil {
		return nil, err
	}
	driven := m.K()
	part(driven, 0, m.lifted, 0, m.lifted).Zero()
	after := product(residualMap(driven), whiten)
	cross := product(whiten.T(), product(part(g.all, 0, m.lifted, 0, g.size()), after))
	square := sandwich(g.all, after)

	// The residual is symmetric about the real axis.
	mirror := map[float64]int{}
	for i := len(im) - 1; i >= 0; i-- {
		mirror[math.Abs(im[i])] = i
	}
	out := mat.NewDense(len(im), len(re), nil)
	_, err = newCrew(m.threads, nil).sum(ctx, len(im)*len(re), 0, func(_, task int, _ []float64) error {
		i, j := task/len(re), task%len(re)
		if mirror[math.Abs(im[i])] != i {
			return nil
		}
		least, err := leastResidual(square, cross, re[j], im[i])
		out.Set(i, j, least)
		return err
	})
	for i, y := range im {
		out.SetRow(i, out.RawRowView(mirror[math.Abs(y)]))
	}
	return out, err
}

// leastResidual is the root of the least eigenvalue of L − z̄A − zAᵀ + |z|², a
// Hermitian matrix that is written as a real one of twice the size.
func leastResidual(l, a *mat.Dense, x, y float64) (float64, error) {
	n := l.RawMatrix().Rows
	h := mat.NewSymDense(2*n, nil)
	for i := range n {
		for j := range n {
			h.SetSym(i, n+j, y*(a.At(j, i)-a.At(i, j)))
			if j >= i {
				v := l.At(i, j) - x*(a.At(i, j)+a.At(j, i))
				h.SetSym(i, j, v)
				h.SetSym(n+i, n+j, v)
			}
		}
	}
	var eigen mat.EigenSym
	if !eigen.Factorize(h, false) {
		return 0, errNoConvergence
	}
	return math.Sqrt(max(0, eigen.RawValues()[0]+x*x+y*y)), nil
}
