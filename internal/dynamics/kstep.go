package dynamics

import (
	"fmt"
	"math/cmplx"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A KStep says how K is found. Its fields are those of koopman.KStep.
type KStep struct {
	Ridge  float64
	Method string
	Rank   int
	Stable bool
}

// The estimators other than least squares.
const (
	TotalLeastSquares = "tls"
	ForwardBackward   = "fb"
)

// Denoises reports whether the step is other than a regression on all of Ψ.
func (s KStep) Denoises() bool {
	return s.Rank > 0 || s.Method == TotalLeastSquares || s.Method == ForwardBackward
}

// LeastSquares returns K = (XᵀX + λI)⁺XᵀY, and the inverse for its derivative.
func LeastSquares(g Gram, ridge float64) (*mat.Dense, *linalg.Inverse, error) {
	inverse, err := linalg.NewInverse(g.XX(), ridge)
	if err != nil {
		return nil, nil, err
	}
	return inverse.Times(g.XY()), inverse, nil
}

// solve takes the K-step. shifts reports that the delayed states' columns only
// copy. That holds unless the step itself shapes the eigenvalues, which making
// those columns copies would undo, or a network was trained with them fitted.
func (s KStep) solve(m *lift.Map, g Gram) (k *mat.Dense, shifts bool, err error) {
	if s.Denoises() || m.HasComplexK() {
		k, err = s.denoised(m, g)
	} else {
		k, _, err = LeastSquares(g, s.Ridge)
	}
	if err != nil {
		return nil, false, err
	}
	shifts = !s.Denoises() && len(m.Weights) == 0
	for _, c := range m.Copies(shifts) {
		k.SetCol(c.To, make([]float64, m.Regressors()))
		k.Set(c.From, c.To, 1)
	}
	if !kernel.Finite(k.RawMatrix().Data) {
		return nil, false, fmt.Errorf("%w: K is not finite; use a larger ridge", linalg.ErrBlowUp)
	}
	if !s.Stable {
		return k, shifts, nil
	}
	before := mat.DenseCopyOf(k)
	err = stabilise(m, k)
	return k, shifts && mat.Equal(before, k), err
}

const (
	// onUnitCircle is how far past 1 rounding may put an eigenvalue of size 1.
	onUnitCircle = 1e-12
	// firstMargin is the extra shrinking that is tried first; it grows until it is enough.
	firstMargin = 1e-9
)

// stabilise moves each eigenvalue outside the unit disc to its edge, keeping all
// eigenvectors: K += (μ/|μ| − μ)·ζξ*. Where those are too ill-conditioned for
// that to succeed, it shrinks all of K but the constant and the delayed inputs.
func stabilise(m *lift.Map, k *mat.Dense) error {
	e, err := linalg.Decompose(k, m.Evolving())
	if err != nil {
		return err
	}
	for p, mu := range e.Values {
		if size := cmplx.Abs(mu); size > 1 && e.Condition < linalg.IllConditioned {
			change := mu * complex(1/size-1, 0)
			for i, r := range e.Right[p] {
				for j, l := range e.Left[p] {
					k.Set(i, j, k.At(i, j)+real(change*r*cmplx.Conj(l)))
				}
			}
		}
	}
	for margin := firstMargin; ; margin *= 4 {
		e, err = linalg.Decompose(k, m.Evolving())
		if err != nil {
			return err
		}
		radius := cmplx.Abs(e.Values[0])
		if radius <= 1+onUnitCircle {
			return nil
		}
		for _, j := range m.Evolving() {
			for i := range m.Size {
				k.Set(i, j, k.At(i, j)/(radius+margin))
			}
		}
		if m.Constant == 1 {
			k.SetCol(0, append([]float64{1}, make([]float64, m.Regressors()-1)...))
		}
	}
}
