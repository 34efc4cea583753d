package train

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// optimizer is Adam (Kingma and Ba, 2015), which under SOAP takes its second
// moments in rotated coordinates. All that it remembers is one slice, which a
// checkpoint saves.
type optimizer struct {
	state        []float64
	beta1, beta2 float64
	steps        []float64 // one value
	mean, square []float64
	tensors      []rotated

	grad, direction, scratch []float64
}

// rotated is one weight matrix, with the axes of its rows and of its columns.
type rotated struct {
	offset, rows, cols int
	left, right        axes
}

// axes follow the eigenvectors of a gradient's covariance. They are unset for Adam.
type axes struct{ covariance, vectors kernel.Matrix } // a vector in each row

const (
	widestRotation = 384 // a longer side keeps its own axes
	refreshEvery   = 10
)

func newOptimizer(kind Optimizer, shapes [][]int) *optimizer {
	o := &optimizer{beta1: 0.9, beta2: 0.999}
	side := func(n int) int {
		if kind == Adam || n == 1 || n > widestRotation {
			return 0
		}
		return n
	}
	size, extra := 0, 0
	for _, shape := range shapes {
		t := rotated{offset: size, rows: 1, cols: 1}
		for _, n := range shape {
			t.rows, t.cols = t.rows*t.cols, n
		}
		o.tensors, size = append(o.tensors, t), size+t.rows*t.cols
		extra += 2 * (side(t.rows)*side(t.rows) + side(t.cols)*side(t.cols))
	}
	if kind == SOAP {
		o.beta1, o.beta2 = 0.95, 0.99
	}
	o.state = make([]float64, 1+2*size+extra)
	rest := o.state
	take := func(n int) (head []float64) {
		head, rest = rest[:n:n], rest[n:]
		return head
	}
	newAxes := func(n int) axes { return axes{kernel.Dense(take(n*n), n, n), kernel.Dense(take(n*n), n, n)} }
	o.steps, o.mean, o.square = take(1), take(size), take(size)
	for i, t := range o.tensors {
		o.tensors[i].left, o.tensors[i].right = newAxes(side(t.rows)), newAxes(side(t.cols))
	}
	o.reset()
	return o
}

func (o *optimizer) reset() {
	clear(o.state)
	for _, t := range o.tensors {
		for _, a := range []axes{t.left, t.right} {
			for i := range a.vectors.Rows {
				a.vectors.Row(i)[i] = 1
			}
		}
	}
}

func (o *optimizer) step(weights, grad []float64, rate float64) {
	o.steps[0]++
	n := o.steps[0]
	bias1, bias2 := 1-math.Pow(o.beta1, n), 1-math.Pow(o.beta2, n)
	kernel.Combine(o.mean, nil, []float64{o.beta1, 1 - o.beta1}, [][]float64{o.mean, grad})
	for _, t := range o.tensors {
		own := func(all []float64) []float64 { return all[t.offset:][:t.rows*t.cols] }
		o.grad, o.direction = append(o.grad[:0], own(grad)...), append(o.direction[:0], own(o.mean)...)
		o.rotate(t, o.grad, false)
		o.rotate(t, o.direction, false)
		square := own(o.square)
		for i, g := range o.grad {
			square[i] = o.beta2*square[i] + (1-o.beta2)*g*g
			o.direction[i] /= bias1 * (math.Sqrt(square[i]/bias2) + 1e-8)
		}
		o.rotate(t, o.direction, true)
		kernel.Axpy(own(weights), -rate, o.direction)

		g, refresh := kernel.Dense(own(grad), t.rows, t.cols), n <= refreshEvery || int(n)%refreshEvery == 0
		o.follow(t.left, g, refresh)
		o.follow(t.right, g.T(), refresh)
	}
}

func multiply(c kernel.Matrix, alpha float64, a, b, add kernel.Matrix) {
	var packed kernel.Packed
	packed.Pack(b)
	kernel.MulPacked(c, alpha, a, &packed, add)
}

// rotate takes values, shaped like t, into t's axes or back.
func (o *optimizer) rotate(t rotated, values []float64, back bool) {
	o.scratch = kernel.Grow(o.scratch, len(values))
	m, out := kernel.Dense(values, t.rows, t.cols), kernel.Dense(o.scratch, t.rows, t.cols)
	left, right := t.left.vectors, t.right.vectors.T()
	if back {
		left, right = left.T(), right.T()
	}
	if left.Rows > 0 {
		kernel.Mul(out, 1, left, m, kernel.Matrix{})
		copy(values, o.scratch)
	}
	if right.Rows > 0 {
		multiply(out, 1, m, right, kernel.Matrix{})
		copy(values, o.scratch)
	}
}

// follow averages g·gᵀ into the covariance. A refresh is one round of subspace
// iteration, which moves the axes smoothly and so keeps Adam's moments valid.
func (o *optimizer) follow(a axes, g kernel.Matrix, refresh bool) {
	n := a.vectors.Rows
	if n == 0 {
		return
	}
	floats.Scale(o.beta2, a.covariance.Data)
	multiply(a.covariance, 1-o.beta2, g, g.T(), a.covariance)
	trace := 0.0
	for i := range n {
		trace += a.covariance.Row(i)[i]
	}
	if !refresh || !(trace > 1e-200) {
		return
	}
	o.scratch = kernel.Grow(o.scratch, n*n)
	copy(o.scratch, a.vectors.Data)
	floats.Scale(1e-9, a.vectors.Data) // the shift holds the axes still where the covariance is zero
	kernel.Mul(a.vectors, 1/trace, kernel.Dense(o.scratch, n, n), a.covariance, a.vectors)
	for i := range n {
		row := a.vectors.Row(i)
		for j := range 2 * i { // Gram-Schmidt, twice
			floats.AddScaled(row, -floats.Dot(row, a.vectors.Row(j%i)), a.vectors.Row(j%i))
		}
		floats.Scale(1/floats.Norm(row, 2), row)
	}
}
