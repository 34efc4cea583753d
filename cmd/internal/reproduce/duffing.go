package reproduce

import (
	"context"
	"fmt"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

const (
	duffingSteps = 50
	basinStep    = 49 // at which the sign of x₁ tells the basin
	// enoughBasins is the share, in percent, that counts as sorting the starts as the paper's figure does.
	enoughBasins = 99.5
)

func paperDuffing(family train.Family) train.Settings {
	s := train.Paper(family)
	s.Iterations = 300
	return s
}

// beyondDuffing are koopnode's own methods.
func beyondDuffing() []method {
	long := train.Settings{
		Network: train.Network{Family: train.MLP, Width: 64}, Loss: train.Linear(), Horizon: duffingSteps,
		Delays: new(0), Ridge: new(0.01), Validation: new(0.0), Iterations: 3000, Rate: 0.01,
	}
	return []method{
		{"default", "the defaults", train.Settings{}, 1000, 10},
		{"linear-node", "the defaults with the linear loss", train.Settings{Loss: train.Linear()}, 1000, 10},
		{"linear-long", "MLP, linear loss, 50-step data", long, 1000, duffingSteps},
	}
}

// Duffing returns the paper's tables 1 to 3 and one of koopnode's own, in
// Markdown, and draws the figures.
func Duffing(ctx context.Context, o Options) (string, error) {
	e, err := begin(ctx, o, systems.Duffing(), 2000, duffingSteps)
	if err != nil {
		return "", err
	}
	methods, beyond := published(paperDuffing(train.MLP), paperDuffing(train.NODE), 1000, 10), beyondDuffing()
	all, err := e.measureAll(append(methods, beyond...), e.byBasin)
	if err != nil {
		return "", err
	}
	e.table("Table 1: Duffing, E_recon over 50 steps, mean over the starts of each basin",
		"model", "parameters", "paper, to +1 and −1", "relift, to +1", "relift, to −1", "relift, median", "linear, median", "basins right, relift, %", "linear, %")
	for i, m := range methods {
		f := all[i]
		e.row(m.title, f.cell("parameters"), inPaper(i, "7.8e-3, 5.4e-3", "6.9e-3, 4.5e-3"), f.cell("relift 1"), f.cell("relift 0"),
			f.cell("relift median"), f.cell("linear median"), f.cell("relift basins"), f.cell("linear basins"))
	}
	e.eigenTable("Table 2: Duffing, E_eigen", methods, all, "0.90", "0.87")
	if err := e.fewestForBasins(); err != nil {
		return "", err
	}
	e.table("Beyond the paper: Duffing", "model", "parameters", "relift, mean", "relift, median", "basins right, relift, %",
		"linear, 10 steps, median", "linear, 50 steps, median", "E_eigen", "rank")
	for i, m := range beyond {
		f := all[len(methods)+i]
		e.row(m.title, f.cell("parameters"), f.cell("relift mean"), f.cell("relift median"), f.cell("relift basins"),
			f.cell("linear short"), f.cell("linear median"), f.cell("eigen"), f.rank())
	}
	if err := e.drawDuffing(methods[0], methods[1], beyond[2]); err != nil {
		return "", err
	}
	return e.finish()
}

// ForecastFrom returns the forecast from the first row of each trajectory, that
// row first. One that diverges is cut short.
func ForecastFrom(ctx context.Context, m *koopman.Model, mode koopman.Mode, truth []mat.Matrix) ([]mat.Matrix, error) {
	rows, states := truth[0].Dims()
	paths := make([]mat.Matrix, len(truth))
	for i, path := range truth {
		paths[i] = mat.NewDense(1, states, mat.Row(nil, 0, path))
	}
	starts, err := series.New(m.Schema().TimeStep, paths...)
	if err != nil {
		return nil, err
	}
	forecasts, err := m.Predict(ctx, starts, koopman.Request{Steps: rows - 1, Mode: mode})
	for i, f := range forecasts {
		if f.States != nil {
			var path mat.Dense
			path.Stack(paths[i], f.States)
			paths[i] = &path
		}
	}
	return paths, err
}

// Paths lists the trajectories of a set.
func Paths(set *series.Set) []mat.Matrix {
	paths := make([]mat.Matrix, set.Len())
	for i := range paths {
		paths[i] = set.Trajectory(i)
	}
	return paths
}

// Wells returns 0 for each Duffing path that tends to x₁ = −1, 1 for one that
// tends to +1, and −1 for one that diverged.
func Wells(paths []mat.Matrix) []int {
	wells := make([]int, len(paths))
	for i, path := range paths {
		if rows, _ := path.Dims(); rows <= basinStep {
			wells[i] = -1
		} else if path.At(basinStep, 0) > 0 {
			wells[i] = 1
		}
	}
	return wells
}

// RightWells returns the percentage of forecasts that tend to their true well.
func RightWells(forecasts, truth []mat.Matrix) float64 {
	right, wells := 0, Wells(truth)
	for i, well := range Wells(forecasts) {
		if well == wells[i] {
			right++
		}
	}
	return 100 * float64(right) / float64(len(truth))
}

func (e *experiment) byBasin(m *koopman.Model, mode koopman.Mode, score *koopman.Score, f figures) error {
	truth := Paths(e.test)
	forecasts, err := ForecastFrom(e.ctx, m, mode, truth)
	if err != nil {
		return err
	}
	f.add(string(mode)+" basins", RightWells(forecasts, truth))
	var errs [2][]float64
	for i, well := range Wells(truth) {
		errs[well] = append(errs[well], score.EReconByForecast[i])
	}
	for well, values := range errs {
		f.add(fmt.Sprint(mode, " ", well), stat.Mean(values, nil))
	}
	short, err := m.Evaluate(e.ctx, e.test, koopman.Trial{Mode: mode, Horizon: 10, Stride: duffingSteps})
	if err == nil {
		f.add(string(mode)+" short", short.MedianERecon)
	}
	return err
}

// fewestForBasins climbs a ladder of widths until the median seed sorts the starts.
func (e *experiment) fewestForBasins() error {
	e.table(fmt.Sprintf("Table 3: Duffing, fewest parameters that put %g%% of the starts in the right basin, by relift", enoughBasins),
		"model", "paper", "ours", "basins right, %", "linear, %")
	for i, family := range []train.Family{train.MLP, train.NODE} {
		for _, width := range []int{4, 6, 8, 12, 16, 24, 32, 48, 64, 96} {
			s := paperDuffing(family)
			s.Network.Width, s.Network.FieldWidth = width, width
			f, err := e.measure(method{fmt.Sprint(family, "-", width), fmt.Sprint(family, " of width ", width), s, 1000, 10}, e.byBasin)
			if err != nil {
				return err
			}
			found := f.cell("parameters")
			if f.median("relift basins") < enoughBasins {
				if width < 96 && !e.Quick {
					continue
				}
				found = "over " + found
			}
			e.row(inPaper(i, "MLP", "NODE"), inPaper(i, "14296", "6054"), found, f.cell("relift basins"), f.cell("linear basins"))
			break
		}
	}
	return nil
}
