package systems

import (
	"context"
	"math"

	"github.com/koopnode/koopnode/odeint"
)

// Duffing returns the damped double well ẍ = −0.5ẋ + x − x³, with the states x
// and ẋ, a step of 0.25 and starts in [−2, 2]². It settles at x = 1 or x = −1.
func Duffing() System {
	return flow("duffing", 0.25, []float64{-2, -2}, []float64{2, 2}, func(_ float64, x, dx []float64) {
		dx[0] = x[1]
		dx[1] = -0.5*x[1] + x[0] - x[0]*x[0]*x[0]
	})
}

// VanDerPol returns the oscillator ẍ = (1 − x²)ẋ − x, with the states x and ẋ, a
// step of 0.1 and starts in [−3, 3]². Its limit cycle has a period of 6.6633.
func VanDerPol() System {
	return flow("vanderpol", 0.1, []float64{-3, -3}, []float64{3, 3}, func(_ float64, x, dx []float64) {
		dx[0] = x[1]
		dx[1] = (1-x[0]*x[0])*x[1] - x[0]
	})
}

// Lorenz returns the chaotic Lorenz system with σ = 10, ρ = 28 and β = 8/3, a
// step of 0.01 and starts in [−20, 20] × [−25, 25] × [5, 45].
func Lorenz() System {
	return flow("lorenz", 0.01, []float64{-20, -25, 5}, []float64{20, 25, 45}, func(_ float64, x, dx []float64) {
		dx[0] = 10 * (x[1] - x[0])
		dx[1] = x[0]*(28-x[2]) - x[1]
		dx[2] = x[0]*x[1] - 8.0/3*x[2]
	})
}

// Pendulum returns the frictionless pendulum ẍ = −sin x, whose Koopman spectrum
// is continuous, with the states x and ẋ, a step of 0.1 and starts in
// [−2, 2] × [−1, 1]. None of those starts swings over the top.
func Pendulum() System {
	return flow("pendulum", 0.1, []float64{-2, -1}, []float64{2, 1}, func(_ float64, x, dx []float64) {
		dx[0] = x[1]
		dx[1] = -math.Sin(x[0])
	})
}

// SlowManifold returns ẋ₁ = μx₁, ẋ₂ = λ(x₂ − x₁²) with μ = −0.05 and λ = −1, a
// step of 0.1 and starts in [−1, 1]². The functions 1, x₁, x₁² and x₂ evolve
// linearly among themselves; see [System.Eigenvalues].
func SlowManifold() System {
	const slow, fast = -0.05, -1
	s := flow("slow-manifold", 0.1, []float64{-1, -1}, []float64{1, 1}, func(_ float64, x, dx []float64) {
		dx[0] = slow * x[0]
		dx[1] = fast * (x[1] - x[0]*x[0])
	})
	s.rates = []float64{0, slow, 2 * slow, fast}
	return s
}

// Eigenvalues returns the exact Koopman eigenvalues over one step, largest
// first, of the smallest invariant space that holds the constant and the states.
// It returns nil unless that space is finite, as it is for [SlowManifold]: there
// they are exp(rate·step) for the rates 0, μ, 2μ and λ. Their products are
// eigenvalues too.
func (s System) Eigenvalues() []complex128 {
	var values []complex128
	for _, rate := range s.rates {
		values = append(values, complex(math.Exp(rate*s.step), 0))
	}
	return values
}

// flow returns a system without inputs.
func flow(name string, step float64, lower, upper []float64, field odeint.Func) System {
	return forcedFlow(name, step, lower, upper, nil, func(x, _, dx []float64) { field(0, x, dx) })
}

// forcedFlow returns a system that Dormand-Prince integrates. Each step is its
// own solve, so that a row depends on the row before and on nothing else.
func forcedFlow(name string, step float64, lower, upper []float64, inputs []string, field func(x, u, dx []float64)) System {
	n, width, end := len(lower), len(lower)+len(inputs), []float64{step}
	return System{name: name, step: step, lower: lower, upper: upper, inputs: inputs, integrator: func() (integrator, error) {
		solver, err := odeint.NewSolver(odeint.Settings{Method: odeint.Dopri5, RelTol: 1e-7, AbsTol: 1e-9})
		var u []float64
		held := odeint.Func(func(_ float64, x, dx []float64) { field(x, u, dx) })
		return func(ctx context.Context, rows []float64) error {
			for ; len(rows) > width; rows = rows[width:] {
				u = rows[n:width]
				if _, err := solver.Solve(ctx, held, 0, rows[:n], end, rows[width:][:n]); err != nil {
					return err
				}
			}
			return nil
		}, err
	}}
}
