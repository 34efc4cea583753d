package koopman

import (
	"cmp"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// solveNoisy first regresses on what carries no noise: the constant and the
// inputs. The estimator then sees only what those leave unexplained.
func (m *Model) solveNoisy() (*mat.Dense, error) {
	from, to := m.pastInputs()
	exact := slices.Concat(span(0, m.constant), span(from, to), span(m.lifted, m.regressors()))
	noisy := slices.Concat(span(m.constant, from), span(to, m.lifted))
	both := slices.Clone(noisy)
	for _, j := range noisy {
		both = append(both, m.regressors()+j)
	}
	all, n := m.training.all, len(noisy)
	rest := gram{all: pick(all, both, both), regressors: n}
	var fit *mat.Dense
	if len(exact) > 0 {
		inverse, err := newInverse(pick(all, exact, exact), 0)
		if err != nil {
			return nil, err
		}
		fit = inverse.times(pick(all, exact, both))
		addProduct(rest.all, -1, pick(all, both, exact), fit)
	}
	inner, err := m.kStep.estimate(rest)
	if err != nil {
		return nil, err
	}
	k := mat.NewDense(m.regressors(), m.lifted, nil)
	place(k, noisy, noisy, inner)
	if fit != nil {
		place(k, exact, noisy, product(fit, residualMap(inner)))
	}
	if m.constant == 1 {
		k.Set(0, 0, 1)
	}
	return k, nil
}

func (s KStep) estimate(g gram) (*mat.Dense, error) {
	rank := min(cmp.Or(s.Rank, g.regressors), g.regressors)
	if s.Method == TotalLeastSquares { // keep the leading directions of [X, Y] (Hemati and others, 2017)
		plain, err := power(symmetric(g.xx(), 0), 0, rank)
		if err != nil {
			return nil, err
		}
		root, err := power(symmetric(g.all, 0), 0.5, plain.RawMatrix().Cols)
		if err != nil {
			return nil, err
		}
		g.all = product(root, root.T())
	}
	whiten, err := power(symmetric(g.xx(), s.Ridge), -0.5, rank)
	if err != nil {
		return nil, err
	}
	if s.Method != ForwardBackward {
		return product(whiten, product(whiten.T(), g.xy())), nil
	}
	// With G = XᵀX, L = YᵀY and G^-½·XᵀY·L^-½ = UΣVᵀ, the mean of the two fits
	// is G^-½·UVᵀ·L^½. No square root has a sign left to choose.
	yy := symmetric(g.yy(), s.Ridge)
	after, err := power(yy, -0.5, rank)
	if err != nil {
		return nil, err
	}
	colour, err := power(yy, 0.5, rank)
	if err != nil {
		return nil, err
	}
	var svd mat.SVD
	if !svd.Factorize(product(whiten.T(), product(g.xy(), after)), mat.SVDThin) {
		return nil, errNoConvergence
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	return product(product(whiten, &u), product(colour, &v).T()), nil
}

// stabilise moves each eigenvalue outside the unit disc to its edge, keeping all
// eigenvectors. Where those are too ill-conditioned for that to succeed, it
// shrinks all of K but the constant and the delayed inputs.
func (b *basis) stabilise(k *mat.Dense) error {
	e, err := b.decompose(k)
	if err != nil {
		return err
	}
	for p, mu := range e.values {
		if size := cmplx.Abs(mu); size > 1 && e.condition < illConditioned {
			change := mu * complex(1/size-1, 0)
			for i, r := range e.right[p] {
				for j, l := range e.left[p] {
					k.Set(i, j, k.At(i, j)+real(change*r*cmplx.Conj(l)))
				}
			}
		}
	}
	for margin := 1e-9; ; margin *= 4 {
		if e, err = b.decompose(k); err != nil {
			return err
		}
		radius := cmplx.Abs(e.values[0])
		if radius <= 1+1e-12 {
			return nil
		}
		for _, j := range b.evolving() {
			for i := range b.lifted {
				k.Set(i, j, k.At(i, j)/(radius+margin))
			}
		}
		if b.constant == 1 {
			k.SetCol(0, append([]float64{1}, make([]float64, b.regressors()-1)...))
		}
	}
}
