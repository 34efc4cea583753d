package koopman_test

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// named gives data other names.
type named struct {
	koopman.Data
	states []string
}

func (n named) StateNames() []string { return n.states }

func reopened(t *testing.T, m *koopman.Model) *koopman.Model {
	path := filepath.Join(t.TempDir(), "model")
	check(m.Save(path))
	return must(koopman.Load(path))
}

func TestColumnsAreMatchedByName(t *testing.T) {
	rows := orbit(rotation(0.9, 0.4), []float64{1, 0}, 30)
	swapped := times(rows, mat.NewDense(2, 2, []float64{0, 1, 1, 0}))
	m := fitFixed(named{setOf(1, rows), []string{"x", "v"}}, koopman.Config{}, 0)
	want := orbit(rotation(0.9, 0.4), rows.RawRowView(29), 4)
	for _, data := range []named{{setOf(1, swapped), []string{"v", "x"}}, {setOf(1, rows), []string{"a", "b"}}} {
		alike(t, "the forecast", must(m.Predict(ctx, data, koopman.Request{Steps: 3}))[0].States, rowsOf(want, 1, 4), 1e-9)
		within(t, "the error", must(m.Evaluate(ctx, data, koopman.Trial{})).RMSE, 0, 1e-9)
	}
	refused(t, failure(m.Update(ctx, named{setOf(1, swapped), []string{"v", "y"}}, 1)), `"v" is out of place`)
}

func TestDMDWithDelaysHasOneForecast(t *testing.T) {
	rows := mat.NewDense(200, 1, nil)
	rows.Apply(func(i, _ int, _ float64) float64 { return math.Pow(1.002, float64(i)) * math.Sin(0.3*float64(i)) }, rows)
	rows = withNoise(rows, 0.05, rand.New(rand.NewPCG(1, 1)))
	base := fitFixed(setOf(1, rows), koopman.Config{Delays: 6}, 5)
	for j := 2; j <= 7; j++ {
		within(t, "a delay's share of the one before", base.K().At(j-1, j), 1, 0)
	}
	for _, step := range []koopman.KStep{{Ridge: 5}, {Rank: 2}, {Method: koopman.TotalLeastSquares}, {Method: koopman.ForwardBackward}, {Stable: true}} {
		m := reopened(t, must(base.Refit(step)))
		linear := must(m.Forecast(ctx, rows, koopman.Request{Steps: 40, Mode: koopman.Linear}))
		alike(t, "the re-lifted forecast", must(m.Forecast(ctx, rows, koopman.Request{Steps: 40})), linear, 1e-10)
	}
}

func TestAParameterIsKeptAndUsed(t *testing.T) {
	run := func(decay float64, rows int) *mat.Dense {
		return orbit(mat.NewDense(2, 2, []float64{1, 0, 0, decay}), []float64{decay, 1}, rows)
	}
	data := named{setOf(1, run(0.5, 20), run(0.7, 20), run(0.8, 20), run(0.95, 20), run(0.9, 20)), []string{"w", "x"}}
	m := reopened(t, fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}, Saturate: true}, 1e-6))
	if low, high := m.Limits(); !slices.Equal(m.Constants(), []string{"w"}) || !math.IsInf(low[0], 0) || !math.IsInf(high[0], 0) {
		t.Fatalf("the constants are %v, and the limits %v and %v", m.Constants(), low, high)
	}
	alike(t, "the forecast", must(m.Forecast(ctx, row(0.6, 1), koopman.Request{Steps: 9})), rowsOf(run(0.6, 10), 1, 10), 1e-4)
	blunt := must(must(m.Refit(koopman.KStep{Ridge: 50})).Forecast(ctx, row(0.6, 1), koopman.Request{Steps: 9}))
	within(t, "the parameter under a large ridge", blunt.At(8, 0), 0.6, 1e-14)
	drifting := named{setOf(1, orbit(rotation(0.9, 0.4), []float64{1, 0}, 30)), data.states}
	if left := must(m.Update(ctx, drifting, 1)).Constants(); left != nil {
		t.Errorf("%v is still constant after data in which it changes", left)
	}
}

func TestRoundingIsNotSaturation(t *testing.T) {
	for _, amplitude := range []float64{3, 5.2, 5.49, 20} {
		rows := mat.NewDense(3000, 1, nil)
		rows.Apply(func(i, _ int, _ float64) float64 { return math.Round(amplitude * math.Sin(0.1*float64(i))) }, rows)
		config := koopman.Config{Delays: 1, Saturate: true}
		if _, high := fitFixed(setOf(1, rows), config, 0).Limits(); !math.IsInf(high[0], 1) {
			t.Errorf("a rounded wave of amplitude %g is given the limit %g", amplitude, high[0])
		}
		if amplitude == 20 {
			rows.Apply(func(_, _ int, v float64) float64 { return min(v, 17) }, rows)
			_, high := fitFixed(setOf(1, rows), config, 0).Limits()
			within(t, "the limit of a wave that is clipped as well", high[0], 17, 0)
		}
	}
}

