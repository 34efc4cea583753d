package odeint

import (
	"cmp"
	"context"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// maxNonFinite is how many attempts in a row may give non-finite values. By
// then the step has shrunk by 16 orders of magnitude.
const maxNonFinite = 24

// A scheme takes adaptive steps on a stepper's vectors.
type scheme interface {
	// attempt forms the state at t1 and returns its error over the tolerance.
	attempt(t1 float64) (float64, error)
	// commit moves to the end of the last attempt.
	commit()
}

// A march is the progress of the steps across one interval. Its user calls
// begin, and then advance and commit in turn until done; between the two calls
// the step can be interpolated.
type march struct {
	start, end float64
	steps      int       // of a fixed grid; 0 when adaptive
	grid       []float64 // the fixed steps' ends, start first, if jumps make them unequal
	attempts   int
	h          float64 // length of the next adaptive attempt; 0 if unknown
	typical    float64 // running mean of the accepted lengths
}

// gridTime returns the time after i fixed steps.
func (m *march) gridTime(i int) float64 {
	if m.grid != nil {
		return m.grid[i]
	}
	if i == m.steps {
		return m.end
	}
	return m.start + (m.end-m.start)*(float64(i)/float64(m.steps))
}

// before reports whether the march comes to time a before time b.
func (m *march) before(a, b float64) bool {
	if m.end < m.start {
		return a > b
	}
	return a < b
}

// begin starts a march from the stepper's time to end.
func (s *Solver) begin(end float64, steps int) {
	s.march = march{start: s.stepper.t, end: end, steps: steps, h: s.settings.FirstStep}
	s.control.lastLog = 0
	if steps > 0 {
		s.march.splitGrid(s.stepper.jumps, &s.grid)
		return
	}
	for _, r := range s.stepper.tracks {
		r.norm.start(r.y)
	}
}

func (s *Solver) done() bool { return s.stepper.t == s.march.end }

// advance finds the next step, and leaves it uncommitted.
func (s *Solver) advance(ctx context.Context) error {
	p, m := &s.stepper, &s.march
	if err := interrupted(ctx, p.t); err != nil {
		return err
	}
	if m.steps == 0 {
		return s.adapt()
	}
	m.attempts++
	if err := p.step(m.gridTime(m.attempts)); err != nil {
		return err
	}
	if !kernel.Finite(p.state.next) {
		if err := p.checkSlope(); err != nil {
			return err
		}
		return nonFinite(p.t1, "the state", "check the system's parameters, or take more Steps")
	}
	p.stats.Accepted++
	return s.report(0)
}

func interrupted(ctx context.Context, t float64) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("odeint: stopped at t = %g: %w", t, err)
	}
	return nil
}

// adapt makes attempts until one meets the tolerance.
func (s *Solver) adapt() error {
	p, m := &s.stepper, &s.march
	end := p.jumps.next(p.t, m.end) // no step may pass it
	if m.h == 0 {
		var err error
		if m.h, err = p.firstStep(end); err != nil {
			return err
		}
	}
	shortest := max(10*epsilon*math.Abs(p.t), 1e-300)
	m.h = min(max(m.h, shortest), s.settings.MaxStep)
	remaining := math.Abs(end - p.t)
	if remaining-m.h <= min(100*epsilon*math.Abs(end), 0.01*m.h) {
		m.h = max(m.h, remaining) // leave no sliver of rounding error for a last step
	}

	for retries, nonFinites := 0, 0; ; retries++ {
		t1, length := end, min(m.h, remaining)
		if length < remaining {
			t1 = p.t + math.Copysign(length, end-p.t)
		}
		switch tooShort := length < min(shortest, remaining); {
		case nonFinites == maxNonFinite || tooShort && nonFinites > 0:
			return nonFinite(p.t, "every step tried", "the solution leaves the system's domain or overflows here; check its parameters")
		case tooShort:
			return fmt.Errorf("%w at t = %g: the tolerance needs a step below %.2g; the solution may be singular here, or the tolerance too tight",
				ErrStepTooSmall, p.t, shortest)
		case m.attempts == s.settings.MaxSteps:
			return s.outOfSteps()
		}
		m.attempts++
		p.quadrature.ends = t1 == m.end
		ratio, err := s.scheme.attempt(t1)
		if err := cmp.Or(err, p.state.norm.refusal, p.costate.norm.refusal); err != nil {
			return err
		}
		if err := s.report(ratio); err != nil {
			return err
		}
		if ratio <= 1 {
			p.stats.Accepted++
			m.typical += (length - m.typical) / float64(min(m.attempts, 8))
			// A step cut short by the end says little about the next interval's.
			if next := length * s.control.accepted(ratio, retries > 0); length == m.h || next > m.h {
				m.h = next
			}
			return nil
		}
		p.stats.Rejected++
		m.h = length * s.control.rejected(ratio)
		if finite(ratio) {
			nonFinites = 0
			continue
		}
		if err := p.checkSlope(); err != nil {
			return err
		}
		nonFinites++
	}
}
