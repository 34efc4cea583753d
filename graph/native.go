package graph

import (
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
)

// native returns a function that computes n without allocating, or nil if n is
// not one of the common ops.
func (r *replay) native(n *G.Node, in G.Nodes) func() {
	out := r.data(n)
	if out == nil || len(in) == 0 || slices.ContainsFunc(in, func(c *G.Node) bool { return r.data(c) == nil }) {
		return nil
	}
	a, text := r.data(in[0]), n.Op().String()
	if y, _ := tanhGradient(n); y != nil {
		cotangent := r.data(in[1])
		return func() { kernel.TanhGrad(out, cotangent, a) }
	}
	switch opType(n) {
	case unaryType:
		return nativeUnary(text, out, a)
	case binaryType:
		return nativeBinary(text, out, a, r.data(in[1]))
	case productType:
		return r.nativeProduct(text, out, in[0], in[1])
	case repeatType:
		return nativeRepeat(text, out, a, in[0].Shape())
	case sumType:
		return nativeSum(text, out, a, in[0].Shape())
	}
	return nil
}

// tanhGradient matches (1 − y⊙y)⊙cotangent.
func tanhGradient(n *G.Node) (y, cotangent *G.Node) {
	if !isOp(n, binaryType, "⊙ false") {
		return nil, nil
	}
	product := operands(n)
	if !isOp(product[0], binaryType, "- false") || size(product[0].Shape()) != size(product[1].Shape()) {
		return nil, nil
	}
	difference := operands(product[0])
	if !isNumber(difference[0], 1) || !isOp(difference[1], binaryType, "⊙ false") {
		return nil, nil
	}
	if square := operands(difference[1]); square[0] == square[1] {
		return square[0], product[1]
	}
	return nil, nil
}

func nativeUnary(name string, out, a []float64) func() {
	if op, ok := unaryKernels[name]; ok {
		return func() { kernel.Apply(op, out, a, nil, nil) }
	}
	switch name {
	case "neg":
		return nativeBinary("⊙ false", out, a, []float64{-1})
	case "square":
		return nativeBinary("⊙ false", out, a, a)
	case "cube":
		return func() {
			kernel.Apply(kernel.OpMul, out, a, a, nil)
			kernel.Apply(kernel.OpMul, out, out, a, nil)
		}
	}
	return nil
}

// nativeBinary takes at most one scalar operand, and repeats it in out first.
func nativeBinary(name string, out, a, b []float64) func() {
	op, ok := binaryKernels[name]
	if mirrored, isMirrored := mirroredKernels[name]; isMirrored {
		op, ok, a, b = mirrored, true, b, a
	}
	var scalar []float64
	switch {
	case !ok:
		return nil
	case len(a) == len(out) && len(b) == len(out):
		return func() { kernel.Apply(op, out, a, b, nil) }
	case len(a) == 1 && len(b) == len(out):
		scalar, a = a, out
	case len(b) == 1 && len(a) == len(out):
		scalar, b = b, out
	default:
		return nil
	}
	return func() {
		for n := copy(out, scalar); n < len(out); n *= 2 {
			copy(out[n:], out[:n])
		}
		kernel.Apply(op, out, a, b, nil)
	}
}

func (r *replay) nativeProduct(text string, out []float64, left, right *G.Node) func() {
	if left.Dims() != 2 || right.Dims() != 2 {
		return nil
	}
	a := kernel.Dense(r.data(left), left.Shape()[0], left.Shape()[1])
	b := kernel.Dense(r.data(right), right.Shape()[0], right.Shape()[1])
	switch text {
	case "A × B":
	case "Aᵀ × B":
		a = a.T()
	case "A × Bᵀ":
		b = b.T()
	case "Aᵀ × Bᵀ":
		a, b = a.T(), b.T()
	default:
		return nil
	}
	if a.Cols != b.Rows || a.Rows*b.Cols != len(out) {
		return nil
	}
	c, varying := kernel.Dense(out, a.Rows, b.Cols), r.slots[right].varying
	if varying && b.ColStride == 1 {
		return func() { kernel.Mul(c, 1, a, b, kernel.Matrix{}) }
	}
	var packed kernel.Packed
	generation := 0
	return func() {
		if varying || generation != r.generation {
			packed.Pack(b)
			generation = r.generation
		}
		kernel.MulPacked(c, 1, a, &packed, kernel.Matrix{})
	}
}

// nativeRepeat handles a broadcast: the repetition of an axis of length 1.
func nativeRepeat(text string, out, a []float64, shape []int) func() {
	var axis int
	if _, err := fmt.Sscanf(text, "Repeat%d", &axis); err != nil || axis >= len(shape) || shape[axis] != 1 {
		return nil
	}
	inner, copies := size(shape[axis:]), len(out)/len(a)
	return func() {
		for at := 0; at < len(a); at += inner {
			pad(out[at*copies:][:inner*copies], a[at:][:inner], 1)
		}
	}
}

func nativeSum(text string, out, a []float64, shape []int) func() {
	var left, right, c kernel.Matrix
	switch {
	case len(out) == 1:
		left, right, c = kernel.Ones(len(a)), kernel.Dense(a, len(a), 1), kernel.Dense(out, 1, 1)
	case len(shape) == 2 && text == "Σ[0]" && len(out) == shape[1]:
		left, right, c = kernel.Ones(shape[0]), kernel.Dense(a, shape[0], shape[1]), kernel.Dense(out, 1, shape[1])
	case len(shape) == 2 && text == "Σ[1]" && len(out) == shape[0]:
		left, right, c = kernel.Dense(a, shape[0], shape[1]), kernel.Ones(shape[1]).T(), kernel.Dense(out, shape[0], 1)
	default:
		return nil
	}
	return func() { kernel.Mul(c, 1, left, right, kernel.Matrix{}) }
}
