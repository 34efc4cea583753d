package odeint

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/lapack/lapack64"
)

// newtonMatrices hold J = ∂f/∂y and the two diagonal blocks of Λ⊗I − h·I⊗J, factored.
type newtonMatrices struct {
	absTol, relTol float64

	n            int
	jacobian     []float64
	single, pair lu
	h            float64 // of the factors; 0 if there are none
}

// differentiate estimates J at the start of the step by forward differences.
func (m *newtonMatrices) differentiate(p *stepper) error {
	r := &p.state
	m.n, m.h = len(r.y), 0
	resize(&m.jacobian, m.n*m.n)
	y, slope, nudged := r.scratch, r.k[0], r.k[1]
	copy(y, r.y)

	// A component near zero is nudged by enough that the rounding error of f,
	// over the nudge, stays small beside 1/h.
	r.norm.start(r.y)
	floor := max(1000*epsilon*float64(m.n)*math.Abs(p.t1-p.t)*r.norm.of(slope), math.Sqrt(epsilon))
	for j, yj := range r.y {
		size := math.Abs(yj)
		y[j] += math.Copysign(max(math.Sqrt(epsilon)*size, floor*(m.absTol+m.relTol*size)), yj)
		if err := p.derivative(p.jumps.beside(p.t, p.t1), y, nudged); err != nil {
			return err
		}
		for i := range nudged {
			m.jacobian[i*m.n+j] = (nudged[i] - slope[i]) / (y[j] - yj)
		}
		y[j] = yj
	}
	return nil
}

// factor prepares both blocks for a step h, and reports whether they are regular.
func (m *newtonMatrices) factor(h float64) bool {
	if math.Abs(h-m.h) < 1e-6*math.Abs(h) {
		return true
	}
	n := m.n
	single, pair := m.single.zero(n), m.pair.zero(2*n)
	for i := range n {
		only, upper, lower := row(single, i, n), row(pair, i, 2*n), row(pair, n+i, 2*n)
		for j, v := range row(m.jacobian, i, n) {
			only[j], upper[j], lower[n+j] = -h*v, -h*v, -h*v
		}
		only[i] += radauGamma
		upper[i] += radauAlpha
		lower[n+i] += radauAlpha
		upper[n+i], lower[i] = radauBeta, -radauBeta
	}
	m.h = 0
	if !m.single.factor() || !m.pair.factor() {
		return false
	}
	m.h = h
	return true
}

// An lu is a square matrix that is factored in place.
type lu struct {
	matrix blas64.General
	pivots []int
}

// zero makes the matrix n×n zeros and returns its elements.
func (f *lu) zero(n int) []float64 {
	f.matrix.Rows, f.matrix.Cols, f.matrix.Stride = n, n, n
	resize(&f.pivots, n)
	clear(resize(&f.matrix.Data, n*n))
	return f.matrix.Data
}

func (f *lu) factor() bool { return lapack64.Getrf(f.matrix, f.pivots) }

// solve overwrites b with the matrix's inverse times b.
func (f *lu) solve(b []float64) {
	lapack64.Getrs(blas.NoTrans, f.matrix, blas64.General{Rows: len(b), Cols: 1, Stride: 1, Data: b}, f.pivots)
}
