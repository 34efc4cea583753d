package newton

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/parallel"
)

// These two run on the vector kernels, since gonum's would take most of a step's time.

const (
	// gramColumns is the width of one task's strip of JᵀJ.
	gramColumns = 24
	// gramRows keeps the rows of J that all strips read in the second-level cache.
	gramRows = 96
	// pivotRows is the height of the blocks in which a factor is found.
	pivotRows = 12
)

// gram writes the upper triangle of JᵀJ. Each entry is summed by one thread, in the order of the rows.
func gram(ctx context.Context, threads int, dst, j kernel.Matrix) error {
	clear(dst.Data)
	n, threads := j.Cols, max(threads, 1)
	return parallel.Run(ctx, threads, threads, func(_, _, task int) error {
		for first := 0; first < j.Rows; first += gramRows {
			rows := j.Slice(first, min(first+gramRows, j.Rows), 0, n)
			for from := task * gramColumns; from < n; from += threads * gramColumns {
				to := min(from+gramColumns, n)
				strip := dst.Slice(0, to, from, to)
				kernel.Mul(strip, 1, rows.Slice(0, rows.Rows, 0, to).T(), rows.Slice(0, rows.Rows, from, to), strip)
			}
		}
		return nil
	}, nil)
}

// cholesky holds the upper triangular U of A = UᵀU.
type cholesky struct{ u kernel.Matrix }

// factorise takes A as an upper triangle plus a diagonal, and reports whether it is positive definite.
func (c *cholesky) factorise(upper, diagonal []float64) bool {
	n := len(diagonal)
	c.u = kernel.Dense(kernel.Grow(c.u.Data, n*n), n, n)
	copy(c.u.Data, upper)
	for from := 0; from < n; from += pivotRows {
		to := min(from+pivotRows, n)
		if from > 0 {
			block := c.u.Slice(from, to, from, n)
			kernel.Mul(block, -1, c.u.Slice(0, from, from, to).T(), c.u.Slice(0, from, from, n), block)
		}
		for i := from; i < to; i++ {
			row := c.u.Row(i)[i:]
			row[0] += diagonal[i]
			if !(row[0] > 0) {
				return false
			}
			floats.Scale(1/math.Sqrt(row[0]), row)
			for k := i + 1; k < to; k++ {
				kernel.Axpy(c.u.Row(k)[k:], -row[k-i], row[k-i:])
			}
		}
	}
	return true
}

// solve overwrites b with A⁻¹b, and returns it.
func (c *cholesky) solve(b []float64) []float64 {
	for i := range b {
		row := c.u.Row(i)
		b[i] /= row[i]
		kernel.Axpy(b[i+1:], -b[i], row[i+1:])
	}
	for i := len(b) - 1; i >= 0; i-- {
		row := c.u.Row(i)
		b[i] = (b[i] - floats.Dot(row[i+1:], b[i+1:])) / row[i]
	}
	return b
}
