package koopman_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

// oscillations returns one of each conjugate pair of a DMD model, best verified first.
func oscillations(data koopman.Data, delays int) []koopman.Eigenpair {
	m := must(train.Fit(ctx, data, train.Settings{Dictionary: koopman.Identity{}, Delays: &delays, Ridge: new(0.0), Validation: new(0.2), Horizon: 10}))
	pairs := slices.DeleteFunc(must(m.Spectrum()).Pairs, func(p koopman.Eigenpair) bool { return imag(p.Value) <= 0 })
	slices.SortFunc(pairs, func(a, b koopman.Eigenpair) int { return cmp.Compare(a.Residual, b.Residual) })
	return pairs
}

func TestTheYearIsTheBestVerifiedPeriod(t *testing.T) {
	for _, c := range []struct {
		file    string
		options series.Options
		year    float64
		delays  int // two years
	}{{"co2.csv", series.Options{}, 365.25, 104}, {"elnino.csv", series.Options{RowByRow: true}, 12, 24}} {
		data := must(series.Read(c.options, "../examples/data/"+c.file))
		pairs := oscillations(data, c.delays)
		p := pairs[0]
		t.Logf("%s: period %.5g %ss, %.2f%% off, with residual %.2g; the next best has %.2g", c.file, p.Period, data.TimeUnit(), 100*math.Abs(p.Period/c.year-1), p.Residual, pairs[1].Residual)
		within(t, c.file+": the period", p.Period, c.year, 0.01*c.year)
	}
}

// Wider swings are slower, so each stretch of the decay has its own model.
func TestPendulumFrequencyAgreesWithZeroCrossings(t *testing.T) {
	data := must(series.Read(series.Options{Variable: "Y_id", Step: 0.001}, measured(t, "multiarm-pendulum/SinglePendulumDataForParameterEstimation.mat")))
	for i := range data.Len() {
		angle := mat.Col(nil, 0, data.Trajectory(i))
		rest := stat.Mean(angle, nil)
		var upward []int
		for k := 1; k < len(angle); k++ {
			if angle[k-1] < rest && angle[k] >= rest {
				upward = append(upward, k)
			}
		}
		cycles := len(upward) - 1
		want := float64(cycles) / (0.001 * float64(upward[cycles]-upward[0]))
		got := pairNear(fitFixed(setOf(0.001, data.Trajectory(i)), koopman.Config{}, 0), 1i).Frequency
		t.Logf("swing %d: %.4f Hz against %.4f Hz from %d cycles, %.2f%% off", i+1, got, want, cycles, 100*math.Abs(got/want-1))
		within(t, "the frequency", got, want, 0.01*want)
	}
}

// coverage returns the share of values that lie in the bands of forecasts from every stride-th row.
func coverage(m *koopman.Model, mode koopman.Mode, level float64, steps, stride int, trajectories ...*mat.Dense) float64 {
	bands := must(m.Bands(level, mode))
	var inside, all float64
	for _, truth := range trajectories {
		for first := m.Delays() + 1; first+steps <= truth.RawMatrix().Rows; first += stride {
			f := must(m.Predict(ctx, setOf(1, rowsOf(truth, first-m.Delays()-1, first)), koopman.Request{Steps: steps, Mode: mode}))[0]
			for i := range steps {
				for j, v := range truth.RawRowView(first + i) {
					if all++; (f.Diverged == 0 || i+1 < f.Diverged) && math.Abs(f.States.At(i, j)-v) <= bands.At(i, j) {
						inside++
					}
				}
			}
		}
	}
	return inside / all
}

func TestBandsCoverNoisyVanDerPol(t *testing.T) {
	noisy := func(trajectories int, seed uint64) (tables []*mat.Dense, data *series.Set) {
		clean, random := must(systems.Simulate(ctx, systems.VanDerPol(), trajectories, 100, seed)), rand.New(rand.NewPCG(seed, 4))
		var all []mat.Matrix
		for i := range trajectories {
			tables = append(tables, withNoise(clean.Trajectory(i), 0.05, random))
			all = append(all, tables[i])
		}
		return tables, setOf(0.1, all...)
	}
	for seed := range uint64(3) {
		_, data := noisy(100, 2*seed)
		unseen, _ := noisy(100, 2*seed+1)
		m := must(train.Fit(ctx, data, train.Settings{Dictionary: koopman.Polynomial{Degree: 3}, Delays: new(0), Ridge: new(1e-6), Validation: new(0.2), Horizon: 20}))
		for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
			half, most := coverage(m, mode, 0.5, 20, 7, unseen...), coverage(m, mode, 0.9, 20, 7, unseen...)
			t.Logf("seed %d, %s: 90%% bands cover %.1f%%, and 50%% bands %.1f%%", seed, mode, 100*most, 100*half)
			within(t, "the coverage of 90% bands", most, 0.9, 0.05)
			within(t, "the coverage of 50% bands", half, 0.5, 0.07)
		}
	}
}

func TestBandsCoverTheLaser(t *testing.T) {
	all := must(series.Read(series.Options{}, measured(t, "santafe-laser/santafe_laser.npy"))).Trajectory(0)
	m := must(train.Fit(ctx, setOf(1, rowsOf(all, 0, 8000)), train.Settings{
		Network: train.Network{Family: train.MLP, Width: 24, Features: 22}, Delays: new(9), Ridge: new(1e-4), Validation: new(0.2),
		Loss: train.Rollout(), Horizon: 20, Iterations: 200, Batch: new(960), Rate: 0.003, Optimizer: train.SOAP,
	}))
	got := coverage(m, koopman.Relift, 0.9, 20, 3, rowsOf(all, 8000, all.RawMatrix().Rows))
	t.Logf("90%% bands cover %.1f%% of 20-step forecasts", 100*got)
	within(t, "the coverage", got, 0.9, 0.04)
}
