package odeint_test

import (
	"flag"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/odeint"
)

// check runs a property from a fixed seed, unless -rapid.seed gives another.
func check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		if err := seed.Set("1"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, property)
}

// linear is y' = A·y, with A stored by rows; its parameters are A.
type linear vec

func (l linear) Derivative(_ float64, y, d vec) error {
	for i := range d {
		d[i] = floats.Dot(l[i*len(y):(i+1)*len(y)], y)
	}
	return nil
}

func (l linear) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) error {
	n := len(y)
	clear(ay)
	for i := range n {
		floats.AddScaled(ay, a[i], l[i*n:(i+1)*n])
		if weight != 0 {
			floats.AddScaled(grad[i*n:(i+1)*n], weight*a[i], y)
		}
	}
	return l.Derivative(t, y, d)
}

func drawVec(t *rapid.T, name string, n int) vec {
	return rapid.SliceOfN(rapid.Float64Range(-1, 1), n, n).Draw(t, name)
}

// drawProblem draws a linear system and times that run either way, and that
// often repeat or equal t0.
func drawProblem(t *rapid.T) problem {
	n := rapid.IntRange(1, 9).Draw(t, "components")
	p := problem{sys: linear(drawVec(t, "matrix", n*n)), params: n * n, t0: rapid.Float64Range(-5, 5).Draw(t, "t0"), y0: drawVec(t, "y0", n)}
	direction, time := rapid.SampledFrom(vec{1, -1}).Draw(t, "direction"), p.t0
	for _, gap := range rapid.SliceOfN(rapid.OneOf(rapid.Just(0.0), rapid.Float64Range(0, 0.3)), 1, 5).Draw(t, "gaps") {
		time += direction * gap
		p.times = append(p.times, time)
	}
	p.cotangents = drawVec(t, "cotangents", n*len(p.times))
	return p
}

func drawSettings(t *rapid.T, from []odeint.Method) odeint.Settings {
	s := odeint.Settings{
		Method:      rapid.SampledFrom(from).Draw(t, "method"),
		PIControl:   rapid.Bool().Draw(t, "pi"),
		Checkpoints: rapid.IntRange(0, 4).Draw(t, "checkpoints"),
	}
	if !slices.Contains(adaptive, s.Method) || s.Method != odeint.Radau5 && rapid.Bool().Draw(t, "fixed") {
		s.Steps = rapid.IntRange(1, 30).Draw(t, "steps")
	}
	return s
}

func (p problem) statesBy(t *rapid.T, s *odeint.Solver) vec {
	out := make(vec, len(p.times)*len(p.y0))
	if _, err := s.Solve(t.Context(), p.sys, p.t0, p.y0, p.times, out); err != nil {
		t.Fatal(err)
	}
	return out
}

func (p problem) gradientBy(t *rapid.T, s *odeint.Solver) odeint.Gradients {
	solved := odeint.Solved{T0: p.t0, Y0: p.y0, Times: p.times, States: p.statesBy(t, s)}
	g := odeint.Gradients{Y0: make(vec, len(p.y0)), Params: make(vec, p.params), Times: make(vec, 1+len(p.times))}
	if _, err := s.Backward(t.Context(), p.sys, solved, p.cotangents, g); err != nil {
		t.Fatal(err)
	}
	return g
}

func near(t *rapid.T, got, want vec, tol float64) {
	if !(floats.Distance(got, want, 2) <= tol*(1+floats.Norm(want, 2))) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func TestPropertyLinearSystemsFollowTheMatrixExponential(t *testing.T) {
	check(t, func(t *rapid.T) {
		p := drawProblem(t)
		n := len(p.y0)
		out := p.statesBy(t, newSolver(t, odeint.Settings{Method: rapid.SampledFrom(adaptive).Draw(t, "method")}))
		for i, time := range p.times {
			var scaled, flow mat.Dense
			var want mat.VecDense
			scaled.Scale(time-p.t0, mat.NewDense(n, n, p.sys.(linear)))
			flow.Exp(&scaled)
			want.MulVec(&flow, mat.NewVecDense(n, p.y0))
			near(t, out[i*n:(i+1)*n], want.RawVector().Data, 1e-5)
		}
	})
}

func TestPropertyOutputsAreSamplesOfTheDenseSolution(t *testing.T) {
	check(t, func(t *rapid.T) {
		p, s := drawProblem(t), newSolver(t, drawSettings(t, methods))
		out, n := p.statesBy(t, s), len(p.y0)
		solution, _, err := s.SolveDense(t.Context(), p.sys, p.t0, p.y0, p.times[len(p.times)-1])
		if err != nil {
			t.Fatal(err)
		}
		for i, time := range p.times {
			near(t, at(t, solution, time, n), out[i*n:(i+1)*n], 1e-14)
		}
	})
}

func TestPropertyEarlierCallsLeaveNoTrace(t *testing.T) {
	check(t, func(t *rapid.T) {
		settings := drawSettings(t, methods)
		if settings.Steps > 0 || rapid.Bool().Draw(t, "checkpointed") {
			settings.Gradient = odeint.Checkpointed
		}
		result := func(p problem, s *odeint.Solver) vec {
			if settings.Method == odeint.Radau5 {
				return p.statesBy(t, s)
			}
			return append(p.statesBy(t, s), flat(p.gradientBy(t, s))...)
		}
		used, earlier, p := newSolver(t, settings), drawProblem(t), drawProblem(t)
		result(earlier, used)
		if _, err := used.Solve(t.Context(), relax{rate: math.NaN()}, 0, p.y0, vec{1}, make(vec, len(p.y0))); err == nil {
			t.Fatal("a NaN slope went unreported")
		}
		near(t, result(p, used), result(p, newSolver(t, settings)), 0)
	})
}

// The steps of a linear system are a linear map M, and ⟨c, M·y0⟩ = ⟨Mᵀc, y0⟩.
func TestPropertyCheckpointedIsTheTransposeOfTheSolve(t *testing.T) {
	check(t, func(t *rapid.T) {
		p, settings := drawProblem(t), drawSettings(t, explicit)
		settings.Gradient = odeint.Checkpointed
		s := newSolver(t, settings)
		near(t, vec{floats.Dot(p.gradientBy(t, s).Y0, p.y0)}, vec{floats.Dot(p.cotangents, p.statesBy(t, s))}, 1e-11)
	})
}

func TestPropertyGradientModesAgree(t *testing.T) {
	check(t, func(t *rapid.T) {
		p := drawProblem(t)
		// The steps resolve the state, not the cotangent: the cap covers a state at rest.
		settings := odeint.Settings{Method: rapid.SampledFrom(adaptiveExplicit).Draw(t, "method"), MaxStep: 0.01}
		adjoint := p.gradientBy(t, newSolver(t, settings))
		settings.Gradient = odeint.Checkpointed
		near(t, flat(adjoint), flat(p.gradientBy(t, newSolver(t, settings))), 1e-4)
		// Shifting all times together changes nothing in an autonomous system.
		near(t, vec{-adjoint.Times[0]}, vec{floats.Sum(adjoint.Times[1:])}, 1e-5)
	})
}
