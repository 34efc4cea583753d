package graph

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"
)

// GradientError compares the gradient of a scalar cost with central
// differences, and returns the largest relative error, in the Euclidean norm,
// over the input nodes wrt. A right gradient scores below about 1e-6 in float64
// (given tight solver tolerances) and 1e-2 in float32.
//
// It calls gorgonia.Grad unless that has been done, adds nodes to the graph, and
// runs it twice for each element, so give it a small model. All inputs need
// values, which are left as they were.
func GradientError(cost *G.Node, wrt ...*G.Node) (worst float64, err error) {
	defer func() {
		if err != nil {
			worst, err = math.Inf(1), fmt.Errorf("graph: cannot check the gradient: %w", err)
		}
	}()
	defer guard(&err)
	if cost == nil || !cost.IsScalar() {
		return 0, errors.New("the cost is not a scalar node")
	}
	if err := checkWeightNodes(wrt); err != nil {
		return 0, err
	}
	if cost.Deriv() == nil {
		if _, err := G.Grad(cost, wrt...); err != nil {
			return 0, err
		}
	}
	reads := map[*G.Node]*G.Value{cost: new(G.Value)}
	G.Read(cost, reads[cost])
	for _, n := range wrt {
		if n.Deriv() == nil {
			return 0, fmt.Errorf("the graph was differentiated without %q: build it again", n.Name())
		}
		if reads[n.Deriv()] == nil {
			reads[n.Deriv()] = new(G.Value)
			G.Read(n.Deriv(), reads[n.Deriv()])
		}
	}
	vm, err := NewMachine(cost.Graph())
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, vm.Close()) }()
	evaluate := func(n *G.Node, into []float64) error {
		if err := vm.RunAll(); err != nil {
			return err
		}
		return readValue(into, *reads[n])
	}
	for _, n := range wrt {
		gradient := make([]float64, size(n.Shape()))
		if err := evaluate(n.Deriv(), gradient); err != nil {
			return 0, err
		}
		numeric, err := centralDifferences(n, func(into []float64) error { return evaluate(cost, into) })
		if err != nil {
			return 0, err
		}
		// The floor keeps rounding noise about a zero gradient from counting.
		scale := max(floats.Norm(gradient, 2), floats.Norm(numeric, 2), 1e-4)
		worst = max(worst, floats.Distance(gradient, numeric, 2)/scale)
	}
	if math.IsNaN(worst) {
		return 0, errors.New("the cost or its gradient is not finite")
	}
	return worst, nil
}

func centralDifferences(n *G.Node, cost func(into []float64) error) (slopes []float64, err error) {
	values := make([]float64, size(n.Shape()))
	if err := readValue(values, n.Value()); err != nil {
		return nil, err
	}
	step := 1e-5
	if n.Dtype() == G.Float32 {
		step = 5e-3
	}
	for i, v := range values {
		h := step * max(1, math.Abs(v))
		var ends [2]float64
		for side, moved := range []float64{v - h, v + h} {
			values[i] = moved
			err = errors.Join(err, writeValue(n.Value(), values), cost(ends[side:side+1]))
		}
		values[i] = v
		if err = errors.Join(err, writeValue(n.Value(), values)); err != nil {
			return nil, err
		}
		slopes = append(slopes, (ends[1]-ends[0])/(2*h))
	}
	return slopes, nil
}
