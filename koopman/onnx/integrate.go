package onnx

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/odeint"
)

// integrate unrolls equal Runge-Kutta steps of dh/dt = field(t, h), from time zero.
func (w *writer) integrate(method odeint.Method, steps int, duration float64, h value, field func(float64, value) (value, error)) (value, error) {
	t, err := tableauOf(w.ctx, method)
	if err != nil {
		return h, err
	}
	length := duration / float64(steps)
	for step := range steps {
		var slopes []value
		for i, weights := range t.stages {
			slope, err := field((float64(step)+t.times[i])*length, w.advance(h, length, weights, slopes))
			if err != nil {
				return h, err
			}
			slopes = append(slopes, slope)
		}
		h = w.advance(h, length, t.result, slopes)
		if w.names > mostNodes {
			return h, errTooLarge
		}
	}
	return h, nil
}

// mostNodes bounds a graph at a size that runtimes still load in seconds.
const mostNodes = 50_000

var errTooLarge = fmt.Errorf("%w: its solver's steps take more than the limit of %d operators; fit it with fewer solver steps", ErrUnsupported, mostNodes)

// advance is h + length·Σ weights[i]·slopes[i].
func (g *graph) advance(h value, length float64, weights []float64, slopes []value) value {
	for i, slope := range slopes {
		if weights[i] != 0 {
			h = g.combine("Add", h, g.combine("Mul", slope, g.row(length*weights[i])))
		}
	}
	return h
}

// tableau is an explicit Runge-Kutta method: the time of each stage, and the
// weights of the earlier slopes in each stage and in the result.
type tableau struct {
	times  []float64
	stages [][]float64
	result []float64
}

// tableauOf reads a method off odeint, so that its numbers stand in one place.
// In a step of length 1 from zero whose i-th slope is the i-th unit vector, each
// stage's state is its row of weights, and the result is the last row.
func tableauOf(ctx context.Context, method odeint.Method) (t tableau, err error) {
	const room = 32 // for more stages than any method has
	solver, err := odeint.NewSolver(odeint.Settings{Method: method, Steps: 1})
	if err != nil {
		return t, err
	}
	t.result = make([]float64, room)
	probe := odeint.Func(func(time float64, y, slope []float64) {
		clear(slope)
		slope[len(t.stages)] = 1
		t.times, t.stages = append(t.times, time), append(t.stages, slices.Clone(y))
	})
	if _, err := solver.Solve(ctx, probe, 0, make([]float64, room), []float64{1}, t.result); err != nil {
		return t, err
	}
	for t.result[len(t.stages)-1] == 0 { // such a stage serves only an error estimate or the next step
		t.stages = t.stages[:len(t.stages)-1]
	}
	return t, nil
}
