package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

type predictCommand struct {
	Model    string   `arg:"" help:"A model file."`
	File     string   `arg:"" help:"The trajectories to continue."`
	Steps    int      `placeholder:"N" help:"Steps to forecast."`
	At       string   `placeholder:"FILE" help:"Forecast at the times in FILE, in place of --steps."`
	Mode     string   `enum:",relift,linear" default:"" placeholder:"relift|linear" help:"Lift again at each step (default), or only once."`
	Future   string   `placeholder:"FILE" needs:"stepwise,future" help:"Inputs: row k holds those at the time of forecast row k."`
	Interval *float64 `placeholder:"SHARE" help:"Add bands that held that share of held-out values, such as 0.9."`
	Modes    []int    `placeholder:"K" help:"Forecast linearly from these modes only, numbered as by spectrum."`
	Substeps int      `default:"1" placeholder:"N" help:"Forecast linearly at N times in each step."`
	Threads  int      `placeholder:"N" needs:"stepwise" help:"Threads (default: one for each processor)."`
	dataFlags
}

// mostValues bounds the forecasts, which are all made before the first is printed.
const mostValues = 1 << 25

func (p *predictCommand) modal() bool { return p.Modes != nil || p.Substeps > 1 }

func (p *predictCommand) Run(c *console) error {
	switch {
	case p.At != "" && (p.Steps != 0 || p.Substeps != 1):
		return usagef("--at lists the times to forecast; leave out --steps and --substeps")
	case p.At == "" && p.Steps < 1 || p.Substeps < 1:
		return usagef("--steps and --substeps must be at least 1; give --steps N, or the times with --at FILE")
	case slices.Min(append([]int{1}, p.Modes...)) < 1:
		return usagef("--modes are numbered from 1, as spectrum lists them")
	case p.modal() && (p.Mode == "relift" || p.Interval != nil):
		return usagef("--modes and --substeps make linear forecasts without bands; leave out --mode relift and --interval")
	case p.Interval != nil && !(*p.Interval > 0 && *p.Interval < 1):
		return usagef("--interval is %g; give a share between 0 and 1, such as 0.9", *p.Interval)
	}
	c.require("stepwise", !p.modal(), "--modes and --substeps sum over modes")
	return p.withModelAndData(c, p.Model, []string{p.File}, func(m *koopman.Model, data dataset) error {
		t, err := p.timetable(c, m, data)
		if err != nil {
			return err
		}
		if m.Schema().Uneven {
			t = t.timed()
		}
		bands, err := p.bands(c, m, t.farthest())
		if err != nil {
			return err
		}
		forecasts, err := p.forecast(c, m.On(p.Threads, nil), data, t)
		if err != nil {
			return err
		}
		if p.modal() || p.Mode == "linear" {
			warnOfLinear(c, m.On(p.Threads, nil), data, t.farthest())
		}
		return cmp.Or(p.print(c, t, forecasts, bands), warn(c, t.ends, forecasts))
	})
}

func (p *predictCommand) bands(c *console, m *koopman.Model, steps int) (*mat.Dense, error) {
	if p.Interval == nil {
		return nil, nil
	}
	bands, err := m.Bands(*p.Interval, koopman.Mode(p.Mode))
	if err == nil && bands.RawMatrix().Rows < steps {
		c.notef("warning: the bands are calibrated for %s, and later steps reuse the last width, which may be too narrow", counted(bands.RawMatrix().Rows, "step"))
	}
	return bands, err
}

func (p *predictCommand) forecast(c *console, m *koopman.Model, data dataset, t timetable) (forecasts []koopman.Forecast, err error) {
	m, t.ends, err = acrossGaps(c, m, t.ends)
	if err != nil {
		return nil, err
	}
	switch {
	case p.modal():
	case t.listed != nil:
		return p.forecastAt(c, m, data, t)
	default:
		future, err := p.future(c, m, t.ends, func(int) int { return p.Steps })
		if err != nil {
			return nil, err
		}
		return m.Predict(c.ctx, t.ends, koopman.Request{Steps: p.Steps, Mode: koopman.Mode(p.Mode), Future: future})
	}
	chosen := slices.Clone(p.Modes)
	for i := range chosen {
		chosen[i]--
	}
	for i, rows := range t.ends.Lengths() {
		history, err := t.ends.Last(i, m.Delays()+1)
		if m.Schema().Uneven && rows > m.Delays() {
			history, err = m.History(t.ends, i, rows-1)
		}
		if err != nil {
			return nil, err
		}
		states, err := m.Expand(c.ctx, history, t.ahead(i), chosen)
		if err != nil {
			return nil, err
		}
		forecasts = append(forecasts, koopman.Forecast{States: states})
	}
	return forecasts, nil
}

