// Package spectral explains an operator: how far its eigenpairs can be trusted,
// its pseudospectrum, and where its flow ends up.
package spectral

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Residuals returns ‖(Y − XK)ζ‖/‖Xζ‖ on some pairs for each eigenvector ζ, and the pairs' Gram matrix.
// Squares are summed row by row, which keeps twice the digits that the Gram matrix would.
func Residuals(ctx context.Context, pool *cluster.Pool, o *dynamics.Operator, pairs dataview.Pairs) ([]float64, dynamics.Gram, error) {
	e, err := o.Eigen()
	if err != nil {
		return nil, dynamics.Gram{}, err
	}
	n, vectors := len(e.Values), linalg.RealForm(e.Right)
	misfit := linalg.Pack(linalg.View(linalg.Product(dynamics.ResidualMap(o.K), vectors)))
	value := linalg.Pack(linalg.View(vectors))
	sums, err := o.Pass(ctx, pool, pairs, 2*n+o.Joined()*o.Joined(), func(w *lift.Worker, joined kernel.Matrix, part []float64) {
		out := linalg.Reuse(&w.Scratch, joined.Rows, 2*n)
		kernel.MulPacked(out, 1, joined, misfit, kernel.Matrix{})
		addSquares(part[:n], out.Data)
		kernel.MulPacked(out, 1, linalg.Columns(joined, 0, o.Size), value, kernel.Matrix{})
		addSquares(part[n:2*n], out.Data)
		dynamics.AddGram(part[2*n:], joined, o.Regressors())
	})
	if err != nil {
		return nil, dynamics.Gram{}, err
	}
	if !kernel.Finite(sums) {
		return nil, dynamics.Gram{}, fmt.Errorf("%w: the features overflow on this data; check its units", linalg.ErrBlowUp)
	}
	gram, err := dynamics.NewGram(o.Map, sums[2*n:], float64(pairs.Total()))
	return ratios(o, e, sums[:n], sums[n:2*n], gram.Pairs), gram, err
}

// GramResiduals is Residuals on the pairs of which the operator keeps the Gram matrix.
func GramResiduals(o *dynamics.Operator, e *linalg.Eigensystem) []float64 {
	g := o.Evidence()
	misfits := linalg.Energies(linalg.Sandwich(g.All, dynamics.ResidualMap(o.K)), e.Right)
	return ratios(o, e, misfits, linalg.Energies(g.Leading(o.Size), e.Right), g.Pairs)
}

func addSquares(sums, rows []float64) {
	for ; len(rows) > 0; rows = rows[len(sums):] {
		for j, v := range rows[:len(sums)] {
			sums[j] += v * v
		}
	}
}

// An eigenfunction's mean square is rounding error below vanishing, and below
// cancelling times the sum of the mean squares of its terms.
const (
	vanishing  = 1e-26
	cancelling = 0.1 * linalg.NoiseFloor
)

// ratios turns sums of squares into residuals. An eigenfunction that is rounding
// error on the data has not been verified by it, and gets 1.
func ratios(o *dynamics.Operator, e *linalg.Eigensystem, misfits, sizes []float64, pairs float64) []float64 {
	out := make([]float64, len(misfits))
	for i := range out {
		terms := 0.0
		for j, v := range e.Right[i] {
			terms += real(v*cmplx.Conj(v)) * o.Training.All.At(j, j) / o.Training.Pairs
		}
		out[i] = 1
		if sizes[i]/pairs > max(vanishing, cancelling*terms) {
			out[i] = math.Sqrt(misfits[i] / sizes[i])
		}
	}
	return out
}
