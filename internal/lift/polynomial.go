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

// Node multiplies `degree` affine maps, each of which picks one factor, or 1, for every monomial.
func (m *monomials) Node(b *Builder, z *G.Node) (y *G.Node) {
	rest := linalg.Span(m.width, m.width+m.Count())
	for range m.degree {
		picks, ones := mat.NewDense(m.width, m.Count(), nil), make([]float64, m.Count())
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
