package control

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// recorded is a run of a plant with one state and one input, which lies within ±reach.
func recorded(plant func(x, u float64) float64, reach float64) *series.Set {
	random, x, u := rand.New(rand.NewPCG(1, 1)), mat.NewDense(2000, 1, nil), mat.NewDense(1999, 1, nil)
	for k := range 1999 {
		u.Set(k, 0, reach*(2*random.Float64()-1))
		x.Set(k+1, 0, plant(x.At(k, 0), u.At(k, 0)))
	}
	return must(must(series.New(1, x)).WithInputs(u))
}

func TestAnAngleIsSteeredTheShortWayRound(t *testing.T) {
	heading := func(x, u float64) float64 { return math.Mod(x+u+360, 360) }
	d := koopman.Driven{Dictionary: koopman.Polynomial{Degree: 5}}
	m := leastSquares(must(recorded(heading, 20).WithAngles(360, 0)), koopman.Config{Dictionary: d})
	for high, want := range map[float64]float64{90: 15, 10: 10} {
		c := must(New(m, Settings{Horizon: 5, Target: map[string]float64{"x1": 15}, Limits: map[string]Limit{"u1": {-10, 10}, "x1": {-90, high}}}))
		plan := must(c.Plan(t.Context(), mat.NewDense(1, 2, []float64{350, 0})))
		if first, end := plan.Inputs.At(0, 0), plan.States.At(4, 0); first != 10 || math.Abs(end-want) > 0.01 || plan.Warnings != nil {
			t.Errorf("under a limit of %g the plan starts with %g and ends at %g, want 10 and %g; %q", high, first, end, want, plan.Warnings)
		}
	}
}

func TestTheOpenSideOfAnAnglesLimitEndsAtItsSeam(t *testing.T) {
	heading := func(x, u float64) float64 { return math.Mod(x+u+360, 360) }
	m := leastSquares(must(recorded(heading, 20).WithAngles(360, 0)), koopman.Config{Dictionary: koopman.Driven{Dictionary: koopman.Polynomial{Degree: 5}}})
	s := Settings{Horizon: 5, Target: map[string]float64{"x1": 15}, Limits: map[string]Limit{"u1": {-10, 10}, "x1": {300, math.Inf(1)}}}
	plan := must(must(New(m, s)).Plan(t.Context(), mat.NewDense(1, 2, []float64{345, 0})))
	if first, end := plan.Inputs.At(0, 0), plan.States.At(4, 0); first != 10 || math.Abs(end-360) > 0.5 || plan.Warnings != nil {
		t.Errorf("the plan starts with %g and ends at %g, want 10 and 360; %q", first, end, plan.Warnings)
	}
	s.Limits["x1"] = Limit{300, 20}
	if _, err := New(m, s); err == nil || !strings.Contains(err.Error(), "add the period of 360") {
		t.Errorf("limits across the seam gave %v", err)
	}
}

func TestAnInputMayBeAnAngle(t *testing.T) {
	valve := func(x, u float64) float64 { return 0.5*x + math.Sin(u*math.Pi/180) + 0.3*math.Cos(u*math.Pi/180) }
	m := leastSquares(must(recorded(valve, 180).WithAngles(0, 360)), koopman.Config{})
	s := Settings{Horizon: 1, Target: map[string]float64{"x1": 0.9}, Weights: map[string]float64{"u1": 1e-4}, Tolerance: 1e-12}
	u := must(must(New(m, s)).Step(t.Context(), []float64{0}))[0]
	cost := func(u float64) float64 { return math.Pow(valve(0, u)-0.9, 2) + 1e-4*u*u }
	if !(cost(u) < cost(u-0.01) && cost(u) < cost(u+0.01)) {
		t.Errorf("the input %g is not the best", u)
	}
	s.Mode = koopman.Linear
	if _, err := New(m, s); err == nil || !strings.Contains(err.Error(), "u1 is an angle") {
		t.Errorf("the linear model gave %v", err)
	}
}

func TestAModelInContinuousTime(t *testing.T) {
	data := recorded(func(x, u float64) float64 { return 0.5*x + u }, 1)
	// dx/dt = u − x/2 − x³/5, in the data's own units.
	m := leastSquares(data, koopman.Config{Dictionary: koopman.Polynomial{}, Raw: true})
	m = must(m.WithField(t.Context(), data, koopman.Field{Rates: mat.NewDense(5, 1, []float64{0, -0.5, 0, -0.2, 1}), Substep: 0.25}))
	plan := must(must(New(m, Settings{Horizon: 4, Target: map[string]float64{"x1": 1}})).Plan(t.Context(), mat.NewDense(1, 2, nil)))
	if u := plan.Inputs.At(3, 0); math.Abs(u-0.7) > 1e-6 || !plan.Converged {
		t.Errorf("x = 1 is held by %g, want 0.7; %q", u, plan.Warnings)
	}
}
