package objective

import (
	"context"
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Linear has the fields and the meaning of koopman.LinearLoss.
type Linear struct {
	Horizon        int
	Huber, Closure float64
	Stride         int
}

// mostPropagator bounds the values of P, of which each thread holds a copy: 128 MB.
const mostPropagator = 1 << 24

func (l Linear) rowsAhead() int { return min(max(l.Horizon, 1), MaxHorizon) - 1 }

// All forecasts from a start are one product, [Ψₙ, uₙ, …, uₙ₊H₋₁]·P. With A and
// B the rows of K for Ψ and u, and C picking the state out of Ψ, the block of P
// for step h is AʰC above BAʰ⁻¹C, …, BC and zeros.
func (l Linear) measure(ctx context.Context, e *evaluation) (float64, error) {
	if err := checkLoss(l.Horizon, l.Huber, l.Closure); err != nil {
		return 0, err
	}
	if len(e.Driven) > 0 {
		return 0, errors.New("a linear forecast cannot use features of the inputs; use the rollout loss, or leave Driven out")
	}
	rows, cols := e.Size+l.Horizon*e.Inputs, l.Horizon*e.Reduced
	if rows*cols > mostPropagator {
		return 0, fmt.Errorf("a linear loss over %d steps of %d states is too large; shorten the horizon or project the states with a rank", l.Horizon, e.Reduced)
	}
	p, powers := e.propagator(l.Horizon)
	f := linearForecasts{l, linalg.Pack(linalg.View(p)), linalg.Pack(linalg.View(p).T())}
	sum, err := e.pass(ctx, false, rows*cols+2, func(_ int, w *worker, b *lift.Block, part []float64) error {
		starts, slopes := f.run(w, b, 1, part[rows*cols:])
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
	e.direct = append(e.direct, func(_ int, w *worker, b *lift.Block, _, djoined kernel.Matrix) error {
		var unused [2]float64
		starts, slopes := f.run(w, b, weight, unused[:])
		kernel.MulPacked(starts, 1, slopes, f.transposed, kernel.Matrix{})
		for i, at := range w.linear.chosen {
			kernel.Axpy(djoined.Row(at)[:e.Size], 1, starts.Row(i)[:e.Size])
		}
		return nil
	})
	return penalty*weight + l.Closure*closure, nil
}

// propagator returns P, and AʰC for h from 0 to the horizon.
func (e *evaluation) propagator(horizon int) (p *mat.Dense, powers []*mat.Dense) {
	m, n := e.Size, e.Reduced
	p = mat.NewDense(m+horizon*e.Inputs, horizon*n, nil)
	powers = append(powers, linalg.Block(linalg.Identity(m), 0, m, e.Constant, e.Constant+n))
	for h := range horizon {
		next := linalg.Product(e.k, powers[h])
		powers = append(powers, linalg.Block(next, 0, m, 0, n))
		linalg.Block(p, 0, m, h*n, (h+1)*n).Copy(next)
		for j := 0; e.Inputs > 0 && h+j < horizon; j++ {
			e.inputBlock(p, j, h+j).Copy(linalg.Block(next, m, m+e.Inputs, 0, n))
		}
	}
	return p, powers
}

// inputBlock is the part of P by which input j acts on step h, both from 0.
func (e *evaluation) inputBlock(p *mat.Dense, j, h int) *mat.Dense {
	return linalg.Block(p, e.Size+j*e.Inputs, e.Size+(j+1)*e.Inputs, h*e.Reduced, (h+1)*e.Reduced)
}

// throughPropagator adds to dk what the cotangent of P gives.
func (e *evaluation) throughPropagator(dp *mat.Dense, powers []*mat.Dense) {
	m, n, horizon := e.Size, e.Reduced, len(powers)-1
	carried := mat.NewDense(m, n, nil)
	for h := horizon - 1; h >= 0; h-- {
		d := mat.NewDense(e.Regressors(), n, nil)
		linalg.Block(d, 0, m, 0, n).Add(carried, linalg.Block(dp, 0, m, h*n, (h+1)*n))
		for j := 0; e.Inputs > 0 && h+j < horizon; j++ {
			driven := linalg.Block(d, m, m+e.Inputs, 0, n)
			driven.Add(driven, e.inputBlock(dp, j, h+j))
		}
		linalg.AddProduct(e.dk, 1, d, powers[h].T())
		carried = linalg.Product(e.k.T(), d)
	}
}

type linearForecasts struct {
	Linear
	plain, transposed *kernel.Packed
}

type linearWork struct {
	chosen         []int // the pairs of the block at which forecasts start
	starts, slopes []float64
}

// run forecasts from the pairs of b. It returns the starts and weight times the
// penalty's slope in the forecasts, and adds the penalty and its terms to tally.
func (f linearForecasts) run(w *worker, b *lift.Block, weight float64, tally []float64) (starts, slopes kernel.Matrix) {
	own := &w.linear
	own.chosen = own.chosen[:0]
	for i, p := range b.Pairs {
		if p.Offset%min(max(1, f.Stride), dataview.BlockPairs) == 0 {
			own.chosen = append(own.chosen, i)
		}
	}
	rows, cols, n := len(own.chosen), w.Size+f.Horizon*w.Inputs, w.Reduced
	starts, slopes = linalg.Reuse(&own.starts, rows, cols), linalg.Reuse(&own.slopes, rows, f.Horizon*n)
	for i, at := range own.chosen {
		row, p := starts.Row(i), b.Pairs[at]
		row = row[copy(row, b.Psi.Row(p.State)):]
		for h := 0; len(row) > 0 && h < p.Future; h++ {
			row = row[copy(row, w.Drive(b.Rows, p.Row+h)):]
		}
		clear(row)
	}
	kernel.MulPacked(slopes, 1, starts, f.plain, kernel.Matrix{})
	penalty, terms := 0.0, 0
	for i, at := range own.chosen {
		p := b.Pairs[at]
		row, steps := slopes.Row(i), min(p.Future, f.Horizon)
		for h := range steps {
			errs := row[h*n:][:n]
			for j, truth := range w.State(b.Rows, p.Row+h+1) {
				errs[j] -= truth
			}
			penalty += penalise(errs, f.Huber, weight)
		}
		clear(row[steps*n:])
		terms += steps
	}
	tally[0] += penalty
	tally[1] += float64(terms)
	return starts, slopes
}
