package train

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// instants returns n times from zero, with intervals uniform between two lengths.
func instants(n int, shortest, longest float64, random *rand.Rand) []float64 {
	times := make([]float64, n)
	for k := 1; k < n; k++ {
		times[k] = times[k-1] + shortest + (longest-shortest)*random.Float64()
	}
	return times
}

// sampledAt returns a trajectory of some function of time for each list of times.
func sampledAt(state func(t float64) []float64, times ...[]float64) *series.Set {
	var runs []mat.Matrix
	for _, own := range times {
		var values []float64
		for _, t := range own {
			values = append(values, state(t)...)
		}
		runs = append(runs, mat.NewDense(len(own), len(values)/len(own), values))
	}
	return must(must(series.New(1, runs...)).WithTimes(times...))
}

// spiralAt turns with the frequency 0.5 and the given rate.
func spiralAt(rate float64) func(t float64) []float64 {
	return func(t float64) []float64 {
		z := cmplx.Exp(complex(rate*t, math.Pi*t))
		return []float64{real(z), imag(z)}
	}
}

// strongest returns the pair of positive frequency that has the largest amplitude.
func strongest(m *koopman.Model) (best koopman.Eigenpair) {
	for _, p := range must(m.Spectrum()).Pairs {
		if p.Frequency > 0 && p.Amplitude > best.Amplitude {
			best = p
		}
	}
	return best
}

func checkSpiral(t *testing.T, m *koopman.Model, rate, frequency, within float64) {
	t.Helper()
	if p := strongest(m); math.Abs(p.Rate-rate) > within || math.Abs(p.Frequency-frequency) > within {
		t.Errorf("the rate is %g and the frequency %g, want %g and %g within %g", p.Rate, p.Frequency, rate, frequency, within)
	}
}

// A vectorField is a plant with two states and an input.
type vectorField func(x, v, u float64) (dx, dv float64)

func duffingField(x, v, u float64) (dx, dv float64)  { return v, -0.5*v + x - x*x*x + u }
func pendulumField(x, v, u float64) (dx, dv float64) { return v, -0.2*v - math.Sin(x) + u }

// advance solves the plant by short steps of the classical Runge-Kutta method.
func (f vectorField) advance(x, v, u, time float64) (float64, float64) {
	steps := math.Ceil(time / 0.01)
	for h := time / steps; steps > 0; steps-- {
		x1, v1 := f(x, v, u)
		x2, v2 := f(x+h/2*x1, v+h/2*v1, u)
		x3, v3 := f(x+h/2*x2, v+h/2*v2, u)
		x4, v4 := f(x+h*x3, v+h*v3, u)
		x, v = x+h/6*(x1+2*x2+2*x3+x4), v+h/6*(v1+2*v2+2*v3+v4)
	}
	return x, v
}

// sample returns runs from starts in [−2, 2]². If forced, a random input is held from each sample to the next.
func (f vectorField) sample(runs, rows int, shortest, longest float64, forced bool, seed uint64) *series.Set {
	random := rand.New(rand.NewPCG(seed, 1))
	var states, inputs []mat.Matrix
	var times [][]float64
	for range runs {
		own, state, input := instants(rows, shortest, longest, random), mat.NewDense(rows, 2, nil), mat.NewDense(rows, 1, nil)
		x, v := 4*random.Float64()-2, 4*random.Float64()-2
		for k := range rows {
			if k > 0 {
				x, v = f.advance(x, v, input.At(k-1, 0), own[k]-own[k-1])
			}
			state.SetRow(k, []float64{x, v})
			if forced {
				input.Set(k, 0, 2*random.Float64()-1)
			}
		}
		states, inputs, times = append(states, state), append(inputs, input), append(times, own)
	}
	set := must(series.New(1, states...))
	if forced {
		set = must(set.WithInputs(inputs...))
	}
	return must(set.WithTimes(times...))
}

func freeRun(t testing.TB, m *koopman.Model, data koopman.Data, mode koopman.Mode) float64 {
	score := must(m.Evaluate(t.Context(), data, koopman.Trial{Mode: mode}))
	if score.Diverged > 0 {
		return math.Inf(1)
	}
	return score.RMSE
}

func TestUnevenSpiralsHaveTheirRateAndFrequency(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	fast, slow := instants(150, 0.1, 0.1, random), instants(150, 0.25, 0.25, random)
	halved := slices.Concat(fast, instants(150, 0.2, 0.2, random))
	floats.AddConst(15, halved[150:])
	for name, times := range map[string][][]float64{
		"runs at two rates":  {fast, slow},
		"a rate that halves": {halved},
		"random times":       {instants(300, 0.001, 0.3, random)},
		// The typical step is over half a period, at which even samples would give another frequency.
		"sparse random times": {instants(300, 0.01, 2.4, random)},
	} {
		t.Run(name, func(t *testing.T) {
			m := must(Fit(t.Context(), sampledAt(spiralAt(-0.02), times...), Settings{Dictionary: koopman.Identity{}, Threads: 1}))
			checkSpiral(t, m, -0.02, 0.5, 1e-4)
			var k mat.Dense
			a, _, err := m.Generator()
			if err != nil {
				t.Fatal(err)
			}
			k.Scale(m.Schema().TimeStep, a.T())
			k.Exp(mat.DenseCopyOf(&k))
			if !mat.EqualApprox(&k, m.K(), 1e-12) {
				t.Error("the generator's exponential is not K")
			}
		})
	}
}

