package odeint_test

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/odeint"
)

// spiral is non-linear and depends on time; spiralAt is one of its solutions.
func spiral(t float64, y, d vec) {
	squared := y[0]*y[0] + y[1]*y[1]
	grow, turn := 1-squared, 1+t
	d[0], d[1] = grow*y[0]-turn*y[1], grow*y[1]+turn*y[0]
}

func spiralAt(t float64) vec {
	radius, angle := 1/math.Sqrt(1+3*math.Exp(-2*t)), t+t*t/2
	return vec{radius * math.Cos(angle), radius * math.Sin(angle)}
}

// equalSteps cuts a span into equal steps. Radau5 has no fixed grid, so its
// steps are capped under an AbsTol that they just meet, while RelTol keeps
// Newton's iteration tight.
func equalSteps(m odeint.Method, span float64, steps int) odeint.Settings {
	if m != odeint.Radau5 {
		return odeint.Settings{Method: m, Steps: steps}
	}
	h := span / float64(steps)
	return odeint.Settings{Method: m, FirstStep: h, MaxStep: h, RelTol: 2e-10, AbsTol: 2 * math.Pow(h, 4)}
}

var orders = []struct {
	method      odeint.Method
	steps       int // enough to reach the asymptotic range
	order       float64
	interpolant float64 // one less than the power of h in one step's error
}{
	{odeint.Euler, 256, 1, 1},
	{odeint.Midpoint, 128, 2, 2},
	{odeint.Heun, 128, 2, 2},
	{odeint.Bosh3, 128, 3, 3},
	{odeint.RK4, 64, 4, 3},
	{odeint.Dopri5, 192, 5, 4},
	{odeint.Tsit5, 64, 5, 4},
	{odeint.Dop853, 12, 8, 7},
	{odeint.Radau5, 16, 5, 3},
}

func TestOrderOfConvergence(t *testing.T) {
	const span = 2
	for _, c := range orders {
		miss := func(steps int) float64 {
			y, stats := solve(t, equalSteps(c.method, span, steps), odeint.Func(spiral), 0, spiralAt(0), vec{span})
			if stats.Accepted != steps {
				t.Fatalf("%v took %d steps, want %d", c.method, stats.Accepted, steps)
			}
			return floats.Distance(y, spiralAt(span), 2)
		}
		got := math.Log2(miss(c.steps) / miss(2*c.steps))
		t.Logf("%-8v order %.2f", c.method, got)
		if !(math.Abs(got-c.order) < 0.3) {
			t.Errorf("%v: order %.2f, want %g", c.method, got, c.order)
		}
	}
}

// One step from the exact state isolates the interpolant's own error.
func TestOrderOfDenseOutput(t *testing.T) {
	const t0 = 0.5
	for _, c := range orders {
		miss := func(h float64) (worst float64) {
			solution, _, err := newSolver(t, equalSteps(c.method, h, 1)).SolveDense(t.Context(), odeint.Func(spiral), t0, spiralAt(t0), t0+h)
			if err != nil || len(solution.Times()) != 2 {
				t.Fatalf("%v: want one step, got error %v", c.method, err)
			}
			y := make(vec, 2)
			for _, theta := range (vec{0.1, 0.3, 0.5, 0.7, 0.9}) {
				if err := solution.At(t0+theta*h, y); err != nil {
					t.Fatal(err)
				}
				worst = max(worst, floats.Distance(y, spiralAt(t0+theta*h), 2))
			}
			return worst
		}
		h := 1 / float64(c.steps)
		got := math.Log2(miss(h)/miss(h/2)) - 1
		t.Logf("%-8v order %.2f", c.method, got)
		if !(math.Abs(got-c.interpolant) < 0.3) {
			t.Errorf("%v: order %.2f, want %g", c.method, got, c.interpolant)
		}
	}
}

func TestErrorFollowsTolerance(t *testing.T) {
	times := floats.Span(make(vec, 40), 0.1, 4)
	for _, m := range adaptive {
		for _, pi := range []bool{false, true} {
			for _, tol := range (vec{1e-4, 1e-7, 1e-10}) {
				out, _ := solve(t, odeint.Settings{Method: m, PIControl: pi, RelTol: tol, AbsTol: tol}, odeint.Func(spiral), 0, spiralAt(0), times)
				for i, at := range times {
					if miss := floats.Distance(out[2*i:2*i+2], spiralAt(at), 2); !(miss < 100*tol) {
						t.Errorf("%v, PI %t: error %.2g at t = %g under tolerance %g", m, pi, miss, at, tol)
					}
				}
			}
		}
	}
}
