package objective

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Loss judges a dictionary together with its K.
type Loss interface {
	// rowsAhead is the number of rows that it reads past a pair.
	rowsAhead() int
	// measure returns its value and, if e.grad is set, adds its derivatives to e.
	measure(ctx context.Context, e *evaluation) (float64, error)
}

// Paper is J = ‖Y − XK‖² + λ‖K‖². With E = [−K; I] and the Gram matrix S, the first term is trace(EᵀSE).
type Paper struct{}

func (Paper) rowsAhead() int { return 0 }

func (Paper) measure(_ context.Context, e *evaluation) (float64, error) {
	residual := dynamics.ResidualMap(e.k)
	linalg.AddProduct(e.dgram.All, 1, residual, residual.T())
	size := mat.Norm(e.k, 2)
	return max(0, mat.Trace(linalg.Sandwich(e.gram.All, residual))) + e.ridge*size*size, nil
}

// closure is trace((YᵀY + λI)⁻¹RᵀR)/M with R = Y − XK: the share of the lifted
// state that one step leaves unexplained. Shrinking the features cannot lower it.
// addSlope adds weight times its derivatives to e.
func (e *evaluation) closure() (value float64, addSlope func(weight float64), err error) {
	inverse, err := linalg.NewInverse(e.gram.YY(), e.ridge)
	if err != nil {
		return 0, nil, err
	}
	residual := dynamics.ResidualMap(e.k)
	weighted := inverse.Times(residual.T()) // (YᵀY + λI)⁻¹Eᵀ
	spread := linalg.Product(weighted, e.gram.All)
	ratio := linalg.Product(spread, residual)
	m := float64(e.Size)
	return max(0, mat.Trace(ratio)) / m, func(weight float64) {
		weight /= m
		linalg.AddProduct(e.dgram.All, weight, residual, weighted)
		yy, twice := e.dgram.YY(), inverse.Times(ratio.T())
		yy.Apply(func(i, j int, d float64) float64 { return d - weight*twice.At(i, j) }, yy)
		e.dk.Apply(func(i, j int, d float64) float64 { return d - 2*weight*spread.At(j, i) }, e.dk)
	}, nil
}

// penalise returns the pseudo-Huber penalty of the error vector, which is its
// mean square while that is below δ² and grows with its size beyond. A δ of zero
// gives the mean square. It overwrites the vector with weight times the gradient.
func penalise(errs []float64, delta, weight float64) float64 {
	n, square := float64(len(errs)), 0.0
	for _, v := range errs {
		square += v * v
	}
	square /= n
	weight *= 2 / n
	if delta > 0 {
		root := math.Sqrt(1 + square/(delta*delta))
		square = 2 * square / (root + 1) // 2δ²(root − 1), without the cancellation
		weight /= root
	}
	for i := range errs {
		errs[i] *= weight
	}
	return square
}

// MaxHorizon is the longest horizon of a loss.
const MaxHorizon = 1000

func checkLoss(horizon int, weights ...float64) error {
	if horizon < 1 || horizon > MaxHorizon {
		return fmt.Errorf("the loss's horizon is %d; give from 1 to %d steps", horizon, MaxHorizon)
	}
	for _, w := range weights {
		if w < 0 || !linalg.Finite(w) {
			return fmt.Errorf("the loss's Huber scale, closure weight or discount is %g; each must be finite and not negative", w)
		}
	}
	return nil
}
