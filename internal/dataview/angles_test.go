package dataview

import (
	"math"
	"testing"

	"pgregory.net/rapid"
)

func TestCloseUndoesOpen(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		row := rapid.SliceOfN(rapid.Float64Range(-1000, 1000), 1, 6).Draw(t, "row")
		var angles Angles
		for j := range row {
			if period := rapid.SampledFrom([]float64{0, 24, 360, 2 * math.Pi}).Draw(t, "period"); period > 0 {
				angles = append(angles, Angle{j, period, -period * rapid.SampledFrom([]float64{0, 0.5}).Draw(t, "start")})
			}
		}
		opened, closed := make([]float64, len(row)+len(angles)), make([]float64, len(row))
		angles.Open(opened, row)
		angles.Close(closed, opened)
		for _, a := range angles {
			if v := closed[a.Column]; v < a.Start || v > a.Start+a.Period {
				t.Fatalf("%v lies outside the turn of %v", v, a)
			}
		}
		angles.Near(closed, row)
		for j, v := range row {
			if math.Abs(closed[j]-v) > 1e-9 {
				t.Fatalf("%v came back as %v", row, closed)
			}
		}
	})
}
