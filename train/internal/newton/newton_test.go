package newton

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// plain is a Problem that folds nothing, given by its residuals and their Jacobian.
type plain struct {
	rows int
	at   func(w []float64) (r []float64, j *mat.Dense)
}

func (p plain) Rows() int { return p.rows }

func (p plain) Evaluate(_ context.Context, w, folded []float64) (float64, error) {
	r, _ := p.at(w)
	copy(folded, r)
	return floats.Dot(r, r), nil
}

func (p plain) Linearise(_ context.Context, w []float64, into *Expansion) error {
	r, j := p.at(w)
	into.Cost = floats.Dot(r, r)
	copy(into.Folded, r)
	copy(into.Jacobian.Data, j.RawMatrix().Data)
	mat.NewVecDense(len(w), into.Gradient).MulVec(j.T(), mat.NewVecDense(len(r), r))
	return nil
}

func steps(t *testing.T, s *Solver, p Problem, n int) {
	for range n {
		if _, err := s.Step(t.Context(), p); err != nil {
			t.Fatal(err)
		}
	}
}

func TestANarrowCurvedValleyIsFollowedInFewSteps(t *testing.T) {
	const steep = 100 // Rosenbrock's function with walls ten times as steep
	s := &Solver{Weights: []float64{-1.2, 1}}
	steps(t, s, plain{2, func(w []float64) ([]float64, *mat.Dense) {
		return []float64{steep * (w[1] - w[0]*w[0]), 1 - w[0]}, mat.NewDense(2, 2, []float64{-2 * steep * w[0], steep, -1, 0})
	}}, 20)
	if math.Hypot(s.Weights[0]-1, s.Weights[1]-1) > 1e-9 {
		t.Errorf("it ends at %v, want [1 1]", s.Weights)
	}
}

func TestALinearProblemEndsAtItsRidgeSolutionOnAnyThreads(t *testing.T) {
	const rows, n, decay = 211, 53, 3.0
	random := rand.New(rand.NewPCG(1, 2))
	j, target, anchor := mat.NewDense(rows, n, nil), mat.NewVecDense(rows, nil), make([]float64, n)
	for _, values := range [][]float64{j.RawMatrix().Data, target.RawVector().Data, anchor} {
		for i := range values {
			values[i] = random.NormFloat64()
		}
	}
	p := plain{rows, func(w []float64) ([]float64, *mat.Dense) {
		var r mat.VecDense
		r.MulVec(j, mat.NewVecDense(n, w))
		r.SubVec(&r, target)
		return r.RawVector().Data, j
	}}
	// (JᵀJ + λI)·w = Jᵀt + λ·anchor
	var left mat.Dense
	var right, want mat.VecDense
	left.Mul(j.T(), j)
	left.Add(&left, mat.NewDiagDense(n, slices.Repeat([]float64{decay}, n)))
	right.MulVec(j.T(), target)
	right.AddScaledVec(&right, decay, mat.NewVecDense(n, anchor))
	if err := want.SolveVec(&left, &right); err != nil {
		t.Fatal(err)
	}
	solve := func(threads int) []float64 {
		s := &Solver{Weights: make([]float64, n), Decay: slices.Repeat([]float64{decay}, n), Anchor: anchor, Threads: threads}
		steps(t, s, p, 5)
		return s.Weights
	}
	if got := solve(1); !floats.EqualApprox(got, want.RawVector().Data, 1e-7) || !slices.Equal(got, solve(3)) {
		t.Errorf("one thread ends at %v and three at %v, want %v", got, solve(3), want.RawVector().Data)
	}
}
