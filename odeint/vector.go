package odeint

import (
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// epsilon is the distance from 1 to the next float64.
const epsilon = 0x1p-52

// A sum gathers the non-zero terms of a linear combination, so that it takes
// one pass over memory.
type sum struct {
	coef  [maxStages + 1]float64
	terms [maxStages + 1][]float64
	n     int
}

func (s *sum) add(coef float64, term []float64) {
	if coef != 0 {
		s.coef[s.n], s.terms[s.n] = coef, term
		s.n++
	}
}

// addAll adds scale·Σⱼ coef[j]·terms[j].
func (s *sum) addAll(scale float64, coef []float64, terms [][]float64) {
	for j, c := range coef {
		s.add(scale*c, terms[j])
	}
}

// flush writes base plus the terms to dst and empties the sum. A nil base is zero.
func (s *sum) flush(dst, base []float64) {
	switch {
	case s.n > 0:
		kernel.Combine(dst, base, s.coef[:s.n], s.terms[:s.n])
	case base == nil:
		clear(dst)
	default:
		copy(dst, base)
	}
	s.n = 0
}

// combine is addAll and flush on an empty sum. A state of under four components
// fills no vector register, and gathering its terms would cost more than adding
// them, so it is summed in place, in the kernel's order.
func (s *sum) combine(dst, base []float64, scale float64, coef []float64, terms [][]float64) {
	n := len(dst)
	if n > 3 {
		s.addAll(scale, coef, terms)
		s.flush(dst, base)
		return
	}
	// With fewer than three components, some of the three sums coincide.
	var first, middle, last float64
	mid, end := n/2, n-1
	terms = terms[:len(coef)]
	for j, c := range coef {
		if c *= scale; c != 0 {
			term := terms[j][:n]
			first, middle, last = first+c*term[0], middle+c*term[mid], last+c*term[end]
		}
	}
	if base != nil {
		first, middle, last = first+base[0], middle+base[mid], last+base[end]
	}
	dst[0], dst[mid], dst[end] = first, middle, last
}

// resize gives *buf length n, with arbitrary contents, and returns it.
func resize[T float64 | int](buf *[]T, n int) []T {
	if cap(*buf) < n {
		*buf = make([]T, n)
	}
	*buf = (*buf)[:n]
	return *buf
}

func resizeAll(bufs [][]float64, n int) {
	for i := range bufs {
		resize(&bufs[i], n)
	}
}

// row returns row i of a matrix with n columns.
func row(matrix []float64, i, n int) []float64 { return matrix[i*n : (i+1)*n] }

func fillNaN(x []float64) {
	for i := range x {
		x[i] = math.NaN()
	}
}

func finite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }

func rms(x []float64) float64 {
	return math.Sqrt(kernel.ScaledSquares(x, x, x, 1, 0) / float64(len(x)))
}
