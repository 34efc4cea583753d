package odeint

import (
	"fmt"
	"math"
)

// outOfSteps explains why MaxSteps ran out. Stiffness is diagnosed only here:
// a solve that finishes pays nothing for the test and cannot be failed by it.
func (s *Solver) outOfSteps() error {
	p, m := &s.stepper, &s.march
	spent := fmt.Errorf("%w: %d reached only t = %g on the way to %g", ErrTooManySteps, m.attempts, p.t, m.end)
	if p.tab.stability > 0 && p.adjoint == nil {
		rate, err := p.fastestRate()
		if err == nil && m.typical*rate > 0.6*p.tab.stability {
			return fmt.Errorf("%w; %w, with a time scale of %.2g: use the method radau5", spent, ErrStiff, 1/rate)
		}
	}
	return fmt.Errorf("%w: raise MaxSteps or loosen the tolerances", spent)
}

// fastestRate estimates the spectral radius of ∂f/∂y at the current state by
// power iteration on finite differences. It overwrites the stages.
func (p *stepper) fastestRate() (float64, error) {
	const warmUp, rounds = 4, 6
	// nudgeShare is some hundred units of rounding in float32, in which a field may be computed.
	const nudgeShare = 1e-5
	r := &p.state
	slope, v := r.k[0], r.k[1]
	if err := p.derivative(p.t, r.y, slope); err != nil {
		return 0, err
	}
	for i := range v {
		v[i] = math.Cos(float64(i * i)) // unlikely to miss any eigenvector
	}
	nudge := nudgeShare * max(rms(r.y), r.norm.absTols[0])
	logRate := 0.0
	for i := range warmUp + rounds {
		size := rms(v)
		if size == 0 || !finite(size) {
			return 0, nil
		}
		p.sum.add(nudge/size, v)
		p.sum.flush(r.scratch, r.y)
		if err := p.derivative(p.t, r.scratch, v); err != nil {
			return 0, err
		}
		p.sum.add(-1, slope)
		p.sum.flush(v, v)
		if i >= warmUp {
			logRate += math.Log(rms(v)/nudge) / rounds
		}
	}
	return math.Exp(logRate), nil
}
