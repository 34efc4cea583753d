package koopman_test

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/koopman"
)

// A linearCase is ragged trajectories of a random affine system.
type linearCase struct {
	k            *mat.Dense
	offset       []float64
	trajectories []mat.Matrix
}

func (c linearCase) run(start []float64, rows int) *mat.Dense {
	m := orbit(c.k, start, rows)
	m.Apply(func(_, j int, v float64) float64 { return v + c.offset[j] }, m)
	return m
}

var linearCases = rapid.Custom(func(t *rapid.T) linearCase {
	n, random := rapid.IntRange(1, 5).Draw(t, "states"), rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 1))
	normal := func(rows int) *mat.Dense { return withNoise(mat.NewDense(rows, n, nil), 1, random) }
	c := linearCase{k: normal(n), offset: flat(normal(1))}
	c.k.Scale(rapid.Float64Range(0.3, 1).Draw(t, "size")/mat.Norm(c.k, 2), c.k)
	for _, rows := range rapid.SliceOfN(rapid.IntRange(4, 120), 3*n+3, 30).Draw(t, "lengths") {
		c.trajectories = append(c.trajectories, c.run(flat(normal(1)), rows))
	}
	return c
})

// forAll checks a property on cases drawn from fixed seeds.
func forAll(t *testing.T, property func(t *testing.T, c linearCase, seed int)) {
	for seed := range 40 {
		if property(t, linearCases.Example(seed), seed); t.Failed() {
			t.Fatalf("the case has seed %d", seed)
		}
	}
}

func TestAnyAffineSystemIsRecovered(t *testing.T) {
	forAll(t, func(t *testing.T, c linearCase, seed int) {
		m := fitFixed(setOf(1, c.trajectories...), koopman.Config{Delays: seed % 3, Raw: seed%2 == 0}, 0)
		want := c.run(c.offset, 12)
		for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
			alike(t, "the forecast", must(m.Forecast(ctx, rowsOf(want, 0, 3), koopman.Request{Steps: 9, Mode: mode})), rowsOf(want, 3, 12), 1e-7)
		}
		var eigen mat.Eigen
		eigen.Factorize(c.k, mat.EigenNone)
		for _, mu := range eigen.Values(nil) {
			if cmplx.Abs(mu) > 0.05 {
				within(t, "the gap to an eigenvalue", cmplx.Abs(pairNear(m, mu).Value-mu), 0, 1e-6)
			}
		}
	})
}

func TestForecastsDoNotDependOnUnitsOrOrder(t *testing.T) {
	forAll(t, func(t *testing.T, c linearCase, seed int) {
		random, units := rand.New(rand.NewPCG(uint64(seed), 2)), rapid.SliceOfN(rapid.Float64Range(-30, 30), 5, 5).Example(seed)
		convert := func(m mat.Matrix, sign float64) *mat.Dense {
			var out mat.Dense
			out.Apply(func(_, j int, v float64) float64 { return v * math.Pow(10, sign*units[j]) }, m)
			return &out
		}
		var plain, converted []mat.Matrix
		for _, m := range c.trajectories {
			noisy := withNoise(m.(*mat.Dense), 0.3, random)
			plain, converted = append(plain, noisy), append([]mat.Matrix{convert(noisy, 1)}, converted...)
		}
		config, q := koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, koopman.Request{Steps: 4, Mode: koopman.Linear}
		got := must(fitFixed(setOf(1, converted...), config, 0.1).Forecast(ctx, convert(plain[0], 1), q))
		alike(t, "the forecast", convert(got, -1), must(fitFixed(setOf(1, plain...), config, 0.1).Forecast(ctx, plain[0], q)), 1e-8)
	})
}

func TestStableKStepsStayInTheDisc(t *testing.T) {
	forAll(t, func(t *testing.T, c linearCase, seed int) {
		// Backwards in time these systems grow.
		var reversed []mat.Matrix
		random := rand.New(rand.NewPCG(uint64(seed), 3))
		for _, m := range c.trajectories {
			back := mat.NewDense(4, len(c.offset), nil)
			back.Apply(func(i, j int, _ float64) float64 { return m.At(3-i, j) + 1e-3*random.NormFloat64() }, back)
			reversed = append(reversed, back)
		}
		m := fitFixed(setOf(1, reversed...), koopman.Config{Dictionary: koopman.Polynomial{Degree: 1 + seed%2}}, 0)
		s := must(must(m.Refit(koopman.KStep{Method: estimators[seed%3], Stable: true})).Spectrum())
		if radius := cmplx.Abs(s.Pairs[0].Value); radius > 1+1e-12 {
			t.Errorf("the spectral radius is %v", radius)
		}
	})
}
