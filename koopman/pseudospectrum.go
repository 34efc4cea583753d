package koopman

import (
	"context"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Pseudospectrum returns, for each z = re[j] + i·im[i], the least residual
// ‖Yζ − zXζ‖/‖Xζ‖ of any ζ, with inputs treated as in [Eigenpair]. Where it is at
// most ε, z lies in the ε-pseudospectrum of the system's Koopman operator, to
// sampling error. Values below about 10⁻⁶ are rounding error.
func (m *Model) Pseudospectrum(ctx context.Context, re, im []float64) (*mat.Dense, error) {
	if len(re) == 0 || len(im) == 0 || !kernel.Finite(re) || !kernel.Finite(im) {
		return nil, fmt.Errorf("a grid of %d by %d points is empty or not finite; give some real and imaginary parts", len(re), len(im))
	}
	g := m.evidence()
	whiten, err := m.orthonormal(g)
	if err != nil {
		return nil, err
	}
	driven := m.K()
	for _, i := range m.evolving() {
		clear(driven.RawRowView(i))
	}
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
	if err != nil {
		return nil, err
	}
	for i, y := range im {
		out.SetRow(i, out.RawRowView(mirror[math.Abs(y)]))
	}
	return out, nil
}

// orthonormal returns combinations of the evolving entries of Ψ that are
// orthonormal over the pairs. It leaves out those near rounding error.
func (b *basis) orthonormal(g gram) (*mat.Dense, error) {
	core := b.evolving()
	s, scale := equilibrate(pick(g.all, core, core), 0)
	values, vectors, err := principal(s)
	if err != nil {
		return nil, err
	}
	var columns []int
	for j, v := range values {
		if v > 100*noiseFloor*values[0] {
			columns = append(columns, j)
		}
	}
	if columns == nil {
		return nil, errors.New("the dictionary is zero on all the data, so it has no pseudospectrum; check the columns")
	}
	vectors.Apply(func(i, j int, v float64) float64 { return v * scale[i] / math.Sqrt(math.Abs(values[j])) }, vectors)
	w := mat.NewDense(b.lifted, len(columns), nil)
	place(w, core, columns, vectors)
	return w, nil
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
