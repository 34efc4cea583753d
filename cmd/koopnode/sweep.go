package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/train"
)

type sweepCommand struct {
	Files      []string  `arg:"" name:"file" help:"The data, as for fit."`
	Out        string    `default:"koopnode-sweep" placeholder:"DIR" writes:"folder" help:"The folder to write to, and to go on from (default koopnode-sweep)."`
	Test       []string  `placeholder:"FILE" help:"Data to score on, in free runs unless --horizon is given (default: a fifth of the files)."`
	MLPWidths  []int     `name:"mlp-widths" default:"8,16,32,64" placeholder:"N" help:"Widths of the MLPs (default 8,16,32,64)."`
	NodeWidths []int     `default:"8,16,32,48" placeholder:"N" help:"Widths of the NODEs, of state and field alike (default 8,16,32,48)."`
	Seeds      int       `default:"3" placeholder:"N" help:"Fits of each network (default 3)."`
	Errors     []float64 `name:"error" placeholder:"X" help:"Errors at which to compare the families (default: some that were reached)."`
	Mode       string    `enum:"relift,linear" default:"relift" placeholder:"relift|linear" help:"The forecast to score (default relift)."`
	dataFlags
	modelFlags
}

const sweepJournal, sweepTable, sweepPicture = "journal.safetensors", "sweep.csv", "sweep.png"

func (s *sweepCommand) plan() (p train.Plan, err error) {
	if s.Seeds < 1 || slices.Min(slices.Concat(s.MLPWidths, s.NodeWidths, []int{1})) < 1 {
		return p, usagef("--seeds and the widths must be at least 1")
	}
	if p.Settings, err = s.settings(dictionaryFlags{}); err != nil {
		return p, err
	}
	p.Settings.Iterations = cmp.Or(p.Settings.Iterations, 500)
	p.Seeds, p.Journal, p.Trial = s.Seeds, filepath.Join(s.Out, sweepJournal), koopman.Trial{Mode: koopman.Mode(s.Mode), Horizon: p.Settings.Horizon}
	if s.Test == nil {
		p.Trial.Horizon = cmp.Or(p.Trial.Horizon, 10)
	}
	for i, width := range slices.Concat(s.MLPWidths, s.NodeWidths) {
		n := p.Settings.Network
		if n.Family, n.Width, n.FieldWidth = train.NODE, width, width; i < len(s.MLPWidths) {
			n.Family, n.FieldWidth = train.MLP, 0
		}
		p.Networks = append(p.Networks, n)
	}
	return p, nil
}

func (s *sweepCommand) Run(c *console) error {
	p, err := s.plan()
	if err != nil {
		return err
	}
	s.noteIdle(c, dictionaryFlags{}, p.Settings)
	data, err := s.read(c, s.Files, nil)
	if err != nil {
		return err
	}
	defer release(data)
	if data.Uneven() {
		return about(s.Files, errors.New("the times are uneven, and a sweep compares networks on even samples; resample the data, or compare fits with --dictionary node and several --width"))
	}
	if s.Test != nil {
		test, err := s.read(c, s.Test, &series.Schema{States: data.StateNames(), Inputs: data.InputNames(), Step: data.TimeStep(), TimeUnit: data.TimeUnit(), Timed: s.isTimed(data)})
		if err != nil {
			return err
		}
		defer release(test)
		p.Test = test
	}
	if err := c.claimFolder(s.Out, map[string]fileKind{sweepJournal: journalFile, sweepTable: tableFile, sweepPicture: pictureFile}); err != nil {
		return err
	}
	c.notef("%s", data.Summary())
	display := newProgress(c)
	p.Settings.Progress = display.show
	runs, err := train.Sweep(c.ctx, data, p)
	display.clear()
	if errors.Is(err, context.Canceled) {
		return fmt.Errorf("stopped after %s; repeat the command to go on", counted(len(runs), "fit"))
	} else if err != nil {
		return about(s.Files, err)
	}
	sizes := train.Sizes(runs)
	return cmp.Or(runSheet(runs).save(c, filepath.Join(s.Out, sweepTable)), sweepFigure(sizes).Save(filepath.Join(s.Out, sweepPicture)), s.print(c, sizes))
}

func runSheet(runs []train.Run) *sheet {
	s := &sheet{labelNames: []string{"family"}, names: []string{"width", "seed", "parameters", "seconds", "e_recon", "e_recon_median", "rmse"}}
	for _, r := range runs {
		s.add([]string{string(r.Network.Family)}, float64(r.Network.Width), float64(r.Seed), float64(r.Parameters), r.Seconds, r.ERecon, r.MedianERecon, r.RMSE)
	}
	return s
}

func sweepFigure(sizes []train.Size) *plots.Figure {
	panel := func(axis string, x func(train.Size) float64) *plots.Figure {
		curves := []plots.Series{{Name: "MLP"}, {Name: "NODE"}}
		for _, size := range sizes {
			curve := &curves[slices.Index([]train.Family{train.MLP, train.NODE}, size.Family)]
			curve.X, curve.Y = append(curve.X, x(size)), append(curve.Y, size.Error)
			curve.Low, curve.High = append(curve.Low, size.Least), append(curve.High, size.Greatest)
		}
		return plots.LogLog(plots.Labels{Title: "Test error, median and range over seeds", X: axis, Y: "median E_recon"}, curves...)
	}
	return plots.Row(panel("parameters", func(s train.Size) float64 { return float64(s.Parameters) }), panel("training time (s)", func(s train.Size) float64 { return s.Seconds }))
}

func (s *sweepCommand) print(c *console, sizes []train.Size) error {
	t := table{{"family", "parameters", "median E_recon", "least", "greatest", "seconds"}}
	targets := s.Errors
	for _, size := range sizes {
		t.row(size.Family, size.Parameters, number(size.Error), number(size.Least), number(size.Greatest), fmt.Sprintf("%.1f", size.Seconds))
		if s.Errors == nil && size.Error > 0 && number(size.Error).finite() {
			unit := math.Pow(10, math.Floor(math.Log10(size.Error)))
			targets = append(targets, unit*math.Ceil(size.Error/unit))
		}
	}
	slices.SortFunc(targets, func(a, b float64) int { return cmp.Compare(b, a) })
	t = append(t, nil, []string{"to reach", "an MLP needs", "a NODE needs"})
	for _, target := range slices.Compact(targets) {
		needs := func(family train.Family) string {
			if n := train.Fewest(sizes, family, target); n > 0 {
				return fmt.Sprint(n)
			}
			return "not reached"
		}
		t.row(number(target), needs(train.MLP), needs(train.NODE))
	}
	return t.print(c.out)
}
