package main

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/cmd/internal/report"
	"github.com/koopnode/koopnode/cmd/internal/reproduce"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

type demoCommand struct {
	Out        string `default:"koopnode-demo" placeholder:"DIR" writes:"folder" help:"The folder to write to (default koopnode-demo)."`
	Iterations *int   `placeholder:"N" help:"Budget of training steps (default: as for fit)."`
}

const (
	demoTrajectories, demoTrainingSteps = 1000, 10
	demoStarts, demoSteps               = 500, 50
	demoGridSide                        = 121
	demoModelFile, demoPage             = "duffing.safetensors", "report.html"
)

// demo is a model of the Duffing oscillator, and new trajectories to try it on.
type demo struct {
	model, dmd *koopman.Model
	test       *series.Set
}

func (d *demoCommand) Run(c *console) error {
	r, iterations := &flagReader{}, 0
	take(r, "iterations", d.Iterations, 1, &iterations)
	if r.err != nil {
		return r.err
	}
	files := map[string]fileKind{demoModelFile: modelFile, demoPage: pageFile}
	for _, name := range demoPictures {
		files[name] = pictureFile
	}
	if err := c.claimFolder(d.Out, files); err != nil {
		return err
	}
	path := func(name string) string { return filepath.Join(d.Out, name) }
	run, err := trainDemo(c, iterations)
	if err != nil {
		return err
	}
	if err := run.model.Save(path(demoModelFile)); err != nil {
		return err
	}
	if err := run.printErrors(c); err != nil {
		return err
	}
	pictures, err := run.pictures(c.ctx)
	if err != nil {
		return err
	}
	for i, figure := range pictures {
		if err := figure.Save(path(demoPictures[i])); err != nil {
			return err
		}
	}
	if _, err := report.Write(c.ctx, path(demoPage), run.model, run.test, report.Options{Model: demoModelFile, Data: "new Duffing trajectories"}); err != nil {
		return err
	}
	_, err = fmt.Fprintf(c.out, "\nwrote to %s: %s, %s\nopen %s in a browser\n", d.Out, demoModelFile, strings.Join(demoPictures, ", "), path(demoPage))
	return err
}

func trainDemo(c *console, iterations int) (d demo, err error) {
	data, err := systems.Simulate(c.ctx, systems.Duffing(), demoTrajectories, demoTrainingSteps, 1)
	if err != nil {
		return d, err
	}
	if d.test, err = systems.Simulate(c.ctx, systems.Duffing(), demoStarts, demoSteps, 2); err != nil {
		return d, err
	}
	c.notef("learning the Duffing oscillator from %d trajectories of %d steps, with a neural ODE as the dictionary", demoTrajectories, demoTrainingSteps)
	display := newProgress(c)
	d.model, err = train.Fit(c.ctx, data, train.Settings{Iterations: iterations, Progress: display.show})
	display.clear()
	if err != nil {
		return d, err
	}
	d.dmd, err = d.model.Baseline()
	return d, err
}

func (d demo) printErrors(c *console) error {
	truth := reproduce.Paths(d.test)
	var t table
	t.row(fmt.Sprintf("%d new starts, %d steps", demoStarts, demoSteps), "median E_recon", "mean E_recon", "right basin")
	for _, method := range []struct {
		name  string
		model *koopman.Model
		mode  koopman.Mode
	}{
		{"neural ODE, relift", d.model, koopman.Relift},
		{"neural ODE, linear", d.model, koopman.Linear},
		{"DMD", d.dmd, koopman.Linear},
	} {
		score, err := method.model.Evaluate(c.ctx, d.test, koopman.Trial{Mode: method.mode})
		if err != nil {
			return err
		}
		paths, err := reproduce.ForecastFrom(c.ctx, method.model, method.mode, truth)
		if err != nil {
			return err
		}
		t.row("  "+method.name, fmt.Sprintf("%.2g", score.MedianERecon), fmt.Sprintf("%.2g", score.ERecon), fmt.Sprintf("%.1f%%", reproduce.RightWells(paths, truth)))
	}
	return t.print(c.out)
}

// demoPictures name the figures of demo.pictures.
var demoPictures = []string{"forecasts.png", "basins.png", "eigenvalues.png", "overview.png"}

func duffingLabels(title string) plots.Labels {
	return plots.Labels{Title: title, X: "position x", Y: "velocity dx/dt"}
}

func (d demo) pictures(ctx context.Context) ([]*plots.Figure, error) {
	phase, overTime, errForecasts := d.forecastFigures(ctx)
	learned, truth, errBasins := d.basinFigures(ctx)
	spectrum, errSpectrum := d.model.Spectrum()
	under, errUnder := plots.SamplePseudospectrum(ctx, d.model)
	for _, err := range []error{errForecasts, errBasins, errSpectrum, errUnder} {
		if err != nil {
			return nil, err
		}
	}
	eigenvalues := plots.Eigenvalues("Eigenvalues and their residuals", spectrum, under)
	return []*plots.Figure{
		plots.Row(phase, overTime), plots.Row(truth, learned), eigenvalues, plots.Row(phase, learned, eigenvalues).Resize(960, 290),
	}, nil
}

func (d demo) forecastFigures(ctx context.Context) (phase, overTime *plots.Figure, err error) {
	starts := mat.NewDense(4, 2, []float64{-1.8, 1, 1.3, -1.6, -0.5, 1.9, 0.3, -0.5})
	simulated, err := systems.SimulateFrom(ctx, systems.Duffing(), starts, demoSteps)
	if err != nil {
		return nil, nil, err
	}
	truth := reproduce.Paths(simulated)
	learned, err := reproduce.ForecastFrom(ctx, d.model, koopman.Linear, truth)
	if err != nil {
		return nil, nil, err
	}
	linear, err := reproduce.ForecastFrom(ctx, d.dmd, koopman.Linear, truth)
	if err != nil {
		return nil, nil, err
	}
	times := floats.Span(make([]float64, demoSteps+1), 0, demoSteps*d.test.TimeStep())
	position := func(name string, path mat.Matrix) plots.Series {
		x := mat.Col(nil, 0, path)
		return plots.Series{Name: name, X: times[:len(x)], Y: x}
	}
	phase = plots.Phase(duffingLabels("Linear forecasts from new starts"), plots.Paths{Name: "truth", Trajectories: truth}, plots.Paths{Name: "linear model", Trajectories: learned})
	overTime = plots.Forecast(plots.Labels{Title: "One of them over time", X: "time", Y: "position x"},
		position("truth", truth[0]), position("linear model", learned[0]), position("DMD", linear[0]))
	return phase, overTime, nil
}

func (d demo) basinFigures(ctx context.Context) (learned, truth *plots.Figure, err error) {
	side := floats.Span(make([]float64, demoGridSide), -2, 2)
	starts := plots.Mesh(side, side)
	simulated, err := systems.SimulateFrom(ctx, systems.Duffing(), starts, demoSteps)
	if err != nil {
		return nil, nil, err
	}
	forecasts, err := reproduce.ForecastFrom(ctx, d.model, koopman.Linear, reproduce.Paths(simulated))
	if err != nil {
		return nil, nil, err
	}
	draw := func(title string, paths []mat.Matrix) *plots.Figure {
		return plots.BasinGrid(duffingLabels(title), side, side, reproduce.Wells(paths), "settles at x = −1", "settles at x = 1")
	}
	return draw("Basins, as the linear model forecasts them", forecasts), draw("True basins", reproduce.Paths(simulated)), nil
}
