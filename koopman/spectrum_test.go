package koopman_test

import (
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
)

var textbook = koopman.Config{Dictionary: koopman.Identity{NoConstant: true}, Raw: true}

// parabola is a map under which x₁ᵃ(x₂ − c·x₁²)ᵇ is an eigenfunction with eigenvalue 0.9ᵃ·0.5ᵇ.
func parabola(x []float64) []float64 { return []float64{0.9 * x[0], 0.5*x[1] + x[0]*x[0]} }

func TestKnownEigenvaluesAreVerifiedAndSpuriousOnesMarked(t *testing.T) {
	for _, c := range []struct {
		name   string
		f      func([]float64) []float64
		degree int
		truth  []complex128
	}{
		{"parabola", parabola, 3, []complex128{1, 0.9, 0.81, 0.729, 0.5, 0.45}},
		{"rotation beside a chaotic map", func(x []float64) []float64 {
			return []float64{0.6*x[0] - 0.7*x[1], 0.7*x[0] + 0.6*x[1], 1 - 2*x[2]*x[2]}
		}, 2, []complex128{1, 0.6 + 0.7i, 0.6 - 0.7i, 0.85, -0.13 + 0.84i, -0.13 - 0.84i}},
	} {
		states := 5 - c.degree
		m := fitFixed(mapped(2000, states, 1, c.f), koopman.Config{Dictionary: koopman.Polynomial{Degree: c.degree}}, 0)
		s := must(must(m.Verify(ctx, mapped(1000, states, 2, c.f), true)).Spectrum())
		worstTrue, bestSpurious, found := 0.0, math.Inf(1), 0
		for _, p := range s.Pairs {
			exact := slices.ContainsFunc(c.truth, func(mu complex128) bool { return cmplx.Abs(mu-p.Value) < 1e-9 })
			if exact {
				worstTrue, found = max(worstTrue, p.Residual), found+1
			} else {
				bestSpurious = min(bestSpurious, p.Residual)
			}
			if p.Doubtful == exact {
				t.Errorf("%s: μ = %.4f with residual %.2g has Doubtful = %v", c.name, p.Value, p.Residual, p.Doubtful)
			}
		}
		t.Logf("%s: %d true eigenvalues with residuals up to %.1e, %d others from %.2g", c.name, found, worstTrue, len(s.Pairs)-found, bestSpurious)
		if found != len(c.truth) || worstTrue > 1e-6 || !s.HeldOut {
			t.Errorf("%s: want %d true eigenvalues with held-out residuals under 1e-6", c.name, len(c.truth))
		}
	}
}

func TestSlowManifoldEigenvaluesSurviveASmallRidge(t *testing.T) {
	system := systems.SlowManifold()
	data := must(systems.Simulate(ctx, system, 100, 20, 1))
	for _, ridge := range []float64{0, 1e-10} {
		for _, config := range []koopman.Config{
			{Dictionary: koopman.Polynomial{Degree: 2}}, {Dictionary: koopman.Polynomial{Degree: 4}, Raw: true},
			{Dictionary: koopman.Concat{koopman.Polynomial{Degree: 2}, koopman.Polynomial{Degree: 2}}}, {Delays: 3},
		} {
			m := must(fitFixed(data, config, ridge*2000).Verify(ctx, data, false))
			for _, mu := range system.Eigenvalues() {
				p := pairNear(m, mu)
				if gap := cmplx.Abs(p.Value - mu); gap > 2e-7 || p.Residual > 1e-6 || p.Doubtful {
					t.Errorf("ridge %g, %+v: μ = %.6f is off by %.1e with residual %.1e", ridge, config, real(mu), gap, p.Residual)
				}
			}
		}
	}
}

