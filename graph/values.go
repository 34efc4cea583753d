package graph

import (
	"errors"
	"fmt"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/kernel"
)

func isFloat(dtype tensor.Dtype) bool { return dtype == G.Float64 || dtype == G.Float32 }

// dense wraps data without copying it.
func dense[F float32 | float64](shape []int, data []F) *tensor.Dense {
	return tensor.New(tensor.WithShape(shape...), tensor.WithBacking(data), tensor.WithEngine(engine{}))
}

// newValue returns a value that may take data as its own.
func newValue(dtype tensor.Dtype, shape []int, data []float64) G.Value {
	switch {
	case len(shape) == 0 && dtype == G.Float32:
		return G.NewF32(float32(data[0]))
	case len(shape) == 0:
		return G.NewF64(data[0])
	case dtype == G.Float32:
		single := make([]float32, len(data))
		kernel.Convert(single, data)
		return dense(shape, single)
	}
	return dense(shape, data)
}

// readValue copies v to dst in row-major order, whatever its strides.
func readValue(dst []float64, v G.Value) error {
	if d, ok := v.(*tensor.Dense); ok && d.Dtype() == G.Float32 && size(d.Shape()) == len(dst) && contiguous(d) {
		kernel.Convert(dst, d.Float32s())
		return nil
	}
	return eachElement(v, len(dst), func(data []float64) { copy(dst, data) }, func(i int, x float64) float64 {
		dst[i] = x
		return x
	}, false)
}

// writeValue overwrites v in place with src, which is in row-major order.
func writeValue(v G.Value, src []float64) error {
	return eachElement(v, len(src), func(data []float64) { copy(data, src) }, func(i int, _ float64) float64 { return src[i] }, true)
}

// eachElement visits the n elements of v: all at once if they are contiguous
// float64s, and otherwise one by one, storing the results if store is set.
func eachElement(v G.Value, n int, all func([]float64), one func(i int, x float64) float64, store bool) error {
	if v == nil {
		return errors.New("a node has no value: bind one with gorgonia.Let")
	}
	if size(v.Shape()) != n {
		return fmt.Errorf("a value has shape %v where %d elements are needed", v.Shape(), n)
	}
	switch v := v.(type) {
	case *G.F64:
		visit((*float64)(v), 0, one, store)
		return nil
	case *G.F32:
		visit((*float32)(v), 0, one, store)
		return nil
	case *tensor.Dense:
		switch {
		case v.Dtype() == G.Float64 && contiguous(v):
			all(v.Float64s())
			return nil
		case v.Dtype() == G.Float64:
			return walk(v, v.Float64s(), one, store)
		case v.Dtype() == G.Float32:
			return walk(v, v.Float32s(), one, store)
		}
	}
	return fmt.Errorf("a value is a %T of %v: use dense tensors of float64 or float32", v, v.Dtype())
}

func visit[F float32 | float64](p *F, i int, one func(int, float64) float64, store bool) {
	if x := one(i, float64(*p)); store {
		*p = F(x)
	}
}

func walk[F float32 | float64](t *tensor.Dense, data []F, one func(int, float64) float64, store bool) error {
	if contiguous(t) {
		for i := range data {
			visit(&data[i], i, one, store)
		}
		return nil
	}
	shape, strides := t.Shape(), t.Strides()
	if len(strides) != len(shape) {
		return fmt.Errorf("a view of shape %v has strides %v: materialize it", shape, strides)
	}
	for i := range size(shape) {
		at, rest := 0, i
		for axis := len(shape) - 1; axis >= 0; axis-- {
			at, rest = at+rest%shape[axis]*strides[axis], rest/shape[axis]
		}
		visit(&data[at], i, one, store)
	}
	return nil
}

// contiguous reports whether t's memory is exactly its elements in row-major order.
func contiguous(t *tensor.Dense) bool {
	shape, strides, n := t.Shape(), t.Strides(), size(t.Shape())
	if int(t.MemSize()/t.Dtype().Size()) != n {
		return false
	}
	step := 1
	for axis := len(shape) - 1; axis >= 0; axis-- {
		if shape[axis] == n {
			return true
		}
		if shape[axis] > 1 && (len(strides) != len(shape) || strides[axis] != step) {
			return false
		}
		step *= shape[axis]
	}
	return true
}
