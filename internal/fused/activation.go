package fused

import (
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// apply computes y from x, which may be the same slice.
func (a Activation) apply(y, x []float64) {
	switch a {
	case Identity:
		if &y[0] != &x[0] {
			copy(y, x)
		}
	case Tanh:
		kernel.Tanh(y, x)
	case Sigmoid: // σ(x) = (1 + tanh(x/2)) / 2
		kernel.Combine(y, nil, []float64{0.5}, [][]float64{x})
		kernel.Tanh(y, y)
		for i, v := range y {
			y[i] = 0.5 + 0.5*v
		}
	case ReLU:
		// A negative input leaves −0 and a zero input +0, so that chain can take
		// the slope at zero to be 1, as Gorgonia does.
		for i, v := range x {
			if v < 0 {
				y[i] = minusZero
			} else {
				y[i] = math.Abs(v)
			}
		}
	}
}

var minusZero = math.Copysign(0, -1)

// chain computes dx, the cotangent of the input, from dy and the output y.
// dx may be dy.
func (a Activation) chain(dx, dy, y []float64) {
	switch a {
	case Identity:
		Identity.apply(dx, dy)
	case Tanh:
		kernel.TanhGrad(dx, dy, y)
	case Sigmoid:
		for i, v := range y {
			dx[i] = dy[i] * v * (1 - v)
		}
	case ReLU:
		for i, v := range y {
			if math.Signbit(v) {
				dx[i] = 0
			} else {
				dx[i] = dy[i]
			}
		}
	}
}
