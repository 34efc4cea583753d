package kernel

import "math"

// Op is an elementwise function of up to three arrays: a, b and c.
type Op int

// The ops. Each agrees with the standard library to four times the precision's
// epsilon. OpSigmoid and OpSoftplus may flush a subnormal result to zero.
const (
	OpAdd Op = iota
	OpSub
	OpMul
	OpDiv
	OpPow
	OpLess     // 1 if a < b, else 0
	OpAtMost   // 1 if a ≤ b, else 0
	OpTanhGrad // a·(1 − b²)
	OpMulAdd   // a·b + c

	OpAbs
	OpFloor
	OpSqrt
	OpTanh
	OpSigmoid  // 1/(1 + e⁻ᵃ)
	OpSoftplus // log(1 + eᵃ)
	OpExp
	OpExpm1
	OpLog
	OpLog1p
	OpSin
	OpCos
	opCount
)

// Operands returns how many arrays the op reads.
func (op Op) Operands() int {
	switch {
	case op < OpMulAdd:
		return 2
	case op == OpMulAdd:
		return 3
	}
	return 1
}

// Apply computes dst[i] = op(a[i], b[i], c[i]). Arrays that op does not read
// may be nil, and dst may be any of those that it does. A value's result does
// not depend on its place in the slice.
func Apply[F Float](op Op, dst, a, b, c []F) {
	if len(dst) == 0 {
		return
	}
	if op.Operands() < 3 {
		c = a
	}
	if op.Operands() < 2 {
		b = a
	}
	a, b, c = a[:len(dst)], b[:len(dst)], c[:len(dst)]
	done, flagged := applyVectors(op, dst, a, b, c)
	if !done {
		applyGo(op, dst, a, b, c)
	}
	if flagged { // a sine or cosine has passed its largest arguments through
		for i, v := range dst {
			if math.Abs(float64(v)) > 2 {
				dst[i] = F(unaryTwins[op](float64(v)))
			}
		}
	}
}

// Tanh computes dst[i] = tanh(src[i]). dst may be src.
func Tanh(dst, src []float64) { Apply(OpTanh, dst, src, nil, nil) }

// TanhGrad computes dst[i] = grad[i]*(1 − y[i]²), where y is tanh's output. dst may be grad.
func TanhGrad(dst, grad, y []float64) { Apply(OpTanhGrad, dst, grad, y, nil) }

var unaryTwins = [opCount]func(float64) float64{
	OpAbs: math.Abs, OpFloor: math.Floor, OpSqrt: math.Sqrt, OpTanh: math.Tanh, OpExp: math.Exp, OpExpm1: math.Expm1,
	OpLog: math.Log, OpLog1p: math.Log1p, OpSin: math.Sin, OpCos: math.Cos,
	OpSigmoid:  func(x float64) float64 { return 1 / (1 + math.Exp(-x)) },
	OpSoftplus: func(x float64) float64 { return max(x, 0) + math.Log1p(math.Exp(-math.Abs(x))) },
}

// applyGo is the twin of the elementwise kernels.
func applyGo[F Float](op Op, dst, a, b, c []F) {
	switch op {
	case OpAdd:
		for i := range dst {
			dst[i] = a[i] + b[i]
		}
	case OpSub:
		for i := range dst {
			dst[i] = a[i] - b[i]
		}
	case OpMul:
		for i := range dst {
			dst[i] = a[i] * b[i]
		}
	case OpDiv:
		for i := range dst {
			dst[i] = a[i] / b[i]
		}
	case OpPow:
		for i := range dst {
			dst[i] = F(math.Pow(float64(a[i]), float64(b[i])))
		}
	case OpLess, OpAtMost:
		for i := range dst {
			if a[i] < b[i] || op == OpAtMost && a[i] == b[i] {
				dst[i] = 1
			} else {
				dst[i] = 0
			}
		}
	case OpTanhGrad:
		for i := range dst {
			dst[i] = a[i] * (1 - b[i]*b[i])
		}
	case OpMulAdd:
		for i := range dst {
			dst[i] = a[i]*b[i] + c[i]
		}
	default:
		f := unaryTwins[op]
		for i := range dst {
			dst[i] = F(f(float64(a[i])))
		}
	}
}