func TestEigenpairsAreInTheDataUnits(t *testing.T) {
	const step = 0.02
	trajectory := orbit(rotation(0.99, 0.3), []float64{3, 0}, 101)
	p := must(fitFixed(setOf(step, trajectory), textbook, 0).Spectrum()).Pairs[0]
	within(t, "the rate", p.Rate, math.Log(0.99)/step, 1e-10)
	within(t, "the frequency", p.Frequency, 0.3/(2*math.Pi*step), 1e-10)
	within(t, "the period", p.Period, 2*math.Pi*step/0.3, 1e-10)
	within(t, "the half-life", p.HalfLife, step*math.Log(0.5)/math.Log(0.99), 1e-9)
	within(t, "the amplitude", p.Amplitude, mat.Norm(rowsOf(trajectory, 0, 100), 2)/math.Sqrt(2*100), 1e-10)
	within(t, "the quarter turn between the states of a mode", cmplx.Abs(p.Mode[1]/p.Mode[0]+1i), 0, 1e-10)
}

func TestResidualsEqualTheirDefinition(t *testing.T) {
	m, held := fitFixed(duffing(50, 10, 1), koopman.Config{Dictionary: koopman.RBF{Centres: 8}}, 0.1), duffing(1, 30, 2)
	phi, verified := must(m.Eigenfunctions(ctx, held.Trajectory(0))), must(m.Verify(ctx, held, true))
	fromGram := must(must(verified.Refit(m.KStep())).Spectrum())
	for k, p := range must(verified.Spectrum()).Pairs {
		var misfit, size float64
		for i := range 30 {
			misfit, size = math.Hypot(misfit, cmplx.Abs(phi.At(i+1, k)-p.Value*phi.At(i, k))), math.Hypot(size, cmplx.Abs(phi.At(i, k)))
		}
		within(t, "a residual", p.Residual, misfit/size, 1e-10)
		within(t, "a residual from the Gram matrix", fromGram.Pairs[k].Residual, misfit/size, 1e-7)
	}
}

func TestEigenvaluesNearZeroAreDoubtful(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	weak := func(x []float64) []float64 { return []float64{0.9 * x[0], 0.02*x[1] + 0.005*random.NormFloat64()} }
	m := fitFixed(mapped(500, 2, 1, weak), textbook, 0)
	if p := pairNear(m, 0.02); p.Residual > 0.02 || !p.Doubtful || pairNear(m, 0.9).Doubtful {
		t.Errorf("μ = %.3f with residual %.3f has Doubtful = %v", p.Value, p.Residual, p.Doubtful)
	}
	exact := fitFixed(mapped(500, 1, 1, func(x []float64) []float64 { return []float64{0.02 * x[0]} }), textbook, 0)
	if p := pairNear(exact, 0.02); p.Doubtful {
		t.Errorf("an exact fast decay is doubtful, with residual %g", p.Residual)
	}

	// Of the 23 functions, all but three combinations vanish on the data.
	data := setOf(1, orbit(rotation(0.99, 0.3), []float64{1, 0}, 300))
	for _, ridge := range []float64{0, 3e-8} {
		m := fitFixed(data, koopman.Config{Delays: 10}, ridge)
		for _, m := range []*koopman.Model{m, must(m.Verify(ctx, data, false))} {
			pairs := slices.DeleteFunc(must(m.Spectrum()).Pairs, func(p koopman.Eigenpair) bool { return p.Doubtful })
			if len(pairs) != 3 || cmplx.Abs(pairs[1].Value-cmplx.Rect(0.99, 0.3)) > 1e-9 {
				t.Errorf("with ridge %g, %d pairs are verified, want the constant and the rotation", ridge, len(pairs))
			}
		}
	}
}

