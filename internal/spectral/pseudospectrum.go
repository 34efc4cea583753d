package spectral

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Pseudospectrum returns, for each z = re[j] + i·im[i], the least ‖Yζ − zXζ‖/‖Xζ‖ of any ζ.
// In a basis that is orthonormal over the pairs, that needs only A = XᵀY and L = YᵀY.
func Pseudospectrum(ctx context.Context, pool *cluster.Pool, o *dynamics.Operator, re, im []float64) (*mat.Dense, error) {
	g := o.Evidence()
	whiten, err := orthonormal(o, g)
	if err != nil {
		return nil, err
	}
	driven := mat.DenseCopyOf(o.K) // the inputs' share of the next Ψ
	for _, i := range o.Evolving() {
		clear(driven.RawRowView(i))
	}
	after := linalg.Product(dynamics.ResidualMap(driven), whiten)
	cross := linalg.Product(whiten.T(), linalg.Product(linalg.Block(g.All, 0, o.Size, 0, g.Size()), after))
	square := linalg.Sandwich(g.All, after)

	// The residual is symmetric about the real axis.
	mirror := map[float64]int{}
	for i := len(im) - 1; i >= 0; i-- {
		mirror[math.Abs(im[i])] = i
	}
	out := mat.NewDense(len(im), len(re), nil)
	err = pool.Each(ctx, len(im)*len(re), func(_, task int) error {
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

// wellAboveNoise leaves two digits in the weakest direction that is kept.
const wellAboveNoise = 100 * linalg.NoiseFloor

// orthonormal returns combinations of the evolving entries of Ψ that are
// orthonormal over the pairs. It leaves out those near rounding error.
func orthonormal(o *dynamics.Operator, g dynamics.Gram) (*mat.Dense, error) {
	core := o.Evolving()
	s, scale := linalg.Equilibrate(linalg.Pick(g.All, core, core), 0)
	values, vectors, err := linalg.Principal(s)
	if err != nil {
		return nil, err
	}
	var columns []int
	for j, v := range values {
		if v > wellAboveNoise*values[0] {
			columns = append(columns, j)
		}
	}
	if columns == nil {
		return nil, errors.New("the dictionary is zero on all the data, so it has no pseudospectrum; check the columns")
	}
	vectors.Apply(func(i, j int, v float64) float64 { return v * scale[i] / math.Sqrt(math.Abs(values[j])) }, vectors)
	w := mat.NewDense(o.Size, len(columns), nil)
	linalg.Place(w, core, columns, vectors)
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
		return 0, linalg.ErrNoConvergence
	}
	return math.Sqrt(max(0, eigen.RawValues()[0]+x*x+y*y)), nil
}
