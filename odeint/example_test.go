package odeint_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"

	"github.com/koopnode/koopnode/odeint"
)

func ExampleSolve() {
	halving := func(_ float64, y, dydt []float64) { dydt[0] = -math.Ln2 * y[0] }
	states, err := odeint.Solve(context.Background(), halving, 0, []float64{8}, 1, 2, 3)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.4f\n", states)
	// Output: [[4.0000] [2.0000] [1.0000]]
}

// A stiff system defeats an explicit method, whose error names the one to use.
func ExampleSolver_Solve() {
	follower := odeint.Func(func(t float64, y, dydt []float64) { dydt[0] = 1e7 * (math.Cos(t) - y[0]) })
	out := make([]float64, 1)
	for _, method := range []odeint.Method{odeint.Dopri5, odeint.Radau5} {
		solver, err := odeint.NewSolver(odeint.Settings{Method: method, MaxSteps: 1000})
		if err != nil {
			log.Fatal(err)
		}
		_, err = solver.Solve(context.Background(), follower, 0, []float64{1}, []float64{math.Pi}, out)
		fmt.Printf("%v: %.4f, stiff: %t\n", method, out[0], errors.Is(err, odeint.ErrStiff))
	}
	// Output:
	// dopri5: NaN, stiff: true
	// radau5: -1.0000, stiff: false
}

func ExampleSolver_SolveDense() {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	spring := odeint.Func(func(_ float64, y, dydt []float64) { dydt[0], dydt[1] = y[1], -y[0] })
	solution, _, err := solver.SolveDense(context.Background(), spring, 0, []float64{0, 1}, 10)
	if err != nil {
		log.Fatal(err)
	}
	y := make([]float64, 2)
	if err := solution.At(math.Pi/6, y); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.4f\n", y)
	// Output: [0.5000 0.8660]
}

func ExampleSolver_SolveUntil() {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	fall := odeint.Func(func(_ float64, y, dydt []float64) { dydt[0], dydt[1] = y[1], -10 })
	ground := odeint.Event{Condition: func(_ float64, y []float64) float64 { return y[0] }, Crossing: odeint.Falling}
	stop, _, err := solver.SolveUntil(context.Background(), fall, 0, []float64{20, 0}, []float64{60}, make([]float64, 2), ground)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("event %d at t = %.4f, velocity %.4f\n", stop.Event, stop.T, stop.Y[1])
	// Output: event 0 at t = 2.0000, velocity -20.0000
}

func ExampleSolver_SolveBatch() {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	// y' = y² reaches infinity at t = 1/y0.
	square := odeint.Func(func(_ float64, y, dydt []float64) { dydt[0] = y[0] * y[0] })
	batch := odeint.Batch{Width: 1, System: func(_, _ int) odeint.System { return square }}
	out := make([]float64, 3)
	statuses, err := solver.SolveBatch(context.Background(), batch, 0, []float64{0.5, 2, -1}, []float64{1}, out)
	if statuses == nil {
		log.Fatal(err)
	}
	for i, status := range statuses {
		fmt.Printf("%.4f, solved: %t\n", out[i], status.Err == nil)
	}
	// Output:
	// 1.0000, solved: true
	// NaN, solved: false
	// -0.5000, solved: true
}

// decay is y' = −rate·y, with the rate as its parameter.
type decay struct{ rate float64 }

func (d decay) Derivative(_ float64, y, dydt []float64) error {
	dydt[0] = -d.rate * y[0]
	return nil
}

func (d decay) VJP(t float64, y, a, dydt, ay []float64, weight float64, grad []float64) error {
	ay[0] = -d.rate * a[0]
	if weight != 0 {
		grad[0] -= weight * a[0] * y[0]
	}
	return d.Derivative(t, y, dydt)
}

// The loss here is y(1) = y0·exp(−rate), so its cotangent is 1.
func ExampleSolver_Backward() {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		log.Fatal(err)
	}
	ctx, sys := context.Background(), decay{rate: math.Ln2}
	solved := odeint.Solved{Y0: []float64{8}, Times: []float64{1}, States: make([]float64, 1)}
	if _, err := solver.Solve(ctx, sys, solved.T0, solved.Y0, solved.Times, solved.States); err != nil {
		log.Fatal(err)
	}
	g := odeint.Gradients{Y0: make([]float64, 1), Params: make([]float64, 1)}
	if _, err := solver.Backward(ctx, sys, solved, []float64{1}, g); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("y0: %.4f, rate: %.4f\n", g.Y0[0], g.Params[0])
	// Output: y0: 0.5000, rate: -4.0000
}
