package odeint

import (
	"errors"
	"fmt"
)

// The ways in which a well-formed solve fails. Test for them with [errors.Is]:
// the errors returned add the time, the cause and a remedy.
var (
	// ErrNonFinite reports a NaN or an infinity that no smaller step avoids.
	ErrNonFinite = errors.New("odeint: non-finite value")
	// ErrStepTooSmall reports a step too short for float64 to resolve.
	ErrStepTooSmall = errors.New("odeint: step too small")
	// ErrTooManySteps reports that [Settings.MaxSteps] ran out.
	ErrTooManySteps = errors.New("odeint: too many steps")
	// ErrStiff accompanies ErrTooManySteps when it was stability, not
	// accuracy, that kept an explicit method's steps short.
	ErrStiff = errors.New("the system looks stiff")
	// ErrAdjointDrift reports that the [Adjoint] solve did not retrace the
	// forward one, so that its gradient would have been wrong.
	ErrAdjointDrift = errors.New("odeint: the adjoint solve drifted")
)

var (
	errUnmade     = errors.New("odeint: the Solver was not made by NewSolver")
	errEmptyState = errors.New("odeint: the initial state is empty")
)

func nonFinite(t float64, where, remedy string) error {
	return fmt.Errorf("%w in %s at t = %g: %s", ErrNonFinite, where, t, remedy)
}

func nonFiniteSlope(t float64) error {
	return nonFinite(t, "the derivative", "check the system's parameters and its domain")
}

func systemFailed(t float64, err error) error {
	return fmt.Errorf("odeint: the system failed at t = %g: %w", t, err)
}
