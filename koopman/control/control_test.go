package control

import (
	"context"
	"errors"
	"flag"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

var modes = []koopman.Mode{koopman.Relift, koopman.Linear}

// The problem is convex, so a plan is the best if no input can lower its cost
// alone. Cost and states are worked out here from the plant's own recurrence.
func TestPlansOfALinearPlantAreOptimal(t *testing.T) {
	check(t, flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(t *rapid.T) {
		feedthrough, steps := rapid.Bool().Draw(t, "feedthrough"), rapid.IntRange(1, 12).Draw(t, "steps")
		number := func(name string, low, high float64) float64 { return rapid.Float64Range(low, high).Draw(t, name) }
		rows, m := recurrence(secondOrder).record(feedthrough)
		limits := []Limit{{number("low", -5, 1), number("high", 1, 5)}, {-number("reach", 0, 200), math.Inf(1)}}
		weights, changes, path := []float64{number("w1", 0, 1), number("w2", 0, 1e-3)}, []float64{number("c1", 0, 2), 1e-4}, []float64{55, 60, number("end", 30, 70)}
		c := must(New(m, Settings{
			Horizon: steps, Mode: rapid.SampledFrom(modes).Draw(t, "mode"), Tolerance: 1e-13, Target: map[string]float64{"X1": 0},
			Weights: map[string]float64{"x1": 2, "u1": weights[0], "u2": weights[1]}, ChangeWeights: map[string]float64{"u1": changes[0], "u2": changes[1]},
			Limits: map[string]Limit{"u1": limits[0], "u2": limits[1]},
		}))
		if err := c.SetTarget("x1", path...); err != nil {
			t.Fatal(err)
		}
		plan := must(c.Plan(context.Background(), rows))
		run := func() (cost float64, states []float64) {
			x, before := [2]float64{rows.At(59, 0), rows.At(58, 0)}, rows.RawRowView(58)[1:]
			if feedthrough {
				before = rows.RawRowView(59)[1:]
			}
			for k := range steps {
				u := plan.Inputs.RawRowView(k)
				x = [2]float64{secondOrder(x, [2][]float64{u, before}), x[0]}
				cost += 2 * math.Pow(x[0]-path[min(k, 2)], 2)
				for j := range u {
					cost += weights[j]*u[j]*u[j] + changes[j]*(u[j]-before[j])*(u[j]-before[j])
				}
				states, before = append(states, x[0]), u
			}
			return cost, states
		}
		best, states := run()
		if !plan.Converged || math.Abs(plan.Cost-best) > 1e-6*(1+best) || !floats.EqualApprox(states, plan.States.RawMatrix().Data, 1e-7) {
			t.Fatalf("the plan is %+v, and its inputs give the cost %g and the states %v", plan, best, states)
		}
		inputs := plan.Inputs.RawMatrix().Data
		for i, u := range slices.Clone(inputs) {
			limit := limits[i%2]
			for _, change := range []float64{-1e-3, 1e-3} {
				inputs[i] = min(max(u+change*[]float64{1, 100}[i%2], limit.Low), limit.High)
				if cost, _ := run(); cost < best-1e-9*(1+best) || u < limit.Low || u > limit.High {
					t.Fatalf("input %d is %g within %v, and %g lowers the cost from %g by %g", i, u, limit, inputs[i], best, best-cost)
				}
			}
			inputs[i] = u
		}
	})
}

func TestTheLoopRemovesASteadyOffset(t *testing.T) {
	// The plant has a load, and a gain, that its model never saw.
	plant := func(x [2]float64, drives [2][]float64) float64 {
		return secondOrder(x, drives) + 0.7 + 0.1*drives[0][0]
	}
	for _, feedthrough := range []bool{false, true} {
		_, m := recurrence(secondOrder).record(feedthrough)
		for _, mode := range modes {
			offset := func(adaptation *float64) float64 {
				c := must(New(m, Settings{
					Mode: mode, Horizon: 8, Adaptation: adaptation, Target: map[string]float64{"x1": 60},
					ChangeWeights: map[string]float64{"u1": 1}, Limits: map[string]Limit{"u2": {20, 20}},
				}))
				x, before := [2]float64{50, 50}, []float64{0, 0}
				for range 200 {
					u := slices.Clone(must(c.Step(t.Context(), x[:1])))
					u[0] = math.Round(u[0]*1e9) / 1e9
					check(t, c.Applied(u))
					x, before = [2]float64{plant(x, [2][]float64{u, before}), x[0]}, u
				}
				return math.Abs(x[0] - 60)
			}
			if with, without := offset(nil), offset(new(0.0)); !(with < 1e-5 && without > 0.5) {
				t.Errorf("%s, feedthrough %t: the offset is %g with the estimate and %g without", mode, feedthrough, with, without)
			}
		}
	}
}

// With an exact model and free inputs, each step lands on its target, so a row out of place would show.
func TestTheLoopFollowsAPathWithoutLag(t *testing.T) {
	path := []float64{52, 49, 55, 51, 53}
	for _, feedthrough := range []bool{false, true} {
		rows, m := recurrence(secondOrder).record(feedthrough)
		c := must(New(m, Settings{Horizon: 3, Target: map[string]float64{"x1": 0}, Limits: map[string]Limit{"u2": {0, 0}}}))
		check(t, c.Reset(rows.Slice(0, 59, 0, 3)))
		check(t, c.SetTarget("x1", path...))
		x, before := [2]float64{rows.At(59, 0), rows.At(58, 0)}, rows.RawRowView(58)[1:]
		if feedthrough {
			before = rows.RawRowView(59)[1:]
			check(t, c.Applied(before))
		}
		for k := range 7 {
			u := slices.Clone(must(c.Step(t.Context(), x[:1])))
			if k == 3 { // an operator steps in
				u[0]++
				check(t, c.Applied(u))
			}
			x, before = [2]float64{secondOrder(x, [2][]float64{u, before}), x[0]}, u
			if want := path[min(k, 4)]; k != 3 && math.Abs(x[0]-want) > 1e-5 {
				t.Errorf("feedthrough %t: step %d reaches %g, want %g", feedthrough, k, x[0], want)
			}
		}
	}
}

func TestTheLoopGoesOnAfterAMissedSample(t *testing.T) {
	path := []float64{52, 49, 55, 51, 53, 50, 54}
	const missed = 2
	rows, m := recurrence(secondOrder).record(false)
	c := must(New(m, Settings{Horizon: 3, Target: map[string]float64{"x1": 0}, Limits: map[string]Limit{"u2": {0, 0}}}))
	check(t, c.Reset(rows.Slice(0, 59, 0, 3)))
	check(t, c.SetTarget("x1", path...))
	x, before := [2]float64{rows.At(59, 0), rows.At(58, 0)}, rows.RawRowView(58)[1:]
	for k, want := range path {
		u := before
		if k != missed {
			u = slices.Clone(must(c.Step(t.Context(), x[:1])))
		} else if _, err := c.Step(t.Context(), []float64{math.NaN()}); err == nil {
			t.Fatal("NaN was taken for a measurement")
		}
		x, before = [2]float64{secondOrder(x, [2][]float64{u, before}), x[0]}, u
		if k != missed && math.Abs(x[0]-want) > 1e-5 {
			t.Errorf("step %d reaches %g, want %g", k, x[0], want)
		}
	}
}

func bilinearModel(k task) *koopman.Model {
	return leastSquares(k.data(60, 20, 1), koopman.Config{Dictionary: koopman.Bilinear{Dictionary: koopman.Polynomial{Degree: 5}}})
}

func TestClosedLoopsCostWhatTheyDoOnTheTrueEquations(t *testing.T) {
	for _, k := range []task{duffing, pendulum} {
		best, _ := k.loop(t, k.onEquations())
		cost, measurements := k.loop(t, must(New(bilinearModel(k), k.settings())))
		if last := measurements[loopSteps-1]; !(math.Abs(cost/best-1) < 0.01 && floats.Norm(last, 2) < 0.02) {
			t.Errorf("%s: the cost is %g against %g, and the loop ends at %v", k.name, cost, best, last)
		}
	}
}

var inTheWell = mat.NewDense(1, 3, []float64{1, 0, 0})

func TestSoftLimits(t *testing.T) {
	m := bilinearModel(duffing)
	plan := func(name string, limit Limit) *Plan {
		s := duffing.settings()
		s.Horizon, s.Iterations, s.Limits[name] = 40, 1000, limit
		return must(must(New(m, s)).Plan(t.Context(), inTheWell))
	}
	free, slow := plan("x2", unlimited), plan("x2", Limit{-0.2, math.Inf(1)})
	fastest := func(p *Plan) float64 { return mat.Min(p.States.ColView(1)) }
	if !(fastest(free) < -0.4 && math.Abs(fastest(slow)+0.2) < 1e-3) || slow.Warnings != nil {
		t.Errorf("the speed reaches %g without the limit and %g with it, with the warnings %q", fastest(free), fastest(slow), slow.Warnings)
	}
	if far := plan("x1", Limit{-1, 0.5}); !strings.Contains(strings.Join(far.Warnings, ""), "outside its limits") || mat.Min(far.Inputs) < -1 {
		t.Errorf("a limit that the start is outside of gives %+v", far)
	}
}

func TestAStoppedSolveSaysSoAndKeepsTheLimits(t *testing.T) {
	s := duffing.settings()
	s.Iterations, s.Limits["u"] = 1, Limit{-0.7, -0.1}
	plan := must(must(New(bilinearModel(duffing), s)).Plan(t.Context(), inTheWell))
	if plan.Converged || plan.Iterations != 1 || !strings.Contains(strings.Join(plan.Warnings, ""), "did not converge") || mat.Min(plan.Inputs) < -0.7 || mat.Max(plan.Inputs) > -0.1 {
		t.Errorf("the plan is %+v, with the inputs %v", plan, plan.Inputs.RawMatrix().Data)
	}
}

func TestALongPlanForAnUnstablePlant(t *testing.T) {
	x, u := mat.NewDense(4, 1, []float64{0, 1, -1, 2}), mat.NewDense(4, 1, []float64{1, -2, 0.5, 0})
	var y mat.Dense
	y.Scale(1.5, x)
	y.Add(&y, u)
	m := leastSquares(must(series.Triples(1, x, u, &y)), koopman.Config{})
	c := must(New(m, Settings{Horizon: 300, Target: map[string]float64{"x1": 0}, Weights: map[string]float64{"u1": 1}}))
	plan := must(c.Plan(t.Context(), mat.NewDense(1, 2, []float64{1, 0})))
	// Riccati's equation p = 1 + a²p/(1 + p) gives the cost from x = 1, which counts that state too.
	if p := (2.25 + math.Sqrt(2.25*2.25+4)) / 2; !plan.Converged || math.Abs(plan.Cost-(p-1)) > 1e-6 {
		t.Errorf("the cost is %g, want %g; %q", plan.Cost, p-1, plan.Warnings)
	}
}

func TestAWarmStepAllocatesNothing(t *testing.T) {
	node := koopman.Learned{Layer: layers.NODE(8, 8, 3, 6, odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed})}
	for name, config := range map[string]koopman.Config{
		"node": {Dictionary: node, Delays: 1}, "driven": {Dictionary: koopman.Driven{Dictionary: node}},
		"bilinear": {Dictionary: koopman.Bilinear{Dictionary: koopman.RBF{Centres: 9}}},
	} {
		m := leastSquares(duffing.data(20, 20, 1), config)
		for _, mode := range modes {
			s := duffing.settings()
			s.Mode, s.Limits["x2"] = mode, Limit{-0.3, 0.3}
			c, ctx, x := must(New(m, s)), t.Context(), []float64{1, 0}
			must(c.Step(ctx, x))
			if n := testing.AllocsPerRun(5, func() {
				x[0] -= 0.01
				_ = c.SetTarget("x1", 0.1) // the name is known
				must(c.Step(ctx, x))
			}); n != 0 {
				t.Errorf("%s, %s: a step allocates %g times", name, mode, n)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	rows, m := recurrence(secondOrder).record(false)
	target := map[string]float64{"x1": 50}
	refusal := func(m *koopman.Model, s Settings) error {
		_, err := New(m, s)
		return err
	}
	second := func(_ any, err error) error { return err }
	c := must(New(m, Settings{Target: target}))
	free := leastSquares(must(systems.Simulate(t.Context(), systems.Duffing(), 5, 5, 1)), koopman.Config{})
	for want, err := range map[string]error{
		"has no inputs":           refusal(free, Settings{Target: target}),
		"there is no target":      refusal(m, Settings{}),
		`"y"; give one of x1, u1`: refusal(m, Settings{Target: map[string]float64{"y": 1}}),
		"u1 is an input":          refusal(m, Settings{Target: map[string]float64{"u1": 1}}),
		"named twice":             refusal(m, Settings{Target: map[string]float64{"x1": 1, "X1": 2}}),
		"contradict":              refusal(m, Settings{Target: target, Limits: map[string]Limit{"u1": {1, -1}}}),
		"at least 0":              refusal(m, Settings{Target: target, Weights: map[string]float64{"u1": -1}}),
		"x1 is a state":           refusal(m, Settings{Target: target, ChangeWeights: target}),
		"use relift or linear":    refusal(m, Settings{Target: target, Mode: "exact"}),
		"horizon is -1":           refusal(m, Settings{Target: target, Horizon: -1}),
		"not finite":              c.SetTarget("x1", math.NaN()),
		"too few rows":            c.Reset(rows.Slice(0, 1, 0, 3)),
		"has 2 columns":           c.Reset(rows.Slice(0, 5, 0, 2)),
		"has 2 values; give 1":    second(c.Step(t.Context(), []float64{1, 2})),
		"x1 is measured as NaN":   second(c.Step(t.Context(), []float64{math.NaN()})),
		"diverged":                second(c.Step(t.Context(), []float64{1e30})),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	stopped, stop := context.WithCancel(t.Context())
	stop()
	if _, err := c.Plan(stopped, rows); !errors.Is(err, context.Canceled) || c.Last() != nil {
		t.Errorf("a cancelled plan gave %v", err)
	}
}
