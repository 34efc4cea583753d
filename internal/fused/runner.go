package fused

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// An operation computes one step, and takes its cotangent back to its operands.
type operation[F kernel.Float] interface {
	forward(r *runner[F], c *cell[F]) error
	backward(r *runner[F], c *cell[F]) error
}

// A preparer is an operation that rearranges some shared operands, its weights,
// whenever they change.
type preparer[F kernel.Float] interface {
	weights(c *cell[F]) []*cell[F]
	prepare(c *cell[F])
}

// A cell is a step with its storage.
type cell[F kernel.Float] struct {
	step
	operation operation[F] // nil for a leaf
	operands  []*cell[F]
	stale     bool // whether it must be prepared for every evaluation

	value, cotangent []F
	seen             bool // whether the cotangent has been written in this pass

	// The cells whose buffers hold the two. A formula may work in its operand's place.
	valueHome, cotangentHome *cell[F]
	ownValue, ownCotangent   []F
}

// runner is the Runner of a Program, in the precision F.
//
// The cotangent of a shared value, which can only lead to parameters, already
// has the VJP's weight in it. That of a value with rows does not.
type runner[F kernel.Float] struct {
	cells    []*cell[F]
	varying  []*cell[F] // those that are computed for every evaluation
	roots    []*cell[F]
	params   []F
	ones     []F
	boundary struct{ params, x, y, dy, dx bridge[F] }

	// The call in progress:
	ctx     context.Context
	rows    int
	memo    []float64
	replay  bool // whether solves take their results from memo
	keep    bool // whether a backward pass will follow
	wanted  origins
	weight  float64
	grad    []float64
	scratch []F
}

func newRunner[F kernel.Float](p *Program) (*runner[F], error) {
	p = p.fused()
	r, readers := &runner[F]{ones: []F{1}}, p.readers()
	for _, s := range p.steps {
		c := &cell[F]{step: s}
		c.valueHome, c.cotangentHome = c, c
		for _, v := range s.in {
			c.operands = append(c.operands, r.cells[v])
		}
		if err := c.equip(); err != nil {
			return nil, err
		}
		if f, ok := s.op.(*formula); ok {
			c.shareBuffers(f, readers)
		}
		r.cells = append(r.cells, c)
		if !c.static() {
			r.varying = append(r.varying, c)
		}
	}
	for _, v := range p.roots {
		r.roots = append(r.roots, r.cells[v])
	}
	return r, nil
}

// equip gives c its operation, or its value if it is a constant.
func (c *cell[F]) equip() (err error) {
	switch op := c.op.(type) {
	case number:
		c.value = slices.Repeat([]F{F(op)}, c.width)
	case constant:
		c.value = make([]F, c.width)
		kernel.Convert(c.value, op)
	case clock:
		c.value = make([]F, 1)
	case product:
		c.operation = &multiplier[F]{product: op}
	case *formula:
		c.operation = newEvaluator[F](op)
	case *move:
		c.operation = mover[F]{op}
	case Convolution:
		c.operation = newConvolver[F](op)
	case *Block:
		c.operation, err = newBlockRunner[F](op)
	}
	if p, ok := c.operation.(preparer[F]); ok {
		c.stale = slices.ContainsFunc(p.weights(c), func(o *cell[F]) bool { return !o.static() })
	}
	return err
}

// shareBuffers lets the formula of c overwrite its operand, as an activation
// does a product, if nothing needs that operand afterwards.
func (c *cell[F]) shareBuffers(f *formula, readers []int) {
	if len(c.operands) != 1 || readers[c.in[0]] != 1 {
		return
	}
	operand := c.operands[0]
	if _, isFormula := operand.op.(*formula); isFormula || operand.operation == nil || operand.static() != c.static() {
		return
	}
	operand.cotangentHome = c
	if !f.rereads {
		operand.valueHome = c
	}
}

func (r *runner[F]) rowsOf(c *cell[F]) int {
	if c.shared {
		return 1
	}
	return r.rows
}

func (r *runner[F]) Load(params []float64) { r.load(r.boundary.params.in(params)) }

// load computes all that depends on the shared parameters alone.
func (r *runner[F]) load(params []F) {
	r.params, r.keep = params, true
	for _, c := range r.cells {
		if p, ok := c.operation.(preparer[F]); ok && !c.stale {
			p.prepare(c)
		}
		if c.static() {
			_ = r.compute(c, nil) // only a solve can fail, and none is static
		}
	}
}

// compute sets c's value. If it shares a buffer with the first root, y replaces that buffer.
func (r *runner[F]) compute(c *cell[F], y []F) error {
	n := r.rowsOf(c) * c.width
	if c.operation == nil {
		if p, ok := c.op.(param); ok {
			c.value = r.params[p.offset+p.perRow*r.rows:][:n]
		}
		return nil
	}
	if home := c.valueHome; y != nil && home == r.roots[0] {
		c.value = y
	} else {
		home.ownValue = kernel.Resize(home.ownValue, n)
		c.value = home.ownValue
	}
	if c.stale {
		c.operation.(preparer[F]).prepare(c)
	}
	return c.operation.forward(r, c)
}

