package fused

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// narrowSystem is the equation of q for one tile.
type narrowSystem[F kernel.Float] struct {
	system
	fixed, core *runner[F]
	width, wide int // of q and of h
	v           packedPair[F]

	params []F // of core
	shared int // how many of them all rows share
	rowed  int // how many more there are for each row

	h0              []F
	origin, dq, dq0 []float64
	grad            []float64
	start, in, out  bridge[F]
}

func newNarrowSystem[F kernel.Float](n *narrowing) (*narrowSystem[F], error) {
	fixed, err := newRunner[F](n.fixed)
	if err != nil {
		return nil, err
	}
	core, err := newRunner[F](n.core)
	s := &narrowSystem[F]{system: system{runner: core}, fixed: fixed, core: core, width: n.core.Inputs(), wide: n.fixed.Inputs()}
	for _, c := range s.handed() {
		if c.shared {
			s.shared += c.width
		} else {
			s.rowed += c.width
		}
	}
	s.params = kernel.Resize(s.params, s.shared+TileRows*s.rowed)
	return s, err
}

// handed returns the results of fixed that are the parameters of core.
func (s *narrowSystem[F]) handed() []*cell[F] { return s.fixed.roots[1:] }

func (s *narrowSystem[F]) load(params []float64) {
	s.fixed.Load(params)
	s.v.pack(matrix(s.fixed.roots[0].value, s.wide))
	s.loadCore()
}

func (s *narrowSystem[F]) loadCore() {
	rest := s.params
	for _, c := range s.handed() {
		if c.shared {
			rest = rest[copy(rest, c.value):]
		}
	}
	s.core.load(s.params)
}

// begin computes what depends on the tile's initial state.
func (s *narrowSystem[F]) begin(ctx context.Context, h0 []float64) {
	rows := len(h0) / s.wide
	s.ctx, s.h0 = ctx, s.start.in(h0)
	s.origin = kernel.Grow(s.origin, rows*s.width)
	clear(s.origin)
	if n := s.shared + rows*s.rowed; n > len(s.params) {
		s.params = kernel.Resize(s.params, n)
		s.loadCore()
	}
	_ = s.fixed.evaluate(s.fixed.varying, 0, s.h0, nil) // it has no solve, which alone could fail
	rest := s.params[s.shared:]
	for _, c := range s.handed() {
		if !c.shared {
			rest = rest[copy(rest, c.value):]
		}
	}
}

func (s *narrowSystem[F]) solve(ctx context.Context, solver *odeint.Solver, span Span, h0, memo []float64) (odeint.Stats, error) {
	s.begin(ctx, h0)
	return solver.Solve(ctx, s, span.Start, s.origin, span.Times, memo)
}

// recall computes h = h₀ + q·V at each of the times in q.
func (s *narrowSystem[F]) recall(h0, q, h []float64) {
	s.h0 = s.start.in(h0)
	for size := len(h0) / s.wide * s.width; len(q) > 0; q, h = q[size:], h[len(h0):] {
		s.Observe(q[:size], h[:len(h0)])
	}
}

func (s *narrowSystem[F]) ObservedLen() int { return len(s.h0) }

func (s *narrowSystem[F]) Observe(q, h []float64) { s.widen(q, h, matrix(s.h0, s.wide)) }

func (s *narrowSystem[F]) ObserveChange(dq, dh []float64) { s.widen(dq, dh, kernel.MatrixOf[F]{}) }

func (s *narrowSystem[F]) widen(q, h []float64, addend kernel.MatrixOf[F]) {
	kernel.MulPacked(matrix(s.out.out(h), s.wide), 1, matrix(s.in.in(q), s.width), &s.v.plain, addend)
	s.out.deliver(h)
}

// backward differentiates the solve for q, and then the change of coordinates.
func (s *narrowSystem[F]) backward(ctx context.Context, solver *odeint.Solver, solved odeint.Solved, dh []float64, into odeint.Gradients) (odeint.Stats, error) {
	s.begin(ctx, solved.Y0)
	solved.Y0 = s.origin
	s.dq, s.dq0 = kernel.Grow(s.dq, len(solved.States)), kernel.Grow(s.dq0, len(s.origin))
	kernel.MulPacked(matrix(s.out.out(s.dq), s.width), 1, matrix(s.in.in(dh), s.wide), &s.v.transposed, kernel.MatrixOf[F]{})
	s.out.deliver(s.dq)

	s.grad = kernel.Grow(s.grad, s.shared+s.fixed.rows*s.rowed)
	clear(s.grad)
	stats, err := solver.Backward(ctx, s, solved, s.dq, odeint.Gradients{Y0: s.dq0, Params: s.grad, Times: into.Times})
	if err != nil {
		return stats, err
	}

	vjp := VJP{DX: into.Y0, Weight: 1, Grad: into.Params}
	s.fixed.open(vjp)
	rest := s.in.in(s.grad)
	for _, c := range s.handed() {
		s.fixed.send(c, rest[:len(c.value)])
		rest = rest[len(c.value):]
	}
	if v := s.fixed.roots[0]; s.fixed.wants(v) {
		dv, earlier := s.fixed.receiveMatrix(v, s.wide)
		kernel.Mul(dv, 1, matrix(s.out.in(solved.States), s.width).T(), matrix(s.in.in(dh), s.wide), earlier)
	}
	err = s.fixed.pull(vjp)
	for part := range slices.Chunk(dh, len(into.Y0)) {
		kernel.Axpy(into.Y0, 1, part)
	}
	return stats, err
}
