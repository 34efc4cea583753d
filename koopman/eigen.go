package koopman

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
	illConditioned = 1e5
	defective      = 1e7
)

// eigensystem holds Kζ = μζ with ‖ζ‖ = 1, and ξ*K = μξ* with ξ*ζ = 1, by falling |μ|.
// Here K is the block of the evolving entries, and both vectors are zero elsewhere.
type eigensystem struct {
	values      []complex128
	right, left [][]complex128
	condition   float64
}

// evolving lists the entries of Ψ that are not delayed inputs. Those only shift,
// and would add a Jordan block at zero that says nothing of the system, so the
// spectrum counts them as forcing, like the present inputs.
func (b *basis) evolving() []int {
	from, to := b.pastInputs()
	return slices.Concat(span(0, from), span(to, b.lifted))
}

func (b *basis) decompose(k *mat.Dense) (*eigensystem, error) {
	core := b.evolving()
	n := len(core)
	var eigen mat.Eigen
	if !eigen.Factorize(pick(k, core, core), mat.EigenRight) {
		return nil, errNoConvergence
	}
	var vectors mat.CDense
	eigen.VectorsTo(&vectors)
	values := eigen.Values(nil)

	// The left vectors are the rows of the inverse, which keeps them dual to the
	// right ones where eigenvalues repeat. It is taken in real form: a conjugate
	// pair, positive part first, stands as its real and imaginary parts.
	basis := mat.NewDense(n, n, nil)
	basis.Apply(func(i, j int, _ float64) float64 {
		if imag(values[j]) < 0 {
			return -imag(vectors.At(i, j))
		}
		return real(vectors.At(i, j))
	}, basis)
	var svd mat.SVD
	if !svd.Factorize(basis, mat.SVDThin) {
		return nil, errNoConvergence
	}
	var dual mat.Dense
	svd.SolveTo(&dual, identity(n), max(1, svd.Rank(1e-15)))

	e := &eigensystem{condition: min(svd.Cond(), 1e17)}
	order := span(0, n)
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(cmplx.Abs(values[j]), cmplx.Abs(values[i])) })
	for _, j := range order {
		right, left := make([]complex128, b.lifted), make([]complex128, b.lifted)
		for i, at := range core {
			right[at], left[at] = vectors.At(i, j), complex(dual.At(j, i), 0)
			if im := imag(values[j]); im > 0 {
				left[at] = complex(dual.At(j, i), dual.At(j+1, i)) / 2
			} else if im < 0 {
				left[at] = complex(dual.At(j-1, i), -dual.At(j, i)) / 2
			}
		}
		size := cmplxs.Norm(right, 2)
		cmplxs.ScaleReal(1/size, right)
		cmplxs.ScaleReal(size, left)
		e.values, e.right, e.left = append(e.values, values[j]), append(e.right, right), append(e.left, left)
	}
	return e, nil
}

func dot(x []float64, z []complex128) complex128 {
	var re, im float64
	for i, v := range z {
		re, im = re+x[i]*real(v), im+x[i]*imag(v)
	}
	return complex(re, im)
}

// realForm returns a column with the real part of each vector, then one with the imaginary part of each.
func realForm(vectors [][]complex128) *mat.Dense {
	m := mat.NewDense(len(vectors[0]), 2*len(vectors), nil)
	for j, vector := range vectors {
		for i, v := range vector {
			m.Set(i, j, real(v))
			m.Set(i, len(vectors)+j, imag(v))
		}
	}
	return m
}

// energies returns v*·S·v for each vector.
func energies(s *mat.Dense, vectors [][]complex128) []float64 {
	v := realForm(vectors)
	sv, out := product(s, v), make([]float64, len(vectors))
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
