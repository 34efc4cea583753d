package train

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

type gorgoniaWeights struct{ value, grad *tensor.Dense }

func (w gorgoniaWeights) Value() G.Value         { return w.value }
func (w gorgoniaWeights) Grad() (G.Value, error) { return w.grad, nil }

func TestAdamMatchesGorgonias(t *testing.T) {
	random, ours, grad := rand.New(rand.NewPCG(1, 2)), make([]float64, 12), make([]float64, 12)
	theirs := slices.Clone(ours)
	dense := func(v []float64) *tensor.Dense { return tensor.New(tensor.WithShape(3, 4), tensor.WithBacking(v)) }
	o, solver := newOptimizer(Adam, [][]int{{3, 3}, {3}}), G.NewAdamSolver(G.WithLearnRate(0.01))
	for step := range 100 {
		for i := range grad {
			grad[i] = (0.5 + random.NormFloat64()) * math.Pow(10, float64(i-8))
		}
		o.step(ours, grad, 0.01)
		if err := solver.Step([]G.ValueGrad{gorgoniaWeights{dense(theirs), dense(slices.Clone(grad))}}); err != nil {
			t.Fatal(err)
		}
		if !floats.EqualApprox(ours, theirs, 1e-12) {
			t.Fatalf("at step %d ours is %v and Gorgonia's %v", step, ours, theirs)
		}
	}
}

func TestSOAPBeatsAdamInASlantedValley(t *testing.T) {
	left := func(kind Optimizer) (loss float64) {
		o, w := newOptimizer(kind, [][]int{{2, 1}}), []float64{1, -0.8}
		for step := range 2000 {
			steep, flat := w[0]+w[1], w[0]-w[1]
			loss = 1e4*steep*steep + flat*flat
			o.step(w, []float64{2e4*steep + 2*flat, 2e4*steep - 2*flat}, 0.003*Cosine.at(step, 2000))
		}
		return loss
	}
	if soap, adam := left(SOAP), left(Adam); !(soap < adam/10) {
		t.Errorf("SOAP ends at %g and Adam at %g", soap, adam)
	}
}
