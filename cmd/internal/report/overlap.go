package report

import (
	"context"

	"github.com/koopnode/koopnode/koopman"
)

// An overlap is the evidence that some data trained a model. A model keeps no
// rows, but it keeps each column's least and greatest value to the last bit,
// and other measurements rarely hit those exactly.
type overlap struct {
	// found of the extremes, those of the columns that vary, occur in the data.
	found, extremes int
	// exact counts those found in columns whose values seldom repeat, where chance is no explanation.
	exact int
	// partial is set if the data was too large to read whole.
	partial bool
}

const (
	scannedValues = 1 << 26
	sampledRows   = 2000
)

func findOverlap(ctx context.Context, m *koopman.Model, data koopman.Data) (o overlap, err error) {
	low, high := m.Range()
	width := len(low)
	hit, samples, sampled := make([][2]bool, width), make([]map[float64]bool, width), 0
	for j := range samples {
		samples[j] = map[float64]bool{}
	}
	for _, a := range m.Schema().Angles { // its range is the whole turn, which says nothing of the data
		high[a.Column] = low[a.Column]
	}
	piece := max(1, 1<<16/width)
	buffer, left := make([]float64, piece*width), scannedValues
	for trajectory, length := range data.Lengths() {
		for first := 0; first < length && !o.partial; first += piece {
			if err := ctx.Err(); err != nil {
				return o, err
			}
			if o.partial = left <= 0; o.partial {
				break
			}
			rows := buffer[:min(piece, length-first)*width]
			if err := data.ReadRows(trajectory, first, rows); err != nil {
				return o, err
			}
			for left -= len(rows); len(rows) > 0; rows = rows[width:] {
				for j, v := range rows[:width] {
					hit[j] = [2]bool{hit[j][0] || v == low[j], hit[j][1] || v == high[j]}
					if sampled < sampledRows {
						samples[j][v] = true
					}
				}
				sampled = min(sampled+1, sampledRows)
			}
		}
	}
	for j := range width {
		if low[j] == high[j] {
			continue
		}
		o.extremes += 2
		for side, v := range []float64{low[j], high[j]} {
			if hit[j][side] {
				// A whole number, such as a start at zero, recurs by design.
				if o.found++; 100*len(samples[j]) >= 99*sampled && v != float64(int64(v)) {
					o.exact++
				}
			}
		}
	}
	return o, nil
}

// suspect reports whether the errors may flatter the model.
func (o overlap) suspect() bool { return o.exact > 0 || o.found > 0 && o.found == o.extremes }

func (o overlap) String() string {
	const remedy = " Errors on training data flatter a model; judge it on data that it has not seen."
	switch {
	case o.exact > 0 && o.found == o.extremes:
		return "This is very likely the training data: it has exactly the least and greatest training value of every column." + remedy
	case o.exact > 0:
		return "This is likely part of the training data: it has exactly some of the least and greatest training values." + remedy
	case o.suspect():
		return "This may be the training data: it has the least and greatest training value of every column, though its values are coarse enough for that to be chance." + remedy
	case o.partial || o.extremes == 0:
		return "The report cannot tell whether this is the training data."
	}
	return "This does not look like the training data, which has other least and greatest values. An excerpt of that data could still pass unnoticed."
}