func TestDelayedInputsAreForcing(t *testing.T) {
	table := forced(4000, 0.4, 0, 1)
	random := rand.New(rand.NewPCG(1, 3))
	for i := range table.RawMatrix().Rows {
		table.Set(i, 0, table.At(i, 0)+0.05*random.NormFloat64())
	}
	deviation := stat.StdDev(mat.Col(nil, 0, table), nil)
	m := fitFixed(withInput(table), koopman.Config{Delays: 6, Feedthrough: true}, 0)
	s := must(m.Spectrum())
	if len(s.Pairs) != 8 {
		t.Errorf("there are %d pairs, want one for the constant and each of 7 samples of the state", len(s.Pairs))
	}
	for _, p := range s.Pairs[1:] {
		if p.Amplitude > 3*deviation {
			t.Errorf("μ = %.3f has amplitude %.3g in data of deviation %.3g", p.Value, p.Amplitude, deviation)
		}
		at := must(m.Pseudospectrum(ctx, []float64{real(p.Value)}, []float64{imag(p.Value)})).At(0, 0)
		if at > p.Residual+1e-6 {
			t.Errorf("at μ = %.3f the least residual, %g, exceeds the pair's own, %g", p.Value, at, p.Residual)
		}
	}

	// For yₙ₊₁ = 0.8yₙ + uₙ + uₙ₊₁ the only function is y, whose residual at z is |z − 0.8|.
	lag := mat.NewDense(200, 2, nil)
	for i := 1; i < 200; i++ {
		u := random.NormFloat64()
		lag.SetRow(i, []float64{0.8*lag.At(i-1, 0) + lag.At(i-1, 1) + u, u})
	}
	config := textbook
	config.Feedthrough = true
	pseudospectrumIs(t, fitFixed(withInput(lag), config, 0), func(z complex128) float64 { return cmplx.Abs(z - 0.8) })
}

func pseudospectrumIs(t *testing.T, m *koopman.Model, want func(z complex128) float64) {
	t.Helper()
	re, im := floats.Span(make([]float64, 7), -1.2, 1.2), []float64{-0.7, -0.2, 0, 0.2, 0.9}
	got := must(m.Pseudospectrum(ctx, re, im))
	for i, y := range im {
		for j, x := range re {
			within(t, fmt.Sprint("the least residual at ", complex(x, y)), got.At(i, j), want(complex(x, y)), 1e-6)
		}
	}
}

func TestPseudospectrumMatchesClosedForms(t *testing.T) {
	// These starts make the states orthogonal, so the least residual is σ_min(K − z).
	from := func(k mat.Matrix, unit float64) *koopman.Model {
		return fitFixed(setOf(1, orbit(k, []float64{1, 0}, 2), orbit(k, []float64{0, unit}, 2)), textbook, 0)
	}
	pseudospectrumIs(t, from(rotation(0.9, 0.5), 1), func(z complex128) float64 {
		return min(cmplx.Abs(z-cmplx.Rect(0.9, 0.5)), cmplx.Abs(z-cmplx.Rect(0.9, -0.5)))
	})
	pseudospectrumIs(t, from(mat.NewDense(2, 2, []float64{0.5, 3, 0, 0.5}), 1), func(z complex128) float64 {
		return math.Hypot(cmplx.Abs(z-0.5), 1.5) - 1.5
	})
	pseudospectrumIs(t, from(mat.NewDiagDense(2, []float64{0.9, -0.3}), 1e-9), func(z complex128) float64 {
		return min(cmplx.Abs(z-0.9), cmplx.Abs(z+0.3))
	})

	// Under θ → 3θ, cos θ goes to a function orthogonal to it: what K misses counts too.
	var pairs []mat.Matrix
	for i := range 16 {
		angle := 2 * math.Pi * float64(i) / 16
		pairs = append(pairs, mat.NewDense(2, 1, []float64{math.Cos(angle), math.Cos(3 * angle)}))
	}
	pseudospectrumIs(t, fitFixed(setOf(1, pairs...), textbook, 0), func(z complex128) float64 { return math.Hypot(1, cmplx.Abs(z)) })
}

func TestExpandKeepsChosenModes(t *testing.T) {
	k := mat.NewDense(3, 3, nil)
	k.Slice(0, 2, 0, 2).(*mat.Dense).Copy(rotation(0.95, 0.4))
	k.Set(2, 2, 0.7)
	m, start := fitFixed(setOf(1, orbit(k, []float64{1, 2, 3}, 20)), textbook, 0), row(1, 0, 2)
	turned := row(0.95*0.95*math.Cos(0.8), 0.95*0.95*math.Sin(0.8), 0)
	for _, chosen := range [][]int{{0}, {1}, {0, 1, 1}} {
		alike(t, "the rotation alone", must(m.Expand(ctx, start, []float64{2}, chosen)), turned, 1e-10)
	}
	alike(t, "the decay alone", must(m.Expand(ctx, start, []float64{2}, []int{2})), row(0, 0, 0.98), 1e-10)
}

