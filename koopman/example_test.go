package koopman_test

import (
	"context"
	"fmt"
	"log"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

// Quadratics hold four exact eigenfunctions of this system, and the residuals
// tell them from the rest.
func ExampleModel_Spectrum() {
	ctx := context.Background()
	data, err := systems.Simulate(ctx, systems.SlowManifold(), 100, 20, 1)
	if err != nil {
		log.Fatal(err)
	}
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: koopman.Polynomial{Degree: 2}, Delays: new(0), Ridge: new(0.0)})
	if err != nil {
		log.Fatal(err)
	}
	spectrum, err := model.Spectrum()
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range spectrum.Pairs {
		if p.Residual < 1e-6 {
			fmt.Printf("decay rate %.3f\n", math.Abs(p.Rate))
		}
	}
	// Output:
	// decay rate 0.000
	// decay rate 0.050
	// decay rate 0.100
	// decay rate 1.000
}

// With one delay, DMD learns the rule of the Fibonacci numbers.
func ExampleModel_Forecast() {
	ctx := context.Background()
	history := mat.NewDense(8, 1, []float64{1, 1, 2, 3, 5, 8, 13, 21})
	data, err := series.New(1, history)
	if err != nil {
		log.Fatal(err)
	}
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: koopman.Identity{}, Delays: new(1), Ridge: new(0.0), Validation: new(0.0)})
	if err != nil {
		log.Fatal(err)
	}
	states, err := model.Forecast(ctx, history, koopman.Request{Steps: 3})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%.1f\n", mat.Col(nil, 0, states))
	// Output: [34.0 55.0 89.0]
}

// A tank loses half its level in each step and gains twice the inflow.
func ExampleStepper() {
	ctx := context.Background()
	level, inflow := mat.NewDense(5, 1, []float64{0, 2, 1, 6.5, 5.25}), mat.NewDense(4, 1, []float64{1, 0, 3, 1})
	data, err := series.New(1, level)
	if err == nil {
		data, err = data.WithInputs(inflow)
	}
	if err != nil {
		log.Fatal(err)
	}
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: koopman.Identity{}, Delays: new(0), Ridge: new(0.0), Validation: new(0.0)})
	if err != nil {
		log.Fatal(err)
	}
	stepper, err := model.NewStepper(mat.NewDense(1, 2, []float64{8, 0}), koopman.Relift)
	if err != nil {
		log.Fatal(err)
	}
	for _, u := range []float64{0, 0, 1} {
		state, err := stepper.Step(ctx, []float64{u})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%.2f\n", state[0])
	}
	// Output:
	// 4.00
	// 2.00
	// 3.00
}
