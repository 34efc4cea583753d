package koopman_test

// Each test here is a kind of fault that users of other libraries have reported.

import (
	"math"
	"math/cmplx"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

func TestNoPairSpansTwoTrials(t *testing.T) {
	k := rotation(0.9, 0.4)
	var trials []mat.Matrix
	for i, rows := range []int{1, 2, 300, 7, 241, 1, 3} {
		trials = append(trials, orbit(k, []float64{float64(i), -5}, rows))
	}
	alike(t, "K", fitFixed(setOf(1, trials...), textbook, 0).K(), k, 1e-12)
}

func TestRatesUseTheTimeStep(t *testing.T) {
	for _, step := range []float64{1e-3, 0.25} {
		m := fitFixed(setOf(step, orbit(rotation(math.Exp(-0.5*step), 2*math.Pi*1.5*step), []float64{1, 0}, 500)), textbook, 0)
		p := must(m.Spectrum()).Pairs[0]
		within(t, "the rate", p.Rate, -0.5, 1e-8)
		within(t, "the frequency", p.Frequency, 1.5, 1e-8)
	}
}

func TestForecastsBetweenSamples(t *testing.T) {
	m := fitFixed(setOf(1, orbit(rotation(0.9, 0.4), []float64{1, 0}, 10)), koopman.Config{}, 0)
	alike(t, "the state at step 2.5", must(m.Expand(ctx, row(1, 0), []float64{2.5}, nil)), rowsOf(rotation(math.Pow(0.9, 2.5), 1), 0, 1), 1e-10)
	m = fitFixed(setOf(1, orbit(row(-0.64), []float64{1}, 10)), textbook, 0)
	want := row(1, 0, -0.64, -math.Pow(0.64, 1.25)/math.Sqrt2)
	alike(t, "the states for a negative eigenvalue", must(m.Expand(ctx, row(1), []float64{0, 0.5, 1, 1.25}, nil)).T(), want, 1e-12)
}

func TestAnInputDrivesItsOwnRowToTheNext(t *testing.T) {
	u, x := mat.NewDense(6, 1, []float64{1, -2, 0, 3, 1, 9}), mat.NewDense(6, 1, nil)
	for k := range 5 {
		x.Set(k+1, 0, 0.5*x.At(k, 0)+2*u.At(k, 0))
	}
	for name, data := range map[string]*series.Set{
		"n inputs":     must(setOf(1, x).WithInputs(u)),
		"n − 1 inputs": must(setOf(1, x).WithInputs(rowsOf(u, 0, 5))),
		"triples":      must(series.Triples(1, rowsOf(x, 0, 5), rowsOf(u, 0, 5), rowsOf(x, 1, 6))),
	} {
		a, b, _ := fitFixed(data, textbook, 0).StateSpace()
		alike(t, name+": A and B", row(a.At(0, 0), b.At(0, 0)), row(0.5, 2), 1e-12)
	}
}

func TestAnyLengthAboveTheDelaysWorks(t *testing.T) {
	wave := orbit(rotation(1, 0.3), []float64{1, 0}, 400).Slice(0, 400, 0, 1).(*mat.Dense)
	for _, rows := range []int{102, 103, 150, 200, 201, 341, 342} {
		data := setOf(1, rowsOf(wave, 0, rows))
		within(t, "the error", must(fitFixed(data, koopman.Config{Delays: 100}, 0).Evaluate(ctx, data, koopman.Trial{})).RMSE, 0, 1e-8)
	}
	refused(t, failure(koopman.NewProblem(ctx, setOf(1, rowsOf(wave, 0, 101)), koopman.Config{Delays: 100})), "a pair takes 102")
}

func TestTheHorizonIsExplicit(t *testing.T) {
	m := fitFixed(setOf(1, orbit(row(0.5), []float64{1}, 5)), textbook, 0)
	alike(t, "the forecast", must(m.Forecast(ctx, row(8), koopman.Request{Steps: 3})).T(), row(4, 2, 1), 1e-12)
	refused(t, failure(m.Forecast(ctx, row(8), koopman.Request{})), "horizon of at least 1")
}

func TestTheTwoModesAreDistinct(t *testing.T) {
	logistic := func(x []float64) []float64 { return []float64{1 - 1.5*x[0]*x[0]} }
	m := fitFixed(mapped(100, 1, 1, logistic), koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}, Raw: true}, 0)
	forecast := func(mode koopman.Mode) float64 {
		return must(m.Forecast(ctx, row(0.2), koopman.Request{Steps: 2, Mode: mode})).At(1, 0)
	}
	truth, linear := logistic(logistic([]float64{0.2}))[0], times(times(row(1, 0.2, 0.04), m.K()), m.K()).At(0, 1)
	alike(t, "the default, re-lifted and linear forecasts", row(forecast(""), forecast(koopman.Relift), forecast(koopman.Linear)), row(truth, truth, linear), 1e-12)
	if math.Abs(truth-linear) < 0.01 {
		t.Error("the map does not tell the modes apart")
	}
}

func TestDefectiveKForecastsAndWarns(t *testing.T) {
	jordan := mat.NewDense(2, 2, []float64{1, 1, 0, 1})
	for _, config := range []koopman.Config{textbook, {}} {
		m := fitFixed(setOf(1, orbit(jordan, []float64{1, 0}, 8), orbit(jordan, []float64{-2, 3}, 8), orbit(jordan, []float64{3, 3}, 8)), config, 0)
		got := must(m.Forecast(ctx, row(2, 1), koopman.Request{Steps: 50, Mode: koopman.Linear}))
		alike(t, "the forecast", got, orbit(jordan, []float64{2, 3}, 50), 1e-10)
		if s := must(m.Spectrum()); !warns(m, "defective") || cmplx.Abs(s.Pairs[0].Value-1) > 1e-6 {
			t.Errorf("the warnings are %q with condition number %g", s.Warnings, s.Condition)
		}
		// A sum over modes must be right or be refused.
		if sum, err := m.Expand(ctx, row(2, 1), []float64{50}, nil); err == nil {
			alike(t, "the sum over modes", sum, row(2, 101), 1e-4)
		} else {
			refused(t, err, "defective")
		}
	}
}
