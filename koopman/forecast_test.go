package koopman_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/koopman"
)

func TestEvaluateEqualsAPlainLoop(t *testing.T) {
	training := forced(300, 0.2, 0.5, 1)
	deviation := stat.PopStdDev(mat.Col(nil, 0, training), nil)
	short := []*mat.Dense{forced(61, 0.2, 0.5, 2), forced(5, 0.2, 0.5, 3), forced(130, 0.2, 0.5, 4)}
	for _, c := range []struct {
		name   string
		trial  koopman.Trial
		tables []*mat.Dense
	}{
		{"free runs", koopman.Trial{}, short},
		{"a partial last window", koopman.Trial{Horizon: 10}, short},
		{"a warm-up", koopman.Trial{Horizon: 7, Warmup: 20, Mode: koopman.Linear}, short},
		{"overlapping windows", koopman.Trial{Horizon: 9, Stride: 1}, short},
		{"a run longer than what is read at once", koopman.Trial{Warmup: 50}, []*mat.Dense{forced(40_000, 0.2, 0.5, 5)}},
	} {
		for _, feedthrough := range []bool{false, true} {
			m := fitFixed(withInput(training), koopman.Config{Dictionary: koopman.RBF{Centres: 5}, Delays: 2, Feedthrough: feedthrough}, 0.01)
			var squares, still, steps, firstStep float64
			var recon []float64
			for _, table := range c.tables {
				rows, horizon, stride := table.RawMatrix().Rows, c.trial.Horizon, c.trial.Stride
				if horizon == 0 {
					horizon = rows
				}
				if stride == 0 {
					stride = horizon
				}
				for first := max(3, c.trial.Warmup); first < rows; first += stride {
					n, own := min(horizon, rows-first), 0.0
					q := koopman.Request{Steps: n, Mode: c.trial.Mode, Future: []mat.Matrix{table.Slice(first, first+n, 1, 2)}}
					for i, v := range flat(must(m.Forecast(ctx, rowsOf(table, 0, first), q))) {
						miss, drift := v-table.At(first+i, 0), table.At(first-1, 0)-table.At(first+i, 0)
						own, still = own+miss*miss, still+drift*drift
						if i == 0 {
							firstStep += own
						}
					}
					squares, steps, recon = squares+own, steps+float64(n), append(recon, math.Sqrt(own/float64(n)))
				}
			}
			score := must(m.Evaluate(ctx, withInput(c.tables...), c.trial))
			alike(t, c.name+": each E_recon", row(score.EReconByForecast...), row(recon...), 1e-10)
			slices.Sort(recon)
			alike(t, c.name+": the summary",
				row(score.RMSE, score.Relative, score.Persistence.RMSE, score.ByStep[0].RMSE, score.ERecon, score.MedianERecon, float64(score.Forecasts)),
				row(math.Sqrt(squares/steps), math.Sqrt(squares/steps)/deviation, math.Sqrt(still/steps), math.Sqrt(firstStep/float64(len(recon))),
					stat.Mean(recon, nil), recon[(len(recon)-1)/2], float64(len(recon))), 1e-10)
		}
	}
}

func TestEachTrajectoryGetsItsOwnFuture(t *testing.T) {
	m := fitFixed(withInput(forced(100, 0, 0, 1)), koopman.Config{Delays: 1}, 0)
	var tables, histories []*mat.Dense
	q := koopman.Request{Steps: 6}
	for i := range 110 {
		table := forced(12+i%3, 0, 0, uint64(i+2))
		rows := table.RawMatrix().Rows
		tables, histories = append(tables, table.Slice(rows-6, rows, 0, 1).(*mat.Dense)), append(histories, rowsOf(table, 0, rows-6))
		q.Future = append(q.Future, table.Slice(rows-6, rows-1, 1, 2))
	}
	for i, f := range must(m.Predict(ctx, withInput(histories...), q)) {
		alike(t, "a forecast", f.States, tables[i], 1e-9)
	}
}

func TestDivergenceAndLeavingTheRangeAreReported(t *testing.T) {
	// The data runs from 1 to 16, so 32 is out of range and 2²⁴ is over a million times its size.
	m := fitFixed(setOf(1, orbit(row(2), []float64{1}, 5)), textbook, 0)
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		q := koopman.Request{Steps: 2000, Mode: mode}
		all := must(m.Predict(ctx, setOf(1, row(1), row(0), row(1e300)), q))
		f := all[0]
		if f.LeftRange != 5 || f.Diverged < 24 || f.Diverged > 30 || all[1].Diverged != 0 || all[2].Diverged != 1 || all[2].States != nil {
			t.Fatalf("%s: the forecasts are %+v", mode, all)
		}
		states, err := m.Forecast(ctx, row(1), q)
		alike(t, "the rows before the divergence", states, orbit(row(2), []float64{2}, f.Diverged-1), 1e-12)
		stepper := must(m.NewStepper(row(1e300), mode))
		for _, err := range []error{err, failure(stepper.Step(ctx, nil)), failure(stepper.Step(ctx, nil)), failure(stepper.Lifted(ctx))} {
			if !errors.Is(err, koopman.ErrDiverged) {
				t.Errorf("%s: the error is %v, want ErrDiverged", mode, err)
			}
		}
		score := must(m.Evaluate(ctx, setOf(1, orbit(row(1), []float64{1}, 60), orbit(row(2), []float64{1}, 4)), koopman.Trial{Mode: mode}))
		if score.Diverged != 1 || score.LeftRange != 1 || !math.IsInf(score.ERecon, 1) || math.IsNaN(score.RMSE) || score.ByStep[58].Relative != 10 {
			t.Errorf("%s: the score is %+v", mode, score)
		}
	}
}

