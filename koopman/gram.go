package koopman

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// gram is the Gram matrix of the pairs [X, Y], where X includes the inputs. It
// is all that the K-step needs of the data.
type gram struct {
	all        *mat.Dense
	regressors int
	pairs      float64
}

// newGram completes a sum made by addGram.
func (b *basis) newGram(sum []float64, pairs float64) (gram, error) {
	if !kernel.Finite(sum) {
		return gram{}, fmt.Errorf("%w: the features overflow; standardise the data or use a smaller dictionary", ErrBlowUp)
	}
	n := b.joined()
	for i := range n {
		for j := range i {
			sum[i*n+j] = sum[j*n+i]
		}
	}
	return gram{mat.NewDense(n, n, sum), b.regressors(), pairs}, nil
}

func (b *basis) gramOf(ctx context.Context, c *crew, s source) (gram, error) {
	sum, err := b.pass(ctx, c, s, b.joined()*b.joined(), (*worker).addGram)
	if err != nil {
		return gram{}, err
	}
	return b.newGram(sum, float64(s.pairs.total()))
}

func (g gram) size() int { return g.all.RawMatrix().Rows }

func (g gram) xx() *mat.Dense { return part(g.all, 0, g.regressors, 0, g.regressors) }
func (g gram) xy() *mat.Dense { return part(g.all, 0, g.regressors, g.regressors, g.size()) }
func (g gram) yy() *mat.Dense { return part(g.all, g.regressors, g.size(), g.regressors, g.size()) }

// plus returns weight·g + other.
func (g gram) plus(weight float64, other gram) gram {
	var sum mat.Dense
	sum.Scale(weight, g.all)
	sum.Add(&sum, other.all)
	return gram{&sum, g.regressors, weight*g.pairs + other.pairs}
}

// residualMap returns E = [−K; I], for which [X, Y]·E = Y − XK.
func residualMap(k *mat.Dense) *mat.Dense {
	var minus, e mat.Dense
	minus.Scale(-1, k)
	e.Stack(&minus, identity(k.RawMatrix().Cols))
	return &e
}
