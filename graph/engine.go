package graph

import (
	"sync"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/kernel"
)

// engine is Gorgonia's engine with float64 products and tanh on our kernels.
// It goes with each tensor and machine, so no global is set.
type engine struct{ G.StandardEngine }

var packings = sync.Pool{New: func() any { return new(kernel.Packed) }}

// MatMul implements tensor.MatMuler. Unlike the standard engine's, it honours
// the strides of sliced operands.
func (e engine) MatMul(a, b, prealloc tensor.Tensor) error {
	left, okLeft := matrixOf(a)
	right, okRight := matrixOf(b)
	out, okOut := matrixOf(prealloc)
	if !okLeft || !okRight || !okOut || out.ColStride != 1 ||
		left.Cols != right.Rows || out.Rows != left.Rows || out.Cols != right.Cols {
		return e.StandardEngine.MatMul(tensor.Materialize(a), tensor.Materialize(b), prealloc)
	}
	if right.ColStride == 1 {
		kernel.Mul(out, 1, left, right, kernel.Matrix{})
		return nil
	}
	packed := packings.Get().(*kernel.Packed)
	defer packings.Put(packed)
	packed.Pack(right)
	kernel.MulPacked(out, 1, left, packed, kernel.Matrix{})
	return nil
}

// matrixOf views a float64 matrix. A lazy transpose shows in the strides.
func matrixOf(t tensor.Tensor) (kernel.Matrix, bool) {
	d, ok := t.(*tensor.Dense)
	if !ok || d.Dtype() != G.Float64 || d.Dims() != 2 {
		return kernel.Matrix{}, false
	}
	m := kernel.Dense(d.Float64s(), d.Shape()[0], d.Shape()[1])
	if contiguous(d) {
		return m, true
	}
	if len(d.Strides()) != 2 {
		return m, false
	}
	m.RowStride, m.ColStride = d.Strides()[0], d.Strides()[1]
	return m, (m.Rows-1)*m.RowStride+(m.Cols-1)*m.ColStride < len(m.Data)
}

// Tanh implements tensor.Tanher.
func (e engine) Tanh(a tensor.Tensor, opts ...tensor.FuncOpt) (tensor.Tensor, error) {
	options := tensor.ParseFuncOpts(opts...)
	d, ok := a.(*tensor.Dense)
	if !ok || d.Dtype() != G.Float64 || d.Dims() == 0 || !contiguous(d) || options.Reuse() != nil || options.Incr() != nil {
		return e.StandardEngine.Tanh(a, opts...)
	}
	out := d
	if options.Safe() {
		out = dense(d.Shape(), make([]float64, d.Size()))
	}
	kernel.Tanh(out.Float64s(), d.Float64s())
	return out, nil
}
