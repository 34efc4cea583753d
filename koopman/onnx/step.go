package onnx

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/odeint"
)

// writer builds the graph of one re-lifted step.
type writer struct {
	*graph
	ctx    context.Context
	flow   *dynamics.Operator
	angles dataview.Angles // among the states and the inputs
	// standInSteps are taken in place of an adaptive solver's, and adaptive is set if there was one.
	standInSteps int
	adaptive     bool
}

// step adds the whole graph, and returns its output on the trial samples.
func (w *writer) step(t trial) (*mat.Dense, error) {
	f := w.flow
	width := f.RawWidth() - len(w.angles)
	w.body = w.body.nested(graphInput, port(historyName, f.Delays+1, width))
	history := w.open(w.node("Flatten", t.history, []string{historyName}, intAttribute("axis", 1)), w.angles, width)
	if f.Feedthrough == 1 {
		_, inputAngles := w.angles.Split(f.Measured())
		w.body = w.body.nested(graphInput, port(nextInputsName, width-f.Measured()))
		history = w.join(history, w.open(value{nextInputsName, t.nextInputs}, inputAngles, width-f.Measured()))
	}
	states, err := w.nextStates(w.embed(history))
	if err != nil {
		return nil, err
	}
	next := w.close(w.decode(states), f.Angles)
	w.body = w.body.node("Identity", []string{next.name}, nextName, nil).nested(graphOutput, port(nextName, f.Measured()))
	return next.trial, nil
}

// nextStates is the regressors times the state columns of K or, in continuous time, the solution of the field.
func (w *writer) nextStates(z, drive value) (value, error) {
	f := w.flow
	times := func(weights mat.Matrix, z value) (value, error) {
		regressors, err := w.regressors(z, drive)
		if err != nil {
			return z, err
		}
		return w.affine(regressors, weights, nil), nil
	}
	if f.Field == nil || f.Closed {
		return times(linalg.Block(f.K, 0, f.Regressors(), f.Constant, f.Constant+f.Reduced), z)
	}
	return w.integrate(odeint.RK4, f.Field.Substeps(1), 1, z, func(_ float64, z value) (value, error) {
		rate, err := times(f.Field.Rates, z)
		if err != nil {
			return z, err
		}
		return w.pullToCircles(z, rate), nil
	})
}

// embed returns z and the scaled drive, from rows of data laid end to end and then any next inputs.
func (w *writer) embed(rows value) (z, drive value) {
	f := w.flow
	inputsOf := func(row int) []int { // the row after the last has only inputs
		first := min(row*f.RawWidth()+f.States, (f.Delays+1)*f.RawWidth())
		return linalg.Span(first, first+f.Inputs)
	}
	scaled := func(columns []int, from, to int) value {
		repeats := len(columns) / (to - from)
		centred := w.combine("Sub", w.columns(rows, columns), w.row(slices.Repeat(f.Offset[from:to], repeats)...))
		return w.combine("Div", centred, w.row(slices.Repeat(f.Scale[from:to], repeats)...))
	}
	var parts []value
	var states, inputs []int
	for row := f.Delays; row >= 0; row-- {
		columns := linalg.Span(row*f.RawWidth(), row*f.RawWidth()+f.States)
		if f.Axes != nil {
			parts = append(parts, w.affine(scaled(columns, 0, f.States), mat.NewDense(f.States, f.Reduced, f.Axes), nil))
		}
		states = append(states, columns...)
		if row < f.Delays+f.Feedthrough {
			inputs = append(inputs, inputsOf(row)...)
		}
	}
	if f.Axes == nil {
		parts = append(parts, scaled(states, 0, f.States))
	}
	if len(inputs) > 0 {
		parts = append(parts, scaled(inputs, f.States, f.RawWidth()))
	}
	if f.Inputs > 0 {
		drive = scaled(inputsOf(f.Delays+f.Feedthrough), f.States, f.RawWidth())
	}
	return w.join(parts...), drive
}

// regressors returns [1, z, free features, drive, driven features].
func (w *writer) regressors(z, drive value) (value, error) {
	var parts []value
	if w.flow.Constant == 1 {
		parts = append(parts, w.ones(z))
	}
	free, err := w.allFeatures(w.flow.Free, z)
	if err != nil {
		return z, err
	}
	parts = append(append(parts, z), free...)
	if w.flow.Inputs > 0 {
		parts = append(parts, drive)
	}
	if len(w.flow.Driven) > 0 {
		driven, err := w.allFeatures(w.flow.Driven, w.join(z, drive))
		if err != nil {
			return z, err
		}
		parts = append(parts, driven...)
	}
	return w.join(parts...), nil
}

// ones is a column with as many rows as x.
func (g *graph) ones(x value) value {
	return g.affine(x, mat.NewDense(x.width(), 1, nil), []float64{1})
}

// decode holds scaled states within their limits, and returns them in the data's units.
func (w *writer) decode(s value) value {
	f := w.flow
	if f.Limits != nil {
		s = w.combine("Min", w.combine("Max", s, w.row(f.Limits[:f.States]...)), w.row(f.Limits[f.States:]...))
	}
	if f.Axes != nil {
		s = w.affine(s, mat.NewDense(f.States, f.Reduced, f.Axes).T(), nil)
	}
	return w.combine("Add", w.combine("Mul", s, w.row(f.Scale[:f.States]...)), w.row(f.Offset[:f.States]...))
}
