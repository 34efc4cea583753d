package graph

import (
	"math"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
)

// The elementwise ops of Gorgonia that are one kernel each, by their printed names.
var (
	unaryKernels = map[string]kernel.Op{
		"abs": kernel.OpAbs, "floor": kernel.OpFloor, "sqrt": kernel.OpSqrt, "sin": kernel.OpSin, "cos": kernel.OpCos,
		"exp": kernel.OpExp, "expm1": kernel.OpExpm1, "ln": kernel.OpLog, "log1p": kernel.OpLog1p,
		"tanh": kernel.OpTanh, "sigmoid": kernel.OpSigmoid, "softplus": kernel.OpSoftplus,
	}
	binaryKernels = map[string]kernel.Op{
		"+ false": kernel.OpAdd, "- false": kernel.OpSub, "⊙ false": kernel.OpMul, "÷ false": kernel.OpDiv,
		"< true": kernel.OpLess, "<= true": kernel.OpAtMost,
	}
	// These are the kernel with its operands exchanged.
	mirroredKernels = map[string]kernel.Op{"> true": kernel.OpLess, ">= true": kernel.OpAtMost}
)

// operand lowers an operand of the elementwise node n. A scalar serves every sample.
func (l *lowering) operand(operand, n *G.Node, samples int) fused.Value {
	switch size(operand.Shape()) {
	case size(n.Shape()):
		return l.value(operand, samples)
	case 1:
		return l.value(operand, 1)
	}
	refuseOp(n)
	return 0
}

func (l *lowering) scaled(x fused.Value, factor float64) fused.Value {
	return l.Apply(kernel.OpMul, x, l.Constant(factor))
}

func (l *lowering) unary(n *G.Node, x fused.Value) fused.Value {
	name := n.Op().String()
	switch name {
	case "neg":
		return l.scaled(x, -1)
	case "square":
		return l.power(x, 2)
	case "cube":
		return l.power(x, 3)
	case "inv":
		return l.power(x, -1)
	case "invSqrt":
		return l.power(x, -0.5)
	case "log2":
		return l.scaled(l.Apply(kernel.OpLog, x), 1/math.Ln2)
	case "ceil":
		return l.scaled(l.Apply(kernel.OpFloor, l.scaled(x, -1)), -1)
	case "sign":
		zero := l.Constant(0)
		return l.Apply(kernel.OpSub, l.Apply(kernel.OpLess, zero, x), l.Apply(kernel.OpLess, x, zero))
	}
	op, ok := unaryKernels[name]
	if !ok {
		refuseOp(n)
	}
	return l.Apply(op, x)
}

func (l *lowering) binary(n *G.Node, a, b fused.Value) fused.Value {
	name := n.Op().String()
	if op, ok := binaryKernels[name]; ok {
		return l.Apply(op, a, b)
	}
	if op, ok := mirroredKernels[name]; ok {
		return l.Apply(op, b, a)
	}
	if name != "^ false" {
		refuseOp(n)
	}
	if exponent, fixed := l.Number(b); fixed && l.Width(a) >= l.Width(b) {
		return l.power(a, exponent)
	}
	return l.Apply(kernel.OpPow, a, b)
}

// largestMultipliedPower bounds the powers that are worked out by multiplying.
// Each multiplication is far faster than math.Pow, and adds a rounding error.
const largestMultipliedPower = 16

func (l *lowering) power(x fused.Value, exponent float64) fused.Value {
	isHalfInteger := 2*exponent == math.Trunc(2*exponent)
	switch {
	case exponent == 0:
		return l.Apply(kernel.OpAtMost, l.Constant(0), l.Apply(kernel.OpAbs, x)) // 1, with no slope even at 0
	case !isHalfInteger || math.Abs(exponent) > largestMultipliedPower:
	case exponent < 0:
		return l.Apply(kernel.OpDiv, l.Constant(1), l.power(x, -exponent))
	case exponent == 0.5:
		return l.Apply(kernel.OpSqrt, x)
	case exponent == 1:
		return x
	case exponent == math.Trunc(exponent):
		half := math.Floor(exponent / 2)
		return l.Apply(kernel.OpMul, l.power(x, half), l.power(x, exponent-half))
	}
	return l.Apply(kernel.OpPow, x, l.Constant(exponent))
}
