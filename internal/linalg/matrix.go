// Package linalg joins gonum's matrices to the kernels, and holds the dense
// factorisations that the K-step and the spectrum share.
package linalg

import (
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// ErrBlowUp reports a computation that left the finite numbers.
var ErrBlowUp = errors.New("the computation blew up")

// Finite reports whether v is neither infinite nor NaN.
func Finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

// View presents a Dense matrix, or the transpose of one, to the kernels.
func View(m mat.Matrix) kernel.Matrix {
	if t, ok := m.(mat.Transpose); ok {
		return View(t.Matrix).T()
	}
	raw := m.(*mat.Dense).RawMatrix()
	return kernel.Matrix{Data: raw.Data, Rows: raw.Rows, Cols: raw.Cols, RowStride: raw.Stride, ColStride: 1}
}

// Pack prepares m to be the right factor of many products.
func Pack(m kernel.Matrix) *kernel.Packed {
	var p kernel.Packed
	p.Pack(m)
	return &p
}

// Reuse returns a rows × cols matrix over *buffer, which it enlarges if it must.
// The contents are not kept.
func Reuse(buffer *[]float64, rows, cols int) kernel.Matrix {
	*buffer = kernel.Grow(*buffer, rows*cols)
	return kernel.Dense(*buffer, rows, cols)
}

// Columns returns columns [from, to) of m, sharing its values.
func Columns(m kernel.Matrix, from, to int) kernel.Matrix { return m.Slice(0, m.Rows, from, to) }

// AddProduct adds alpha·a·b to c.
func AddProduct(c *mat.Dense, alpha float64, a, b mat.Matrix) {
	kernel.MulPacked(View(c), alpha, View(a), Pack(View(b)), View(c))
}

// Product returns a·b.
func Product(a, b mat.Matrix) *mat.Dense {
	c := mat.NewDense(View(a).Rows, View(b).Cols, nil)
	AddProduct(c, 1, a, b)
	return c
}

// Sandwich returns wᵀ·s·w.
func Sandwich(s, w *mat.Dense) *mat.Dense { return Product(w.T(), Product(s, w)) }

// Block returns rows [i0, i1) and columns [j0, j1) of m, sharing its values.
func Block(m *mat.Dense, i0, i1, j0, j1 int) *mat.Dense { return m.Slice(i0, i1, j0, j1).(*mat.Dense) }

// Pick copies the given rows and columns of m.
func Pick(m *mat.Dense, rows, cols []int) *mat.Dense {
	out := mat.NewDense(len(rows), len(cols), nil)
	for i, r := range rows {
		for j, c := range cols {
			out.Set(i, j, m.At(r, c))
		}
	}
	return out
}

// Place is the inverse of Pick.
func Place(m *mat.Dense, rows, cols []int, from mat.Matrix) {
	for i, r := range rows {
		for j, c := range cols {
			m.Set(r, c, from.At(i, j))
		}
	}
}

// Span returns from, from+1, …, to−1.
func Span(from, to int) []int {
	s := make([]int, to-from)
	for i := range s {
		s[i] = from + i
	}
	return s
}

// Identity returns the n × n identity.
func Identity(n int) *mat.Dense {
	m := mat.NewDense(n, n, nil)
	for i := range n {
		m.Set(i, i, 1)
	}
	return m
}

// SquaredDistance returns ‖a − b‖² over the first len(a) values of b.
func SquaredDistance(a, b []float64) (sum float64) {
	for i, v := range b[:len(a)] {
		sum += (a[i] - v) * (a[i] - v)
	}
	return sum
}

// Exp returns exp(t·m).
func Exp(t float64, m *mat.Dense) *mat.Dense {
	var scaled, e mat.Dense
	scaled.Scale(t, m)
	e.Exp(&scaled)
	return &e
}
