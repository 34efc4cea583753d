// Package fused runs networks of dense layers, activations, sums and ODE
// solves directly on the kernels, forwards and backwards, one tile of rows at a
// time and without allocating.
//
// Nobody writes a Program by hand: package graph derives it from a Gorgonia graph.
package fused

import (
	"context"

	"github.com/koopnode/koopnode/odeint"
)

// Runner evaluates one differentiable function of a row-major batch. It belongs
// to one goroutine. The Gorgonia tape implements it too.
type Runner interface {
	// Load takes the parameters, one after another, and is called again whenever
	// they change. The runner may keep the slice.
	Load(params []float64)
	// Forward computes y. If memo is not nil it receives what Backward would
	// otherwise have to solve for again.
	Forward(ctx context.Context, t float64, x, y, memo []float64) error
	// Backward computes a vector-Jacobian product.
	Backward(ctx context.Context, t float64, x, memo []float64, v VJP) error
}

// VJP holds the other arguments of a vector-Jacobian product.
type VJP struct {
	DY     []float64 // the cotangent
	Y, DX  []float64 // overwritten with the value and the input's gradient; each may be nil
	Weight float64   // Grad += Weight·(the parameters' gradient); zero skips that work
	Grad   []float64
}

// Activation is an elementwise function whose derivative follows from its value.
type Activation int

// The activations.
const (
	Identity Activation = iota
	Tanh
	Sigmoid
	ReLU
)

// Tensor is a matrix of parameters at an offset in the parameter vector, or of
// fixed values.
type Tensor struct {
	Offset, Rows, Cols int
	Fixed              []float64
}

func (t *Tensor) size() int { return t.Rows * t.Cols }

func (t *Tensor) in(params []float64) []float64 {
	if t.Fixed != nil {
		return t.Fixed
	}
	return params[t.Offset:][:t.size()]
}

// learned reports whether t exists and takes a gradient.
func (t *Tensor) learned() bool { return t != nil && t.Fixed == nil }

// Step computes one value from earlier ones and then applies Activation to it.
// With v the value Source, it computes v·Weight + Bias if Weight is set, the end
// of Flow from v if that is set, v plus the value Other if Sum is set, and v otherwise.
type Step struct {
	Source, Other int
	Width         int
	Weight, Bias  *Tensor
	Flow          *Block
	Sum           bool
	Activation    Activation
}

// Block is an ODE solved from Start to End inside a program.
type Block struct {
	Field      *Field
	Args       []*Tensor // where the field's parameters stand among the program's
	Start, End float64
	Settings   odeint.Settings
}

// Program is a straight-line network. Value 0 is the input, value i+1 is the
// result of step i, and the last value is the output. Every value is used.
type Program struct {
	Inputs int
	Steps  []Step
}

// MemoWidth is the number of values a row that Forward can pass to Backward.
func (p *Program) MemoWidth() int {
	n := 0
	for _, s := range p.Steps {
		if s.Flow != nil {
			n += s.Flow.Field.StateWidth()
		}
	}
	return n
}

// TileRows is the number of rows to give a runner at once: few enough that the
// stages of a solve stay in the second-level cache, and a multiple of every
// kernel's register tile.
const TileRows = 48
