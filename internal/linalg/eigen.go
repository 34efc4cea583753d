package linalg

import (
	"cmp"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/cmplxs"
	"gonum.org/v1/gonum/mat"
)

// Condition numbers of the eigenvectors. A Jordan block perturbed by rounding
// error has one of about 10⁸.
const (
	IllConditioned = 1e5
	Defective      = 1e7
)

const (
	// dualRank is the share of the largest singular value below which a direction
	// of the eigenvectors is rounding error, and is left out of their inverse.
	dualRank = 1e-15
	// singular stands for an infinite condition number, which JSON cannot hold.
	singular = 1e17
)

// An Eigensystem holds Kζ = μζ with ‖ζ‖ = 1, and ξ*K = μξ* with ξ*ζ = 1, by
// falling |μ|. A conjugate pair is adjacent, with the positive imaginary part first.
type Eigensystem struct {
	Values      []complex128
	Right, Left [][]complex128
	Condition   float64
	// Exponents, unless nil, are the eigenvalues of a generator G with K = exp(G).
	// The order within a conjugate pair then goes by them.
	Exponents []complex128
}

// Exponent returns log μ for an eigenvalue, on the generator's branch if there is one.
func (e *Eigensystem) Exponent(p int) complex128 {
	if e.Exponents != nil {
		return e.Exponents[p]
	}
	return cmplx.Log(e.Values[p])
}

// Decompose returns the eigensystem of the block of k in the given rows and
// columns. The vectors have an entry for each column of k, zero outside the block.
func Decompose(k *mat.Dense, block []int) (*Eigensystem, error) {
	n, length := len(block), k.RawMatrix().Cols
	var eigen mat.Eigen
	if !eigen.Factorize(Pick(k, block, block), mat.EigenRight) {
		return nil, ErrNoConvergence
	}
	var vectors mat.CDense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)

	// The left vectors are the rows of the inverse, which keeps them dual to the
	// right ones where eigenvalues repeat. It is taken in real form: a conjugate
	// pair stands as its real and imaginary parts.
	basis := mat.NewDense(n, n, nil)
	basis.Apply(func(i, j int, _ float64) float64 {
		if imag(values[j]) < 0 {
			return -imag(vectors.At(i, j))
		}
		return real(vectors.At(i, j))
	}, basis)
	var svd mat.SVD
	if !svd.Factorize(basis, mat.SVDThin) {
		return nil, ErrNoConvergence
	}
	var dual mat.Dense
	svd.SolveTo(&dual, Identity(n), max(1, svd.Rank(dualRank)))

	e := &Eigensystem{Condition: min(svd.Cond(), singular)}
	order := Span(0, n)
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(cmplx.Abs(values[j]), cmplx.Abs(values[i])) })
	for _, j := range order {
		right, left := make([]complex128, length), make([]complex128, length)
		for i, at := range block {
			right[at] = vectors.At(i, j)
			switch im := imag(values[j]); {
			case im > 0:
				left[at] = complex(dual.At(j, i), dual.At(j+1, i)) / 2
			case im < 0:
				left[at] = complex(dual.At(j-1, i), -dual.At(j, i)) / 2
			default:
				left[at] = complex(dual.At(j, i), 0)
			}
		}
		size := cmplxs.Norm(right, 2)
		cmplxs.ScaleReal(1/size, right)
		cmplxs.ScaleReal(size, left)
		e.Values = append(e.Values, values[j])
		e.Right = append(e.Right, right)
		e.Left = append(e.Left, left)
	}
	return e, nil
}

// Dot returns Σ xᵢzᵢ.
func Dot(x []float64, z []complex128) complex128 {
	var re, im float64
	for i, v := range z {
		re += x[i] * real(v)
		im += x[i] * imag(v)
	}
	return complex(re, im)
}

// RealForm returns a column with the real part of each vector, then one with the imaginary part of each.
func RealForm(vectors [][]complex128) *mat.Dense {
	m := mat.NewDense(len(vectors[0]), 2*len(vectors), nil)
	for j, vector := range vectors {
		for i, v := range vector {
			m.Set(i, j, real(v))
			m.Set(i, len(vectors)+j, imag(v))
		}
	}
	return m
}

// Energies returns v*·S·v for each vector.
func Energies(s *mat.Dense, vectors [][]complex128) []float64 {
	v := RealForm(vectors)
	sv, out := Product(s, v), make([]float64, len(vectors))
	for i := range v.RawMatrix().Rows {
		for j, x := range v.RawRowView(i) {
			out[j%len(out)] += x * sv.At(i, j)
		}
	}
	for j := range out {
		out[j] = max(0, out[j])
	}
	return out
}
