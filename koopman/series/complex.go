package series

import (
	"fmt"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
)

// The endings of the names of a complex value's two columns.
const (
	realPart      = "_re"
	imaginaryPart = "_im"
)

// NewComplex is [New] for complex states. Each becomes two columns, named x1_re,
// x1_im and so on, which [Set.ComplexPairs] lists.
func NewComplex(step float64, trajectories ...mat.CMatrix) (*Set, error) {
	parts := make([]mat.Matrix, len(trajectories))
	for i, z := range trajectories {
		var rows, columns int
		if dense, ok := z.(*mat.CDense); z != nil && (!ok || dense != nil) {
			rows, columns = z.Dims()
		}
		if rows == 0 || columns == 0 {
			return nil, fmt.Errorf("series: trajectory %d is empty", i)
		}
		m := mat.NewDense(rows, 2*columns, nil)
		for k := range rows {
			for j := range columns {
				m.Set(k, 2*j, real(z.At(k, j)))
				m.Set(k, 2*j+1, imag(z.At(k, j)))
			}
		}
		parts[i] = m
	}
	s, err := New(step, parts...)
	if err != nil {
		return nil, err
	}
	for j := 0; j < len(s.states); j += 2 {
		name := "x" + strconv.Itoa(j/2+1)
		s.states[j], s.states[j+1], s.pairs = name+realPart, name+imaginaryPart, append(s.pairs, j)
	}
	return s, nil
}

// parts returns the two columns that a column of complex values becomes.
func (col column) parts() []column {
	re, im := col, col
	re.part, im.part = realPart, imaginaryPart
	if col.name != "" {
		re.name, im.name, re.whole, im.whole = col.name+realPart, col.name+imaginaryPart, col.name, col.name
	}
	return []column{re, im}
}

// findPairs marks the sources that are the two parts of one complex value.
func (p *plan) findPairs(c *columns) {
	for k := 1; k < len(p.sources); k++ {
		if i := p.sources[k]; c.all[i].part == imaginaryPart && p.sources[k-1] == i-1 && k != len(p.states) {
			p.pairs = append(p.pairs, k-1)
		}
	}
}

// findComplex makes two columns of each that holds numbers such as 1+2i in the sample.
func (t *table) findComplex() {
	isComplex := make([]bool, len(t.all))
	for _, l := range t.sample {
		for i := range min(l.Len(), len(t.all)) {
			if _, _, ok := cell.Complex(l.At(i)); ok && t.all[i].unfit == "" {
				isComplex[i] = true
			}
		}
	}
	if !slices.Contains(isComplex, true) {
		return
	}
	var all []column
	for i, col := range t.all {
		if !isComplex[i] {
			all = append(all, col)
			continue
		}
		if len(all) < t.shortest {
			t.shortest++
		}
		all = append(all, col.parts()...)
	}
	t.columns = columns{all: all, named: t.named}
	t.rewrite(func(from, to *cell.Row) {
		for i := range from.Len() {
			text := from.At(i)
			if i >= len(isComplex) || !isComplex[i] {
				to.Append(text)
				continue
			}
			re, im, ok := cell.Complex(text)
			if !ok {
				re, im = text, []byte("0")
			}
			to.Append(re)
			to.Append(im)
		}
	})
	t.profile()
}
