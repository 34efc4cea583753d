package odeint

import (
	"context"
	"fmt"
	"slices"
)

const driftRemedy = "the system is unstable in reverse, so use the checkpointed gradient"

// checkDrift compares the state that the adjoint solve recovered at the start
// of a leg with the stored one. Coarse steps and loose tolerances leave a gap
// on any system; a gap is drift only if it is far beyond what they explain.
func (s *Solver) checkDrift(ctx context.Context, l leg) error {
	p, steps := &s.stepper, s.march.attempts
	m := &p.state.norm
	gap, size := p.distanceTo(l.y0), max(m.plainSize(l.y0), m.plainSize(l.y1))
	if l.steps > 0 && gap > coarseError*size {
		p.stats.Warning = coarseWarning
	}
	if gap <= s.allowedGap(size, steps) {
		return nil
	}

	// The ends may understate the size of the states between them, and fixed
	// steps have no tolerance to go by. Solving the leg again, with any fixed
	// steps halved, shows both the size and the forward solve's own error.
	p.reset(l.t0, l.y0)
	s.begin(l.t1, 2*l.steps)
	for !s.done() {
		if err := s.advance(ctx); err != nil {
			return err
		}
		p.commit()
		size = max(size, m.plainSize(p.state.y))
	}
	if gap <= s.allowedGap(size, steps)+100*p.distanceTo(l.y1) {
		return nil
	}
	return fmt.Errorf("%w: it missed the state at t = %g by %.2g, where states have size %.2g; %s",
		ErrAdjointDrift, l.t0, gap, size, driftRemedy)
}

// allowedGap is the gap that raises no suspicion after some steps among states
// of the given size.
func (s *Solver) allowedGap(size float64, steps int) float64 {
	if s.settings.Steps > 0 {
		return 1e-2 * size
	}
	tolerance := slices.Max(s.settings.AbsTols) + slices.Max(s.settings.RelTols)*size
	return max(1e-3*size, float64(100+10*steps)*tolerance)
}

func (p *stepper) distanceTo(y []float64) float64 {
	r := &p.state
	p.sum.add(-1, y)
	p.sum.flush(r.scratch, r.y)
	return r.norm.plainChange(r.scratch)
}
