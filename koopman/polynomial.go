package koopman

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/store"
)

// Polynomial makes Ψ all the monomials of z up to a degree. Zero means 3.
type Polynomial struct{ Degree int }

func (p Polynomial) size(width int) (int, error) {
	if p.Degree < 0 {
		return 0, fmt.Errorf("the degree is %d; it must be positive", p.Degree)
	}
	all := 1
	for k := 1; k <= cmp.Or(p.Degree, 3); k++ {
		all = all * (width + k) / k
		if err := checkLifted(all); err != nil {
			return 0, err
		}
	}
	return all - 1 - width, nil
}

func (p Polynomial) build(sample kernel.Matrix, _ *rand.Rand) ([]features, error) {
	if p.Degree == 1 {
		return nil, nil
	}
	return []features{newMonomials(sample.Cols, cmp.Or(p.Degree, 3))}, nil
}

// monomials of degree 2 and up. Numbering them after the entries of z, each is
// an earlier one times an entry of z.
type monomials struct {
	width, degree int
	terms         []monomial
}

type monomial struct{ earlier, factor int }

func newMonomials(width, degree int) *monomials {
	m := &monomials{width: width, degree: degree}
	last := span(0, width) // the highest factor of each monomial
	for from, d := 0, 2; d <= degree; d++ {
		for end := len(last); from < end; from++ {
			for factor := last[from]; factor < width; factor++ {
				m.terms, last = append(m.terms, monomial{from, factor}), append(last, factor)
			}
		}
	}
	return m
}

func (m *monomials) count() int { return len(m.terms) }

func (m *monomials) names(z []string) []string {
	all := append([]string(nil), z...)
	for _, t := range m.terms {
		all = append(all, all[t.earlier]+"*"+z[t.factor])
	}
	return all[m.width:]
}

func (m *monomials) describe(string, store.Tensors) (featureEntry, error) {
	return featureEntry{Kind: "polynomial", Degree: m.degree}, nil
}

// node multiplies `degree` affine maps, each of which picks one factor, or 1, for every monomial.
func (m *monomials) node(z *G.Node, _ *G.Nodes) (y *G.Node, err error) {
	b, rest := builder{g: z.Graph()}, span(m.width, m.width+m.count())
	for range m.degree {
		picks, ones := mat.NewDense(m.width, m.count(), nil), make([]float64, m.count())
		for j, at := range rest {
			switch {
			case at < 0:
				ones[j] = 1
			case at < m.width:
				picks.Set(at, j, 1)
				rest[j] = -1
			default:
				picks.Set(m.terms[at-m.width].factor, j, 1)
				rest[j] = m.terms[at-m.width].earlier
			}
		}
		if factor := b.affine(z, picks, ones); y == nil {
			y = factor
		} else {
			y = b.binary(G.HadamardProd, y, factor)
		}
	}
	return y, b.err
}

func (m *monomials) newEvaluator() (evaluator, error) {
	return &monomialEvaluator{m, make([]float64, m.width+m.count()), make([]float64, m.width+m.count())}, nil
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
	for ; len(z) > 0; z, y = z[e.width:], y[e.count():] {
		e.expand(z)
		copy(y, e.values[e.width:])
	}
	return nil
}

func (e *monomialEvaluator) Backward(_ context.Context, z, _, dy, dz, _ []float64) error {
	for d := e.cotangents; len(dz) > 0; z, dy, dz = z[e.width:], dy[e.count():], dz[e.width:] {
		e.expand(z)
		clear(d[:e.width])
		copy(d[e.width:], dy)
		for j := e.count() - 1; j >= 0; j-- {
			t := e.terms[j]
			d[t.earlier] += d[e.width+j] * z[t.factor]
			d[t.factor] += d[e.width+j] * e.values[t.earlier]
		}
		copy(dz, d[:e.width])
	}
	return nil
}
