package odeint

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
)

// Settings configure a [Solver]. The zero value is adaptive [Dopri5] with
// [Adjoint] gradients.
type Settings struct {
	Method Method `json:"method,omitzero"`

	// RelTol and AbsTol bound the error of a step: the root mean square of
	// error/(AbsTol + RelTol·|y|) is at most 1. Zero means 1e-7 and 1e-9.
	RelTol float64 `json:"rel_tol,omitzero"`
	AbsTol float64 `json:"abs_tol,omitzero"`

	// RelTols and AbsTols replace RelTol and AbsTol component by component.
	// A list shorter than the state repeats, so one sample's tolerances serve
	// a batch; its length must divide the state's. For an [Observed] system
	// they refer to h. The adjoint's cotangent keeps RelTol and AbsTol.
	RelTols []float64 `json:"rel_tols,omitzero"`
	AbsTols []float64 `json:"abs_tols,omitzero"`

	// Steps, if positive, asks an explicit method for that many equal steps
	// over the whole span, with no error control. RK4, Heun, Midpoint and
	// Euler need it.
	Steps int `json:"steps,omitzero"`

	// MaxSteps bounds an adaptive solve's attempted steps; the adjoint may
	// take as many between two output times. Zero means 100,000.
	MaxSteps int `json:"max_steps,omitzero"`

	// FirstStep is the length of the first adaptive attempt. Zero estimates
	// it, for one evaluation.
	FirstStep float64 `json:"first_step,omitzero"`

	// MaxStep is the longest adaptive step. Zero means no limit.
	MaxStep float64 `json:"max_step,omitzero"`

	// Jumps are times, in any order, at which the derivative may be discontinuous,
	// such as both ends of a pulse. Steps end on them, fixed steps and those of
	// gradients too, and the system is evaluated just off them on the step's side.
	// They count as constants in a gradient.
	Jumps []float64 `json:"jumps,omitzero"`

	// Norm replaces the root mean square. It is given error/(AbsTol + RelTol·|y|)
	// for each component, which it may change, and must scale as they do.
	// [MaxNorm] is one. It also measures the adjoint's cotangent, unless the
	// system is [Observed]. It is not stored in JSON.
	Norm func(scaled []float64) float64 `json:"-"`

	// OnStep, if not nil, is called after each attempted step of a solve and of an
	// [Adjoint] gradient. An error ends the call, which returns it wrapped. The
	// tiles of a batch call it, and Norm, from several goroutines at once. It is
	// not stored in JSON.
	OnStep func(Step) error `json:"-"`

	// PIControl sizes each step from the last two errors, not the last one.
	// It saves rejections where stability limits the step.
	PIControl bool `json:"pi_control,omitzero"`

	Gradient Gradient `json:"gradient,omitzero"`

	// Checkpoints bounds the memory of a [Checkpointed] gradient, which holds
	// the stages of that many steps and about as many further states. Longer
	// solves are recomputed in pieces. Zero means 16.
	Checkpoints int `json:"checkpoints,omitzero"`
}

func (s Settings) validate() error {
	if _, err := s.Method.MarshalText(); err != nil {
		return err
	}
	if _, err := s.Gradient.MarshalText(); err != nil {
		return err
	}
	for _, field := range []struct {
		name  string
		value float64
	}{
		{"RelTol", s.RelTol}, {"AbsTol", s.AbsTol}, {"FirstStep", s.FirstStep}, {"MaxStep", s.MaxStep},
		{"Steps", float64(s.Steps)}, {"MaxSteps", float64(s.MaxSteps)}, {"Checkpoints", float64(s.Checkpoints)},
	} {
		if field.value < 0 || !finite(field.value) {
			return fmt.Errorf("odeint: %s is %g: it must be finite and not negative", field.name, field.value)
		}
	}
	for _, tol := range slices.Concat(s.RelTols, s.AbsTols) {
		if tol <= 0 || !finite(tol) {
			return fmt.Errorf("odeint: a component's tolerance is %g: it must be finite and positive", tol)
		}
	}
	if i := slices.IndexFunc(s.Jumps, func(t float64) bool { return !finite(t) }); i >= 0 {
		return fmt.Errorf("odeint: Jumps[%d] is %g: times must be finite", i, s.Jumps[i])
	}
	switch {
	case s.Method == Radau5 && s.Steps > 0:
		return errors.New("odeint: radau5 chooses its own steps: leave Steps zero")
	case tableaux[s.Method].errorOrder == 0 && s.Steps == 0:
		return fmt.Errorf("odeint: %v has no error estimate: set Steps, or use an adaptive method such as dopri5", s.Method)
	}
	return nil
}

// coarseError is the relative error of a gradient that deserves a warning.
const coarseError = 1e-3

const coarseWarning = "the adjoint gradient is that of the exact flow, and on so few fixed steps it can be far from " +
	"the gradient of the solve itself: use the checkpointed gradient, or more steps"

// Warning says why gradients with these settings may mislead, or is empty. It
// warns of the [Adjoint] gradient on N fixed steps of order p if N⁻ᵖ, the error
// on a system that changes once over the span, exceeds 0.001.
func (s Settings) Warning() string {
	if s.Gradient != Adjoint || s.Steps <= 0 || s.Method < 0 || int(s.Method) >= len(methodOrders) {
		return ""
	}
	if math.Pow(float64(s.Steps), -methodOrders[s.Method]) > coarseError {
		return coarseWarning
	}
	return ""
}

// withDefaults returns a copy that has no zero left to interpret and shares
// no memory with the caller.
func (s Settings) withDefaults() Settings {
	s.RelTol, s.AbsTol = cmp.Or(s.RelTol, 1e-7), cmp.Or(s.AbsTol, 1e-9)
	s.RelTols, s.AbsTols = listOr(s.RelTols, s.RelTol), listOr(s.AbsTols, s.AbsTol)
	s.Jumps = slices.Compact(slices.Sorted(slices.Values(s.Jumps)))
	s.MaxSteps = cmp.Or(s.MaxSteps, 100_000)
	s.MaxStep = cmp.Or(s.MaxStep, math.Inf(1))
	s.Checkpoints = cmp.Or(s.Checkpoints, 16)
	return s
}

func listOr(list []float64, single float64) []float64 {
	if len(list) == 0 {
		return []float64{single}
	}
	return slices.Clone(list)
}
