package koopman_test

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/koopman"
)

var estimators = []koopman.Estimator{koopman.LeastSquares, koopman.TotalLeastSquares, koopman.ForwardBackward}

func TestNoiseRobustKStepsRemoveTheBiasInDamping(t *testing.T) {
	const draws, size, angle = 100, 0.995, 0.3
	clean := orbit(rotation(size, angle), []float64{1, 0}, 400)
	deviation, bias := 0.05*stat.StdDev(flat(clean), nil), map[koopman.Estimator]float64{}
	for draw := range uint64(draws) {
		m := fitFixed(setOf(1, withNoise(clean, deviation, rand.New(rand.NewPCG(draw, 1)))), koopman.Config{}, 0)
		for _, e := range estimators {
			bias[e] += (pairNear(must(m.Refit(koopman.KStep{Method: e})), cmplx.Rect(size, angle)).Rate - math.Log(size)) / draws
		}
	}
	for _, e := range estimators[1:] {
		gain := math.Abs(bias[koopman.LeastSquares] / bias[e])
		t.Logf("rate %.2e: bias %.2e by ls and %.2e by %s, %.0f times less", math.Log(size), bias[koopman.LeastSquares], bias[e], e, gain)
		if gain < 5 {
			t.Error("want at least 5 times less")
		}
	}
}

func TestEveryEstimatorRecoversAForcedSystem(t *testing.T) {
	unseen := forced(40, 0.4, 0, 2)
	m := fitFixed(withInput(forced(200, 0.4, 0, 1)), koopman.Config{Delays: 1, Feedthrough: true}, 0)
	for _, e := range estimators {
		m := must(m.Refit(koopman.KStep{Method: e, Stable: true}))
		root := complex(0.6, math.Sqrt(0.14))
		within(t, string(e)+": the gap to the pole", cmplx.Abs(pairNear(m, root).Value-root), 0, 1e-9)
		got := must(m.Forecast(ctx, rowsOf(unseen, 0, 2), koopman.Request{Steps: 30, Future: []mat.Matrix{unseen.Slice(2, 32, 1, 2)}}))
		alike(t, string(e)+": the forecast", got, unseen.Slice(2, 32, 0, 1), 1e-8)
	}
}

func TestForwardBackwardIsTheMeanOfBothFits(t *testing.T) {
	x := withNoise(orbit(row(-0.9), []float64{1}, 30), 0.05, rand.New(rand.NewPCG(1, 1)))
	before, after := rowsOf(x, 0, 29), rowsOf(x, 1, 30)
	m := must(fitFixed(setOf(1, x), textbook, 0).Refit(koopman.KStep{Method: koopman.ForwardBackward}))
	within(t, "K", m.K().At(0, 0), -mat.Norm(after, 2)/mat.Norm(before, 2), 1e-12)
}

// field returns two waves on 40 points, with their eigenvalues.
func field(rows int) (*mat.Dense, []complex128) {
	m := mat.NewDense(rows, 40, nil)
	m.Apply(func(i, j int, _ float64) float64 {
		n, x := float64(i), 2*math.Pi*float64(j)/40
		return 3*math.Pow(0.99, n)*math.Cos(x-0.2*n) + math.Cos(3*x-0.7*n)
	}, m)
	return m, []complex128{cmplx.Rect(0.99, 0.2), cmplx.Rect(1, 0.7)}
}

func TestTruncationKeepsTheLeadingDirections(t *testing.T) {
	clean, truth := field(200)
	m := fitFixed(setOf(1, withNoise(clean, 0.02, rand.New(rand.NewPCG(1, 1)))), textbook, 0)
	for _, e := range estimators {
		m := must(m.Refit(koopman.KStep{Method: e, Rank: 4}))
		for _, mu := range truth {
			within(t, string(e)+": the gap to an eigenvalue", cmplx.Abs(pairNear(m, mu).Value-mu), 0, 1e-3)
		}
		within(t, string(e)+": the fifth eigenvalue", cmplx.Abs(must(m.Spectrum()).Pairs[4].Value), 0, 1e-8)
	}
}

