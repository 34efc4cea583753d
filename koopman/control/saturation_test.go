package control

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// tank runs dry at 0 and overflows at 1.
func tank(x, u float64) float64 { return min(max(0.97*x+0.3*u, 0), 1) }

func tankModel(t *testing.T) *koopman.Model {
	m := leastSquares(recorded(tank, 1.2), koopman.Config{Saturate: true})
	if low, high := m.Limits(); low[0] != 0 || high[0] != 1 {
		t.Fatalf("the tank's levels are %v and %v", low, high)
	}
	return m
}

func tankSettings(target float64) Settings {
	return Settings{Horizon: 10, Target: map[string]float64{"x1": target}, Limits: map[string]Limit{"u1": {-1, 1.2}}}
}

func TestAPlanDoesNotStayAtASaturationLevel(t *testing.T) {
	for _, target := range []float64{0.05, 0.95} {
		plan := must(must(New(tankModel(t), tankSettings(target))).Plan(t.Context(), mat.NewDense(1, 2, []float64{1 - target, 0})))
		settled := plan.States.Slice(5, 10, 0, 1)
		if !(target-mat.Min(settled) < 1e-4 && mat.Max(settled)-target < 1e-4) || !plan.Converged {
			t.Errorf("for the target %g the plan has the states %v", target, plan.States.RawMatrix().Data)
		}
	}
}

func TestTheLoopLeavesASaturationLevel(t *testing.T) {
	m := tankModel(t)
	for _, c := range []struct{ first, second, load float64 }{{-0.2, 0.5, 0}, {1.2, 0.5, 0}, {0.95, 0.95, -0.5}, {0, 0.1, 0.7}} {
		s := tankSettings(c.first)
		s.ChangeWeights = map[string]float64{"u1": 0.01}
		controller, x := must(New(m, s)), 0.5
		for k := range 200 {
			if k == 20 {
				check(t, controller.SetTarget("x1", c.second))
			}
			x = tank(x, must(controller.Step(t.Context(), []float64{x}))[0]+c.load)
		}
		if math.Abs(x-c.second) > 1e-4 {
			t.Errorf("%+v: the loop ends at %g", c, x)
		}
	}
}

func TestAPlantPastALevelDoesNotWindTheEstimateUp(t *testing.T) {
	c := must(New(tankModel(t), tankSettings(1.2)))
	for range 300 {
		must(c.Step(t.Context(), []float64{1.1}))
	}
	if d := c.disturbance[0]; math.Abs(d) > 1 {
		t.Errorf("the disturbance is %g times the state's scale", d)
	}
}