func TestNoiseDoesNotDampAnUnevenSpiral(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	noisy := func(t float64) []float64 {
		z := spiralAt(-0.02)(t)
		return []float64{z[0] + 0.05*random.NormFloat64(), z[1] + 0.05*random.NormFloat64()}
	}
	// A regression of each sample on the last would give a rate of about −0.15.
	m := must(Fit(t.Context(), sampledAt(noisy, instants(500, 0.01, 0.2, random)), Settings{Dictionary: koopman.Identity{}, Threads: 1}))
	checkSpiral(t, m, -0.02, 0.5, 2e-3)
	if m.Delays() > 0 {
		t.Errorf("noise alone led to %d delays", m.Delays())
	}
}

func TestUnevenDuffingHasForecastsALinearModelAndAttractors(t *testing.T) {
	plant := vectorField(duffingField)
	test := plant.sample(10, 51, 0.02, 0.5, false, 2)
	m := must(Fit(t.Context(), plant.sample(30, 31, 0.02, 0.5, false, 1), Settings{Threads: 1, LookAhead: new(60), LinearFunctions: 24}))
	path := filepath.Join(t.TempDir(), "m")
	if err := m.Save(path); err != nil {
		t.Fatal(err)
	}
	m = must(koopman.Load(path))
	if relift, linear := freeRun(t, m, test, koopman.Relift), freeRun(t, m, test, koopman.Linear); relift > 1e-3 || linear > 0.05 {
		t.Errorf("50 samples are forecast with the errors %g re-lifted and %g linearly", relift, linear)
	}
	if _, _, err := m.Generator(); err != nil {
		t.Error(err)
	}
	p := must(m.Attractors(t.Context(), test, nil))
	if len(p.Attractors) != 2 {
		t.Fatalf("there are %d attractors, want 2", len(p.Attractors))
	}
	for _, a := range p.Attractors {
		if want := complex(-0.25, math.Sqrt(31)/4); math.Abs(math.Abs(a.Path.At(0, 0))-1) > 1e-3 || cmplx.Abs(a.Exponents[0]-want) > 1e-3 {
			t.Errorf("an attractor lies at %g with the exponents %v, want ±1 and %v", a.Path.At(0, 0), a.Exponents, want)
		}
	}
}

func TestANetworkFieldHoldsInputsOnAnyNumberOfThreads(t *testing.T) {
	plant := vectorField(pendulumField)
	data := plant.sample(12, 21, 0.05, 0.5, true, 1)
	s := Settings{Network: Network{Family: NODE, Width: 6, Depth: 2}, Delays: new(0), Iterations: 12, LookAhead: new(0), Threads: 1}
	m := must(Fit(t.Context(), data, s))
	if v := m.Record().Validation; v.Model.Relative > 0.1*v.DMD.Relative {
		t.Errorf("the network's error is %g, and the linear field's %g", v.Model.Relative, v.DMD.Relative)
	}
	s.Threads = 3
	one, _ := m.Field()
	if three, _ := must(Fit(t.Context(), data, s)).Field(); !mat.Equal(one.Rates, three.Rates) {
		t.Error("three threads gave other rates than one")
	}
}

func TestAPartlyObservedSpiralGetsInterpolatedDelays(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	first := func(t float64) []float64 { return spiralAt(-0.02)(t)[:1] }
	m := must(Fit(t.Context(), sampledAt(first, instants(300, 0.02, 0.2, random)), Settings{Dictionary: koopman.Identity{}, MaxDelays: new(4), Threads: 1}))
	checkSpiral(t, m, -0.02, 0.5, 1e-3)
	if !slices.ContainsFunc(m.Record().Notes, func(note string) bool { return strings.Contains(note, "interpolated") }) {
		t.Errorf("the notes %q do not tell of the interpolation", m.Record().Notes)
	}
	// The delays span a time, for which a faster recording needs more rows.
	if miss := freeRun(t, m, sampledAt(first, instants(200, 0.01, 0.06, random)), koopman.Relift); miss > 1e-2 {
		t.Errorf("a faster recording is forecast with an error of %g", miss)
	}
	_, err := m.Predict(t.Context(), sampledAt(first, instants(8, 0.001, 0.002, random)), koopman.Request{Steps: 1})
	if err == nil || !strings.Contains(err.Error(), "longer history") {
		t.Errorf("a history shorter than the delays gave the error %v", err)
	}
}

