package kernel

import "math"

// Combine is a Runge-Kutta stage sum:
//
//	dst[i] = base[i] + Σⱼ coef[j]*terms[j][i]
//
// A nil base counts as zero. dst may be base or one of the terms.
func Combine(dst, base, coef []float64, terms [][]float64) {
	for i := range dst {
		s := 0.0
		for j, c := range coef {
			s += c * terms[j][i]
		}
		if base != nil {
			s += base[i]
		}
		dst[i] = s
	}
}

// Axpy computes y[i] += alpha*x[i].
func Axpy(y []float64, alpha float64, x []float64) {
	for i := range y {
		y[i] += alpha * x[i]
	}
}

// ScaledSquares returns Σ (e[i] / (atol + rtol*max(|a[i]|, |b[i]|)))².
func ScaledSquares(e, a, b []float64, atol, rtol float64) float64 {
	s := 0.0
	for i := range e {
		r := e[i] / (atol + rtol*max(math.Abs(a[i]), math.Abs(b[i])))
		s += r * r
	}
	return s
}

// Finite reports whether x holds no NaN and no infinity.
func Finite(x []float64) bool {
	s := 0.0
	for _, v := range x {
		s += v * 0
	}
	return s == 0
}