// future reads the inputs that drive each trajectory's forecast of so many rows.
func (p *predictCommand) future(c *console, m *koopman.Model, data *series.Ends, steps func(trajectory int) int) (future []mat.Matrix, err error) {
	spare, needed := 1, 0 // the last row's inputs drive nothing, except under feedthrough
	if m.Feedthrough() {
		spare = 0
	}
	for i := range data.Len() {
		needed = max(needed, steps(i)-spare)
	}
	switch inputs := m.Schema().Inputs; {
	case p.Future == "" && len(inputs) > 0 && needed > 0:
		return nil, fmt.Errorf("the model needs future values of %s; give them with --future FILE", shortList(inputs))
	case p.Future == "":
		return nil, nil
	case len(inputs) == 0:
		return nil, usagef("the model has no inputs; leave out --future")
	}
	c.require("future", needed > 0, "the inputs of the file's last row drive the only step")
	match := columnsOf(m)
	if match.Uneven {
		match.Step = data.TimeStep() // that of the forecast, for a file without times
	}
	set, pairs, err := p.readAhead(c, p.Future, match, data)
	if err != nil {
		return nil, err
	}
	// Rows with times that follow the data's have been dealt with by timedInputs.
	if otherStep := p.At == "" && math.Abs(set.TimeStep()/data.TimeStep()-1) > 0.01; m.Schema().Uneven && (set.Uneven() || otherStep) {
		return nil, fmt.Errorf("%s has rows at times of their own, which do not all come after the data's last; correct them, or leave its time column out", p.Future)
	}
	inputs := make([]*mat.Dense, set.Len())
	for end, i := range pairs {
		if inputs[i] == nil {
			inputs[i] = set.Inputs(i)
		}
		if rows := inputs[i].RawMatrix().Rows; rows < steps(end)-spare {
			return nil, fmt.Errorf("%s has %s of inputs for %s; give more rows or fewer steps", p.Future, counted(rows, "row"), counted(steps(end), "step"))
		}
		future = append(future, inputs[i])
	}
	return future, nil
}

// noColumn, as --time, means that no column is the time.
const noColumn = "none"

// readAhead reads a file whose rows follow the data's: the inputs of match, or
// all columns if that is nil. It returns for each end the number of its trajectory there.
func (f *dataFlags) readAhead(c *console, path string, match *series.Schema, data *series.Ends) (*series.Set, []int, error) {
	o, err := f.options(c, match)
	if err != nil {
		return nil, nil, err
	}
	o.InputsOnly, o.Columns, o.Rows = match != nil, nil, series.Range{}
	if match == nil {
		o.Inputs, o.Angles = nil, nil
	}
	set, err := series.ReadContext(c.ctx, o, path)
	if err != nil { // the flags that name columns may be meant for the data alone
		o.Inputs, o.Trajectory, o.Variable, o.Skip = nil, "", "", 0
		if o.Time != noColumn {
			o.Time = ""
		}
		set, _ = series.ReadContext(c.ctx, o, path)
	}
	if set == nil {
		return nil, nil, err
	}
	pairs, warning, err := data.Pair(set)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", path, err)
	}
	if warning != "" {
		c.notef("warning: %s: %s", path, warning)
	}
	return set, pairs, nil
}

func (p *predictCommand) print(c *console, t timetable, forecasts []koopman.Forecast, bands *mat.Dense) error {
	data := t.ends
	header := append([]string{"trajectory", "t"}, data.StateNames()...)
	for _, name := range data.StateNames() {
		if bands != nil {
			header = append(header, name+"_lower", name+"_upper")
		}
	}
	out := series.NewCSVWriter(c.out)
	err := out.Write(header)
	for i, f := range forecasts {
		ahead := t.ahead(i)
		for k := 0; err == nil && f.States != nil && k < f.States.RawMatrix().Rows; k++ {
			row := slices.Clone(f.States.RawRowView(k))
			for j, v := range f.States.RawRowView(k) {
				if bands != nil {
					width := bands.At(int(min(max(math.Round(ahead[k]), 1), float64(bands.RawMatrix().Rows)))-1, j)
					if f.Widening != nil {
						width *= f.Widening.AtVec(k)
					}
					row = append(row, v-width, v+width)
				}
			}
			err = out.Write([]string{data.Label(i), t.stamp(i, k)}, row...)
		}
	}
	return cmp.Or(err, out.Flush())
}

// warn reports forecasts that left the training range, and fails for those that diverged.
func warn(c *console, data *series.Ends, forecasts []koopman.Forecast) error {
	tell := func(what string, step func(koopman.Forecast) int) string {
		failed := func(f koopman.Forecast) bool { return step(f) > 0 }
		first := slices.IndexFunc(forecasts, failed)
		if first < 0 {
			return ""
		}
		n := len(forecasts) - len(slices.DeleteFunc(slices.Clone(forecasts), failed))
		return fmt.Sprintf("%d of %s %s (trajectory %s at step %d)", n, counted(len(forecasts), "forecast"), what, data.Label(first), step(forecasts[first]))
	}
	if text := tell("left the range of the training data", func(f koopman.Forecast) int { return f.LeftRange }); text != "" {
		c.notef("warning: %s; the model is extrapolating from there on", text)
	}
	if text := tell("diverged", func(f koopman.Forecast) int { return f.Diverged }); text != "" {
		return fmt.Errorf("%s, and no later rows are printed; forecast fewer steps, or fit with a longer --horizon or with --stable", text)
	}
	return nil
}