func TestUpdateKeepsTheHeldOutPairs(t *testing.T) {
	a, b, c := forced(60, 0, 0.5, 1), forced(40, 0, 0.5, 2), forced(50, 0, 0.5, 3)
	config := koopman.Config{Raw: true}
	m := reopened(t, must(fitFixed(withInput(a), config, 0).Verify(ctx, withInput(b), true)))
	alike(t, "K", must(m.Update(ctx, withInput(c), 1)).K(), fitFixed(withInput(a, b, c), config, 0).K(), 1e-9)
}

func TestHeldOutPairsDoNotMoveATrainedReadout(t *testing.T) {
	a, b := withInput(forced(60, 0, 0.5, 1)), withInput(forced(40, 0, 0.5, 2))
	m := must(fitFixed(a, koopman.Config{Raw: true}, 0).WithReadout(mat.NewDense(3, 1, []float64{1, 0.5, 2})))
	m = must(m.Verify(ctx, b, true))
	alike(t, "K", must(m.Update(ctx, withInput(forced(60, 0, 0.5, 1), forced(40, 0, 0.5, 2)), 1)).K(), m.K(), 1e-9)
}

func TestATrainedReadoutSurvivesSavingAndUpdating(t *testing.T) {
	data := withInput(forced(200, 0, 0, 1))
	m := fitFixed(data, koopman.Config{Delays: 1, Raw: true}, 0)
	readout := mat.NewDense(5, 1, []float64{1, 0.5, 0.25, 0, 2}) // of 1, y, y[-1], u[-1] and u
	m = reopened(t, must(m.WithReadout(readout)))
	for _, m := range []*koopman.Model{m, must(m.Update(ctx, withInput(forced(100, 0, 0, 2)), 1))} {
		for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
			got := must(m.Forecast(ctx, mat.NewDense(2, 2, []float64{4, 0, 2, 3}), koopman.Request{Steps: 2, Mode: mode, Future: []mat.Matrix{row(1)}}))
			alike(t, "the forecast", got, row(9, 8).T(), 1e-8)
		}
	}
	refused(t, failure(m.WithReadout(row(1))), "5 rows")
}

func TestDrivenFeaturesLearnAGainThatDependsOnTheState(t *testing.T) {
	random, rows := rand.New(rand.NewPCG(1, 1)), mat.NewDense(200, 2, nil)
	for i := range 199 {
		x, u := rows.At(i, 0), random.Float64()
		rows.Set(i, 1, u)
		rows.Set(i+1, 0, 0.5*x+(1-0.4*x)*u)
	}
	m := reopened(t, fitFixed(withInput(rows), koopman.Config{Dictionary: koopman.Driven{Dictionary: koopman.Polynomial{Degree: 2}}}, 0))
	within(t, "the re-lifted error", must(m.Evaluate(ctx, withInput(rows), koopman.Trial{})).RMSE, 0, 1e-10)
	alike(t, "the linear model", m.K(), fitFixed(withInput(rows), koopman.Config{}, 0).K(), 1e-10)
}

func TestASoundModelIsNotCalledCollapsed(t *testing.T) {
	data := setOf(1, orbit(rotation(0.99, 0.4), []float64{1, 0}, 100))
	if m := fitFixed(data, koopman.Config{Dictionary: koopman.RBF{Centres: 20, Width: 1e6}}, 0); warns(m, "collapsed") {
		t.Error("features that a linear system does not need are called collapsed")
	}
}

// counted counts the values that are read.
type counted struct {
	koopman.Data
	values *atomic.Int64
}

func (c counted) ReadRows(trajectory, first int, dst []float64) error {
	c.values.Add(int64(len(dst)))
	return c.Data.ReadRows(trajectory, first, dst)
}

func TestAProblemReadsItsDataOnce(t *testing.T) {
	data := counted{duffing(50, 9, 1), new(atomic.Int64)}
	p := must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: smallNODE(), Saturate: true}))
	must(p.Evaluate(ctx, p.Start(), koopman.Objective{Loss: koopman.RolloutLoss{Horizon: 3}}, p.Start()))
	within(t, "the number of values read", float64(data.values.Load()), 50*10*2, 0)
}