func TestObservableInAndOutOfTheSpan(t *testing.T) {
	data := mapped(300, 2, 1, parabola)
	m := fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 0)
	g := func(x []float64) float64 { return 2 + x[1] - 3*x[0]*x[0] }
	o, state := must(m.Observable(ctx, data, g)), []float64{0.7, -0.4}
	within(t, "the misfit", o.Misfit, 0, 1e-7)
	stepper := must(m.NewStepper(row(state...), koopman.Linear))
	for range 10 {
		state = parabola(state)
		must(stepper.Step(ctx, nil))
		within(t, "the forecast of g", floats.Dot(o.Weights, must(stepper.Lifted(ctx))), g(state), 1e-9)
	}
	// On [−1, 1], x³ less its best line is 0.4 of its size.
	wide := mapped(5000, 2, 2, parabola)
	within(t, "the misfit of x³", must(m.Observable(ctx, wide, func(x []float64) float64 { return x[0] * x[0] * x[0] })).Misfit, 0.4, 0.02)
	refused(t, failure(m.Observable(ctx, data, func(x []float64) float64 { return math.Log(x[0]) })), "not finite")
}

func TestBasinsOfDuffing(t *testing.T) {
	m := fitFixed(duffing(300, 30, 1), koopman.Config{Dictionary: koopman.RBF{Centres: 120}}, 1e-6)
	test := duffing(300, 60, 2)
	starts := mat.NewDense(test.Len(), 2, nil)
	for i := range test.Len() {
		starts.SetRow(i, test.Trajectory(i).RawRowView(0))
	}
	basins, right := must(m.Basins(must(m.Lift(ctx, starts)), 2)), 0.0
	for i, label := range basins.Labels {
		if (label == 1) == (test.Trajectory(i).At(60, 0) > 0) {
			right += 1 / float64(test.Len())
		}
	}
	t.Logf("%.1f%% of new starts are in the right basin; centres %.2f", 100*right, flat(basins.Centres))
	if right < 0.9 {
		t.Error("want at least 90%")
	}
	if basins.Centres.At(0, 0) >= 0 || basins.Centres.At(1, 0) <= 0 {
		t.Error("want a centre on each side of the saddle")
	}
}

func TestBasinsAreCounted(t *testing.T) {
	// x₁ keeps one of three values, which 1, x₁ and x₁² tell apart.
	var trajectories []mat.Matrix
	for i := range 12 {
		trajectories = append(trajectories, orbit(mat.NewDiagDense(2, []float64{1, 0.6}), []float64{float64(i%3 - 1), float64(i) - 5}, 6))
	}
	m := fitFixed(setOf(1, trajectories...), koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 0)
	basins := must(m.Basins(must(m.Lift(ctx, mat.NewDense(4, 2, []float64{1, 3, -1, 2, 0, -4, 1, -2}))), 0))
	if !slices.Equal(basins.Labels, []int{2, 0, 1, 2}) {
		t.Errorf("the labels are %v, want [2 0 1 2]", basins.Labels)
	}
	alike(t, "the centres", basins.Centres, mat.NewDense(3, 2, []float64{-1, 0, 0, 0, 1, 0}), 1e-8)
}

func warns(m *koopman.Model, words string) bool {
	return strings.Contains(strings.Join(must(m.Spectrum()).Warnings, "\n"), words)
}

func TestCollapseIsReported(t *testing.T) {
	data := duffing(30, 10, 1)
	wide := fitFixed(data, koopman.Config{Dictionary: koopman.RBF{Centres: 20, Width: 1e6}}, 0)
	if rank, collapsed := wide.Rank(); rank != 3 || !collapsed || !warns(wide, "collapsed") {
		t.Errorf("flat features give rank %d and collapsed = %v, want 3 and a warning", rank, collapsed)
	}
	cubic := fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{}}, 0)
	if rank, collapsed := cubic.Rank(); rank != 10 || collapsed {
		t.Errorf("cubics give rank %d and collapsed = %v, want 10", rank, collapsed)
	}
}
