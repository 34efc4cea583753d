package odeint

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// CheckVJP compares a system's VJP at (t, y) with central differences of its
// Derivative, along random directions, and says which of its results is wrong.
// params is the very slice from which the system reads its parameters, or nil;
// it is moved and put back.
func CheckVJP(sys Differentiable, t float64, y, params []float64) error {
	const (
		weight    = -0.5 // not 1, so that a VJP that ignores it is found out
		tolerance = 1e-5 // well above the error of the differences
	)
	if sys == nil || len(y) == 0 {
		return errors.New("odeint: CheckVJP needs a system and a state")
	}
	c := vjpCheck{sys: sys, t: t, y: slices.Clone(y), random: rand.New(rand.NewPCG(1, 2))}
	c.a = c.normals(len(y))
	slope, again, ay, before := make([]float64, len(y)), c.normals(len(y)), c.normals(len(y)), c.normals(len(params))
	grad, given := slices.Clone(before), weight
	if len(params) == 0 {
		given = 0
	}
	if err := errors.Join(sys.Derivative(t, c.y, slope), sys.VJP(t, c.y, c.a, again, ay, given, grad)); err != nil {
		return systemFailed(t, err)
	}
	floats.Sub(grad, before)
	floats.Scale(1/weight, grad)

	var wrong []error
	judge := func(what string, got, want []float64) {
		// The floor keeps rounding noise about zero from counting.
		if miss := floats.Distance(got, want, 2) / max(floats.Norm(got, 2), floats.Norm(want, 2), 1e-4); !(miss <= tolerance) {
			wrong = append(wrong, fmt.Errorf("odeint: VJP is off by %.2g of its size: it must %s", miss, what))
		}
	}
	judge("overwrite dydt with f(t, y)", again, slope)
	for _, part := range []struct {
		what             string
		values, gradient []float64
	}{{"overwrite ay with aᵀ∂f/∂y", c.y, ay}, {"add weight·aᵀ∂f/∂θ to grad", params, grad}} {
		claimed, numeric, err := c.slopes(part.values, part.gradient)
		if err != nil {
			return systemFailed(t, err)
		}
		judge(part.what, claimed, numeric)
	}
	return errors.Join(wrong...)
}

// vjpCheck differentiates a·f(t, y) numerically.
type vjpCheck struct {
	sys    System
	t      float64
	y, a   []float64
	random *rand.Rand
}

func (c *vjpCheck) normals(n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = c.random.NormFloat64()
	}
	return values
}

// slopes moves values, which f reads, along a few directions. It returns the
// slopes of a·f that a gradient claims, and those that differences give.
func (c *vjpCheck) slopes(values, gradient []float64) (claimed, numeric []float64, err error) {
	const (
		directions = 4
		step       = 1e-6 // relative to each value, or to 0.01 for a smaller one
	)
	original, f := slices.Clone(values), make([]float64, len(c.y))
	defer copy(values, original)
	for range directions {
		direction := c.normals(len(values))
		for i, v := range original {
			direction[i] *= max(math.Abs(v), 0.01)
		}
		var ends [2]float64
		for side, by := range []float64{-step, step} {
			floats.AddScaledTo(values, original, by, direction)
			if err := c.sys.Derivative(c.t, c.y, f); err != nil {
				return nil, nil, err
			}
			ends[side] = floats.Dot(c.a, f)
		}
		claimed, numeric = append(claimed, floats.Dot(gradient, direction)), append(numeric, (ends[1]-ends[0])/(2*step))
	}
	return claimed, numeric, nil
}
