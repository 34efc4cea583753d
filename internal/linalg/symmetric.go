package linalg

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// ErrNoConvergence reports a factorisation that failed.
var ErrNoConvergence = fmt.Errorf("%w: an eigenvalue iteration did not converge; use a larger ridge", ErrBlowUp)

// NoiseFloor is the share of a Gram matrix's largest eigenvalue below which the
// others are rounding error: about 50 times the precision of a float64.
const NoiseFloor = 1e-14

// Symmetric returns a copy of the square matrix m, with ridge added to its diagonal.
func Symmetric(m *mat.Dense, ridge float64) *mat.SymDense {
	n, _ := m.Dims()
	s := mat.NewSymDense(n, mat.DenseCopyOf(m).RawMatrix().Data)
	for i := range n {
		s.SetSym(i, i, s.At(i, i)+ridge)
	}
	return s
}

// Principal returns the eigenvalues of s, largest first, and its eigenvectors.
func Principal(s *mat.SymDense) ([]float64, *mat.Dense, error) {
	var eigen mat.EigenSym
	if !eigen.Factorize(s, true) {
		return nil, nil, ErrNoConvergence
	}
	var ascending mat.Dense
	eigen.VectorsTo(&ascending)
	n := s.SymmetricDim()
	values, vectors := make([]float64, n), mat.NewDense(n, n, nil)
	for j, v := range eigen.RawValues() {
		values[n-1-j] = v
		vectors.SetCol(n-1-j, mat.Col(nil, j, &ascending))
	}
	return values, vectors, nil
}

// Power returns V·Λᵖ over at most `most` leading eigenpairs above the noise
// floor, so that its product with its own transpose is s^(2p). It has at least
// one column, which is zero if s is.
func Power(s *mat.SymDense, p float64, most int) (*mat.Dense, error) {
	values, vectors, err := Principal(s)
	if err != nil {
		return nil, err
	}
	rank := 0
	for rank < min(most, len(values)) && values[rank] > NoiseFloor*values[0] {
		rank++
	}
	w := mat.NewDense(len(values), max(rank, 1), nil)
	for j, v := range values[:rank] {
		scale := math.Pow(v, p)
		for i := range values {
			w.Set(i, j, vectors.At(i, j)*scale)
		}
	}
	return w, nil
}

// Equilibrate returns D·(gram + ridge·I)·D and the diagonal of D, which makes
// each diagonal entry 1 unless it is zero.
func Equilibrate(gram *mat.Dense, ridge float64) (s *mat.SymDense, scale []float64) {
	s = Symmetric(gram, ridge)
	scale = make([]float64, s.SymmetricDim())
	for i := range scale {
		if d := s.At(i, i); d > 0 {
			scale[i] = 1 / math.Sqrt(d)
		}
	}
	for i := range scale {
		for j := i; j < len(scale); j++ {
			s.SetSym(i, j, s.At(i, j)*scale[i]*scale[j])
		}
	}
	return s, scale
}

// An Inverse applies (G + λI)⁺ for a Gram matrix G. It first scales the diagonal
// to 1, so that a small feature is not mistaken for a dependent one.
type Inverse struct {
	scale    []float64
	cholesky mat.Cholesky
	root     *mat.Dense // replaces cholesky where G is rank-deficient
}

// worstCondition is the condition number up to which Cholesky's solution keeps
// some digits in every direction.
const worstCondition = 0.1 / NoiseFloor

// NewInverse factorises gram + ridge·I.
func NewInverse(gram *mat.Dense, ridge float64) (inv *Inverse, err error) {
	s, scale := Equilibrate(gram, ridge)
	inv = &Inverse{scale: scale}
	for i := range scale {
		s.SetSym(i, i, 1)
	}
	definite := inv.cholesky.Factorize(s)
	if !definite || inv.cholesky.Cond() > worstCondition {
		inv.root, err = Power(s, -0.5, len(scale))
	}
	return inv, err
}

// Times returns (G + λI)⁺·b.
func (inv *Inverse) Times(b mat.Matrix) *mat.Dense {
	x := mat.DenseCopyOf(b)
	inv.scaleRows(x)
	if inv.root != nil {
		x = Product(inv.root, Product(inv.root.T(), x))
	} else {
		_ = inv.cholesky.SolveTo(x, x) // it reports only ill conditioning, which NewInverse has ruled out
	}
	inv.scaleRows(x)
	return x
}

func (inv *Inverse) scaleRows(m *mat.Dense) {
	for i, s := range inv.scale {
		floats.Scale(s, m.RawRowView(i))
	}
}
