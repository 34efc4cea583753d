// Event drops a ball and finds its bounces: each solve runs until the ball
// meets the ground, and the next starts there with the velocity turned back.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/koopnode/koopnode/odeint"
)

const (
	gravity     = 9.81 // m/s²
	dropHeight  = 10.0 // m
	restitution = 0.8  // the share of its speed that the ball keeps
	horizon     = 60.0 // s
)

// A bounce is when the ball lands, and how fast.
type bounce struct{ time, speed float64 }

// fall moves the state: the ball's height and its velocity.
func fall(_ float64, y, dydt []float64) { dydt[0], dydt[1] = y[1], -gravity }

func bounces(ctx context.Context, count int) ([]bounce, error) {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		return nil, err
	}
	ground := odeint.Event{
		Condition: func(_ float64, y []float64) float64 { return y[0] },
		Crossing:  odeint.Falling,
	}

	var found []bounce
	t, y, out := 0.0, []float64{dropHeight, 0}, make([]float64, 2)
	for range count {
		stop, _, err := solver.SolveUntil(ctx, odeint.Func(fall), t, y, []float64{horizon}, out, ground)
		if err != nil {
			return nil, err
		}
		if stop.Event < 0 {
			return nil, errors.New("the ball did not land before the horizon")
		}
		speed := -stop.Y[1]
		found = append(found, bounce{stop.T, speed})
		t, y = stop.T, []float64{0, restitution * speed}
	}
	return found, nil
}

func main() {
	found, err := bounces(context.Background(), 8)
	if err != nil {
		log.Fatal(err)
	}
	for i, b := range found {
		fmt.Printf("bounce %d at %7.4f s and %7.4f m/s\n", i+1, b.time, b.speed)
	}
}
