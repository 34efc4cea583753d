// Package fused runs row-wise networks directly on the kernels, forwards and
// backwards, one tile of rows at a time and without allocating. A network is
// made of products, elementwise formulas, convolutions, rearrangements and ODE
// solves, and is computed in float64 or float32.
//
// Nobody writes a Program by hand: package graph derives it from a Gorgonia graph.
package fused

import (
	"context"
	"slices"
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

// TileRows is the number of rows to give a runner at once: few enough that the
// stages of a solve stay in the second-level cache, and a multiple of every
// kernel's register tile.
const TileRows = 48

// A Value is the number of the step that computes it. It has a row for each row
// of the tile, or a single row that they all share. A matrix of weights is one
// shared row.
type Value int

// Input is the value that a program is applied to.
const Input Value = 0

// origins are what a value is computed from.
type origins uint8

const (
	fromInput origins = 1 << iota
	fromTime
	fromParams
	fromRowParams
)

// A step computes one value from earlier ones. Its op is one of the leaves
// below, or a product, element, *formula, *move, Convolution or *Block.
type step struct {
	op      any
	in      []Value
	width   int
	shared  bool
	origins origins
}

// The leaves.
type (
	input    struct{}
	clock    struct{}
	number   float64 // in every place
	constant []float64
	// param starts at offset + perRow·rows in the parameters.
	param struct{ offset, perRow int }
)

// learned reports whether the value depends on parameters.
func (s *step) learned() bool { return s.origins&(fromParams|fromRowParams) != 0 }

// moving reports whether the value changes during a solve.
func (s *step) moving() bool { return s.origins&(fromInput|fromTime) != 0 }

// static reports whether the value changes only when parameters are loaded.
func (s *step) static() bool { return s.shared && !s.moving() }

// Program is a straight-line network. It is immutable.
type Program struct {
	steps  []step
	roots  []Value // the results; a Runner's is the only one
	single bool    // whether it is computed in float32
}

// Inputs returns the width of a row of the input.
func (p *Program) Inputs() int { return p.steps[Input].width }

// MemoWidth is the number of values a row that Forward can pass to Backward.
func (p *Program) MemoWidth() (n int) {
	for _, s := range p.steps {
		if block, ok := s.op.(*Block); ok {
			n += block.Field.StateWidth()
		}
	}
	return n
}

// InFloat32 returns p computed in float32. A Runner's arguments stay float64.
func (p *Program) InFloat32() *Program { return &Program{steps: p.steps, roots: p.roots, single: true} }

// WithSolvesInFloat32 returns p with the fields of its solves computed in
// float32, at tolerances that suit that. The solver's sums stay float64.
func (p *Program) WithSolvesInFloat32() *Program {
	c := &Program{steps: slices.Clone(p.steps), roots: p.roots, single: p.single}
	for i, s := range c.steps {
		if block, ok := s.op.(*Block); ok {
			c.steps[i].op = block.inFloat32()
		}
	}
	return c
}

// NewRunner returns a runner of p with its own workspace.
func (p *Program) NewRunner() (Runner, error) {
	if p.single {
		return newRunner[float32](p)
	}
	return newRunner[float64](p)
}

// readers counts the uses of each value, as an operand or as a result.
func (p *Program) readers() []int {
	count := make([]int, len(p.steps))
	for _, s := range p.steps {
		for _, v := range s.in {
			count[v]++
		}
	}
	for _, v := range p.roots {
		count[v]++
	}
	return count
}

// pruned returns p without the steps that no result needs.
func (p *Program) pruned() *Program {
	needed := make([]bool, len(p.steps))
	needed[Input] = true
	for _, v := range p.roots {
		needed[v] = true
	}
	for i, s := range slices.Backward(p.steps) {
		for _, v := range s.in {
			needed[v] = needed[v] || needed[i]
		}
	}
	kept, renamed := &Program{single: p.single}, make([]Value, len(p.steps))
	for i, s := range p.steps {
		if needed[i] {
			renamed[i], s.in = Value(len(kept.steps)), rename(s.in, renamed)
			kept.steps = append(kept.steps, s)
		}
	}
	kept.roots = rename(p.roots, renamed)
	return kept
}

func rename(values, names []Value) []Value {
	renamed := make([]Value, len(values))
	for i, v := range values {
		renamed[i] = names[v]
	}
	return renamed
}
