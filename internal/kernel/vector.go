package kernel

import "math"

// Each function here hands the whole vectors to the assembly, which returns how
// many values it took, and finishes with the Go loop that defines the kernel.

// Combine is a Runge-Kutta stage sum:
//
//	dst[i] = base[i] + Σⱼ coef[j]*terms[j][i]
//
// A nil base counts as zero. dst may be base or one of the terms.
func Combine(dst, base, coef []float64, terms [][]float64) {
	terms = terms[:len(coef)]
	for i := combineVectors(dst, base, coef, terms); i < len(dst); i++ {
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
	Combine(y, y, []float64{alpha}, [][]float64{x})
}

// ScaledSquares returns Σ (e[i] / (atol + rtol*max(|a[i]|, |b[i]|)))².
func ScaledSquares(e, a, b []float64, atol, rtol float64) float64 {
	a, b = a[:len(e)], b[:len(e)]
	s, i := scaledSquaresVectors(e, a, b, atol, rtol)
	for ; i < len(e); i++ {
		r := e[i] / (atol + rtol*max(math.Abs(a[i]), math.Abs(b[i])))
		s += r * r
	}
	return s
}

// Finite reports whether x holds no NaN and no infinity.
func Finite(x []float64) bool {
	// x/(1+|x|) is at most 1 in size for a finite x, and NaN otherwise.
	return !math.IsNaN(ScaledSquares(x, x, x, 1, 1))
}

// Tanh computes dst[i] = tanh(src[i]), within 4 units in the last place. dst may be src.
func Tanh(dst, src []float64) {
	src = src[:len(dst)]
	for i := tanhVectors(dst, src); i < len(dst); i++ {
		dst[i] = math.Tanh(src[i])
	}
}

// TanhGrad computes dst[i] = grad[i]*(1 − y[i]²), where y is tanh's output. dst may be grad.
func TanhGrad(dst, grad, y []float64) {
	grad, y = grad[:len(dst)], y[:len(dst)]
	for i := tanhGradVectors(dst, grad, y); i < len(dst); i++ {
		dst[i] = grad[i] * (1 - y[i]*y[i])
	}
}
