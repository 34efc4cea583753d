package kernel

import (
	"math"
	"unsafe"
)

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

// fewValues is the length below which a Go loop is faster than the call of a kernel.
const fewValues = 16

// Finite reports whether x holds no NaN and no infinity.
func Finite(x []float64) bool {
	if len(x) >= fewValues && active != pureGo {
		return finiteVectors(x)
	}
	for _, v := range x {
		if !(math.Abs(v) <= math.MaxFloat64) {
			return false
		}
	}
	return true
}

// Convert copies src to dst, rounding if dst is the narrower.
func Convert[To, From Float](dst []To, src []From) {
	dst = dst[:len(src)]
	i := 0
	switch to, from := sizeOf[To](), sizeOf[From](); {
	case to == from:
		i = copy(dst, as[To](src))
	case to < from:
		i = narrowVectors(as[float32](dst), as[float64](src))
	default:
		i = widenVectors(as[float64](dst), as[float32](src))
	}
	for ; i < len(src); i++ {
		dst[i] = To(src[i])
	}
}

// Accumulate is Axpy for an x of either precision.
func Accumulate[F Float](y []float64, alpha float64, x []F) {
	if sizeOf[F]() == 8 {
		Axpy(y, alpha, as[float64](x))
		return
	}
	x = x[:len(y)]
	for i := addWideVectors(y, alpha, as[float32](x)); i < len(y); i++ {
		y[i] += alpha * float64(x[i])
	}
}

// View returns x itself if it has the type To, and otherwise reports false.
func View[To, From Float](x []From) ([]To, bool) {
	if sizeOf[To]() != sizeOf[From]() {
		return nil, false
	}
	return as[To](x), true
}

// as tells the compiler that To and From, which must be one type, are so.
func as[To, From Float](x []From) []To { return *(*[]To)(unsafe.Pointer(&x)) }
