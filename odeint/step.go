package odeint

import "fmt"

// A Step is one attempted step, as [Settings.OnStep] is told of it.
type Step struct {
	From, To float64
	// Y is the state at To. It must not be changed or kept.
	Y []float64
	// Error is the step's error over the tolerance, and 0 for a fixed step. Above
	// 1, or if it is NaN, the step is not Accepted and Y is of no use.
	Error    float64
	Accepted bool
	// Backward is set in the solve of an [Adjoint] gradient.
	Backward bool
}

// report tells OnStep of the stepper's uncommitted step.
func (s *Solver) report(ratio float64) error {
	p := &s.stepper
	if s.settings.OnStep == nil || s.repeating && p.adjoint == nil {
		return nil
	}
	norm := &p.state.norm
	step := Step{From: p.t, To: p.t1, Y: norm.view(p.state.next, norm.dh), Error: ratio, Accepted: ratio <= 1, Backward: p.adjoint != nil}
	if err := s.settings.OnStep(step); err != nil {
		return fmt.Errorf("odeint: OnStep ended the solve at t = %g: %w", p.t, err)
	}
	return nil
}
