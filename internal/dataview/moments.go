package dataview

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// BufferValues bounds the raw values that a thread holds at once: half a megabyte.
const BufferValues = 1 << 16

// leastScanRows keeps the products of a scan over very wide data efficient.
const leastScanRows = 16

// Scan visits all rows in runs, which visit may overwrite, and sums what visit adds to size values.
func (v *View) Scan(ctx context.Context, pool *cluster.Pool, size int, visit func(thread int, rows kernel.Matrix, part []float64)) ([]float64, error) {
	all, width := NewIndex(v.Lengths(), func(rows int) int { return rows }), v.Width()
	each := max(leastScanRows, BufferValues/width)
	buffers := make([][]float64, pool.Threads)
	return pool.Sum(ctx, cluster.Tasks(all.Total(), each), size, func(thread, task int, part []float64) error {
		rows := linalg.Reuse(&buffers[thread], min(each, all.Total()-task*each), width)
		for done := 0; done < rows.Rows; {
			trajectory, first := all.Locate(task*each + done)
			count := min(rows.Rows-done, all.Count(trajectory)-first)
			if err := v.ReadRows(trajectory, first, rows.Data[done*width:][:count*width]); err != nil {
				return err
			}
			done += count
		}
		visit(thread, rows, part)
		return nil
	})
}

// Moments describe each column of some data.
type Moments struct{ Mean, Deviation, Low, High []float64 }

// Moments measures the view on the first call. The slices are shared, and must not be changed.
func (v *View) Moments(ctx context.Context, pool *cluster.Pool) (Moments, error) {
	v.measuring.Lock()
	defer v.measuring.Unlock()
	if v.moments == nil {
		m, err := v.measure(ctx, pool)
		if err != nil {
			return m, err
		}
		v.moments = &m
	}
	return *v.moments, nil
}

func (v *View) measure(ctx context.Context, pool *cluster.Pool) (m Moments, err error) {
	width, count := v.Width(), float64(v.Rows())
	m.Mean, m.Low, m.High, err = v.extremes(ctx, pool, nil, nil)
	if err != nil {
		return m, err
	}
	reach := make([]float64, width)
	for j := range width {
		m.Mean[j] = min(max(m.Mean[j]/count, m.Low[j]), m.High[j]) // exact for a constant column
		reach[j] = max(m.High[j]-m.Low[j], math.SmallestNonzeroFloat64)
	}
	m.Deviation, err = v.Scan(ctx, pool, width, func(_ int, rows kernel.Matrix, part []float64) {
		for i := range rows.Rows {
			for j, value := range rows.Row(i) {
				d := (value - m.Mean[j]) / reach[j] // its square neither overflows nor underflows
				part[j] += d * d
			}
		}
	})
	for j, squares := range m.Deviation {
		m.Deviation[j] = reach[j] * math.Sqrt(squares/count)
	}
	if err == nil && !kernel.Finite(m.Deviation) {
		err = errors.New("the data's values are too large to subtract; rescale them")
	}
	return m, err
}

// extremes returns the sum, the least and the greatest value of each column.
// Unless they are nil, only values strictly between above and below count.
func (v *View) extremes(ctx context.Context, pool *cluster.Pool, above, below []float64) (sum, low, high []float64, err error) {
	// Each thread keeps the largest values, then the largest negated values.
	width := v.Width()
	peaks := slices.Repeat([]float64{-math.MaxFloat64}, 2*width*pool.Threads)
	sum, err = v.Scan(ctx, pool, width, func(thread int, rows kernel.Matrix, part []float64) {
		own := peaks[2*width*thread:][:2*width]
		peak := slices.Clone(own) // threads must not share a cache line
		for i := range rows.Rows {
			for j, value := range rows.Row(i) {
				if above == nil || above[j] < value && value < below[j] {
					part[j] += value
					peak[j] = max(peak[j], value)
					peak[width+j] = max(peak[width+j], -value)
				}
			}
		}
		copy(own, peak)
	})
	if err != nil {
		return nil, nil, nil, err
	}
	peak, err := pool.Max(peaks, 2*width)
	floats.Scale(-1, peak[width:])
	return sum, peak[width:], peak[:width], err
}
