package koopman_test

import (
	"math"
	"math/cmplx"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

func tabulated(rows int, row func(k float64) []float64) *mat.Dense {
	m := mat.NewDense(rows, len(row(0)), nil)
	for k := range rows {
		m.SetRow(k, row(float64(k)))
	}
	return m
}

// storedFit takes one K-step, and returns the model as it comes back from a file.
func storedFit(t *testing.T, data koopman.Data, c koopman.Config) *koopman.Model {
	t.Helper()
	m := must(must(koopman.NewProblem(t.Context(), data, c)).Model(t.Context(), nil, koopman.Objective{}))
	path := filepath.Join(t.TempDir(), "m")
	if err := must(m.Verify(t.Context(), data, false)).Save(path); err != nil {
		t.Fatal(err)
	}
	return must(koopman.Load(path))
}

func closeTo(t *testing.T, what string, got, want mat.Matrix, within float64) {
	t.Helper()
	if !mat.EqualApprox(got, want, within) {
		t.Errorf("%s is\n%v\nwant\n%v", what, mat.Formatted(got), mat.Formatted(want))
	}
}

func TestARotatingAngleIsForecastAndScoredOnTheCircle(t *testing.T) {
	for _, start := range []float64{0, -180} {
		turning := func(lead float64) func(k float64) []float64 {
			return func(k float64) []float64 { return []float64{start + math.Mod(1+(37+lead)*k, 360)} }
		}
		rows := tabulated(40, turning(0))
		m := storedFit(t, must(must(series.New(1, rows)).WithAngles(360)), koopman.Config{})
		history := rows.Slice(0, 1, 0, 1)
		closeTo(t, "the forecast", must(m.Forecast(t.Context(), history, koopman.Request{Steps: 39})), rows.Slice(1, 40, 0, 1), 1e-8)
		closeTo(t, "the sum over modes", must(m.Expand(t.Context(), history, []float64{10.5}, nil)), mat.NewDense(1, 1, turning(0)(10.5)), 1e-8)
		closeTo(t, "the step", mat.NewDense(1, 1, must(must(m.NewStepper(history, "")).Step(t.Context(), nil))), rows.Slice(1, 2, 0, 1), 1e-8)

		// Data that turns 9° a step faster leaves that error at each step, across the seam too.
		score := must(m.Evaluate(t.Context(), must(series.New(1, tabulated(200, turning(9)))), koopman.Trial{Horizon: 1}))
		if math.Abs(score.RMSE-9) > 1e-8 || math.Abs(score.Persistence.RMSE-46) > 1e-8 {
			t.Errorf("the errors are %g and %g, want 9 and 46", score.RMSE, score.Persistence.RMSE)
		}
	}
}

func TestAnInputMayBeAnAngle(t *testing.T) {
	x := 0.0
	rows := tabulated(40, func(k float64) []float64 {
		direction, before := math.Mod(k*k*17, 360), x
		x = 0.8*x + math.Sin(direction*math.Pi/180)
		return []float64{before, direction}
	})
	set := must(must(series.New(1, rows.Slice(0, 40, 0, 1))).WithInputs(rows.Slice(0, 40, 1, 2)))
	m := storedFit(t, must(set.WithAngles(0, 360)), koopman.Config{})
	q := koopman.Request{Steps: 39, Future: []mat.Matrix{rows.Slice(1, 40, 1, 2)}}
	closeTo(t, "the forecast", must(m.Forecast(t.Context(), rows.Slice(0, 1, 0, 2), q)), rows.Slice(1, 40, 0, 1), 1e-8)
}

func TestAComplexKHasOnlyItsOwnEigenvaluesAndModes(t *testing.T) {
	// One eigenvalue is real and two are conjugates, which a real K could not tell apart.
	values, rest := []complex128{0.9, cmplx.Rect(0.95, 0.4), cmplx.Rect(0.95, -0.4)}, []complex128{2 - 1i, 0, 3i}
	shapes := [][]complex128{{1, 1i, 0}, {1, 2, 1 - 1i}, {0, 1, 5i}}
	z := mat.NewCDense(30, 3, nil)
	for k := range 30 {
		for j, sum := range rest {
			for p, mu := range values {
				sum += shapes[p][j] * cmplx.Pow(mu, complex(float64(k), 0))
			}
			z.Set(k, j, sum)
		}
	}
	data := must(series.NewComplex(1, z))
	for _, rank := range []int{0, 3} {
		m := storedFit(t, data, koopman.Config{Rank: rank})
		pairs, history := must(m.Spectrum()).Pairs, data.Trajectory(0).Slice(0, 1, 0, 6)
		_, modes, err := m.Modes()
		if err != nil || len(pairs) != 4 {
			t.Fatalf("there are %d eigenvalues, want 4 (%v)", len(pairs), err)
		}
		phi := must(m.Eigenfunctions(t.Context(), history))
		for p, mu := range append(values, 1) {
			at := slices.IndexFunc(pairs, func(e koopman.Eigenpair) bool { return cmplx.Abs(e.Value-mu) < 1e-7 })
			if at < 0 {
				t.Fatalf("%v is no eigenvalue", mu)
			}
			for j, want := range append(shapes, rest)[p] {
				if got := phi.At(0, at) * modes.At(at, j); cmplx.Abs(got-want) > 1e-6 {
					t.Errorf("the mode of %v has %v for state %d, want %v", mu, got, j, want)
				}
			}
		}
		closeTo(t, "the sum over modes", must(m.Expand(t.Context(), history, []float64{7}, nil)), data.Trajectory(0).Slice(7, 8, 0, 6), 1e-6)
	}
}

func TestAnEvenModelForecastsBetweenItsSteps(t *testing.T) {
	const step = 0.5
	ahead := []float64{0.1, 0.5, 0.6, 3, 7.77}
	for name, c := range map[string]struct {
		turn   float64
		config koopman.Config
		within float64
	}{
		"by its generator": {2, koopman.Config{}, 1e-9},
		"by interpolation": {0.2, koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 1e-5},
	} {
		state := func(k float64) []float64 {
			return []float64{math.Pow(0.97, k) * math.Cos(c.turn*k), math.Pow(0.97, k) * math.Sin(c.turn*k)}
		}
		rows := tabulated(60, state)
		m := storedFit(t, must(series.New(step, rows)), c.config)
		got := must(m.Forecast(t.Context(), rows.Slice(0, 1, 0, 2), koopman.Request{Times: [][]float64{ahead}}))
		closeTo(t, name, got, tabulated(len(ahead), func(k float64) []float64 { return state(ahead[int(k)] / step) }), c.within)
	}
}

func TestTheGeneratorHoldsInputsBetweenAnyTimes(t *testing.T) {
	// The plant is dx/dt = u − x.
	advance := func(x, u, time float64) float64 { return u + (x-u)*math.Exp(-time) }
	x := 0.0
	rows := tabulated(30, func(k float64) []float64 {
		u, before := math.Sin(k*k), x
		x = advance(x, u, 0.5)
		return []float64{before, u}
	})
	m := storedFit(t, must(must(series.New(0.5, rows.Slice(0, 30, 0, 1))).WithInputs(rows.Slice(0, 30, 1, 2))), koopman.Config{})
	q := koopman.Request{Times: [][]float64{{0.2, 1.5}}, Future: []mat.Matrix{mat.NewDense(1, 1, []float64{-1})}}
	a, b, err := m.Generator()
	if _, _, c := m.StateSpace(); err != nil || math.Abs(a.At(1, 1)+1) > 1e-9 || math.Abs(c.At(0, 1)*b.At(1, 0)-1) > 1e-9 {
		t.Errorf("the generator is %v and %v (%v), want the plant's −1 and 1", a, b, err)
	}
	first := advance(0.3, 2, 0.2)
	closeTo(t, "the forecast", must(m.Forecast(t.Context(), mat.NewDense(1, 2, []float64{0.3, 2}), q)), mat.NewDense(2, 1, []float64{first, advance(first, -1, 1.3)}), 1e-9)
}

func TestNothingTakesUnevenDataAsEven(t *testing.T) {
	rows := tabulated(5, func(k float64) []float64 { return []float64{math.Pow(0.5, k)} })
	even := must(series.New(1, rows))
	uneven, m := must(even.WithTimes([]float64{0, 1, 1.5, 4, 5})), storedFit(t, even, koopman.Config{})
	at := func(times ...float64) error {
		return second(m.Predict(t.Context(), even, koopman.Request{Times: [][]float64{times}}))
	}
	for _, c := range []struct {
		err  error
		word string
	}{
		{second(koopman.NewProblem(t.Context(), uneven, koopman.Config{})), "unevenly"},
		{second(m.Evaluate(t.Context(), uneven, koopman.Trial{})), "unevenly"},
		{second(m.Predict(t.Context(), series.EndsOf(uneven), koopman.Request{Steps: 1})), "unevenly"},
		{second(m.Update(t.Context(), uneven, 1)), "unevenly"},
		{second(m.Residuals(t.Context(), uneven)), "unevenly"},
		{at(), "empty"}, {at(2, 1), "rise"}, {at(math.NaN()), "rise"}, {at(math.Inf(1)), "limit"},
	} {
		if c.err == nil || !strings.Contains(c.err.Error(), c.word) {
			t.Errorf("the error is %v, want one that says %q", c.err, c.word)
		}
	}
}

func second[T any](_ T, err error) error { return err }

// The stored model was fitted to a spiral of the rate −0.02 and the frequency 0.5 at random times.
func TestAStoredFieldOpens(t *testing.T) {
	m := must(koopman.Load("testdata/continuous.safetensors"))
	z := cmplx.Exp(complex(-0.02, math.Pi) * 1.234)
	got := must(m.Forecast(t.Context(), mat.NewDense(1, 2, []float64{1, 0}), koopman.Request{Times: [][]float64{{1.234}}}))
	closeTo(t, "the forecast", got, mat.NewDense(1, 2, []float64{real(z), imag(z)}), 1e-5)
}

func TestBandsWidenAtListedTimesAsAtSteps(t *testing.T) {
	m := fitFixed(duffing(20, 10, 1), koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 0)
	// Both members keep the state, but for opposite shares of the last monomial.
	var members []*mat.Dense
	for _, share := range []float64{-0.1, 0.1} {
		members = append(members, mat.NewDense(6, 2, []float64{0, 0, 1, 0, 0, 1, 0, 0, 0, 0, share, 0}))
	}
	m = must(m.WithEnsemble(members...))
	step := m.Schema().TimeStep
	far := must(series.New(step, mat.NewDense(2, 2, []float64{0, 5, 0, 5})))
	want := must(m.Predict(ctx, far, koopman.Request{Steps: 2}))[0].Widening
	got := must(m.Predict(ctx, far, koopman.Request{Times: [][]float64{{step, 1.5 * step}}}))[0].Widening
	if want.AtVec(0) < 2 || got == nil {
		t.Fatalf("the bands widen by %v at steps, and by %v at times", want, got)
	}
	closeTo(t, "the widening", got, want, 1e-9)
}
