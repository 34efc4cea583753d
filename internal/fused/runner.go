package fused

import (
	"context"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// NewRunner returns a runner of p with its own workspace.
func (p *Program) NewRunner() (Runner, error) {
	n := len(p.Steps)
	r := &runner{Program: p, steps: make([]stepState, n), values: make([][]float64, n+1), cotangents: make([][]float64, n+1), seen: make([]bool, n+1)}
	for i, s := range p.Steps {
		if s.Flow != nil {
			var err error
			if r.steps[i].block, err = newBlockRunner(s.Flow); err != nil {
				return nil, err
			}
		}
	}
	return r, nil
}

type runner struct {
	*Program
	params []float64
	steps  []stepState

	// For the current tile, by value:
	values, cotangents [][]float64
	seen               []bool // whether the cotangent has been written yet
	rows               int
}

type stepState struct {
	value, cotangent []float64
	weight           packedPair
	block            *blockRunner
	memo             []float64
}

// packedPair is a matrix packed for products from the right, plain and transposed.
type packedPair struct{ plain, transposed kernel.Packed }

func (p *packedPair) pack(m kernel.Matrix) {
	p.plain.Pack(m)
	p.transposed.Pack(m.T())
}

func (r *runner) Load(params []float64) {
	r.params = params
	for i, s := range r.Steps {
		switch {
		case s.Weight != nil:
			r.steps[i].weight.pack(s.Weight.matrix(params))
		case s.Flow != nil:
			r.steps[i].block.load(params)
		}
	}
}

func (t *Tensor) matrix(params []float64) kernel.Matrix {
	return kernel.Dense(t.in(params), t.Rows, t.Cols)
}

// bias returns t repeated down the rows, or the zero Matrix if t is nil.
func (t *Tensor) bias(params []float64, rows int) kernel.Matrix {
	if t == nil {
		return kernel.Matrix{}
	}
	return kernel.Repeated(t.in(params), rows)
}

func (r *runner) matrix(data []float64) kernel.Matrix {
	return kernel.Dense(data, r.rows, len(data)/r.rows)
}

func (r *runner) Forward(ctx context.Context, _ float64, x, y, memo []float64) error {
	return r.forward(ctx, x, y, memo, false)
}

// forward computes every value. With replay set, the solves' results are taken
// from memo. If y is nil the output is computed only if its derivative needs it.
func (r *runner) forward(ctx context.Context, x, y, memo []float64, replay bool) error {
	r.rows, r.values[0] = len(x)/r.Inputs, x
	for i := range r.Steps {
		s, state := &r.Steps[i], &r.steps[i]
		last := i == len(r.Steps)-1
		if last && y == nil && s.Flow == nil && s.Activation == Identity {
			break
		}
		out := y
		if !last || y == nil {
			state.value = kernel.Grow(state.value, r.rows*s.Width)
			out = state.value
		}
		r.values[i+1] = out
		in := r.values[s.Source]
		switch {
		case s.Weight != nil:
			kernel.MulPacked(r.matrix(out), 1, r.matrix(in), &state.weight.plain, s.Bias.bias(r.params, r.rows))
			in = out
		case s.Sum:
			kernel.Combine(out, in, []float64{1}, [][]float64{r.values[s.Other]})
			in = out
		case s.Flow != nil:
			state.memo = kernel.Grow(state.memo, r.rows*s.Flow.Field.StateWidth())
			if replay {
				memo = memo[copy(state.memo, memo):]
				state.block.flow.Recall(in, state.memo, out)
			} else {
				if err := state.block.forward(ctx, in, state.memo, out); err != nil {
					return err
				}
				memo = memo[copy(memo, state.memo):]
			}
			in = out
		}
		s.Activation.apply(out, in)
	}
	return nil
}

func (r *runner) Backward(ctx context.Context, _ float64, x, memo []float64, v VJP) error {
	if err := r.forward(ctx, x, v.Y, memo, memo != nil); err != nil {
		return err
	}
	clear(r.seen)
	r.cotangents[0] = v.DX
	for i := range r.steps {
		r.steps[i].cotangent = kernel.Grow(r.steps[i].cotangent, r.rows*r.Steps[i].Width)
		r.cotangents[i+1] = r.steps[i].cotangent
	}
	for i := len(r.Steps) - 1; i >= 0; i-- {
		s, state := &r.Steps[i], &r.steps[i]
		d := state.cotangent
		if i == len(r.Steps)-1 {
			d = v.DY
		}
		onlyActivation := s.Weight == nil && s.Flow == nil && !s.Sum
		if into := r.cotangents[s.Source]; onlyActivation && into != nil && !r.seen[s.Source] {
			s.Activation.chain(into, d, r.values[i+1])
			r.seen[s.Source] = true
			continue
		}
		if s.Activation != Identity {
			s.Activation.chain(state.cotangent, d, r.values[i+1])
			d = state.cotangent
		}
		switch {
		case s.Weight != nil:
			r.backDense(s, state, r.matrix(d), v)
		case s.Flow != nil:
			dh, err := state.block.backward(ctx, r.values[s.Source], state.memo, d, v)
			if err != nil {
				return err
			}
			r.send(s.Source, dh)
		case s.Sum:
			r.send(s.Source, d)
			r.send(s.Other, d)
		default:
			r.send(s.Source, d)
		}
	}
	return nil
}

// send adds d to a value's cotangent.
func (r *runner) send(value int, d []float64) {
	if r.seen[value] {
		kernel.Axpy(r.cotangents[value], 1, d)
	} else {
		copy(r.cotangents[value], d)
	}
	r.seen[value] = true
}

func (r *runner) backDense(s *Step, state *stepState, d kernel.Matrix, v VJP) {
	if v.Weight != 0 {
		s.Weight.accumulate(v.Grad, v.Weight, r.matrix(r.values[s.Source]).T(), d)
		s.Bias.accumulate(v.Grad, v.Weight, kernel.Ones(r.rows), d)
	}
	if r.cotangents[s.Source] == nil {
		return
	}
	into, add := r.matrix(r.cotangents[s.Source]), kernel.Matrix{}
	if r.seen[s.Source] {
		add = into
	}
	kernel.MulPacked(into, 1, d, &state.weight.transposed, add)
	r.seen[s.Source] = true
}

// accumulate adds weight·a·b to t's part of grad, if t takes a gradient.
func (t *Tensor) accumulate(grad []float64, weight float64, a, b kernel.Matrix) {
	if t.learned() {
		g := t.matrix(grad)
		kernel.Mul(g, weight, a, b, g)
	}
}

// gathered is a list of tensors copied into a parameter vector of their own.
type gathered struct {
	tensors      []*Tensor
	params, grad []float64
}

func (g *gathered) gather(params []float64) []float64 {
	g.params = g.params[:0]
	for _, t := range g.tensors {
		g.params = append(g.params, t.in(params)...)
	}
	return g.params
}

// scatter adds weight·from, laid out like g.params, to the tensors' places in grad.
func (g *gathered) scatter(grad []float64, weight float64, from []float64) {
	for _, t := range g.tensors {
		if t.learned() {
			kernel.Axpy(t.in(grad), weight, from[:t.size()])
		}
		from = from[t.size():]
	}
}

type blockRunner struct {
	*Block
	gathered
	flow *Flow
	span Span
	dh   []float64
}

func newBlockRunner(b *Block) (*blockRunner, error) {
	flow, err := NewFlow(b.Field, b.Settings)
	return &blockRunner{Block: b, gathered: gathered{tensors: b.Args}, flow: flow, span: Span{b.Start, []float64{b.End}}}, err
}

func (b *blockRunner) load(params []float64) { b.flow.Load(b.gather(params)) }

func (b *blockRunner) forward(ctx context.Context, h0, memo, h1 []float64) error {
	_, err := b.flow.Solve(ctx, b.span, h0, memo, h1)
	return err
}

func (b *blockRunner) backward(ctx context.Context, h0, memo, dh1 []float64, v VJP) ([]float64, error) {
	b.dh, b.grad = kernel.Grow(b.dh, len(h0)), kernel.Grow(b.grad, len(b.params))
	clear(b.grad)
	_, err := b.flow.Backward(ctx, b.span, h0, memo, dh1, odeint.Gradients{Y0: b.dh, Params: b.grad})
	if v.Weight != 0 {
		b.scatter(v.Grad, v.Weight, b.grad)
	}
	return b.dh, err
}