func TestProjectionTakesAndGivesFullStates(t *testing.T) {
	clean, truth := field(120)
	clean.Apply(func(_, j int, v float64) float64 { return 100 + float64(j) + v }, clean)
	for _, raw := range []bool{false, true} {
		m := fitFixed(setOf(1, rowsOf(clean, 0, 100)), koopman.Config{Rank: 5, Raw: raw}, 0)
		for _, mu := range truth {
			p := pairNear(m, mu)
			within(t, "the gap to an eigenvalue", cmplx.Abs(p.Value-mu), 0, 1e-8)
			within(t, "the unevenness of a travelling wave", cmplx.Abs(p.Mode[7])/cmplx.Abs(p.Mode[39]), 1, 1e-6)
		}
		alike(t, "the forecast", must(m.Forecast(ctx, rowsOf(clean, 0, 100), koopman.Request{Steps: 20})), rowsOf(clean, 100, 120), 1e-8)
	}
}

func TestAwkwardColumnsJustWork(t *testing.T) {
	wave := orbit(rotation(0.98, 0.3), []float64{1, 0}, 120)
	for name, columns := range map[string]func(x, y float64) []float64{
		"constant":      func(x, y float64) []float64 { return []float64{x, 7.3, y, 0} },
		"duplicate":     func(x, y float64) []float64 { return []float64{x, x, y, 2*x - y} },
		"wildly scaled": func(x, y float64) []float64 { return []float64{1e-120 * x, 1e120 * y} },
		"far from zero": func(x, y float64) []float64 { return []float64{1e6 + x, y - 1e5} },
	} {
		table := mat.NewDense(120, len(columns(0, 0)), nil)
		for i := range 120 {
			table.SetRow(i, columns(wave.At(i, 0), wave.At(i, 1)))
		}
		for _, d := range []koopman.Dictionary{koopman.Identity{}, koopman.Polynomial{Degree: 2}} {
			for _, e := range estimators {
				m := must(fitFixed(setOf(1, rowsOf(table, 0, 100)), koopman.Config{Dictionary: d}, 0).Refit(koopman.KStep{Method: e}))
				got, mu := must(m.Forecast(ctx, rowsOf(table, 0, 100), koopman.Request{Steps: 20})), cmplx.Rect(0.98, 0.3)
				for j, want := range table.RawRowView(119) {
					within(t, name+", "+string(e)+": the forecast", got.At(19, j), want, 1e-7*stat.StdDev(mat.Col(nil, j, table), nil)+1e-14*math.Abs(want))
				}
				if p := pairNear(m, mu); cmplx.Abs(p.Value-mu) > 1e-8 || p.Doubtful {
					t.Errorf("%s, %s: μ = %v with residual %g", name, e, p.Value, p.Residual)
				}
				for _, p := range must(m.Spectrum()).Pairs {
					if math.IsNaN(p.Residual + p.Amplitude + p.Frequency) {
						t.Errorf("%s, %s: NaN in %+v", name, e, p)
					}
				}
			}
		}
	}
}

func TestFewerPairsThanFunctionsInterpolate(t *testing.T) {
	data := duffing(1, 4, 1)
	m := fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{Degree: 4}}, 0)
	within(t, "the error of one step", must(m.Evaluate(ctx, data, koopman.Trial{Horizon: 1})).RMSE, 0, 1e-9)
	if rank, _ := m.Rank(); rank != 4 {
		t.Errorf("the rank is %d, want 4", rank)
	}
}

func TestDataThatNeverMoves(t *testing.T) {
	still := mat.NewDense(10, 2, slices.Repeat([]float64{4, 0}, 10))
	for _, d := range []koopman.Dictionary{koopman.Identity{}, koopman.RBF{}, koopman.Fourier{Features: 3}, smallNODE()} {
		for _, e := range estimators {
			m := must(fitFixed(setOf(1, still), koopman.Config{Dictionary: d}, 0).Refit(koopman.KStep{Method: e}))
			alike(t, "the forecast", must(m.Forecast(ctx, still, koopman.Request{Steps: 10})), still, 1e-12)
		}
	}
}

func TestStableMovesOnlyWhatGrows(t *testing.T) {
	k := mat.NewDense(3, 3, []float64{0, 0, 0.3, 0, 0, -0.2, 0, 0, 0.6})
	k.Slice(0, 2, 0, 2).(*mat.Dense).Copy(rotation(1.05, 0.4))
	m := fitFixed(setOf(1, orbit(k, []float64{1, 0, 2}, 30)), koopman.Config{}, 0)
	stable := must(m.Refit(koopman.KStep{Stable: true}))
	if !warns(m, "grow without bound") || warns(stable, "grow without bound") {
		t.Error("want a warning of growth before and none after")
	}
	for _, mu := range []complex128{cmplx.Rect(1, 0.4), 1, 0.6} {
		within(t, "the gap to an eigenvalue", cmplx.Abs(pairNear(stable, mu).Value-mu), 0, 1e-8)
	}

	jordan := mat.NewDense(2, 2, []float64{1.1, 1, 0, 1.1})
	m = must(fitFixed(setOf(1, orbit(jordan, []float64{1, 0}, 10)), koopman.Config{}, 0).Refit(koopman.KStep{Stable: true}))
	if radius := cmplx.Abs(must(m.Spectrum()).Pairs[0].Value); radius > 1+1e-12 {
		t.Errorf("a defective K is left with radius %v", radius)
	}
}

