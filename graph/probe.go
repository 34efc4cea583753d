package graph

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
)

var (
	errRowsInteract = errors.New("a row's result depends on the other rows")
	errInconclusive = errors.New("it has no finite value at the points that were tried")
)

// probeRows tests whether a batched definition treats each row alike and on its
// own, by evaluating some rows in a batch and again in a smaller one, in other
// places. It tries positive arguments as well as signed ones, for the sake of
// logarithms and roots.
func probeRows(d *definition, outputs int) error {
	const many, few = 8, 2
	p := newTape(d, outputs)
	p.probing = true
	for _, rows := range []int{many, few} {
		if _, err := p.record(rows); err != nil {
			return err
		}
	}
	tolerance := 1e-10
	if d.dtype == G.Float32 {
		tolerance = 1e-5
	}
	random := rand.New(rand.NewPCG(1, 2))
	verdict := errInconclusive
	for _, low := range []float64{-1, 0.1, -2} {
		draw := func(n int, scale float64) []float64 {
			values := make([]float64, n)
			for i := range values {
				values[i] = scale * (low + (max(1, -low)-low)*random.Float64())
			}
			return values
		}
		var all, some []float64
		for i, shape := range d.params {
			if d.isPerRow(i) {
				width := size(shape[1:])
				values := draw(many*width, 1)
				all, some = append(all, values...), append(some, values[(many-few)*width:]...)
				continue
			}
			scale := 1.0
			if len(shape) > 1 {
				scale = 1 / math.Sqrt(float64(shape[0]))
			}
			values := draw(size(shape), scale)
			all, some = append(all, values...), append(some, values...)
		}
		x, together, apart := draw(many*d.width(), 1), make([]float64, many*outputs), make([]float64, few*outputs)
		p.Load(all)
		err := p.Forward(context.Background(), 0.4, x, together, nil)
		p.Load(some)
		err = errors.Join(err, p.Forward(context.Background(), 0.4, x[(many-few)*d.width():], apart, nil))
		if err != nil || !kernel.Finite(together) || !kernel.Finite(apart) {
			continue
		}
		for i, v := range together[(many-few)*outputs:] {
			if math.Abs(v-apart[i]) > tolerance*(math.Abs(v)+1e-3) {
				return errRowsInteract
			}
		}
		verdict = nil
	}
	return verdict
}
