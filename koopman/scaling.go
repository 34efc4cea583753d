package koopman

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// moments describe each column of some data.
type moments struct{ mean, deviation, low, high []float64 }

// scan visits all raw rows in pieces, and sums what visit adds to size values.
func scan(ctx context.Context, c *crew, data Data, width, size int, visit func(worker int, rows kernel.Matrix, part []float64)) ([]float64, error) {
	rows := newIndex(data.Lengths(), func(n int) int { return n })
	piece := max(16, rawValues/width)
	buffers := make([][]float64, c.threads)
	return c.sum(ctx, ceilDiv(rows.total(), piece), size, func(worker, task int, part []float64) error {
		n := min(piece, rows.total()-task*piece)
		buffers[worker] = kernel.Grow(buffers[worker], n*width)
		for done := 0; done < n; {
			trajectory, first := rows.locate(task*piece + done)
			count := min(n-done, rows.count(trajectory)-first)
			if err := readFinite(data, trajectory, first, buffers[worker][done*width:][:count*width]); err != nil {
				return err
			}
			done += count
		}
		visit(worker, kernel.Dense(buffers[worker], n, width), part)
		return nil
	})
}

// measure takes two passes: for the range and the mean, then for the deviation.
func measure(ctx context.Context, c *crew, data Data, width int) (moments, error) {
	// Each thread keeps the largest values and the largest negated values.
	empty := slices.Repeat([]float64{-math.MaxFloat64}, 2*width)
	peaks := slices.Repeat(empty, c.threads)
	sums, err := scan(ctx, c, data, width, width+1, func(worker int, rows kernel.Matrix, part []float64) {
		peak := slices.Clone(peaks[2*width*worker:][:2*width])
		for i := range rows.Rows {
			for j, v := range rows.Row(i) {
				part[j] += v
				peak[j], peak[width+j] = max(peak[j], v), max(peak[width+j], -v)
			}
		}
		copy(peaks[2*width*worker:], peak)
		part[width] = float64(rows.Rows)
	})
	if err != nil {
		return moments{}, err
	}
	peak, err := c.largest(peaks, 2*width)
	if err != nil {
		return moments{}, err
	}
	m := moments{mean: sums[:width], high: peak[:width], low: peak[width:]}
	count, reach := sums[width], make([]float64, width)
	floats.Scale(-1, m.low)
	for j := range width {
		m.mean[j] = min(max(m.mean[j]/count, m.low[j]), m.high[j]) // exact for a constant column
		reach[j] = max(m.high[j]-m.low[j], math.SmallestNonzeroFloat64)
	}
	m.deviation, err = scan(ctx, c, data, width, width, func(_ int, rows kernel.Matrix, part []float64) {
		for i := range rows.Rows {
			for j, v := range rows.Row(i) {
				d := (v - m.mean[j]) / reach[j] // its square neither overflows nor underflows
				part[j] += d * d
			}
		}
	})
	for j, squares := range m.deviation {
		m.deviation[j] = reach[j] * math.Sqrt(squares/count)
	}
	if err == nil && !kernel.Finite(m.deviation) {
		err = errors.New("the data's values are too large to subtract; rescale them")
	}
	return m, err
}

// largest returns the maximum of each column of rows, over all processes.
func (c *crew) largest(rows []float64, width int) ([]float64, error) {
	fold := func(rows []float64) []float64 {
		for i, v := range rows {
			rows[i%width] = max(rows[i%width], v)
		}
		return rows[:width]
	}
	if c.cluster == nil {
		return fold(rows), nil
	}
	all := make([]float64, width*c.cluster.Size())
	copy(all[width*c.cluster.Rank():], fold(rows))
	err := c.exchange(all, nil)
	return fold(all), err
}

// standardise sets the scales. Only a dictionary with a constant can undo a shift.
func (e *embedding) standardise(centre bool) {
	for j, deviation := range e.columns.deviation {
		if centre {
			e.mean[j] = e.columns.mean[j]
		}
		if size := math.Hypot(deviation, e.columns.mean[j]-e.mean[j]); size > 0 {
			e.scale[j] = size
		}
	}
}

// project finds the leading singular vectors of the states by subspace
// iteration, which needs only passes over the data. The states then share one
// scale, so that the vectors are those of the field as it was measured.
func (e *embedding) project(ctx context.Context, c *crew, data Data, rank int, raw bool) error {
	const spare, passes = 12, 6
	k := min(e.states, rank+spare)
	unit := max(floats.Max(e.columns.deviation[:e.states]), math.SmallestNonzeroFloat64)
	random := rand.New(rand.NewPCG(1, 2)) // any start gives the same vectors
	axes := mat.NewDense(e.states, k, nil)
	axes.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, axes)
	var svd mat.SVD
	for range passes {
		packed := pack(view(axes))
		sums, err := scan(ctx, c, data, e.rawWidth(), e.states*k+1, func(_ int, rows kernel.Matrix, part []float64) {
			x := rows.Slice(0, rows.Rows, 0, e.states)
			for i := range x.Rows {
				for j, v := range x.Row(i) {
					x.Row(i)[j] = (v - e.mean[j]) / unit
				}
			}
			scores := kernel.Dense(make([]float64, x.Rows*k), x.Rows, k)
			kernel.MulPacked(scores, 1, x, packed, kernel.Matrix{})
			kernel.Mul(kernel.Dense(part, e.states, k), 1, x.T(), scores, kernel.Matrix{})
			part[e.states*k] = float64(x.Rows)
		})
		if err != nil {
			return err
		}
		floats.Scale(1/sums[e.states*k], sums)
		if !kernel.Finite(sums) || !svd.Factorize(mat.NewDense(e.states, k, sums[:e.states*k]), mat.SVDThinU) {
			return fmt.Errorf("the states have no %d leading directions; check that they vary", rank)
		}
		svd.UTo(axes)
	}
	e.setAxes(mat.DenseCopyOf(part(axes, 0, e.states, 0, rank)).RawMatrix().Data, rank)
	if size := unit * math.Sqrt(svd.Values(nil)[0]); !raw && size > 0 {
		copy(e.scale, slices.Repeat([]float64{size}, e.states))
	}
	return nil
}
