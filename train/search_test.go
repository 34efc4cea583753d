package train

import (
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// quick is the default search at its cheapest.
func quick() Settings { return Settings{Effort: Quick, LookAhead: new(0)} }

// withInput takes the last column of some data for its input.
type withInput struct{ koopman.Data }

func (d withInput) StateNames() []string { return []string{"y"} }
func (d withInput) InputNames() []string { return []string{"u"} }

// plant is a run of y[k] = next(y, u, k), measured with noise, under an input that is held for 3 rows at a time.
func plant(rows int, seed uint64, noise float64, next func(y, u []float64, k int) float64) koopman.Data {
	const lead = 30
	random := rand.New(rand.NewPCG(seed, 2))
	y, u, table := make([]float64, lead+rows), make([]float64, lead+rows), mat.NewDense(rows, 2, nil)
	for k := lead; k < len(y); k++ {
		u[k] = u[k-1]
		if k%3 == 0 {
			u[k] = 2*random.Float64() - 1
		}
		y[k] = next(y, u, k)
		table.SetRow(k-lead, []float64{y[k] + noise*random.NormFloat64(), u[k]})
	}
	return withInput{must(series.New(1, table))}
}

func simulationError(t *testing.T, m *koopman.Model, data koopman.Data) float64 {
	return must(m.Evaluate(t.Context(), data, koopman.Trial{})).RMSE
}

func TestSearchKeepsALinearModelOfALinearPlant(t *testing.T) {
	for name, c := range map[string]struct {
		next        func(y, u []float64, k int) float64
		feedthrough bool
	}{
		"dead time":   {func(y, u []float64, k int) float64 { return 0.9*y[k-1] + 0.3*u[k-15] }, false},
		"feedthrough": {func(y, u []float64, k int) float64 { return 0.5*y[k-1] + u[k] }, true},
		"integrator":  {func(y, u []float64, k int) float64 { return 1.6*y[k-1] - 0.6*y[k-2] + 0.02*u[k-1] }, false},
	} {
		m := fitted(t, plant(500, 1, 0.005, c.next), quick())
		got := simulationError(t, m, plant(300, 2, 0, c.next))
		if r := m.Record(); r.Dictionary != "dmd" || m.Feedthrough() != c.feedthrough || got > 0.01 {
			t.Errorf("%s: the free run errs by %g, with the notes %q", name, got, r.Notes)
		}
	}
}

func TestSearchLearnsAGainThatDependsOnTheState(t *testing.T) {
	next := func(y, u []float64, k int) float64 { return 0.7*y[k-1] + (0.5+0.4*math.Sin(2*y[k-1]))*u[k-1] }
	m := fitted(t, plant(600, 1, 0, next), quick())
	if got := simulationError(t, m, plant(300, 2, 0, next)); got > 0.005 || m.Delays() != 0 || m.Feedthrough() {
		t.Errorf("the free run errs by %g, with the notes %q", got, m.Record().Notes)
	}
}

func TestMaxDelaysIsRespected(t *testing.T) {
	data := waves(300, func(k float64) float64 { return math.Sin(k) + math.Sin(k/3) + math.Sin(k/7) })
	for name, s := range map[string]Settings{"search": quick(), "dmd": {Dictionary: koopman.Identity{}}} {
		free := fitted(t, data, s).Delays()
		s.MaxDelays = new(2)
		if m := fitted(t, data, s); free < 5 || m.Delays() > 2 || m.Record().Validation.DMDDelays > 2 {
			t.Errorf("%s: %d delays when free, and when bound %d, with %d for the baseline", name, free, m.Delays(), m.Record().Validation.DMDDelays)
		}
	}
}

func TestShortTrajectoriesGetDelays(t *testing.T) {
	for name, s := range map[string]Settings{"search": {}, "dmd": {Dictionary: koopman.Identity{}}} {
		sine := waves(20, func(k float64) float64 { return math.Sin(0.7 * k) })
		got := must(fitted(t, sine, s).Forecast(t.Context(), sine.Trajectory(0), koopman.Request{Steps: 3}))
		if want := math.Sin(0.7 * 22); math.Abs(got.At(2, 0)-want) > 1e-6 {
			t.Errorf("%s: the sine goes on to %g, want %g", name, got.At(2, 0), want)
		}
	}
	full := duffing(t, 450, 11)
	var positions []mat.Matrix
	for i := range full.Len() {
		positions = append(positions, full.Trajectory(i).Slice(0, 12, 0, 1))
	}
	m := fitted(t, must(series.New(0.25, positions[:400]...)), quick())
	if got := must(m.Evaluate(t.Context(), must(series.New(0.25, positions[400:]...)), koopman.Trial{Warmup: 6})).RMSE; got > 0.01 {
		t.Errorf("6 steps from 6 err by %g, with the notes %q", got, m.Record().Notes)
	}
}

func TestWideDataIsFittedInItsSpan(t *testing.T) {
	const snapshots, sensors = 60, 1500
	wave := func(noise float64) *mat.Dense {
		random, field := rand.New(rand.NewPCG(1, 2)), mat.NewDense(snapshots+5, sensors, nil)
		field.Apply(func(k, x int, _ float64) float64 {
			return math.Sin(float64(x)/50-0.3*float64(k)) + math.Sin(float64(x)/21)*math.Cos(0.8*float64(k)) + noise*random.NormFloat64()
		}, field)
		return field
	}
	want := wave(0).Slice(snapshots, snapshots+5, 0, sensors)
	for _, noise := range []float64{0, 0.05} {
		seen := wave(noise).Slice(0, snapshots, 0, sensors)
		m := fitted(t, must(series.New(1, seen)), quick())
		if got := must(m.Forecast(t.Context(), seen, koopman.Request{Steps: 5})); !mat.EqualApprox(got, want, 1e-6+2*noise) || len(m.Functions()) > 60 {
			t.Errorf("noise %g: the forecast is off, with %d functions and the notes %q", noise, len(m.Functions()), m.Record().Notes)
		}
	}
}

func TestSearchGivesTheSameBitsOnAnyThreadsAndRanks(t *testing.T) {
	data, s := noisyLogistic(100), quick()
	s.Threads, s.Horizon, s.Delays = 1, 2, new(0)
	want := fitted(t, data, s)
	if s.Threads = 7; bits(fitted(t, data, s)) != bits(want) {
		t.Error("7 threads give another model")
	}
	links := []chan []float64{make(chan []float64, 1), make(chan []float64, 1)}
	var ranks sync.WaitGroup
	for rank := range links {
		own := s
		own.Cluster = partner{rank, links[rank], links[1-rank]}
		ranks.Go(func() {
			if m, err := Fit(t.Context(), data, own); err != nil || !mat.EqualApprox(m.K(), want.K(), 1e-9) {
				t.Errorf("rank %d has another K (error %v)", rank, err)
			}
		})
	}
	ranks.Wait()
	if s.Seed++; bits(fitted(t, data, s)) == bits(want) {
		t.Error("another seed gives the same model")
	}
}

func TestAnEnsembleWidensItsBandsAwayFromTheData(t *testing.T) {
	s, path := quick(), t.TempDir()+"/model"
	s.Horizon, s.Delays = 1, new(0)
	if err := fitted(t, noisyLogistic(300), s).Save(path); err != nil {
		t.Fatal(err)
	}
	starts := must(series.New(1, mat.NewDense(2, 1, []float64{0.5, 0.6}), mat.NewDense(2, 1, []float64{0.5, 1.6})))
	forecasts := must(must(koopman.Load(path)).Predict(t.Context(), starts, koopman.Request{Steps: 1}))
	if inside, outside := forecasts[0].Widening.AtVec(0), forecasts[1].Widening.AtVec(0); inside != 1 || outside < 3 {
		t.Errorf("the bands widen by %g among the data, and by %g outside it", inside, outside)
	}
}

func TestBaselineTakesNoneOfTheModelsKStep(t *testing.T) {
	data := waves(200, math.Cos, func(k float64) float64 { return math.Sin(k / 3) })
	plain := fitted(t, data, Settings{Dictionary: koopman.Identity{}}).Record().Validation
	spoilt := fitted(t, data, Settings{Dictionary: koopman.Identity{}, Truncate: 1, Ridge: new(100.0), Rank: 1}).Record().Validation
	if spoilt.DMD.Relative > 1e-6 || spoilt.DMDDelays != plain.DMDDelays || spoilt.Model.Relative < 0.1 {
		t.Errorf("the validation is %+v, and without the settings %+v", spoilt, plain)
	}
}

func TestALimitThatOtherRowsPassIsNotClaimed(t *testing.T) {
	data := waves(300, func(k float64) float64 { return min(math.Sin(k/7), 0.9+0.1*math.Floor(k/240)) })
	if _, high := fitted(t, data, Settings{Network: Network{Family: MLP}, Delays: new(1), Ridge: new(1e-3), Iterations: 2, LookAhead: new(0)}).Limits(); !math.IsInf(high[0], 1) {
		t.Errorf("the limit is %g, though the last rows pass it", high[0])
	}
}

func TestASilenceIsReportedWithItsStage(t *testing.T) {
	var got []string
	r := &reporter{to: func(p Progress) { got = append(got, p.Stage) }, last: time.Now()}
	r.begin("slow work")
	r.breakSilence()
	r.last = r.last.Add(-longestSilence)
	r.breakSilence()
	if strings.Join(got, ",") != "slow work" {
		t.Errorf("the reports are %q, want one after the silence", got)
	}
}

func TestALinearWinnerMayHaveDelaysThatNoNetworkHas(t *testing.T) {
	for seed := range uint64(3) {
		random := rand.New(rand.NewPCG(seed, 1))
		turn := func(phase float64) func(float64) float64 {
			return func(k float64) float64 { return math.Exp(-k/500)*math.Cos(0.3*k+phase) + 0.02*random.NormFloat64() }
		}
		if v := fitted(t, waves(230, turn(0), turn(math.Pi/2)), quick()).Record().Validation; v.Model.RMSE > 0.04 {
			t.Errorf("seed %d: noise of 0.02 leaves an error of %g", seed, v.Model.RMSE)
		}
	}
}

func TestAParameterCarriesOverToANewValue(t *testing.T) {
	spring := func(w float64) *mat.Dense {
		return waves(60, func(float64) float64 { return w }, func(k float64) float64 { return math.Cos(0.2 * w * k) },
			func(k float64) float64 { return -w * math.Sin(0.2*w*k) }).Trajectory(0)
	}
	m := fitted(t, must(series.New(0.2, spring(1), spring(1.4), spring(0.6), spring(0.8), spring(1.6), spring(1.2))), quick())
	if got := simulationError(t, m, must(series.New(0.2, spring(0.9)))); got > 0.02 {
		t.Errorf("a new stiffness errs by %g, with the notes %q", got, m.Record().Notes)
	}
}

// One Euler step of Lorenz's model of 1996, weakly forced, is a quadratic map.
func TestWideQuadraticFlowsNeedNoNetwork(t *testing.T) {
	const cells, rows, dt, forcing = 12, 25, 0.05, 0.5
	runs := func(count int, seed uint64) *series.Set {
		random := rand.New(rand.NewPCG(seed, 1))
		var all []mat.Matrix
		for range count {
			run := mat.NewDense(rows, cells, nil)
			for i := range cells {
				run.Set(0, i, random.NormFloat64())
			}
			for k := range rows - 1 {
				at := func(i int) float64 { return run.At(k, (i+cells)%cells) }
				for i := range cells {
					run.Set(k+1, i, at(i)+dt*((at(i+1)-at(i-2))*at(i-1)-at(i)+forcing))
				}
			}
			all = append(all, run)
		}
		return must(series.New(1, all...))
	}
	m, test := fitted(t, runs(50, 1), Settings{Effort: Quick, Delays: new(0), LookAhead: new(0)}), runs(10, 2)
	dmd := simulationError(t, must(m.Baseline()), test)
	if got := simulationError(t, m, test); m.Record().Dictionary != "poly" || got > dmd/1000 {
		t.Errorf("the error is %g against DMD's %g, with the notes %q", got, dmd, m.Record().Notes)
	}
}

func TestALinearModelOfAnImpossibleSizeDoesNotLoseTheFit(t *testing.T) {
	m := fitted(t, logistic(), Settings{Dictionary: koopman.Polynomial{Degree: 2}, Delays: new(1), LinearFunctions: 3})
	if notes := strings.Join(m.Record().Notes, " "); !strings.Contains(notes, "are 3 already") {
		t.Errorf("the notes are %q", notes)
	}
}

func TestADeadTimeBeyondTheUsualDelaysIsFoundOrNamed(t *testing.T) {
	next := func(y, u []float64, k int) float64 { return 0.8*y[k-1] + 0.3*u[max(k-130, 0)] }
	s := quick()
	m := fitted(t, plant(1200, 1, 0.005, next), s)
	if got := simulationError(t, m, plant(400, 2, 0, next)); got > 0.01 {
		t.Errorf("the free run errs by %g, with the notes %q", got, m.Record().Notes)
	}
	s.MaxDelays = new(3)
	if notes := strings.Join(fitted(t, plant(1200, 1, 0.005, next), s).Record().Notes, " "); !strings.Contains(notes, "after 129 rows") {
		t.Errorf("with 3 delays the notes are %q", notes)
	}
}

func TestFeedthroughByASquareIsFound(t *testing.T) {
	next := func(y, u []float64, k int) float64 { return 0.5*y[k-1] + 0.3*u[k-1] + u[k]*u[k] }
	m := fitted(t, plant(600, 1, 0.005, next), quick())
	if got := simulationError(t, m, plant(300, 2, 0, next)); got > 0.03 || !m.Feedthrough() {
		t.Errorf("the free run errs by %g, with the notes %q", got, m.Record().Notes)
	}
}

func TestFeedthroughIsFoundAmongManyStates(t *testing.T) {
	random, y, u := rand.New(rand.NewPCG(1, 2)), mat.NewDense(200, 12, nil), mat.NewDense(200, 1, nil)
	for k := 1; k < 200; k++ {
		u.Set(k, 0, random.NormFloat64())
		for j := range 12 {
			y.Set(k, j, 0.07*float64(j)*y.At(k-1, j)+u.At(k, 0)+0.5*random.NormFloat64())
		}
	}
	s := quick()
	s.Delays = new(0)
	if m := fitted(t, must(must(series.New(1, y)).WithInputs(u)), s); !m.Feedthrough() || m.Record().Validation.Model.Relative > 0.6 {
		t.Errorf("the notes are %q", m.Record().Notes)
	}
}

func TestASlowSeasonInNoiseIsForecastForLong(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	season := func(k float64) float64 { return math.Sin(2*math.Pi*k/365) + 0.5*math.Sin(4*math.Pi*k/365+1) }
	m := fitted(t, waves(3000, func(k float64) float64 { return season(k) + 0.1*random.NormFloat64() }), quick())
	if got := simulationError(t, m, waves(2000, season)); got > 0.1 {
		t.Errorf("the free run errs by %g, with the notes %q", got, m.Record().Notes)
	}
}

func TestALongMemoryThatLosesAfterAChangeGetsANote(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	m := fitted(t, waves(3000, func(k float64) float64 {
		return math.Sin(0.2*k+math.Floor(max(k-2300, 0)/200)) + 0.05*random.NormFloat64()
	}), quick())
	if notes := strings.Join(m.Record().Notes, " "); !strings.Contains(notes, "may have changed") {
		t.Errorf("the notes are %q", notes)
	}
}
