package graph

import (
	"context"
	"math"
	"math/rand/v2"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// probeRows looks for signs that a batched definition does not treat each row
// alike and on its own. It evaluates a batch, and then each pair of its rows in
// the opposite order. It tries positive arguments as well as signed ones, for
// the sake of logarithms and roots.
func probeRows(d *definition, rows, outputs int) error {
	const few = 2
	many := d.padded(max(rows, 2*fused.TileRows)) // so that a coupling beyond a tile shows
	p := newTape(d, outputs)
	p.probing = true
	tolerance := 1e-10 // well above rounding, which differs between batch sizes
	if d.dtype == G.Float32 {
		tolerance = 1e-5
	}
	const floor = 1e-3 // the size below which a result's rounding is that of its terms
	all := make([]int, many)
	for row := range all {
		all[row] = row
	}
	random := rand.New(rand.NewPCG(1, 2))
	for _, low := range []float64{-1, 0.1, -2} {
		draw := func(n int, scale float64) []float64 {
			values := make([]float64, n)
			for i := range values {
				values[i] = scale * (low + (max(1, -low)-low)*random.Float64())
			}
			return values
		}
		x, params := draw(many*d.width(), 1), make([][]float64, len(d.params))
		for i, shape := range d.params {
			switch {
			case d.isPerRow(i):
				params[i] = draw(many*size(shape[1:]), 1)
			case len(shape) > 1:
				params[i] = draw(size(shape), 1/math.Sqrt(float64(shape[0])))
			default:
				params[i] = draw(size(shape), 1)
			}
		}
		// evaluate returns nil where the function fails.
		evaluate := func(rows ...int) []float64 {
			var values []float64
			for i, param := range params {
				if d.isPerRow(i) {
					param = pickRows(param, len(param)/many, rows...)
				}
				values = append(values, param...)
			}
			p.Load(values)
			y := make([]float64, len(rows)*outputs)
			if p.Forward(context.Background(), 0.4, pickRows(x, d.width(), rows...), y, nil) != nil {
				return nil
			}
			return y
		}
		together := evaluate(all...)
		for first := 0; first < many && together != nil; first += few {
			want := pickRows(together, outputs, first+1, first)
			for i, v := range evaluate(first+1, first) {
				if math.IsNaN(v) != math.IsNaN(want[i]) || math.Abs(v-want[i]) > tolerance*(math.Abs(v)+floor) {
					return errRowsInteract
				}
			}
		}
	}
	return nil
}

func pickRows(batch []float64, width int, rows ...int) (picked []float64) {
	for _, row := range rows {
		picked = append(picked, batch[row*width:][:width]...)
	}
	return picked
}
