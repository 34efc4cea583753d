package report

import (
	"context"
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

const (
	// fieldStates is the number of states from which they are drawn as a field.
	fieldStates = 9
	bandLevel   = 0.9
)

// An example is one window and the forecasts of it.
type example struct {
	// known is the number of rows of truth before the first forecast step.
	known int
	truth *mat.Dense
	times []float64 // of the truth, from its last known row
	// Each forecast starts with the last known state, and is NaN from a divergence on.
	forecasts []*mat.Dense
}

// shown are the contenders that are drawn against the truth.
func (t *trial) shown() []*contender { return present(t.own, t.dmd) }

func (t *trial) example(ctx context.Context, window int) (example, error) {
	horizon, states := t.windows.horizon, len(t.States)
	rows, err := t.windows.read(window, horizon/4)
	if err != nil {
		return example{}, err
	}
	length, width := rows.Dims()
	e := example{known: length - horizon, truth: mat.DenseCopyOf(rows.Slice(0, length, 0, states))}
	e.times, err = t.windows.times(window, length)
	if err != nil {
		return example{}, err
	}
	history, err := t.model.History(t.windows, window, t.history-1)
	if err != nil {
		return example{}, err
	}
	t.unwrap(e.truth)
	for _, c := range t.shown() {
		q := koopman.Request{Steps: horizon, Mode: c.mode}
		if t.Uneven {
			q.Steps, q.Times = 0, [][]float64{e.times[e.known:]}
		}
		if width > states {
			q.Future = []mat.Matrix{rows.Slice(e.known, length, states, width)}
		}
		got, err := c.model.Forecast(ctx, history, q)
		if err != nil && !errors.Is(err, koopman.ErrDiverged) {
			return example{}, err
		}
		forecast := mat.NewDense(1+horizon, states, nil)
		forecast.Apply(func(i, j int, _ float64) float64 {
			if i == 0 {
				return e.truth.At(e.known-1, j)
			}
			if got == nil || i > got.RawMatrix().Rows {
				return math.NaN()
			}
			return got.At(i-1, j)
		}, forecast)
		t.unwrap(forecast)
		e.forecasts = append(e.forecasts, forecast)
	}
	return e, nil
}

// unwrap moves angles by whole turns, so that no curve jumps at the seam.
func (t *trial) unwrap(states *mat.Dense) {
	rows, columns := states.Dims()
	for _, a := range t.Angles {
		for i := 1; a.Column < columns && i < rows; i++ {
			before := states.At(i-1, a.Column)
			states.Set(i, a.Column, before+math.Remainder(states.At(i, a.Column)-before, a.Period))
		}
	}
}

// future returns the truth in the rows of a forecast.
func (e example) future() mat.Matrix {
	rows, states := e.truth.Dims()
	return e.truth.Slice(e.known-1, rows, 0, states)
}

func (t *trial) forecastSection(ctx context.Context) (*section, error) {
	s := &section{ID: "forecasts", Title: "Forecasts"}
	ranked := t.ranked()
	windows, titles := []int{t.typical()}, []string{"Typical forecast", "Worst forecast"}
	if len(ranked) == 1 {
		titles[0] = "Forecast"
		s.sayf("The only forecast that the data has room for, against what happened.")
	} else {
		windows = append(windows, ranked[len(ranked)-1])
		s.sayf("Of %d forecasts, the one with the median error and the one with the greatest, against what happened.", len(ranked))
	}
	bands, err := t.model.Bands(bandLevel, koopman.Relift)
	if err == nil { // a model fitted without validation has none
		s.sayf("The band held %g%% of the validation data, on which it was measured for %s.", 100*bandLevel, counted(bands.RawMatrix().Rows, "step"))
	}
	examples := make([]example, len(windows))
	for i, window := range windows {
		if examples[i], err = t.example(ctx, window); err != nil {
			return nil, err
		}
	}
	states := len(t.States)
	columns := min(states, 4)
	if len(t.Angles) > 0 && t.Angles[0].Column < states {
		s.sayf("Angles are drawn without their jumps, and their errors are taken the shorter way round.")
	}
	if t.Frame != nil {
		columns = 1
		t.showFrames(s, examples[0])
	} else if states >= fieldStates {
		columns = 1
		t.showField(s, examples[0])
	} else if states > columns {
		s.sayf("The first %d of the %d states are drawn.", columns, states)
	}
	for j := range columns {
		for i, e := range examples {
			s.show(t.curves(titles[i], e, j, bands), fmt.Sprintf("%s, from %s.", t.States[j], t.windows.place(windows[i])))
		}
	}
	if states > 1 && states < fieldStates {
		return s, t.showPhase(ctx, s)
	}
	return s, nil
}

func (t *trial) curves(title string, e example, state int, bands *mat.Dense) *plots.Figure {
	truth := mat.Col(nil, state, e.truth)
	forecasts := make([]plots.Series, len(e.forecasts))
	for i, c := range t.shown() {
		forecasts[i] = plots.Series{Name: c.name, X: e.times[e.known-1:], Y: mat.Col(nil, state, e.forecasts[i])}
	}
	if own := &forecasts[0]; bands != nil {
		widths, step := append([]float64{0}, mat.Col(nil, state, bands)...), t.model.Schema().TimeStep
		for i, y := range own.Y {
			k := max(min(i, 1), int(math.Round(own.X[i]/step)))
			if k >= len(widths) {
				break
			}
			own.Low, own.High = append(own.Low, y-widths[k]), append(own.High, y+widths[k])
		}
	}
	return plots.Forecast(plots.Labels{Title: title, X: t.timeAxis("time ahead"), Y: t.state(state)},
		plots.Series{Name: "truth", X: e.times, Y: truth}, forecasts...)
}

func (t *trial) showPhase(ctx context.Context, s *section) error {
	truth, forecasts := plots.Paths{Name: "truth"}, make([]plots.Paths, len(t.shown()))
	count := min(len(t.windows.starts), 4, len(t.windows.Data.Lengths()))
	for k := range count {
		e, err := t.example(ctx, (2*k+1)*len(t.windows.starts)/(2*count))
		if err != nil {
			return err
		}
		truth.Trajectories = append(truth.Trajectories, e.future())
		for i, c := range t.shown() {
			forecasts[i] = plots.Paths{Name: c.name, Trajectories: append(forecasts[i].Trajectories, e.forecasts[i])}
		}
	}
	for i, paths := range forecasts {
		// Empty paths before it give each method the colour that it has elsewhere.
		alone := append(make([]plots.Paths, i), paths)
		s.show(plots.Phase(plots.Labels{Title: "Phase plane: " + paths.Name, X: t.state(0), Y: t.state(1)}, truth, alone...),
			counted(count, "forecast")+" of "+t.span(t.windows.horizon)+", chosen without regard to error.")
	}
	return nil
}

// showField draws space-time maps. A forecast that runs off is cut, so that it does not take over the shared scales.
func (t *trial) showField(s *section, e example) {
	truth := e.future()
	low, high := mat.Min(truth), mat.Max(truth)
	reach := high - low
	numbers := make([]float64, len(t.States))
	for j := range numbers {
		numbers[j] = float64(j + 1)
	}
	draw := func(title, name string, values mat.Matrix) *plots.Figure {
		return plots.SpaceTime(plots.Labels{Title: title, X: "state number", Y: t.timeAxis("time ahead")},
			plots.Field{Name: t.field(name), X: numbers, Y: e.times[e.known-1:], Values: values})
	}
	var cut mat.Dense
	cut.Apply(func(_, _ int, v float64) float64 { return min(max(v, low-reach/4), high+reach/4) }, e.forecasts[0])
	values := plots.ShareScale(draw("Truth", "value", truth), draw("Typical forecast", "value", &cut))
	s.show(values[0], "All states over time.")
	s.show(values[1], "On the same scale as the truth. Grey marks a forecast that has diverged.")
	var misfits []*plots.Figure
	for i, c := range t.shown() {
		var misfit mat.Dense
		misfit.Apply(func(r, j int, v float64) float64 { return min(math.Abs(v-truth.At(r, j)), reach) }, e.forecasts[i])
		misfits = append(misfits, draw("Error: "+c.name, "size of error", &misfit))
	}
	for _, f := range plots.ShareScale(misfits...) {
		s.show(f, "The error maps share a scale, which ends at the range of the truth if not before.")
	}
}
