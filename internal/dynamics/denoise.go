package dynamics

import (
	"cmp"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// denoised first regresses on what carries no noise: the constant and the
// inputs. The estimator then sees only what those leave unexplained.
func (s KStep) denoised(m *lift.Map, g Gram) (*mat.Dense, error) {
	exact := slices.Concat(linalg.Span(0, m.Constant), m.PastInputs(), linalg.Span(m.Size, m.Regressors()))
	noisy := m.Evolving()[m.Constant:]
	both := slices.Clone(noisy) // in X, then in Y
	for _, j := range noisy {
		both = append(both, m.Regressors()+j)
	}
	rest := Gram{All: linalg.Pick(g.All, both, both), Regressors: len(noisy)}
	var fit *mat.Dense
	if len(exact) > 0 {
		inverse, err := linalg.NewInverse(linalg.Pick(g.All, exact, exact), 0)
		if err != nil {
			return nil, err
		}
		fit = inverse.Times(linalg.Pick(g.All, exact, both))
		linalg.AddProduct(rest.All, -1, linalg.Pick(g.All, both, exact), fit) // the Schur complement
	}
	if m.HasComplexK() {
		makeComplex(rest.All)
		s.Rank *= 2
	}
	inner, err := s.estimate(rest)
	if err != nil {
		return nil, err
	}
	k := mat.NewDense(m.Regressors(), m.Size, nil)
	linalg.Place(k, noisy, noisy, inner)
	if fit != nil {
		linalg.Place(k, exact, noisy, linalg.Product(fit, ResidualMap(inner)))
	}
	if m.Constant == 1 {
		k.Set(0, 0, 1)
	}
	return k, nil
}

func (s KStep) estimate(g Gram) (*mat.Dense, error) {
	rank := min(cmp.Or(s.Rank, g.Regressors), g.Regressors)
	if s.Method == TotalLeastSquares { // keep the leading directions of [X, Y] (Hemati and others, 2017)
		plain, err := linalg.Power(linalg.Symmetric(g.XX(), 0), 0, rank)
		if err != nil {
			return nil, err
		}
		root, err := linalg.Power(linalg.Symmetric(g.All, 0), 0.5, plain.RawMatrix().Cols)
		if err != nil {
			return nil, err
		}
		g.All = linalg.Product(root, root.T())
	}
	whiten, err := linalg.Power(linalg.Symmetric(g.XX(), s.Ridge), -0.5, rank)
	if err != nil {
		return nil, err
	}
	if s.Method != ForwardBackward {
		return linalg.Product(whiten, linalg.Product(whiten.T(), g.XY())), nil
	}
	// With G = XᵀX, L = YᵀY and G^-½·XᵀY·L^-½ = UΣVᵀ, the mean of the two fits
	// is G^-½·UVᵀ·L^½. No square root has a sign left to choose.
	yy := linalg.Symmetric(g.YY(), s.Ridge)
	whitenNext, err := linalg.Power(yy, -0.5, rank)
	if err != nil {
		return nil, err
	}
	colourNext, err := linalg.Power(yy, 0.5, rank)
	if err != nil {
		return nil, err
	}
	var svd mat.SVD
	if !svd.Factorize(linalg.Product(whiten.T(), linalg.Product(g.XY(), whitenNext)), mat.SVDThin) {
		return nil, linalg.ErrNoConvergence
	}
	var u, v mat.Dense
	svd.UTo(&u)
	svd.VTo(&v)
	return linalg.Product(linalg.Product(whiten, &u), linalg.Product(colourNext, &v).T()), nil
}
