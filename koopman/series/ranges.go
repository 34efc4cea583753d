package series

import (
	"context"
	"math"
	"slices"
)

// Ranges returns the least and the greatest value of each state and then of each
// input. It reads the data piece by piece.
func Ranges(ctx context.Context, data Source) (least, greatest []float64, err error) {
	width := len(data.StateNames()) + len(data.InputNames())
	least, greatest = slices.Repeat([]float64{math.Inf(1)}, width), slices.Repeat([]float64{math.Inf(-1)}, width)
	rows := max(1, chunkValues/width)
	buffer := make([]float64, rows*width)
	for i, n := range data.Lengths() {
		for first := 0; first < n; first += rows {
			if err := ctx.Err(); err != nil {
				return nil, nil, err
			}
			piece := buffer[:min(rows, n-first)*width]
			if err := data.ReadRows(i, first, piece); err != nil {
				return nil, nil, err
			}
			for row := range slices.Chunk(piece, width) {
				for j, v := range row {
					least[j], greatest[j] = min(least[j], v), max(greatest[j], v)
				}
			}
		}
	}
	return least, greatest, nil
}
