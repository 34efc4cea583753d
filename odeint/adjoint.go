package odeint

import (
	"context"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A leg is the part of a forward solve between two successive distinct times.
type leg struct {
	t0, t1 float64
	y0, y1 []float64
	steps  int // its share of the fixed steps; 0 when adaptive
}

// legTo returns the leg that ends at output i.
func (s *Solver) legTo(solved Solved, i int) leg {
	n := len(solved.Y0)
	l := leg{t0: solved.T0, y0: solved.Y0, t1: solved.Times[i], y1: row(solved.States, i, n)}
	if i > 0 {
		l.t0, l.y0 = solved.Times[i-1], row(solved.States, i-1, n)
	}
	if s.settings.Steps > 0 {
		share := (l.t1 - l.t0) / (solved.Times[len(solved.Times)-1] - solved.T0)
		l.steps = max(1, int(math.Ceil(share*float64(s.settings.Steps)-1e-6)))
	}
	return l
}

// adjoint integrates y, da/dt = −aᵀ∂f/∂y and the quadrature of −aᵀ∂f/∂θ from
// the last output back to t0. At each output y returns to its stored value and
// a takes up that output's cotangent.
func (s *Solver) adjoint(ctx context.Context, sys Differentiable, solved Solved, cotangents []float64) error {
	p := &s.stepper
	if p.adaptive {
		p.quadrature.prepareAdaptive()
	}
	h := s.settings.FirstStep
	for pending := len(solved.Times); pending > 0; {
		t := solved.Times[pending-1]
		pending = p.absorb(t, solved.Times, cotangents, pending)
		if t == solved.T0 {
			break
		}
		l := s.legTo(solved, pending)
		if !kernel.Finite(l.y0) || !kernel.Finite(l.y1) {
			return nonFinite(t, "the stored states", "pass the results of a solve that succeeded")
		}
		p.reset(t, l.y1)
		p.tracks, p.adjoint = p.both[:], sys
		s.begin(l.t0, l.steps)
		s.march.h = h
		for !s.done() {
			if err := s.advance(ctx); err != nil {
				return s.adjointFailed(ctx, l, err)
			}
			p.commit()
		}
		h = s.march.h
		if err := s.checkDrift(ctx, l); err != nil {
			return err
		}
	}
	return nil
}

// adjointFailed blames drift for a failure if the state had run away by then.
func (s *Solver) adjointFailed(ctx context.Context, l leg, err error) error {
	r := &s.stepper.state
	size := max(r.norm.plainSize(l.y0), r.norm.plainSize(l.y1), s.settings.AbsTol)
	if ctx.Err() == nil && !(r.norm.plainSize(r.y) <= 100*size) {
		return fmt.Errorf("%w: the state ran away on the way back from t = %g; %s (%w)", ErrAdjointDrift, l.t1, driftRemedy, err)
	}
	return fmt.Errorf("%w (in the adjoint solve)", err)
}
