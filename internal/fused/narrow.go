package fused

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

// narrowing is a field dh/dt = u(h·W + b)·V split into its first matrix, its
// core u and its last matrix.
//
// Every solution is h = h₀ + q·V, where q starts at zero and obeys
//
//	dq/dt = u(z₀ + q·M),  z₀ = h₀·W + b,  M = V·W.
//
// A Runge-Kutta method commutes with this affine change of coordinates, so the
// steps and the result are those of the wide solve, for one product in place of
// two. A bias on the last layer is one more row of V, and a constant 1 in u.
type narrowing struct {
	first, last Step
	core        Program
	coreTensors []*Tensor // where the core's parameters stand among the field's
	coreSize    int
	width       int // of q
}

// narrow returns nil unless p has that form and gains by it.
func narrow(p *Program) *narrowing {
	if len(p.Steps) < 2 {
		return nil
	}
	n := &narrowing{first: p.Steps[0], last: p.Steps[len(p.Steps)-1]}
	readsInput := func(s Step) bool { return s.Source == 0 || s.Sum && s.Other == 0 || s.Flow != nil }
	if n.first.Weight == nil || n.last.Weight == nil || n.last.Activation != Identity || slices.ContainsFunc(p.Steps[1:], readsInput) {
		return nil
	}
	n.width = n.last.Weight.Rows
	if n.last.Bias != nil {
		n.width++
	}
	// Multiply-adds in six evaluations. The error norm widens twice a step.
	if narrow, wide := 6*n.width*n.first.Width+2*n.width*p.Inputs, 6*p.Inputs*(n.width+n.first.Width); narrow >= wide {
		return nil
	}
	n.core = Program{Inputs: n.first.Width, Steps: slices.Clone(p.Steps[:len(p.Steps)-1])}
	n.core.Steps[0].Weight, n.core.Steps[0].Bias = nil, nil
	for i := range n.core.Steps {
		s := &n.core.Steps[i]
		s.Weight, s.Bias = n.adopt(s.Weight), n.adopt(s.Bias)
	}
	return n
}

// adopt gives t a place in the core's own parameter vector.
func (n *narrowing) adopt(t *Tensor) *Tensor {
	if !t.learned() {
		return t
	}
	n.coreTensors = append(n.coreTensors, t)
	n.coreSize += t.size()
	return &Tensor{Offset: n.coreSize - t.size(), Rows: t.Rows, Cols: t.Cols}
}

// narrowSystem is the equation of q for one tile. Its parameters are the core's,
// then M, then z₀.
type narrowSystem struct {
	*narrowing
	gathered
	runner      Runner
	fieldParams []float64
	vData       []float64
	mData       []float64
	w, v, m     packedPair

	ctx           context.Context
	rows          int
	h0            []float64
	origin, z0, z []float64
	u, du, dz     []float64 // u and du are used only where q is wider than the core's output
	dq, dq0, dv   []float64
}

func newNarrowSystem(n *narrowing) (*narrowSystem, error) {
	runner, err := n.core.NewRunner()
	return &narrowSystem{narrowing: n, gathered: gathered{tensors: n.coreTensors}, runner: runner}, err
}

func (s *narrowSystem) load(params []float64) {
	s.fieldParams = params
	s.runner.Load(s.gather(params))
	s.vData = append(s.vData[:0], s.last.Weight.in(params)...)
	if s.last.Bias != nil {
		s.vData = append(s.vData, s.last.Bias.in(params)...)
	}
	v := kernel.Dense(s.vData, s.width, s.last.Width)
	s.w.pack(s.first.Weight.matrix(params))
	s.v.pack(v)
	s.mData = kernel.Grow(s.mData, s.width*s.first.Width)
	m := kernel.Dense(s.mData, s.width, s.first.Width)
	kernel.MulPacked(m, 1, v, &s.w.plain, kernel.Matrix{})
	s.m.pack(m)
}

func (s *narrowSystem) tile(data []float64) kernel.Matrix {
	return kernel.Dense(data, s.rows, len(data)/s.rows)
}

func (s *narrowSystem) begin(ctx context.Context, h0 []float64) {
	s.ctx, s.h0, s.rows = ctx, h0, len(h0)/s.last.Width
	s.origin = kernel.Grow(s.origin, s.rows*s.width)
	clear(s.origin)
	for _, buf := range []*[]float64{&s.z0, &s.z, &s.dz} {
		*buf = kernel.Grow(*buf, s.rows*s.first.Width)
	}
	if s.last.Bias != nil {
		s.u, s.du = kernel.Grow(s.u, s.rows*(s.width-1)), kernel.Grow(s.du, s.rows*(s.width-1))
	}
	kernel.MulPacked(s.tile(s.z0), 1, s.tile(h0), &s.w.plain, s.first.Bias.bias(s.fieldParams, s.rows))
}

// widen computes h = h₀ + q·V at each of the times in q.
func (s *narrowSystem) widen(h0, q, h []float64) {
	s.rows = len(h0) / s.last.Width
	for size := s.rows * s.width; len(q) > 0; q, h = q[size:], h[len(h0):] {
		kernel.MulPacked(s.tile(h[:len(h0)]), 1, s.tile(q[:size]), &s.v.plain, s.tile(h0))
	}
}

