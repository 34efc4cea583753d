package fused

import "github.com/koopnode/koopnode/internal/kernel"

// product is x·W + addend, for the operands x, W and perhaps an addend. W has
// depth rows and cols columns, and a row of x is one or more rows of that depth.
// The addend is a shared bias of cols values, or has the shape of the result.
type product struct{ depth, cols int }

// Product returns x·W, where the shared W is a row-major matrix of depth rows.
func (b *Builder) Product(x, w Value, depth int) Value {
	p := product{depth, b.Width(w) / depth}
	return b.add(p, b.Width(x)/depth*p.cols, x, w)
}

// withBias returns v + bias as one step, if v is a product and bias fits it.
func (b *Builder) withBias(v, bias Value) (Value, bool) {
	s := b.steps[v]
	p, ok := s.op.(product)
	if !ok || !b.steps[bias].shared || b.Width(bias) != p.cols || s.width != p.cols {
		return 0, false
	}
	if len(s.in) > 2 {
		if !b.steps[s.in[2]].shared {
			return 0, false
		}
		bias = b.Apply(kernel.OpAdd, s.in[2], bias)
	}
	return b.add(p, s.width, s.in[0], s.in[1], bias), true
}

// packedPair is a matrix packed for products from the right, plain and transposed.
type packedPair[F kernel.Float] struct{ plain, transposed kernel.PackedOf[F] }

func (p *packedPair[F]) pack(m kernel.MatrixOf[F]) {
	p.plain.Pack(m)
	p.transposed.Pack(m.T())
}

// matrix views data as rows of the given length.
func matrix[F kernel.Float](data []F, cols int) kernel.MatrixOf[F] {
	return kernel.Dense(data, len(data)/cols, cols)
}

type multiplier[F kernel.Float] struct {
	product
	packedPair[F]
}

func (m *multiplier[F]) weights(c *cell[F]) []*cell[F] { return c.operands[1:2] }

func (m *multiplier[F]) prepare(c *cell[F]) { m.pack(matrix(c.operands[1].value, m.cols)) }

func (m *multiplier[F]) forward(_ *runner[F], c *cell[F]) error {
	out := matrix(c.value, m.cols)
	var addend kernel.MatrixOf[F]
	if len(c.operands) > 2 {
		addend = kernel.Dense(c.operands[2].value, out.Rows, m.cols)
		if c.operands[2].shared {
			addend.RowStride = 0
		}
	}
	kernel.MulPacked(out, 1, kernel.Dense(c.operands[0].value, out.Rows, m.depth), &m.plain, addend)
	return nil
}

func (m *multiplier[F]) backward(r *runner[F], c *cell[F]) error {
	x, w, d := c.operands[0], c.operands[1], matrix(c.cotangent, m.cols)
	if r.wants(w) {
		into, earlier := r.receiveMatrix(w, m.cols)
		kernel.Mul(into, r.scale(c), matrix(x.value, m.depth).T(), d, earlier)
	}
	if len(c.operands) > 2 {
		if addend := c.operands[2]; !addend.shared {
			r.send(addend, c.cotangent)
		} else if r.wants(addend) {
			into, earlier := r.receiveMatrix(addend, m.cols)
			kernel.Mul(into, r.scale(c), r.summer(d.Rows), d, earlier)
		}
	}
	if r.wants(x) {
		into, earlier := r.receiveMatrix(x, m.depth)
		kernel.MulPacked(into, 1, d, &m.transposed, earlier)
	}
	return nil
}

// receiveMatrix is receive for a product: it returns its result and its addend.
func (r *runner[F]) receiveMatrix(c *cell[F], cols int) (into, earlier kernel.MatrixOf[F]) {
	cotangent, filled := r.receive(c)
	into = matrix(cotangent, cols)
	if filled {
		earlier = into
	}
	return into, earlier
}