func TestBadRequestsAreRefused(t *testing.T) {
	data, table := duffing(5, 10, 1), forced(50, 0, 0, 1)
	m := fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{}, Delays: 1}, 0.1)
	driven, history := fitFixed(withInput(table), koopman.Config{}, 0), data.Trajectory(0)
	one, nan := koopman.Request{Steps: 1}, mat.NewDense(2, 2, []float64{0, 0, math.NaN(), 0})
	future := func(m mat.Matrix) koopman.Request { return koopman.Request{Steps: 3, Future: []mat.Matrix{m}} }
	problem := func(c koopman.Config) error { return failure(koopman.NewProblem(ctx, data, c)) }
	g := G.NewGraph()
	two, three := must(graph.Constant(g, []int{1, 2}, []float64{1, 2})), must(graph.Constant(g, []int{1, 3}, []float64{1, 2, 3}))
	encoder := must(driven.Encoder(two, false))
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	for _, c := range []struct {
		words string
		err   error
	}{
		{"missing", failure(m.Forecast(ctx, nil, one))},
		{"missing", failure(m.Lift(ctx, (*mat.Dense)(nil)))},
		{"3 columns", failure(m.Forecast(ctx, row(1, 2, 3), one))},
		{"too few rows", failure(m.NewStepper(row(1, 2), ""))},
		{"NaN", failure(m.Forecast(ctx, nan, one))},
		{"overflow", failure(m.Lift(ctx, mat.NewDense(2, 2, []float64{1e200, 0, 0, 0})))},
		{"over the limit", failure(m.Predict(ctx, data, koopman.Request{Steps: math.MaxInt}))},
		{"relift or linear", failure(m.Predict(ctx, data, koopman.Request{Steps: 1, Mode: "both"}))},
		{"no data", failure(m.Predict(ctx, nil, one))},
		{"the columns it was fitted to", failure(driven.Predict(ctx, data, one))},
		{"has no inputs", failure(m.Forecast(ctx, history, future(row(1))))},
		{"sets of future inputs", failure(driven.Forecast(ctx, table, koopman.Request{Steps: 3}))},
		{"more rows or fewer steps", failure(driven.Forecast(ctx, table, future(row(1))))},
		{"NaN", failure(driven.Forecast(ctx, table, future(nan.ColView(0))))},
		{"finite ones", failure(must(driven.NewStepper(table, "")).Step(ctx, nil))},
		{"warm-up", failure(m.Evaluate(ctx, data, koopman.Trial{Warmup: 1}))},
		{"too few rows", failure(m.Evaluate(ctx, data, koopman.Trial{Warmup: 11}))},
		{"canceled", failure(m.Evaluate(cancelled, data, koopman.Trial{}))},
		{"canceled", failure(m.Pseudospectrum(cancelled, []float64{0}, []float64{0}))},
		{"empty or not finite", failure(m.Pseudospectrum(ctx, nil, []float64{0}))},
		{"no bands", failure(m.Bands(0.9, ""))},
		{"such as 0.9", failure(m.Bands(90, ""))},
		{"at least 2", failure(m.Bag(ctx, data, 1, 0))},
		{"from 0 to 1", failure(m.Update(ctx, data, math.NaN()))},
		{"ls, tls or fb", failure(m.Refit(koopman.KStep{Method: "best"}))},
		{"ridge", failure(m.Refit(koopman.KStep{Ridge: -1}))},
		{"not among", failure(m.Expand(ctx, history, []float64{1}, []int{-1}))},
		{"not negative", failure(m.Expand(ctx, history, []float64{-1}, nil))},
		{"inputs' effect", failure(driven.Expand(ctx, table, []float64{1}, nil))},
		{"from Lift", failure(m.Basins(nan, 2))},
		{"NaN", failure(driven.Basins(nan, 1))},
		{"no observable", failure(m.Observable(ctx, data, nil))},
		{"4 columns", failure(m.Encoder(two, false))},
		{"2 columns", failure(encoder.States(three))},
		{"1 × 1", failure(encoder.Step(encoder.Lifted, three))},
		{"1 × 1", failure(encoder.Step(encoder.Lifted, nil))},
		{"limit", problem(koopman.Config{Dictionary: koopman.Polynomial{Degree: math.MaxInt}})},
		{"limit", problem(koopman.Config{Dictionary: koopman.RBF{Centres: math.MaxInt}})},
		{"limit", problem(koopman.Config{Delays: math.MaxInt})},
		{"negative", problem(koopman.Config{Dictionary: koopman.Fourier{Width: -1}})},
		{"nil dictionary", problem(koopman.Config{Dictionary: koopman.Concat{nil}})},
		{"needs inputs", problem(koopman.Config{Feedthrough: true})},
	} {
		refused(t, c.err, c.words)
	}
}
