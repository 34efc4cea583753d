package kernel

import "unsafe"

// Matrix is a strided view: element (i, j) is Data[i*RowStride+j*ColStride].
// A stride of zero repeats a row or a column.
type Matrix struct {
	Data                 []float64
	Rows, Cols           int
	RowStride, ColStride int
}

// Dense views data as a row-major matrix.
func Dense(data []float64, rows, cols int) Matrix { return Matrix{data, rows, cols, cols, 1} }

// Repeated views one row as a matrix of equal rows.
func Repeated(row []float64, rows int) Matrix { return Matrix{row, rows, len(row), 0, 1} }

var one = []float64{1}

// Ones is a row of n ones. Multiplying by it sums the rows of a matrix.
func Ones(n int) Matrix { return Matrix{one, 1, n, 0, 0} }

// T returns the transposed view.
func (m Matrix) T() Matrix { return Matrix{m.Data, m.Cols, m.Rows, m.ColStride, m.RowStride} }

// Slice returns rows [i0, i1) and columns [j0, j1).
func (m Matrix) Slice(i0, i1, j0, j1 int) Matrix {
	if i0 == i1 || j0 == j1 {
		return Matrix{nil, i1 - i0, j1 - j0, 0, 1}
	}
	return Matrix{m.Data[i0*m.RowStride+j0*m.ColStride:], i1 - i0, j1 - j0, m.RowStride, m.ColStride}
}

// Row returns row i of a matrix whose ColStride is 1.
func (m Matrix) Row(i int) []float64 { return m.Data[i*m.RowStride:][:m.Cols] }

func (m Matrix) check(rows, cols int) {
	if m.Rows != rows || m.Cols != cols {
		panic("kernel: shapes do not match")
	}
	if rows > 0 && cols > 0 {
		_ = m.Data[(rows-1)*m.RowStride+(cols-1)*m.ColStride]
	}
}

// Grow returns a slice of length n that starts on a cache line, reusing buf if
// it is large enough. The contents are not kept.
func Grow(buf []float64, n int) []float64 {
	if cap(buf) >= n {
		return buf[:n]
	}
	const line = 8
	buf = make([]float64, n+line)
	skip := -int(uintptr(unsafe.Pointer(&buf[0]))/8) & (line - 1)
	return buf[skip : skip+n]
}
