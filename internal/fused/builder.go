package fused

import (
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Builder assembles a Program. Its caller is trusted with widths. A result is
// shared if all its operands are.
type Builder struct{ steps []step }

// NewBuilder starts a program whose Input has the given width.
func NewBuilder(inputs int) *Builder {
	return &Builder{[]step{{op: input{}, width: inputs, origins: fromInput}}}
}

// Program returns the program that computes result.
func (b *Builder) Program(result Value) *Program {
	if s := b.steps[result]; s.shared || len(s.in) == 0 { // a result needs a step that writes every row
		result = b.copyToRows(result)
	}
	return b.program(result)
}

func (b *Builder) program(roots ...Value) *Program {
	return (&Program{steps: b.steps, roots: roots}).pruned()
}

// Width returns the length of a row of v.
func (b *Builder) Width(v Value) int { return b.steps[v].width }

// Shared reports whether v is the same for every row.
func (b *Builder) Shared(v Value) bool { return b.steps[v].shared }

func (b *Builder) push(s step) Value {
	b.steps = append(b.steps, s)
	return Value(len(b.steps) - 1)
}

func (b *Builder) add(op any, width int, in ...Value) Value {
	s := step{op: op, in: in, width: width, shared: true}
	for _, v := range in {
		s.shared = s.shared && b.steps[v].shared
		s.origins |= b.steps[v].origins
	}
	return b.push(s)
}

// Time returns the time of the evaluation.
func (b *Builder) Time() Value {
	return b.push(step{op: clock{}, width: 1, shared: true, origins: fromTime})
}

// Param returns the shared parameters at an offset.
func (b *Builder) Param(offset, width int) Value {
	return b.push(step{op: param{offset: offset}, width: width, shared: true, origins: fromParams})
}

// RowParam returns parameters with a row for each row of the tile. They follow
// the shared ones, and other such parameters whose widths add up to before.
func (b *Builder) RowParam(shared, before, width int) Value {
	return b.push(step{op: param{shared, before}, width: width, origins: fromRowParams})
}

// Constant returns a shared row of fixed values.
func (b *Builder) Constant(values ...float64) Value {
	if slices.ContainsFunc(values, func(v float64) bool { return math.Float64bits(v) != math.Float64bits(values[0]) }) {
		return b.add(constant(values), len(values))
	}
	return b.add(number(values[0]), len(values))
}

// Number returns the one number that v holds in every place, if it is such a constant.
func (b *Builder) Number(v Value) (float64, bool) {
	n, ok := b.steps[v].op.(number)
	return float64(n), ok
}

// element is one elementwise op. A runner fuses neighbouring ones into a formula.
type element kernel.Op

// Apply returns an elementwise function of one or two values. One of width 1 is
// repeated along the other.
func (b *Builder) Apply(op kernel.Op, args ...Value) Value {
	first, last := args[0], args[len(args)-1]
	width := max(b.Width(first), b.Width(last))
	x, xIsNumber := b.Number(first)
	y, yIsNumber := b.Number(last)
	if xIsNumber && yIsNumber {
		result := []float64{x}
		kernel.Apply(op, result, result, []float64{y}, nil)
		return b.add(number(result[0]), width)
	}
	if op == kernel.OpAdd {
		for i, v := range args {
			if sum, ok := b.withBias(v, args[1-i]); ok {
				return sum
			}
		}
	}
	shared := b.steps[first].shared && b.steps[last].shared
	in := slices.Clone(args)
	for i, v := range in {
		if _, ok := b.Number(v); !ok {
			in[i] = b.stretch(v, width, shared)
		}
	}
	return b.add(element(op), width, in...)
}

// stretch repeats v to the given width, and down the rows unless it may stay shared.
func (b *Builder) stretch(v Value, width int, shared bool) Value {
	if b.Width(v) < width {
		v = b.Gather(v, width, func(int) int { return 0 })
	}
	if b.steps[v].shared && !shared {
		v = b.copyToRows(v)
	}
	return v
}

func (b *Builder) copyToRows(v Value) Value {
	width := b.Width(v)
	whole := &move{runs: [][]run{{{count: width, fromStep: 1, toStep: 1, weight: 1}}}, assigns: true}
	return b.push(step{op: whole, in: []Value{v}, width: width, origins: b.steps[v].origins})
}