func (s *narrowSystem) ObservedLen() int { return len(s.h0) }

func (s *narrowSystem) Observe(q, h []float64) { s.widen(s.h0, q, h) }

func (s *narrowSystem) ObserveChange(dq, dh []float64) {
	kernel.MulPacked(s.tile(dh), 1, s.tile(dq), &s.v.plain, kernel.Matrix{})
}

func (s *narrowSystem) Derivative(t float64, q, dqdt []float64) error {
	kernel.MulPacked(s.tile(s.z), 1, s.tile(q), &s.m.plain, s.tile(s.z0))
	if s.last.Bias == nil {
		return s.runner.Forward(s.ctx, t, s.z, dqdt, nil)
	}
	err := s.runner.Forward(s.ctx, t, s.z, s.u, nil)
	s.appendOnes(dqdt)
	return err
}

func (s *narrowSystem) appendOnes(dqdt []float64) {
	for i := range s.rows {
		row := s.tile(dqdt).Row(i)
		row[copy(row, s.tile(s.u).Row(i))] = 1
	}
}

// split returns the parts of the system's gradient that belong to M and z₀.
func (s *narrowSystem) split(grad []float64) (dm, dz0 kernel.Matrix) {
	return kernel.Dense(grad[s.coreSize:], s.width, s.first.Width), s.tile(grad[s.coreSize+len(s.mData):])
}

func (s *narrowSystem) VJP(t float64, q, a, dqdt, aq []float64, weight float64, grad []float64) error {
	kernel.MulPacked(s.tile(s.z), 1, s.tile(q), &s.m.plain, s.tile(s.z0))
	v := VJP{DY: a, Y: dqdt, DX: s.dz, Weight: weight, Grad: grad}
	if s.last.Bias != nil {
		v.DY, v.Y = s.du, s.u
		for i := range s.rows {
			copy(s.tile(s.du).Row(i), s.tile(a).Row(i))
		}
	}
	if err := s.runner.Backward(s.ctx, t, s.z, nil, v); err != nil {
		return err
	}
	if s.last.Bias != nil {
		s.appendOnes(dqdt)
	}
	kernel.MulPacked(s.tile(aq), 1, s.tile(s.dz), &s.m.transposed, kernel.Matrix{})
	if weight != 0 {
		dm, dz0 := s.split(grad)
		kernel.Mul(dm, weight, s.tile(q).T(), s.tile(s.dz), dm)
		kernel.Axpy(dz0.Data, weight, s.dz)
	}
	return nil
}

// backward differentiates the solve for q, and then the change of coordinates.
func (s *narrowSystem) backward(ctx context.Context, solver *odeint.Solver, solved odeint.Solved, dh []float64, into odeint.Gradients) (odeint.Stats, error) {
	s.begin(ctx, solved.Y0)
	solved.Y0 = s.origin
	allRows := s.rows * len(solved.Times)
	s.dq, s.dq0 = kernel.Grow(s.dq, len(solved.States)), kernel.Grow(s.dq0, len(s.origin))
	wide := kernel.Dense(dh, allRows, s.last.Width)
	kernel.MulPacked(kernel.Dense(s.dq, allRows, s.width), 1, wide, &s.v.transposed, kernel.Matrix{})

	s.grad = kernel.Grow(s.grad, s.coreSize+len(s.mData)+len(s.z0))
	clear(s.grad)
	stats, err := solver.Backward(ctx, s, solved, s.dq, odeint.Gradients{Y0: s.dq0, Params: s.grad, Times: into.Times})
	if err != nil {
		return stats, err
	}
	dm, dz0 := s.split(s.grad)
	kernel.MulPacked(s.tile(into.Y0), 1, dz0, &s.w.transposed, kernel.Matrix{})
	for part := range slices.Chunk(dh, len(into.Y0)) {
		kernel.Axpy(into.Y0, 1, part)
	}

	s.scatter(into.Params, 1, s.grad)
	s.first.Weight.accumulate(into.Params, 1, s.tile(s.h0).T(), dz0)
	s.first.Weight.accumulate(into.Params, 1, kernel.Dense(s.vData, s.width, s.last.Width).T(), dm)
	s.first.Bias.accumulate(into.Params, 1, kernel.Ones(s.rows), dz0)
	s.dv = kernel.Grow(s.dv, len(s.vData))
	dv := kernel.Dense(s.dv, s.width, s.last.Width)
	kernel.MulPacked(dv, 1, dm, &s.w.transposed, kernel.Matrix{})
	kernel.Mul(dv, 1, kernel.Dense(solved.States, allRows, s.width).T(), wide, dv)
	if s.last.Weight.learned() {
		kernel.Axpy(s.last.Weight.in(into.Params), 1, s.dv)
	}
	if s.last.Bias.learned() {
		kernel.Axpy(s.last.Bias.in(into.Params), 1, dv.Row(s.width-1))
	}
	return stats, nil
}
