package main

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"
)

// leastCost solves for the best 100 inputs directly, since x₂ is affine in them.
func leastCost(t *testing.T) (cost float64) {
	const n = 100
	a, b, x := mat.NewDense(2*n, n, nil), mat.NewVecDense(2*n, nil), []float64{2, -1}
	for k := range n {
		for j := range k {
			a.Set(k, j, 0.2*math.Pow(1.05, float64(k-1-j)))
		}
		a.Set(n+k, k, math.Sqrt(effort))
		b.SetVec(k, -x[1])
		cost, x = cost+x[0]*x[0], plant(x, 0)
	}
	var u, left mat.VecDense
	if err := u.SolveVec(a, b); err != nil {
		t.Fatal(err)
	}
	left.MulVec(a, &u)
	left.SubVec(&left, b)
	return cost + mat.Dot(&left, &left)
}

func TestTheLiftedRegulatorIsOptimal(t *testing.T) {
	lifted, linear, err := run(t.Context(), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if want := leastCost(t); !(math.Abs(lifted-want) < 1e-3*want && linear > 1.2*want) {
		t.Errorf("the costs are %v lifted and %v linear, where the least possible is %v", lifted, linear, want)
	}
}
