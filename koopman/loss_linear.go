package koopman

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// LinearLoss makes the model good as a linear one. It is the mean square error
// of the scaled states in [Linear] forecasts of 1 to Horizon steps,
// plus Closure·trace((YᵀY + λI)⁻¹RᵀR)/M with R = Y − XK.
type LinearLoss struct {
	Horizon int
	// Huber, if positive, is the error beyond which the penalty grows linearly,
	// so that a few hopeless starts do not outweigh the rest.
	Huber   float64
	Closure float64
	// Stride, if above 1, starts forecasts only at every Stride-th sample of a
	// trajectory. It counts as at most 240.
	Stride int
}

func (l LinearLoss) lookAhead() int { return min(max(l.Horizon, 1), MaxHorizon) - 1 }

// All forecasts from a start are one product, [Ψₙ, uₙ, …, uₙ₊H₋₁]·P. With A and
// B the rows of K for Ψ and u, and C picking the state out of Ψ, the block of P
// for step h is AʰC above BAʰ⁻¹C, …, BC and zeros.
func (l LinearLoss) measure(ctx context.Context, e *evaluation) (float64, error) {
	if err := checkLoss(l.Horizon, l.Huber, l.Closure); err != nil {
		return 0, err
	}
	rows, cols := e.lifted+l.Horizon*e.inputs, l.Horizon*e.reduced
	if rows*cols > 1<<24 {
		return 0, fmt.Errorf("a linear loss over %d steps of %d states is too large; shorten the horizon or project the states with a rank", l.Horizon, e.reduced)
	}
	p, powers := e.propagator(l.Horizon)
	f := linearForecasts{l, pack(view(p)), pack(view(p).T())}
	sum, err := e.pass(ctx, false, rows*cols+2, func(worker int, w *worker, b *block, part []float64) error {
		own, _ := e.linear.get(worker)
		starts, slopes := f.run(own, w, b, 1, part[rows*cols:])
		if e.grad != nil && starts.Rows > 0 {
			kernel.Mul(kernel.Dense(part, rows, cols), 1, starts.T(), slopes, kernel.Matrix{})
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	penalty, weight := sum[rows*cols], 1/max(1, sum[rows*cols+1])
	closure, addSlope, err := e.closure()
	if err != nil || e.grad == nil {
		return penalty*weight + l.Closure*closure, err
	}
	addSlope(l.Closure)
	dp := mat.NewDense(rows, cols, sum[:rows*cols])
	dp.Scale(weight, dp)
	e.throughPropagator(dp, powers)
	e.direct = func(worker int, w *worker, b *block, dpairs kernel.Matrix) error {
		own, _ := e.linear.get(worker)
		var unused [2]float64
		starts, slopes := f.run(own, w, b, weight, unused[:])
		kernel.MulPacked(starts, 1, slopes, f.transposed, kernel.Matrix{})
		for i, at := range own.chosen {
			kernel.Axpy(dpairs.Row(at)[:e.lifted], 1, starts.Row(i)[:e.lifted])
		}
		return nil
	}
	return penalty*weight + l.Closure*closure, nil
}

// propagator returns P, and AʰC for h from 0 to the horizon.
func (e *evaluation) propagator(horizon int) (p *mat.Dense, powers []*mat.Dense) {
	m, n := e.lifted, e.reduced
	p = mat.NewDense(m+horizon*e.inputs, horizon*n, nil)
	powers = append(powers, part(identity(m), 0, m, e.constant, e.constant+n))
	for h := range horizon {
		next := product(e.k, powers[h])
		powers = append(powers, part(next, 0, m, 0, n))
		part(p, 0, m, h*n, (h+1)*n).Copy(next)
		for j := 0; e.inputs > 0 && h+j < horizon; j++ {
			e.inputBlock(p, j, h+j).Copy(part(next, m, m+e.inputs, 0, n))
		}
	}
	return p, powers
}

// inputBlock is the part of P by which input j acts on step h, both from 0.
func (e *evaluation) inputBlock(p *mat.Dense, j, h int) *mat.Dense {
	return part(p, e.lifted+j*e.inputs, e.lifted+(j+1)*e.inputs, h*e.reduced, (h+1)*e.reduced)
}

// throughPropagator adds to dk what the cotangent of P gives.
func (e *evaluation) throughPropagator(dp *mat.Dense, powers []*mat.Dense) {
	m, n, horizon := e.lifted, e.reduced, len(powers)-1
	carried := mat.NewDense(m, n, nil)
	for h := horizon - 1; h >= 0; h-- {
		d := mat.NewDense(e.regressors(), n, nil)
		part(d, 0, m, 0, n).Add(carried, part(dp, 0, m, h*n, (h+1)*n))
		for j := 0; e.inputs > 0 && h+j < horizon; j++ {
			driven := part(d, m, m+e.inputs, 0, n)
			driven.Add(driven, e.inputBlock(dp, j, h+j))
		}
		addProduct(e.dk, 1, d, powers[h].T())
		carried = product(e.k.T(), d)
	}
}

type linearForecasts struct {
	LinearLoss
	plain, transposed *kernel.Packed
}

type linearWorker struct {
	chosen         []int // the pairs of the block at which forecasts start
	starts, slopes []float64
}

// run forecasts from the pairs of b. It returns the starts and weight times the
// penalty's slope in the forecasts, and adds the penalty and its terms to tally.
func (f linearForecasts) run(own *linearWorker, w *worker, b *block, weight float64, tally []float64) (starts, slopes kernel.Matrix) {
	own.chosen = own.chosen[:0]
	for i, p := range b.pairs {
		if p.offset%min(max(1, f.Stride), blockPairs) == 0 {
			own.chosen = append(own.chosen, i)
		}
	}
	rows, cols, n := len(own.chosen), w.lifted+f.Horizon*w.inputs, w.reduced
	own.starts, own.slopes = kernel.Grow(own.starts, rows*cols), kernel.Grow(own.slopes, rows*f.Horizon*n)
	starts, slopes = kernel.Dense(own.starts, rows, cols), kernel.Dense(own.slopes, rows, f.Horizon*n)
	for i, at := range own.chosen {
		row, p := starts.Row(i), b.pairs[at]
		row = row[copy(row, b.psi[p.state*w.lifted:][:w.lifted]):]
		for h := 0; len(row) > 0 && h < p.future; h++ {
			row = row[copy(row, w.drive(b.rows, p.row+h)):]
		}
		clear(row)
	}
	kernel.MulPacked(slopes, 1, starts, f.plain, kernel.Matrix{})
	penalty, terms := 0.0, 0
	for i, at := range own.chosen {
		p := b.pairs[at]
		row, steps := slopes.Row(i), min(p.future, f.Horizon)
		for h := range steps {
			errs := row[h*n:][:n]
			for j, truth := range w.state(b.rows, p.row+h+1) {
				errs[j] -= truth
			}
			penalty += penalise(errs, f.Huber, weight)
		}
		clear(row[steps*n:])
		terms += steps
	}
	tally[0], tally[1] = tally[0]+penalty, tally[1]+float64(terms)
	return starts, slopes
}
