package fused

import (
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// Block is an ODE solved from Start to End inside a program.
type Block struct {
	Field      *Field
	Start, End float64
	Settings   odeint.Settings
}

// Solve returns the end of a block's solve from h. The field's parameters are
// the shared values in params, laid end to end.
func (b *Builder) Solve(block *Block, h Value, params ...Value) Value {
	width := b.Width(h)
	return b.add(block, width, append([]Value{b.stretch(h, width, false)}, params...)...)
}

// The tightest tolerances that a float32 field is given unasked. Its rounding
// errors, of about 1e-7, would otherwise be taken for errors of the steps.
const (
	Float32RelTol = 1e-5
	Float32AbsTol = 1e-7
)

// SuitsFloat32 reports whether a method can solve a field that is rounded to
// float32. Radau5 takes its Jacobian from differences that such rounding would erase.
func SuitsFloat32(m odeint.Method) bool { return m != odeint.Radau5 }

func (b *Block) inFloat32() *Block {
	// A float32 time could fall on the wrong side of a jump.
	if b.Field.program == nil || !SuitsFloat32(b.Settings.Method) || len(b.Settings.Jumps) > 0 {
		return b
	}
	c, s := *b, b.Settings
	c.Field = ProgramField(b.Field.program.InFloat32().WithSolvesInFloat32())
	c.Settings.RelTol, c.Settings.AbsTol = max(s.RelTol, Float32RelTol), max(s.AbsTol, Float32AbsTol)
	c.Settings.RelTols, c.Settings.AbsTols = atLeast(s.RelTols, Float32RelTol), atLeast(s.AbsTols, Float32AbsTol)
	return &c
}

func atLeast(values []float64, least float64) []float64 {
	values = slices.Clone(values)
	for i, v := range values {
		values[i] = max(v, least)
	}
	return values
}

type blockRunner[F kernel.Float] struct {
	flow               *Flow
	span               Span
	stateWidth         int
	params, grad, memo []float64
	h0, h1, dh0, dh1   []float64 // used where F is not float64, and dh0 always
	result             bridge[F]
}

func newBlockRunner[F kernel.Float](b *Block) (*blockRunner[F], error) {
	flow, err := NewFlow(b.Field, b.Settings)
	return &blockRunner[F]{flow: flow, span: Span{b.Start, []float64{b.End}}, stateWidth: b.Field.StateWidth()}, err
}

// widened returns x as float64, using *buffer if it is not.
func widened[F kernel.Float](buffer *[]float64, x []F) []float64 {
	if same, ok := kernel.View[float64](x); ok {
		return same
	}
	*buffer = kernel.Grow(*buffer, len(x))
	kernel.Convert(*buffer, x)
	return *buffer
}

func (b *blockRunner[F]) weights(c *cell[F]) []*cell[F] { return c.operands[1:] }

func (b *blockRunner[F]) prepare(c *cell[F]) {
	b.params = b.params[:0]
	for _, p := range b.weights(c) {
		b.params = append(b.params, widened(&b.grad, p.value)...)
	}
	b.flow.Load(b.params)
}

func (b *blockRunner[F]) forward(r *runner[F], c *cell[F]) (err error) {
	h0 := widened(&b.h0, c.operands[0].value)
	h1, direct := kernel.View[float64](c.value)
	if !direct {
		b.h1 = kernel.Grow(b.h1, len(h0))
		h1 = b.h1
	}
	b.memo = kernel.Grow(b.memo, r.rows*b.stateWidth)
	if r.replay {
		r.memo = r.memo[copy(b.memo, r.memo):]
		b.flow.Recall(h0, b.memo, h1)
	} else {
		_, err = b.flow.Solve(r.ctx, b.span, h0, b.memo, h1)
		r.memo = r.memo[copy(r.memo, b.memo):]
	}
	if !direct {
		kernel.Convert(c.value, h1)
	}
	return err
}

func (b *blockRunner[F]) backward(r *runner[F], c *cell[F]) error {
	h0 := widened(&b.h0, c.operands[0].value)
	b.dh0, b.grad = kernel.Grow(b.dh0, len(h0)), kernel.Grow(b.grad, len(b.params))
	clear(b.grad)
	_, err := b.flow.Backward(r.ctx, b.span, h0, b.memo, widened(&b.dh1, c.cotangent), odeint.Gradients{Y0: b.dh0, Params: b.grad})
	if err != nil {
		return err
	}
	r.send(c.operands[0], b.result.in(b.dh0))
	if r.weight != 1 {
		kernel.Combine(b.grad, nil, []float64{r.weight}, [][]float64{b.grad})
	}
	grad := b.grad
	for _, p := range b.weights(c) {
		r.send(p, b.result.in(grad[:p.width]))
		grad = grad[p.width:]
	}
	return nil
}
