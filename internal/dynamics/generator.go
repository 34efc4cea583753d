package dynamics

import (
	"cmp"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Generator advances [Ψ, drive] over any time t, counted in steps, by exp(t·G).
// G is square, and its columns for the drive are zero, which holds the drive.
type Generator struct {
	G *mat.Dense

	packed *kernel.Packed
	halved []*kernel.Packed // exp(G), exp(G/2), exp(G/4), …
}

const (
	// Once ‖t·G‖ is under taylorReach, taylorTerms of the exponential's series reach rounding error.
	taylorReach = 0.125
	taylorTerms = 10
	// mostHalvings bounds the table for a generator of absurd size.
	mostHalvings = 40
)

func newGenerator(g *mat.Dense) *Generator {
	gen := &Generator{G: g, packed: linalg.Pack(linalg.View(g))}
	for t := 1.0; len(gen.halved) < mostHalvings; t /= 2 {
		gen.halved = append(gen.halved, linalg.Pack(linalg.View(linalg.Exp(t, g))))
		if t*mat.Norm(g, 1) <= taylorReach {
			break
		}
	}
	return gen
}

// advance takes each row of x through its own interval. It takes whole steps, then
// the binary digits of the fraction, and then the series for what is left.
func (g *Generator) advance(x kernel.Matrix, intervals []float64, scratch *[]float64) {
	all := linalg.Reuse(scratch, x.Rows, 2*x.Cols+1)
	term, next, left := linalg.Columns(all, 0, x.Cols), linalg.Columns(all, x.Cols, 2*x.Cols), slices.Clone(intervals)
	for k, factor := range g.halved {
		for t := math.Ldexp(1, -k); slices.Max(left) >= t; {
			kernel.MulPacked(next, 1, x, factor, kernel.Matrix{})
			for i := range left {
				if left[i] >= t {
					left[i] -= t
					copy(x.Row(i), next.Row(i))
				}
			}
		}
	}
	for i := range left {
		copy(term.Row(i), x.Row(i))
	}
	for k := 1.0; k <= taylorTerms; k++ {
		kernel.MulPacked(next, 1, term, g.packed, kernel.Matrix{})
		for i, t := range left {
			clear(term.Row(i))
			kernel.Axpy(term.Row(i), t/k, next.Row(i))
			kernel.Axpy(x.Row(i), 1, term.Row(i))
		}
	}
}

// exact reports whether K is the exponential of the operator's own Field.
func (o *Operator) exact() bool { return o.Field != nil && o.Featureless() && o.Closed }

// ownGenerator returns G for a linear Field.
func (o *Operator) ownGenerator() *mat.Dense {
	g := mat.NewDense(o.Regressors(), o.Regressors(), nil)
	linalg.Block(g, 0, o.Regressors(), o.Constant, o.Fixed()).Copy(o.Field.Rates)
	return g
}

// Generator returns the generator of K, or nil if no real one gives it.
func (o *Operator) Generator() *Generator { return o.generator() }

const (
	// largestLogarithm is the most regressors for which the table of exponentials is worth its memory.
	largestLogarithm = 600
	// gone stands in for a smaller |μ|, whose logarithm would only be larger.
	gone = 1e-9
	// faithful is the relative error on the training pairs up to which exp(G) counts as K.
	faithful = 1e-6
	// A logarithm may also err by this share of K's own error, in which it is lost.
	faithfulShare = 0.1
)

func (o *Operator) findGenerator() *Generator {
	if o.exact() {
		return newGenerator(o.ownGenerator())
	}
	if len(o.Driven) > 0 || o.Width() > o.PastStates() || o.Regressors() > largestLogarithm {
		return nil
	}
	g := o.logarithm()
	if g == nil {
		return nil
	}
	miss := linalg.Block(linalg.Exp(1, g), 0, o.Regressors(), 0, o.Size)
	miss.Sub(miss, o.K)
	squares := mat.Trace(linalg.Sandwich(o.Training.XX(), miss))
	own := mat.Trace(linalg.Sandwich(o.Training.All, ResidualMap(o.K)))
	if !(squares <= max(faithful*faithful*mat.Trace(o.Training.YY()), faithfulShare*faithfulShare*own)) {
		return nil
	}
	return newGenerator(g)
}

// logarithm returns G = Re Σ log μ·ζξ*, and for a held drive the rows
// B·Re Σ log μ/(μ − 1)·ζξ*, with B its rows of K. A negative μ loses its sign.
func (o *Operator) logarithm() *mat.Dense {
	e, err := o.Eigen()
	if err != nil || e.Condition >= linalg.Defective {
		return nil
	}
	g, ofDrive := mat.NewDense(o.Regressors(), o.Regressors(), nil), mat.NewDense(o.Size, o.Size, nil)
	for p, mu := range e.Values {
		if imag(mu) == 0 && !o.HasComplexK() || cmplx.Abs(mu) < gone {
			mu = complex(max(cmplx.Abs(mu), gone), 0)
		}
		rate, held := cmplx.Log(mu), complex(1, 0)
		if mu != 1 {
			held = rate / (mu - 1)
		}
		for i, right := range e.Right[p] {
			row, driveRow := g.RawRowView(i), ofDrive.RawRowView(i)
			for j, left := range e.Left[p] {
				both := right * cmplx.Conj(left)
				row[j] += real(rate * both)
				driveRow[j] += real(held * both)
			}
		}
	}
	if o.Inputs > 0 {
		drive := linalg.Block(o.K, o.Size, o.Regressors(), 0, o.Size)
		linalg.Block(g, o.Size, o.Regressors(), 0, o.Size).Copy(linalg.Product(drive, ofDrive))
	}
	if !kernel.Finite(g.RawMatrix().Data) {
		return nil
	}
	return g
}

// decompose returns the eigensystem of K. Where K is the exponential of a fitted
// generator it is that one's, in which no frequency is aliased.
func (o *Operator) decompose() (*linalg.Eigensystem, error) {
	of := o.K
	if o.exact() {
		of = linalg.Block(o.ownGenerator(), 0, o.Regressors(), 0, o.Size)
	}
	decompose := linalg.Decompose
	if o.HasComplexK() {
		decompose = o.decomposeComplex
	}
	e, err := decompose(of, o.Evolving())
	if err != nil {
		return nil, err
	}
	sorted := &linalg.Eigensystem{Condition: e.Condition}
	size := func(p int) float64 { return cmplx.Abs(e.Values[p]) }
	if o.exact() {
		size = func(p int) float64 { return real(e.Values[p]) }
	}
	order := linalg.Span(0, len(e.Values))
	slices.SortStableFunc(order, func(p, q int) int { return cmp.Compare(size(q), size(p)) })
	for _, p := range order {
		mu := e.Values[p]
		if o.exact() {
			sorted.Exponents = append(sorted.Exponents, mu)
			mu = cmplx.Exp(mu)
		}
		sorted.Values = append(sorted.Values, mu)
		sorted.Right = append(sorted.Right, e.Right[p])
		sorted.Left = append(sorted.Left, e.Left[p])
	}
	return sorted, nil
}