func TestAFieldKeepsANoisyAngleOnItsCircle(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	// This solves dθ/dt = 5/3 − 4/3·cos θ, whose period is 2π.
	angle := func(noise float64) func(t float64) []float64 {
		return func(t float64) []float64 {
			return []float64{2*math.Atan(math.Tan(t/2)/3) + noise*random.NormFloat64()}
		}
	}
	data := must(sampledAt(angle(0.005), instants(300, 0.02, 0.4, random)).WithAngles(2 * math.Pi))
	m := must(Fit(t.Context(), data, Settings{Dictionary: koopman.Polynomial{Degree: 2}, Delays: new(0), LookAhead: new(0), Threads: 1}))
	if miss := freeRun(t, m, sampledAt(angle(0), instants(1000, 0.02, 0.4, random)), koopman.Relift); miss > 0.3 {
		t.Errorf("over 30 turns the error is %g radians", miss)
	}
	if a := must(m.Attractors(t.Context(), data, nil)).Attractors[0]; a.Kind != koopman.Cycle || math.Abs(a.Period-2*math.Pi) > 0.01 {
		t.Errorf("the attractor is of the kind %s with the period %g, want a cycle of 2π", a.Kind, a.Period)
	}
}

func TestUpdateMovesAField(t *testing.T) {
	times := instants(200, 0.02, 0.3, rand.New(rand.NewPCG(7, 8)))
	m := must(Fit(t.Context(), sampledAt(spiralAt(-0.02), times), Settings{Threads: 1}))
	damped := sampledAt(spiralAt(-0.06), times)
	checkSpiral(t, must(m.Update(t.Context(), damped, 0)), -0.06, 0.5, 1e-4)
	if rate := strongest(must(m.Update(t.Context(), damped, 1))).Rate; rate < -0.05 || rate > -0.025 {
		t.Errorf("with both recordings the rate is %g, want one between theirs", rate)
	}
}

func TestAStableFieldDoesNotGrow(t *testing.T) {
	data := sampledAt(spiralAt(0.03), instants(100, 0.02, 0.3, rand.New(rand.NewPCG(9, 10))))
	checkSpiral(t, must(Fit(t.Context(), data, Settings{Dictionary: koopman.Identity{}, Stable: true, Threads: 1})), 0, 0.5, 1e-5)
}

func TestComplexStatesGetNoConjugates(t *testing.T) {
	exponents := []complex128{-0.12i, -0.01 + 0.34i}
	for name, longest := range map[string]float64{"even": 1, "uneven": 2} {
		times := instants(60, 1, longest, rand.New(rand.NewPCG(1, 2)))
		z := mat.NewCDense(len(times), 8, nil)
		for k, time := range times {
			for j := range 8 {
				z.Set(k, j, cmplx.Exp(exponents[0]*complex(time, 0))+cmplx.Exp(exponents[1]*complex(time, 0)+complex(0, float64(j))))
			}
		}
		m := must(Fit(t.Context(), must(must(series.NewComplex(1, z)).WithTimes(times)), Settings{Threads: 1}))
		pairs := must(m.Spectrum()).Pairs
		for _, want := range append(exponents, 0) {
			found := slices.ContainsFunc(pairs, func(p koopman.Eigenpair) bool { return cmplx.Abs(complex(p.Rate, 2*math.Pi*p.Frequency)-want) < 1e-6 })
			if !found || len(pairs) != 3 {
				t.Errorf("%s: of %d eigenvalues, want 3, with the exponent %v among them", name, len(pairs), want)
			}
		}
	}
}

// BenchmarkUnevenDuffing times default fits to 100 runs of 50 intervals, and forecasts 40 other runs.
func BenchmarkUnevenDuffing(b *testing.B) {
	plant := vectorField(duffingField)
	for _, c := range []struct {
		name              string
		shortest, longest float64
		family            Family
	}{{"even", 0.26, 0.26, ""}, {"uneven", 0.02, 0.5, ""}, {"uneven-network", 0.02, 0.5, NODE}} {
		b.Run(c.name, func(b *testing.B) {
			data, test := plant.sample(100, 51, c.shortest, c.longest, false, 1), plant.sample(40, 51, c.shortest, c.longest, false, 2)
			var m *koopman.Model
			for b.Loop() {
				m = must(Fit(b.Context(), data, Settings{Network: Network{Family: c.family}}))
			}
			b.ReportMetric(freeRun(b, m, test, koopman.Relift)*1e6, "relift-rmse×1e6")
			b.ReportMetric(freeRun(b, m, test, koopman.Linear)*1e6, "linear-rmse×1e6")
		})
	}
}
