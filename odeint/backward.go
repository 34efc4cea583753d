package odeint

import (
	"cmp"
	"context"
	"fmt"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Solved is what [Solver.Solve] took and gave. States is its out.
type Solved struct {
	T0                float64
	Y0, Times, States []float64
}

// Gradients receive the gradient of a loss.
type Gradients struct {
	// Y0 is overwritten with the gradient for the initial state.
	Y0 []float64
	// Params has the gradient for the system's parameters added to it. If it
	// is empty, VJP is only ever given the weight 0.
	Params []float64
	// Times, unless empty, is overwritten with the gradients for t0 and then
	// for each output time. Both kinds of [Gradient] use the formulas of the
	// exact flow here, which hold to the accuracy of the solve.
	Times []float64
}

// Backward differentiates a loss through a solve made with the same settings,
// not necessarily by the same Solver. cotangents is the loss's gradient for
// solved.States, in the same layout. On failure into.Y0 and into.Params are
// untouched, so the call can be repeated with other settings.
func (s *Solver) Backward(ctx context.Context, sys Differentiable, solved Solved, cotangents []float64, into Gradients) (Stats, error) {
	if err := cmp.Or(checkTimes(solved.T0, solved.Times), checkStates(solved, cotangents, into), checkTimeGradients(solved, into)); err != nil {
		return Stats{}, err
	}
	for i, t := range solved.Times {
		if !kernel.Finite(row(cotangents, i, len(solved.Y0))) {
			return Stats{}, nonFinite(t, "the cotangents", "check the loss")
		}
	}
	if err := s.bind(sys, len(solved.Y0)); err != nil {
		return Stats{}, err
	}
	err := s.backward(ctx, sys, solved, cotangents, into)
	return s.stepper.stats, err
}

func (s *Solver) backward(ctx context.Context, sys Differentiable, solved Solved, cotangents []float64, into Gradients) error {
	p := &s.stepper
	p.costate.resize(p.tab, len(solved.Y0))
	clear(p.costate.y)
	clear(resize(&p.quadrature.total, len(into.Params)))
	s.repeating = true

	var err error
	switch {
	case s.radau != nil:
		err = s.implicitGradient(ctx, sys, solved, cotangents)
	case s.settings.Gradient == Checkpointed:
		err = s.checkpointed(ctx, sys, solved, cotangents)
	default:
		p.stats.Warning = s.settings.Warning()
		err = s.adjoint(ctx, sys, solved, cotangents)
	}
	if err != nil {
		return err
	}
	if !kernel.Finite(p.costate.y) || !kernel.Finite(p.quadrature.total) {
		return nonFinite(solved.T0, "the gradient", "check the system's VJP, or shorten the span")
	}
	if len(into.Times) > 0 {
		if err := p.timeGradients(solved, cotangents, into.Times); err != nil {
			return err
		}
	}
	copy(into.Y0, p.costate.y)
	if len(into.Params) > 0 {
		kernel.Axpy(into.Params, 1, p.quadrature.total)
	}
	return nil
}

// timeGradients uses that a later output time moves its state along the field,
// and that a later start is a start moved against the field.
func (p *stepper) timeGradients(solved Solved, cotangents, into []float64) error {
	n, slope := len(solved.Y0), p.state.scratch
	for i := range into {
		t, y, a, sign := solved.T0, solved.Y0, p.costate.y, -1.0
		if i > 0 {
			t, y, a, sign = solved.Times[i-1], row(solved.States, i-1, n), row(cotangents, i-1, n), 1
		}
		// At a jump, the slope that counts is the one on the side of the solve.
		side := solved.T0
		if t == solved.T0 {
			side = solved.Times[len(solved.Times)-1]
		}
		if err := p.derivative(p.jumps.beside(t, side), y, slope); err != nil {
			return err
		}
		if into[i] = sign * floats.Dot(a, slope); !finite(into[i]) {
			return nonFiniteSlope(t)
		}
	}
	return nil
}

func (p *stepper) vjp(sys Differentiable, t float64, y, a, dydt, ay []float64, weight float64, grad []float64) error {
	if len(grad) == 0 {
		weight = 0
	}
	p.stats.Evaluations++
	if err := sys.VJP(t, y, a, dydt, ay, weight, grad); err != nil {
		return systemFailed(t, err)
	}
	return nil
}

// absorb adds to the costate the cotangents of the outputs at time t, which
// are the last of the first pending ones. It returns how many remain.
func (p *stepper) absorb(t float64, times, cotangents []float64, pending int) int {
	a := p.costate.y
	for ; pending > 0 && times[pending-1] == t; pending-- {
		kernel.Axpy(a, 1, row(cotangents, pending-1, len(a)))
	}
	return pending
}

func checkStates(solved Solved, cotangents []float64, into Gradients) error {
	if err := checkRows("States", solved.States, solved.Times, solved.Y0); err != nil {
		return err
	}
	if err := checkRows("cotangents", cotangents, solved.Times, solved.Y0); err != nil {
		return err
	}
	if len(into.Y0) != len(solved.Y0) {
		return fmt.Errorf("odeint: Gradients.Y0 has %d values, want %d", len(into.Y0), len(solved.Y0))
	}
	return nil
}

func checkTimeGradients(solved Solved, into Gradients) error {
	if n := len(into.Times); n != 0 && n != 1+len(solved.Times) {
		return fmt.Errorf("odeint: Gradients.Times has %d values, want none or %d: t0 comes first", n, 1+len(solved.Times))
	}
	return nil
}
