package koopman

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// view presents a Dense matrix, or the transpose of one, to the kernels.
func view(m mat.Matrix) kernel.Matrix {
	if t, ok := m.(mat.Transpose); ok {
		return view(t.Matrix).T()
	}
	raw := m.(*mat.Dense).RawMatrix()
	return kernel.Matrix{Data: raw.Data, Rows: raw.Rows, Cols: raw.Cols, RowStride: raw.Stride, ColStride: 1}
}

func pack(m kernel.Matrix) *kernel.Packed {
	var p kernel.Packed
	p.Pack(m)
	return &p
}

// addProduct adds alpha·a·b to c.
func addProduct(c *mat.Dense, alpha float64, a, b mat.Matrix) {
	kernel.MulPacked(view(c), alpha, view(a), pack(view(b)), view(c))
}

func product(a, b mat.Matrix) *mat.Dense {
	c := mat.NewDense(view(a).Rows, view(b).Cols, nil)
	addProduct(c, 1, a, b)
	return c
}

// sandwich returns wᵀ·s·w.
func sandwich(s, w *mat.Dense) *mat.Dense { return product(w.T(), product(s, w)) }

// part returns rows [i0, i1) and columns [j0, j1) of m, sharing its values.
func part(m *mat.Dense, i0, i1, j0, j1 int) *mat.Dense { return m.Slice(i0, i1, j0, j1).(*mat.Dense) }

// pick copies the given rows and columns of m.
func pick(m *mat.Dense, rows, cols []int) *mat.Dense {
	out := mat.NewDense(len(rows), len(cols), nil)
	for i, r := range rows {
		for j, c := range cols {
			out.Set(i, j, m.At(r, c))
		}
	}
	return out
}

// place is the inverse of pick.
func place(m *mat.Dense, rows, cols []int, from mat.Matrix) {
	for i, r := range rows {
		for j, c := range cols {
			m.Set(r, c, from.At(i, j))
		}
	}
}

// span returns from, from+1, …, to−1.
func span(from, to int) []int {
	s := make([]int, to-from)
	for i := range s {
		s[i] = from + i
	}
	return s
}

// symmetric returns a copy of the square matrix m, with ridge on its diagonal.
func symmetric(m *mat.Dense, ridge float64) *mat.SymDense {
	n, _ := m.Dims()
	s := mat.NewSymDense(n, mat.DenseCopyOf(m).RawMatrix().Data)
	for i := range n {
		s.SetSym(i, i, s.At(i, i)+ridge)
	}
	return s
}

var errNoConvergence = fmt.Errorf("%w: an eigenvalue iteration did not converge; use a larger ridge", ErrBlowUp)

// principal returns the eigenvalues of s, largest first, and its eigenvectors.
func principal(s *mat.SymDense) ([]float64, *mat.Dense, error) {
	var eigen mat.EigenSym
	if !eigen.Factorize(s, true) {
		return nil, nil, errNoConvergence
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

// noiseFloor is the share of a Gram matrix's largest eigenvalue below which the
// others are rounding error.
const noiseFloor = 1e-14

// power returns V·Λᵖ over at most `most` leading eigenpairs above the noise
// floor, so that its product with its own transpose is s^(2p). It has at least
// one column, which is zero if s is.
func power(s *mat.SymDense, p float64, most int) (*mat.Dense, error) {
	values, vectors, err := principal(s)
	if err != nil {
		return nil, err
	}
	rank := 0
	for rank < min(most, len(values)) && values[rank] > noiseFloor*values[0] {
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

// inverse applies (G + λI)⁺ for a Gram matrix G. It first scales the diagonal
// to 1, so that a small feature is not mistaken for a dependent one.
type inverse struct {
	scale    []float64
	cholesky mat.Cholesky
	root     *mat.Dense // replaces cholesky where G is rank-deficient
}

// equilibrate returns D·(gram + ridge·I)·D and the diagonal of D, which makes
// each diagonal entry 1 unless it is zero.
func equilibrate(gram *mat.Dense, ridge float64) (s *mat.SymDense, scale []float64) {
	s = symmetric(gram, ridge)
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

func newInverse(gram *mat.Dense, ridge float64) (inv *inverse, err error) {
	s, scale := equilibrate(gram, ridge)
	n := len(scale)
	inv = &inverse{scale: scale}
	for i := range n {
		s.SetSym(i, i, 1)
	}
	if !inv.cholesky.Factorize(s) || inv.cholesky.Cond() > 0.1/noiseFloor {
		inv.root, err = power(s, -0.5, n)
	}
	return inv, err
}

func (inv *inverse) times(b mat.Matrix) *mat.Dense {
	x := mat.DenseCopyOf(b)
	scaleRows(x, inv.scale)
	if inv.root != nil {
		x = product(inv.root, product(inv.root.T(), x))
	} else {
		_ = inv.cholesky.SolveTo(x, x) // it reports only ill conditioning, which newInverse has ruled out
	}
	scaleRows(x, inv.scale)
	return x
}

func scaleRows(m *mat.Dense, scale []float64) {
	for i, s := range scale {
		row := m.RawRowView(i)
		for j := range row {
			row[j] *= s
		}
	}
}

func identity(n int) *mat.Dense {
	m := mat.NewDense(n, n, nil)
	for i := range n {
		m.Set(i, i, 1)
	}
	return m
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
