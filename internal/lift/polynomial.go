package lift

import (
	"context"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// CountMonomials returns the number of monomials of degree 2 and up in width
// variables: (width + degree choose degree) less the constant and the variables.
func CountMonomials(width, degree int) (int, error) {
	all := 1
	for k := 1; k <= degree; k++ {
		all = all * (width + k) / k
		if err := CheckSize(all); err != nil {
			return 0, err
		}
	}
	return all - 1 - width, nil
}

// monomials of degree 2 and up. Numbering them after the entries of z, each is
// an earlier one times an entry of z.
type monomials struct {
	width, degree int
	terms         []monomial
}

type monomial struct{ earlier, factor int }

// NewMonomials returns the monomials of degree 2 up to degree.
func NewMonomials(width, degree int) Features {
	m := &monomials{width: width, degree: degree}
	last := linalg.Span(0, width) // the highest factor of each monomial
	for from, d := 0, 2; d <= degree; d++ {
		for end := len(last); from < end; from++ {
			for factor := last[from]; factor < width; factor++ {
				m.terms = append(m.terms, monomial{from, factor})
				last = append(last, factor)
			}
		}
	}
	return m
}

func (m *monomials) Count() int { return len(m.terms) }

func (m *monomials) Names(z []string) []string {
	all := append([]string(nil), z...)
	for _, t := range m.terms {
		all = append(all, all[t.earlier]+"*"+z[t.factor])
	}
	return all[m.width:]
}

func (m *monomials) Describe(string, store.Tensors) (Entry, error) {
	return Entry{Kind: "polynomial", Degree: m.degree}, nil
}

// MonomialFactors returns `degree` lists that each name one factor of every
// monomial of [NewMonomials]: an entry of z, or `width` for a factor of 1.
func MonomialFactors(width, degree int) (factors [][]int) {
	terms := NewMonomials(width, degree).(*monomials).terms
	rest := linalg.Span(width, width+len(terms)) // what is left of each; -1 for nothing
	for range degree {
		picked := make([]int, len(terms))
		for j, at := range rest {
			switch {
			case at < 0:
				picked[j] = width
			case at < width:
				picked[j], rest[j] = at, -1
			default:
				picked[j], rest[j] = terms[at-width].factor, terms[at-width].earlier
			}
		}
		factors = append(factors, picked)
	}
	return factors
}

// Node multiplies `degree` affine maps, each of which picks one factor, or 1, for every monomial.
func (m *monomials) Node(b *Builder, z *G.Node) (y *G.Node) {
	for _, picked := range MonomialFactors(m.width, m.degree) {
		choice := mat.NewDense(m.width+1, m.Count(), nil)
		for j, factor := range picked {
			choice.Set(factor, j, 1)
		}
		picks, ones := linalg.Block(choice, 0, m.width, 0, m.Count()), choice.RawRowView(m.width)
		if factor := b.Affine(z, picks, ones); y == nil {
			y = factor
		} else {
			y = b.Binary(G.HadamardProd, y, factor)
		}
	}
	return y
}

func (m *monomials) NewEvaluator() (Evaluator, error) {
	return &monomialEvaluator{m, make([]float64, m.width+m.Count()), make([]float64, m.width+m.Count())}, nil
}

type monomialEvaluator struct {
	*monomials
	values, cotangents []float64
}

func (*monomialEvaluator) Load([]float64) {}

func (e *monomialEvaluator) expand(z []float64) {
	copy(e.values, z[:e.width])
	for j, t := range e.terms {
		e.values[e.width+j] = e.values[t.earlier] * z[t.factor]
	}
}

func (e *monomialEvaluator) Forward(_ context.Context, z, y, _ []float64) error {
	for ; len(z) > 0; z, y = z[e.width:], y[e.Count():] {
		e.expand(z)
		copy(y, e.values[e.width:])
	}
	return nil
}

func (e *monomialEvaluator) Backward(_ context.Context, z, _, dy, dz, _ []float64) error {
	for d := e.cotangents; len(dz) > 0; z, dy, dz = z[e.width:], dy[e.Count():], dz[e.width:] {
		e.expand(z)
		clear(d[:e.width])
		copy(d[e.width:], dy)
		for j := e.Count() - 1; j >= 0; j-- {
			t := e.terms[j]
			d[t.earlier] += d[e.width+j] * z[t.factor]
			d[t.factor] += d[e.width+j] * e.values[t.earlier]
		}
		copy(dz, d[:e.width])
	}
	return nil
}