func TestUpdatingInPiecesEqualsOneFit(t *testing.T) {
	all := duffing(60, 10, 1)
	piece := func(from, to int) (trajectories []mat.Matrix) {
		for i := from; i < to; i++ {
			trajectories = append(trajectories, all.Trajectory(i))
		}
		return trajectories
	}
	config := koopman.Config{Dictionary: koopman.Polynomial{Degree: 3}, Raw: true}
	whole, m := fitFixed(all, config, 0.01), fitFixed(setOf(0.25, piece(0, 10)...), config, 0.01)
	for from := 10; from < 60; from += 10 {
		m = must(m.Update(ctx, setOf(0.25, piece(from, from+10)...), 1))
	}
	var gap mat.Dense
	gap.Sub(m.K(), whole.K())
	t.Logf("K from six pieces differs from that of one fit by at most %.1e", max(mat.Max(&gap), -mat.Min(&gap)))
	alike(t, "K", m.K(), whole.K(), 1e-9)
	low, high := m.Range()
	wantLow, wantHigh := whole.Range()
	alike(t, "the range", row(append(low, high...)...), row(append(wantLow, wantHigh...)...), 0)

	// Standardised models differ in their scales, but span the same functions.
	config.Raw = false
	old, fresh := piece(0, 30), piece(30, 60)
	for forget, same := range map[float64][]mat.Matrix{0: fresh, 0.5: slices.Concat(old, fresh, fresh), 1: slices.Concat(old, fresh)} {
		updated, q := must(fitFixed(setOf(0.25, old...), config, 0).Update(ctx, setOf(0.25, fresh...), forget)), koopman.Request{Steps: 10, Mode: koopman.Linear}
		alike(t, "the forecast", must(updated.Forecast(ctx, row(1, 1), q)), must(fitFixed(setOf(0.25, same...), config, 0).Forecast(ctx, row(1, 1), q)), 1e-9)
	}
}

func TestBaselineIsTheDMDFit(t *testing.T) {
	data, config := withInput(forced(200, 0.2, 0.5, 1)), koopman.Config{Delays: 2, Feedthrough: true}
	want := fitFixed(data, config, 0)
	config.Dictionary = smallNODE()
	alike(t, "K", must(fitFixed(data, config, 0.1).Baseline()).K(), want.K(), 1e-10)
}

func TestBaggingEstimatesTheStandardError(t *testing.T) {
	// The slope of xₙ₊₁ = 0.8xₙ + noise has the standard error √((1 − 0.8²)/N).
	random, x := rand.New(rand.NewPCG(1, 1)), mat.NewDense(8000, 1, nil)
	for i := 1; i < 8000; i++ {
		x.Set(i, 0, 0.8*x.At(i-1, 0)+random.NormFloat64())
	}
	var pieces []mat.Matrix
	for from := 0; from < 8000; from += 100 {
		pieces = append(pieces, rowsOf(x, from, from+100))
	}
	scraps := append(slices.Repeat([]mat.Matrix{row(0), rowsOf(x, 1, 3)}, 10), x)
	for name, data := range map[string]koopman.Data{"blocks": setOf(1, x), "trajectories": setOf(1, pieces...), "one long among scraps": setOf(1, scraps...)} {
		m, want := fitFixed(data, koopman.Config{}, 0), math.Sqrt(0.36/8000)
		spreads := must(m.Bag(ctx, data, 200, 1))
		within(t, name+": the spread of the constant", spreads[0], 0, 1e-12)
		within(t, name+": the spread", spreads[1], want, 0.4*want)
		if !slices.Equal(spreads, must(m.On(3, nil).Bag(ctx, data, 200, 1))) || slices.Equal(spreads, must(m.Bag(ctx, data, 200, 2))) {
			t.Errorf("%s: the spreads must depend on the seed and not on the threads", name)
		}
	}
}
