package systems

import (
	"context"
	"errors"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

const (
	ksPoints   = 128
	ksSpacing  = 16.0 / ksPoints
	ksStep     = 0.005
	ksSubSteps = 200 // Euler's method is unstable with fewer than 164
)

// KS returns the Kuramoto-Sivashinsky equation uₜ = −uₓₓ − uₓₓₓₓ − uuₓ with
// period 16, in central differences on 128 points, with a step of 0.005 and
// starts in [−4, 4]¹²⁸. A step is 200 explicit Euler steps.
func KS() System {
	return System{
		name: "ks", step: ksStep,
		lower: slices.Repeat([]float64{-4}, ksPoints), upper: slices.Repeat([]float64{4}, ksPoints),
		integrator: func() (integrator, error) { return integrateKS, nil },
	}
}

// A ksField is the grid with two points of its periodic extension at each end.
type ksField [ksPoints + 4]float64

func integrateKS(ctx context.Context, rows []float64) error {
	var u, v ksField
	copy(u[2:], rows[:ksPoints])
	for rows = rows[ksPoints:]; len(rows) > 0; rows = rows[ksPoints:] {
		if err := ctx.Err(); err != nil {
			return err
		}
		for range ksSubSteps / 2 {
			u.euler(&v)
			v.euler(&u)
		}
		copy(rows[:ksPoints], u[2:])
		if !kernel.Finite(rows[:ksPoints]) {
			return errors.New("the field overflowed; start it nearer to the system's box")
		}
	}
	return nil
}

// euler writes the field one sub-step later to next.
func (u *ksField) euler(next *ksField) {
	const (
		dt     = ksStep / ksSubSteps
		second = dt / (ksSpacing * ksSpacing)
		fourth = second / (ksSpacing * ksSpacing)

		centre, near, far = 1 + 2*second - 6*fourth, 4*fourth - second, -fourth
		advection         = dt / (2 * ksSpacing)
	)
	u[0], u[1], u[ksPoints+2], u[ksPoints+3] = u[ksPoints], u[ksPoints+1], u[2], u[3]
	for i := range ksPoints {
		left, right := u[i+1], u[i+3]
		next[i+2] = u[i+2]*(centre-advection*(right-left)) + near*(left+right) + far*(u[i]+u[i+4])
	}
}
