package koopman_test

import (
	"math"
	"math/cmplx"
	"slices"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// duffingFlow is accurate to about 1e-5 a step, and needs no training.
var duffingFlow = sync.OnceValue(func() *koopman.Model {
	return fitFixed(duffing(400, 10, 1), koopman.Config{Dictionary: koopman.Polynomial{Degree: 7}}, 0)
})

var duffingAhead = sync.OnceValue(func() *koopman.Model {
	m := must(duffingFlow().WithLookAhead(ctx, duffing(400, 10, 1), duffing(100, 10, 2), koopman.LookAhead{}))
	return must(m.Verify(ctx, duffing(100, 10, 2), true))
})

// well is the eigenvalue of the linearisation ẍ = −0.5ẋ − 2x, over a step of 0.25.
var well = cmplx.Exp(0.25 * complex(-0.25, math.Sqrt(31)/4))

func linearError(m *koopman.Model, data koopman.Data) float64 {
	return must(m.Evaluate(ctx, data, koopman.Trial{Mode: koopman.Linear})).ERecon
}

func TestTheLookAheadModelForecastsAndExplains(t *testing.T) {
	m, test := reopened(t, duffingAhead()), duffing(100, 300, 3)
	relift := must(m.Evaluate(ctx, test, koopman.Trial{})).ERecon
	within(t, "the linear error", linearError(m, test), 0, min(1.5*relift, 1e-3))
	within(t, "the re-lifted error", relift, must(duffingFlow().Evaluate(ctx, test, koopman.Trial{})).ERecon, 0)
	if a := must(m.Agreement(ctx, test, 10)); a.Steps != a.Tried || a.Tried <= m.LookAheadSteps() {
		t.Errorf("the forecasts agree for %+v, with a look-ahead of %d", a, m.LookAheadSteps())
	}
	if a := must(duffingFlow().Agreement(ctx, test, 10)); a.Steps > 30 {
		t.Errorf("the polynomials' own K agrees for %d steps", a.Steps)
	}
	s := must(m.Spectrum())
	first, square := s.Pairs[s.Leading()[2]], pairNear(m, well*well)
	within(t, "the leading eigenvalue's error", cmplx.Abs(first.Value-well), 0, 2e-4)
	if first.Doubtful || first.Factors != nil || !slices.Equal(square.Factors, []int{s.Leading()[2], s.Leading()[2]}) || !s.HeldOut {
		t.Errorf("the leading pair is doubtful: %v, with factors %v, and its square's are %v", first.Doubtful, first.Factors, square.Factors)
	}
	lifted := must(m.Lift(ctx, mat.NewDense(3, 2, []float64{-1.2, 0.1, 0.9, 0.3, -0.8, -0.2})))
	if basins := must(m.Basins(lifted, 0)); !slices.Equal(basins.Labels, []int{0, 1, 0}) {
		t.Errorf("the basins are %v", basins.Labels)
	}
}

func TestKTheLiftAndTheModesFitEachOther(t *testing.T) {
	m, start := duffingAhead(), row(1.3, -1.6)
	want := must(m.Forecast(ctx, start, koopman.Request{Steps: 3, Mode: koopman.Linear}))
	a, _, c := m.StateSpace()
	psi := must(m.Lift(ctx, start))
	alike(t, "C·A·A·ψ", times(c, times(a, times(a, psi.T()))).T(), rowsOf(want, 1, 2), 1e-9)
	alike(t, "the sum over modes", must(m.Expand(ctx, start, []float64{1, 2, 3}, nil)), want, 1e-8)
	alike(t, "a re-lifting stepper's Ψ", row(must(must(m.NewStepper(start, koopman.Relift)).Lifted(ctx))...), psi, 1e-9)
}

func TestALookAheadWorksWithInputsDelaysAndLimits(t *testing.T) {
	config := koopman.Config{Dictionary: koopman.Concat{smallNODE(), koopman.Driven{Dictionary: koopman.Fourier{Features: 3}}}, Delays: 1, Feedthrough: true, Saturate: true}
	data, history := withInput(clipped(1)), rowsOf(clipped(2), 20, 22)
	m := reopened(t, must(fitFixed(data, config, 0.01).WithLookAhead(ctx, data, data, koopman.LookAhead{Steps: 3, Functions: 8})))
	if len(m.Functions()) != 8 || m.LookAheadSteps() != 3 {
		t.Fatalf("there are %d functions that look %d steps ahead", len(m.Functions()), m.LookAheadSteps())
	}
	// The input's effect can be seen only in steps under the data's own inputs.
	step := koopman.Trial{Mode: koopman.Linear, Horizon: 1}
	if got, dmd := must(m.Evaluate(ctx, data, step)).RMSE, must(must(m.Baseline()).Evaluate(ctx, data, step)).RMSE; got > 1.2*dmd {
		t.Errorf("the linear error is %g, where DMD's is %g", got, dmd)
	}
	g := G.NewGraph()
	e := must(m.Encoder(must(graph.Constant(g, []int{1, 4}, flat(history))), true))
	var lifted G.Value
	G.Read(e.Lifted, &lifted)
	check(must(graph.NewMachine(g)).RunAll())
	alike(t, "the encoder's Ψ", row(lifted.Data().([]float64)...), must(m.Lift(ctx, history)), 1e-7)
}

func TestALookAheadFollowsAnUpdate(t *testing.T) {
	system := func(decay float64, seed uint64) koopman.Data {
		return mapped(200, 2, seed, func(x []float64) []float64 { return []float64{decay * x[0], 0.5*x[1] + x[0]*x[0]} })
	}
	flow := fitFixed(system(0.9, 1), koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 0)
	m := reopened(t, must(flow.WithLookAhead(ctx, system(0.9, 1), system(0.9, 2), koopman.LookAhead{Steps: 10, Functions: 4})))
	within(t, "the error of the eigenvalue 0.81", cmplx.Abs(pairNear(m, 0.81).Value-0.81), 0, 1e-6)
	m = reopened(t, must(m.Update(ctx, system(0.8, 3), 0)))
	within(t, "the error of the eigenvalue 0.64", cmplx.Abs(pairNear(m, 0.64).Value-0.64), 0, 1e-6)
	within(t, "the linear error", linearError(m, system(0.8, 4)), 0, 1e-6)
}

func TestTheTrainedKIsKeptWhereItIsAsGood(t *testing.T) {
	data := setOf(1, orbit(rotation(0.98, 0.4), []float64{1, 0}, 100))
	m := fitFixed(data, koopman.Config{}, 0)
	if steps := must(m.WithLookAhead(ctx, data, data, koopman.LookAhead{})).LookAheadSteps(); steps != 0 {
		t.Errorf("a linear system looks %d steps ahead", steps)
	}
	refused(t, failure(m.WithLookAhead(ctx, data, data, koopman.LookAhead{Functions: 3})), "give more")
	refused(t, failure(m.WithLookAhead(ctx, data, data, koopman.LookAhead{Steps: 2, Functions: 9})), "look further")
}

func TestALookAheadDoesNotDependOnThreads(t *testing.T) {
	data := duffing(150, 10, 1)
	k := func(threads int) *mat.Dense {
		return must(duffingFlow().On(threads, nil).WithLookAhead(ctx, data, data, koopman.LookAhead{Steps: 20, Functions: 15})).K()
	}
	alike(t, "K", k(3), k(1), 0)
}

func TestModesThatStandForATransientGetAWarning(t *testing.T) {
	warned := func(m *koopman.Model, of string) bool {
		return strings.Contains(strings.Join(must(m.Spectrum()).Warnings, " "), of)
	}
	// Its starts leave 0 at a rate of 0.05, and settle at ±1 twice as fast.
	bistable := func(seed uint64) koopman.Data {
		return mapped(400, 1, seed, func(x []float64) []float64 { return []float64{1.05*x[0] - 0.05*x[0]*x[0]*x[0]} })
	}
	flow := fitFixed(bistable(1), koopman.Config{Dictionary: koopman.Polynomial{Degree: 3}}, 0)
	m := must(flow.WithLookAhead(ctx, bistable(1), bistable(2), koopman.LookAhead{Steps: 200, Functions: 20}))
	if m = must(m.Verify(ctx, bistable(2), true)); !warned(m, "crowd") || warned(m, "rest on only") {
		t.Errorf("the warnings are %q", must(m.Spectrum()).Warnings)
	}
	if !warned(must(m.Update(ctx, setOf(1, row(0.5, 0.51875).T()), 1)), "rest on only") {
		t.Error("residuals on one pair get no warning")
	}
}

func TestALookAheadKeepsAnglesOnTheirCircleInAGraph(t *testing.T) {
	rows := tabulated(100, func(k float64) []float64 { return []float64{k/3 + math.Sin(k/3)} })
	data := must(must(series.New(1, rows)).WithAngles(2 * math.Pi))
	m := must(fitFixed(data, koopman.Config{Dictionary: smallNODE()}, 0.01).WithLookAhead(ctx, data, data, koopman.LookAhead{Steps: 4, Functions: 6}))
	g := G.NewGraph()
	e := must(m.Encoder(must(graph.Constant(g, []int{1, 2}, []float64{math.Cos(1), math.Sin(1)})), true))
	var lifted G.Value
	G.Read(e.Lifted, &lifted)
	check(must(graph.NewMachine(g)).RunAll())
	alike(t, "the encoder's Ψ", row(lifted.Data().([]float64)...), must(m.Lift(ctx, row(1))), 1e-7)
}
