package dynamics

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Gram is [X, Y]ᵀ[X, Y] for the regressors X and the next states Y of some
// pairs. It is all that the K-step needs of the data. The zero value has no pairs.
type Gram struct {
	All        *mat.Dense
	Regressors int
	Pairs      float64
}

// AddGram adds the Gram matrix of joined pairs to sum, but for the block below the diagonal.
func AddGram(sum []float64, joined kernel.Matrix, regressors int) {
	n := joined.Cols
	s := kernel.Dense(sum, n, n)
	top, corner := s.Slice(0, regressors, 0, n), s.Slice(regressors, n, regressors, n)
	x, y := linalg.Columns(joined, 0, regressors), linalg.Columns(joined, regressors, n)
	kernel.Mul(top, 1, x.T(), joined, top)
	kernel.Mul(corner, 1, y.T(), y, corner)
}

// NewGram completes a sum made by AddGram.
func NewGram(m *lift.Map, sum []float64, pairs float64) (Gram, error) {
	if !kernel.Finite(sum) {
		return Gram{}, fmt.Errorf("%w: the features overflow; standardise the data or use a smaller dictionary", linalg.ErrBlowUp)
	}
	n := m.Joined()
	for i := range n {
		for j := range i {
			sum[i*n+j] = sum[j*n+i]
		}
	}
	return Gram{mat.NewDense(n, n, sum), m.Regressors(), pairs}, nil
}

// GramOf lifts some pairs and returns their Gram matrix.
func GramOf(ctx context.Context, pool *cluster.Pool, m *lift.Map, pairs dataview.Pairs) (Gram, error) {
	sum, err := m.Pass(ctx, pool, pairs, m.Joined()*m.Joined(), func(_ *lift.Worker, joined kernel.Matrix, part []float64) {
		AddGram(part, joined, m.Regressors())
	})
	if err != nil {
		return Gram{}, err
	}
	return NewGram(m, sum, float64(pairs.Total()))
}

// Size is the length of a joined pair.
func (g Gram) Size() int { return g.All.RawMatrix().Rows }

// XX returns XᵀX.
func (g Gram) XX() *mat.Dense { return g.Leading(g.Regressors) }

// XY returns XᵀY.
func (g Gram) XY() *mat.Dense { return linalg.Block(g.All, 0, g.Regressors, g.Regressors, g.Size()) }

// YY returns YᵀY.
func (g Gram) YY() *mat.Dense {
	return linalg.Block(g.All, g.Regressors, g.Size(), g.Regressors, g.Size())
}

// Leading returns the Gram matrix of the first n regressors.
func (g Gram) Leading(n int) *mat.Dense { return linalg.Block(g.All, 0, n, 0, n) }

// Plus returns weight·g + other.
func (g Gram) Plus(weight float64, other Gram) Gram {
	if g.All == nil {
		return other
	}
	var sum mat.Dense
	sum.Scale(weight, g.All)
	sum.Add(&sum, other.All)
	return Gram{&sum, g.Regressors, weight*g.Pairs + other.Pairs}
}

// narrowed returns the Gram matrix of a map whose Ψ is the first part of from's, with no driven features.
func (g Gram) narrowed(from, to *lift.Map) Gram {
	if g.All == nil {
		return g
	}
	kept := linalg.Span(0, to.Size)
	kept = append(kept, linalg.Span(from.Size, from.Size+from.Inputs)...)
	kept = append(kept, linalg.Span(from.Regressors(), from.Regressors()+to.Size)...)
	return Gram{linalg.Pick(g.All, kept, kept), to.Regressors(), g.Pairs}
}

// ResidualMap returns E = [−K; I], for which [X, Y]·E = Y − XK.
func ResidualMap(k *mat.Dense) *mat.Dense {
	var minus, e mat.Dense
	minus.Scale(-1, k)
	e.Stack(&minus, linalg.Identity(k.RawMatrix().Cols))
	return &e
}