// evaluate computes the given cells at (t, x).
func (r *runner[F]) evaluate(cells []*cell[F], t float64, x, y []F) error {
	r.rows, r.cells[Input].value = len(x)/r.cells[Input].width, x
	for _, c := range cells {
		if _, ok := c.op.(clock); ok {
			c.value[0] = F(t)
		}
		if err := r.compute(c, y); err != nil {
			return err
		}
	}
	return nil
}

func (r *runner[F]) Forward(ctx context.Context, t float64, x, y, memo []float64) error {
	r.ctx, r.memo, r.replay, r.keep = ctx, memo, false, false
	err := r.evaluate(r.varying, t, r.boundary.x.in(x), r.boundary.y.out(y))
	r.boundary.y.deliver(y)
	return err
}

func (r *runner[F]) Backward(ctx context.Context, t float64, x, memo []float64, v VJP) error {
	r.ctx, r.memo, r.replay, r.keep = ctx, memo, memo != nil, true
	cells, result := r.varying, r.roots[0]
	if _, ok := result.op.(product); ok && v.Y == nil && !result.stale {
		cells = cells[:len(cells)-1] // a product's gradient does not need its value
	}
	if err := r.evaluate(cells, t, r.boundary.x.in(x), r.boundary.y.out(v.Y)); err != nil {
		return err
	}
	r.boundary.y.deliver(v.Y)
	r.open(v)
	result.cotangent, result.seen = r.boundary.dy.in(v.DY), true
	return r.pull(v)
}

// open starts a backward pass, in which no value has a cotangent yet.
func (r *runner[F]) open(v VJP) {
	r.weight, r.grad, r.wanted = v.Weight, v.Grad, 0
	if v.DX != nil {
		r.wanted |= fromInput
	}
	if v.Weight != 0 {
		r.wanted |= fromParams | fromRowParams
	}
	for _, c := range r.cells {
		c.seen = false
	}
	r.cells[Input].cotangent = r.boundary.dx.out(v.DX)
}

// pull takes the cotangents that have been set back to the input and the parameters.
func (r *runner[F]) pull(v VJP) error {
	for _, c := range slices.Backward(r.cells) {
		switch {
		case !c.seen || !r.wants(c):
		case c.operation != nil:
			if err := c.operation.backward(r, c); err != nil {
				return err
			}
		case c.learned() && !r.inPlace(c):
			r.send(c, c.cotangent)
		}
	}
	if r.cells[Input].seen {
		r.boundary.dx.deliver(v.DX)
	} else {
		clear(v.DX)
	}
	return nil
}

// wants reports whether c's cotangent leads to anything that was asked for.
func (r *runner[F]) wants(c *cell[F]) bool { return c.origins&r.wanted != 0 }

// inPlace reports whether c's cotangent is the caller's gradient itself.
func (r *runner[F]) inPlace(c *cell[F]) bool {
	_, isParam := c.op.(param)
	_, isDouble := kernel.View[F](r.grad)
	return isParam && isDouble && c.shared
}

// receive returns c's cotangent for an operation to write. If filled is set, it
// holds a part already, and must be added to.
func (r *runner[F]) receive(c *cell[F]) (cotangent []F, filled bool) {
	filled, c.seen = c.seen, true
	switch {
	case filled || c == r.cells[Input]:
	case r.inPlace(c):
		c.cotangent, filled = kernel.View[F](r.grad[c.op.(param).offset:][:c.width])
	default:
		home := c.cotangentHome
		home.ownCotangent = kernel.Resize(home.ownCotangent, r.rowsOf(c)*c.width)
		c.cotangent = home.ownCotangent
	}
	return c.cotangent, filled
}

// send adds d to c's cotangent.
func (r *runner[F]) send(c *cell[F], d []F) {
	if !r.wants(c) {
		return
	}
	if p, ok := c.op.(param); ok {
		weight := r.weight
		if c.shared {
			weight = 1
		}
		kernel.Accumulate(r.grad[p.offset+p.perRow*r.rows:][:len(d)], weight, d)
		return
	}
	if into, filled := r.receive(c); filled {
		kernel.Apply(kernel.OpAdd, into, into, d, nil)
	} else {
		copy(into, d)
	}
}

// scale is the factor for a cotangent that goes from c to a shared operand.
func (r *runner[F]) scale(c *cell[F]) F {
	if c.shared {
		return 1
	}
	return F(r.weight)
}

// summer is a row of n ones. Multiplying by it sums the rows of a matrix.
func (r *runner[F]) summer(n int) kernel.MatrixOf[F] {
	return kernel.MatrixOf[F]{Data: r.ones, Rows: 1, Cols: n}
}

// A bridge takes a float64 argument into the precision F, or a result out of it.
// For float64 it does nothing.
type bridge[F kernel.Float] struct{ buffer []F }

// out returns where to compute what deliver will put in x.
func (b *bridge[F]) out(x []float64) []F {
	if same, ok := kernel.View[F](x); ok || x == nil {
		return same
	}
	b.buffer = kernel.Resize(b.buffer, len(x))
	return b.buffer
}

func (b *bridge[F]) in(x []float64) []F {
	converted := b.out(x)
	if b.buffer != nil {
		kernel.Convert(converted, x)
	}
	return converted
}

func (b *bridge[F]) deliver(x []float64) {
	if b.buffer != nil {
		kernel.Convert(x, b.buffer[:len(x)])
	}
}
