package kernel

import "unsafe"

// MatrixOf is a strided view: element (i, j) is Data[i*RowStride+j*ColStride].
// A stride of zero repeats a row or a column.
type MatrixOf[F Float] struct {
	Data                 []F
	Rows, Cols           int
	RowStride, ColStride int
}

// Matrix is a view of float64 values.
type Matrix = MatrixOf[float64]

// Dense views data as a row-major matrix.
func Dense[F Float](data []F, rows, cols int) MatrixOf[F] {
	return MatrixOf[F]{data, rows, cols, cols, 1}
}

// Repeated views one row as a matrix of equal rows.
func Repeated[F Float](row []F, rows int) MatrixOf[F] { return MatrixOf[F]{row, rows, len(row), 0, 1} }

var one = []float64{1}

// Ones is a row of n ones. Multiplying by it sums the rows of a matrix.
func Ones(n int) Matrix { return Matrix{one, 1, n, 0, 0} }

// T returns the transposed view.
func (m MatrixOf[F]) T() MatrixOf[F] {
	return MatrixOf[F]{m.Data, m.Cols, m.Rows, m.ColStride, m.RowStride}
}

// Slice returns rows [i0, i1) and columns [j0, j1).
func (m MatrixOf[F]) Slice(i0, i1, j0, j1 int) MatrixOf[F] {
	if i0 == i1 || j0 == j1 {
		return MatrixOf[F]{nil, i1 - i0, j1 - j0, 0, 1}
	}
	return MatrixOf[F]{m.Data[i0*m.RowStride+j0*m.ColStride:], i1 - i0, j1 - j0, m.RowStride, m.ColStride}
}

// Row returns row i of a matrix whose ColStride is 1.
func (m MatrixOf[F]) Row(i int) []F { return m.Data[i*m.RowStride:][:m.Cols] }

func (m *MatrixOf[F]) check(rows, cols int) {
	if m.Rows != rows || m.Cols != cols {
		panic("kernel: shapes do not match")
	}
	if rows > 0 && cols > 0 {
		_ = m.Data[(rows-1)*m.RowStride+(cols-1)*m.ColStride]
	}
}

// Resize returns a slice of length n that starts on a cache line, reusing buf
// if it is large enough. The contents are not kept.
func Resize[F Float](buf []F, n int) []F {
	if cap(buf) >= n {
		return buf[:n]
	}
	line := 64 / sizeOf[F]()
	buf = make([]F, n+line)
	skip := -int(uintptr(unsafe.Pointer(&buf[0]))/unsafe.Sizeof(buf[0])) & (line - 1)
	return buf[skip : skip+n]
}

// Grow is Resize for float64, where buf may be a plain nil.
func Grow(buf []float64, n int) []float64 { return Resize(buf, n) }
