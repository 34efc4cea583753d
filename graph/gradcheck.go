package graph

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/odeint"
)

// GradientError compares the gradient of a scalar cost with central
// differences, and returns the largest relative error, in the Euclidean norm,
// over the input nodes wrt. A right gradient scores below about 1e-6 in float64
// (given tight solver tolerances) and 1e-2 in float32.
//
// It checks the gradient of gorgonia.Grad if that has been called on the cost, and
// otherwise that of [Grad]. It adds nodes to the graph, and
// runs it twice for each element, so give it a small model. All inputs need
// values, which are left as they were.
func GradientError(cost *G.Node, wrt ...*G.Node) (worst float64, err error) {
	errs, err := gradientErrors(cost, wrt, math.MaxInt)
	if err != nil {
		return math.Inf(1), fmt.Errorf("graph: cannot check the gradient: %w", err)
	}
	return slices.Max(errs), nil
}

// CheckField compares the derivatives of ode's field, as a solve computes them,
// with central differences. It does so at the time Start and at the present
// values of h0 and the parameters, along a few random directions, so it is cheap
// for a field of any size. Its error names each input whose gradient is wrong.
// Use it on a field that contains an op of your own. It leaves h0's graph alone.
func CheckField(ode ODE, h0 *G.Node) (err error) {
	defer inPackage(&err)
	errs, err := fieldErrors(ode, h0)
	if err != nil {
		return fmt.Errorf("cannot check the field: %w", err)
	}
	// Rounding and the differences' own error stay well below these.
	tolerance := 1e-5
	if h0.Dtype() == G.Float32 {
		tolerance = 2e-2
	}
	var wrong []error
	for i, n := range slices.Concat(G.Nodes{h0}, ode.Params, ode.PerRow) {
		if errs[i] > tolerance {
			wrong = append(wrong, fmt.Errorf("the field's gradient for %q is off by %.2g of its size: check the SymDiff of its ops, or move off any kink", n.Name(), errs[i]))
		}
	}
	return errors.Join(wrong...)
}

// fieldErrors checks one Euler step of length 1, which adds the field to the state.
func fieldErrors(ode ODE, h0 *G.Node) (errs []float64, err error) {
	const directions = 4
	defer guard(&err)
	step := ODE{Field: ode.Field, Params: ode.Params, PerRow: ode.PerRow, Start: ode.Start, Times: []float64{ode.Start + 1}, Context: ode.Context}
	step.Settings = odeint.Settings{Method: odeint.Euler, Steps: 1, Gradient: odeint.Checkpointed}
	inputs := slices.Concat(G.Nodes{h0}, ode.Params, ode.PerRow)
	if err := step.check(inputs); err != nil {
		return nil, err
	}
	g := G.NewGraph()
	for i, n := range inputs {
		values := make([]float64, size(n.Shape()))
		if err := readValue(values, n.Value()); err != nil {
			return nil, fmt.Errorf("%q: %w", n.Name(), err)
		}
		inputs[i] = input(g, fmt.Sprint("input", i), n.Dtype(), n.Shape(), G.WithValue(newValue(n.Dtype(), n.Shape(), values)))
	}
	step.Params, step.PerRow = inputs[1:][:len(ode.Params)], inputs[1+len(ode.Params):]
	solution, err := solve(step, inputs[0])
	if err != nil {
		return nil, err
	}
	weights := fixedLike(inputs[0], normals(rand.New(rand.NewPCG(1, 1)), size(h0.Shape())))
	return gradientErrors(G.Must(G.Sum(times(minus(solution.End(), inputs[0]), weights))), inputs, directions)
}

func normals(random *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = random.NormFloat64()
	}
	return values
}

// gradientErrors returns the relative error for each input. One with more
// elements than the limit is moved along that many random directions, and any
// other element by element.
func gradientErrors(cost *G.Node, wrt G.Nodes, limit int) (errs []float64, err error) {
	defer guard(&err)
	evaluate, vm, err := gradientMachine(cost, wrt)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, vm.Close()) }()
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range wrt {
		gradient := make([]float64, size(n.Shape()))
		if err := evaluate(n.Deriv(), gradient); err != nil {
			return nil, err
		}
		var claimed, numeric []float64
		for i := range min(len(gradient), limit) {
			direction := make([]float64, len(gradient))
			direction[i] = 1
			if len(gradient) > limit {
				direction = normals(random, len(gradient))
			}
			slope, err := centralDifference(n, direction, func(into []float64) error { return evaluate(cost, into) })
			if err != nil {
				return nil, err
			}
			claimed, numeric = append(claimed, floats.Dot(gradient, direction)), append(numeric, slope)
		}
		// The floor keeps rounding noise about a zero gradient from counting.
		scale := max(floats.Norm(claimed, 2), floats.Norm(numeric, 2), 1e-4)
		errs = append(errs, floats.Distance(claimed, numeric, 2)/scale)
	}
	if floats.HasNaN(errs) {
		return nil, errors.New("the cost or its gradient is not finite")
	}
	return errs, nil
}

// gradientMachine returns a function that runs the graph and reads the cost, or
// the gradient node of one of wrt.
func gradientMachine(cost *G.Node, wrt G.Nodes) (evaluate func(n *G.Node, into []float64) error, vm G.VM, err error) {
	if cost == nil || !cost.IsScalar() {
		return nil, nil, errors.New("the cost is not a scalar node")
	}
	if err := checkWeightNodes(wrt); err != nil {
		return nil, nil, err
	}
	if cost.Deriv() == nil {
		if _, err := grad(cost, wrt); err != nil {
			return nil, nil, err
		}
	}
	reads := map[*G.Node]*G.Value{cost: new(G.Value)}
	G.Read(cost, reads[cost])
	for _, n := range wrt {
		if n.Deriv() == nil {
			return nil, nil, fmt.Errorf("the graph was differentiated without %q: build it again", n.Name())
		}
		if reads[n.Deriv()] == nil {
			reads[n.Deriv()] = new(G.Value)
			G.Read(n.Deriv(), reads[n.Deriv()])
		}
	}
	vm, err = NewMachine(cost.Graph())
	return func(n *G.Node, into []float64) error {
		if err := vm.RunAll(); err != nil {
			return err
		}
		return readValue(into, *reads[n])
	}, vm, err
}

// centralDifference returns the cost's slope as n moves along a direction.
func centralDifference(n *G.Node, direction []float64, cost func(into []float64) error) (slope float64, err error) {
	values, moved := make([]float64, len(direction)), make([]float64, len(direction))
	if err := readValue(values, n.Value()); err != nil {
		return 0, err
	}
	// The step is near the cube root of the precision, relative to what moves.
	step := 1e-5
	if n.Dtype() == G.Float32 {
		step = 5e-3
	}
	length := floats.Norm(direction, 2)
	step *= max(1, floats.Norm(floats.MulTo(moved, values, direction), 2)/length) / length
	var ends [2]float64
	for side, by := range []float64{-step, step} {
		floats.AddScaledTo(moved, values, by, direction)
		err = errors.Join(err, writeValue(n.Value(), moved), cost(ends[side:side+1]))
	}
	return (ends[1] - ends[0]) / (2 * step), errors.Join(err, writeValue(n.Value(), values))
}
