package lookahead

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A basis is the leading features of one look-ahead, and their Gram matrix.
// Any first few of them are a dictionary.
type basis struct {
	features
	floor  float64 // the least mean square of a direction of z that is read
	usable int     // the features that stand above rounding error
	gram   dynamics.Gram
}

// basis finds up to count features. They are the principal components of what
// [1, z] leaves unexplained of the next `steps` outputs, each with a mean square of 1.
func (m *moments) basis(steps, count int, floor float64, forced *forcedPairs) (*basis, error) {
	now, next := m.stackAt(0, steps), m.stackAt(1, steps)
	fixed, n := m.fixed(), len(now)
	xx := linalg.Pick(m.gram, now, now)
	covered, err := m.covered(floor)
	if err != nil {
		return nil, err
	}
	explained, _, err := dynamics.LeastSquares(dynamics.Gram{All: within(xx, covered), Regressors: fixed}, Ridge*m.pairs)
	if err != nil {
		return nil, err
	}
	explained = linalg.Product(covered, explained)
	// With E = [−explained; I], the remainder's Gram matrix is Eᵀ·xx·E.
	remainder := mat.DenseCopyOf(linalg.Block(xx, fixed, n, fixed, n))
	rounding := linalg.NoiseFloor * mat.Trace(remainder) * roundingShare
	cross := mat.DenseCopyOf(linalg.Block(xx, 0, fixed, fixed, n))
	linalg.AddProduct(remainder, -1, cross.T(), explained)
	linalg.AddProduct(cross, -1, linalg.Block(xx, 0, fixed, 0, fixed), explained)
	linalg.AddProduct(remainder, -1, explained.T(), cross)
	values, vectors, err := linalg.Leading(remainder, count)
	if err != nil {
		return nil, err
	}
	b := &basis{floor: floor}
	for _, v := range values {
		if v > rounding {
			b.usable++
		}
	}
	rounding = max(rounding, math.SmallestNonzeroFloat32)
	vectors.Apply(func(_, j int, v float64) float64 { return v * math.Sqrt(m.pairs/max(values[j], rounding)) }, vectors)
	mix := mat.NewDense(n, len(values), nil)
	linalg.Block(mix, fixed, n, 0, len(values)).Copy(vectors)
	linalg.AddProduct(linalg.Block(mix, 0, fixed, 0, len(values)), -1, explained, vectors)
	b.features = features{m.flow, steps, m.outputs, mix}
	b.gram = m.gramOf(b, now, next)
	forced.addTo(b)
	b.gram.All = within(b.gram.All, covered)
	return b, nil
}

// covered returns the projection of [1, z] onto the directions whose mean square
// in the rollouts is above a floor. Wide states have others that only a few starts
// enter, such as rough parts that die in a step, and a regression on them would
// misread the next start. The features know what they do to the future.
func (m *moments) covered(floor float64) (*mat.Dense, error) {
	n := m.fixed()
	energies, axes, err := linalg.Principal(linalg.Symmetric(linalg.Block(m.gram, 1, n, 1, n), 0))
	if err != nil {
		return nil, err
	}
	projection := linalg.Identity(n)
	if weak := slices.IndexFunc(energies, func(e float64) bool { return e < floor*m.pairs }); weak >= 0 {
		rest := linalg.Block(axes, 0, n-1, weak, n-1)
		linalg.AddProduct(linalg.Block(projection, 1, n, 1, n), -1, rest, rest.T())
	}
	return projection, nil
}

// within returns the Gram matrix of rows whose first values have been projected.
func within(gram, projection *mat.Dense) *mat.Dense {
	n, all := projection.RawMatrix().Rows, gram.RawMatrix().Rows
	projected := mat.DenseCopyOf(gram)
	top := linalg.Block(projected, 0, n, 0, all)
	top.Copy(linalg.Product(projection, top))
	left := linalg.Block(projected, 0, all, 0, n)
	left.Copy(linalg.Product(left, projection))
	return projected
}

// Ridge is that of K for each pair. It only keeps rounding error down.
const Ridge = 1e-13

// roundingShare places the weakest feature: the trace bounds the largest eigenvalue generously.
const roundingShare = 0.1

// psi returns the matrix that takes [1, z, y₁, …, y_L] to Ψ.
func (b *basis) psi() *mat.Dense {
	fixed, rows := 1+b.flow.Width(), b.mix.RawMatrix().Rows
	toPsi := mat.NewDense(rows, fixed+b.Count(), nil)
	linalg.Block(toPsi, 0, fixed, 0, fixed).Copy(linalg.Identity(fixed))
	linalg.Block(toPsi, 0, rows, fixed, fixed+b.Count()).Copy(b.mix)
	return toPsi
}

// gramOf returns the Gram matrix of the rollouts' pairs [Ψ_t, resting drive, Ψ_t+1].
func (m *moments) gramOf(b *basis, now, next []int) dynamics.Gram {
	lifting, toPsi := b.lifting(), b.psi()
	used := linalg.Span(0, m.head()+(b.steps+1)*m.p())
	toPair := mat.NewDense(len(used), lifting.Joined(), nil)
	linalg.Place(toPair, now, linalg.Span(0, lifting.Size), toPsi)
	linalg.Place(toPair, next, linalg.Span(lifting.Regressors(), lifting.Joined()), toPsi)
	copy(toPair.RawRowView(0)[lifting.Size:], restingDrive(m.flow))
	all := linalg.Sandwich(linalg.Block(m.gram, 0, len(used), 0, len(used)), toPair)
	return dynamics.Gram{All: all, Regressors: lifting.Regressors(), Pairs: m.pairs}
}

// operator takes the K-step for the first count features.
func (b *basis) operator(count int, stable bool) (*dynamics.Operator, error) {
	first := b.features
	first.mix = mat.DenseCopyOf(linalg.Block(b.mix, 0, b.mix.RawMatrix().Rows, 0, count))
	whole := dynamics.Operator{Map: b.lifting(), Training: b.gram}
	return whole.Narrowed(first.lifting(), dynamics.KStep{Ridge: Ridge * b.gram.Pairs, Stable: stable})
}

// lifted returns Ψ for rows [1, z, y₁, …] that look at least as far ahead as the basis.
func (b *basis) lifted(stacked kernel.Matrix) kernel.Matrix {
	toPsi := linalg.View(b.psi())
	psi := kernel.Dense(make([]float64, stacked.Rows*toPsi.Cols), stacked.Rows, toPsi.Cols)
	kernel.Mul(psi, 1, linalg.Columns(stacked, 0, toPsi.Rows), toPsi, kernel.Matrix{})
	return psi
}
