package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

type predictCommand struct {
	Model    string   `arg:"" help:"A model file."`
	File     string   `arg:"" help:"The trajectories to continue."`
	Steps    int      `required:"" placeholder:"N" help:"Steps to forecast."`
	Mode     string   `enum:",relift,linear" default:"" placeholder:"relift|linear" help:"Lift again at each step (default), or only once."`
	Future   string   `placeholder:"FILE" help:"Inputs: row k holds those at the time of forecast row k."`
	Interval *float64 `placeholder:"SHARE" help:"Add bands that held that share of held-out values, such as 0.9."`
	Modes    []int    `placeholder:"K" help:"Forecast linearly from these modes only, numbered as by spectrum."`
	Substeps int      `default:"1" placeholder:"N" help:"Forecast linearly at N times in each step."`
	Threads  int      `placeholder:"N" help:"Threads (default: one for each processor)."`
	dataFlags
}

// mostValues bounds the forecasts, which are all made before the first is printed.
const mostValues = 1 << 25

func (p *predictCommand) modal() bool { return p.Modes != nil || p.Substeps > 1 }

func (p *predictCommand) Run(c *console) error {
	switch {
	case p.Steps < 1 || p.Substeps < 1:
		return usagef("--steps and --substeps must be at least 1")
	case slices.Min(append([]int{1}, p.Modes...)) < 1:
		return usagef("--modes are numbered from 1, as spectrum lists them")
	case p.modal() && (p.Mode == "relift" || p.Interval != nil):
		return usagef("--modes and --substeps make linear forecasts without bands; leave out --mode relift and --interval")
	case p.Interval != nil && !(*p.Interval > 0 && *p.Interval < 1):
		return usagef("--interval is %g; give a share between 0 and 1, such as 0.9", *p.Interval)
	}
	return p.withModelAndData(c, p.Model, []string{p.File}, func(m *koopman.Model, data dataset) error {
		ends := lastPieces(data)
		if values := float64(p.Steps) * float64(p.Substeps) * float64(len(ends.lengths)) * float64(len(data.StateNames())); values > mostValues {
			return fmt.Errorf("the forecasts would hold %.3g values, over the limit of %d; ask for fewer --steps or trajectories at a time", values, mostValues)
		}
		bands, err := p.bands(c, m)
		if err != nil {
			return err
		}
		forecasts, err := p.forecast(c, m.On(p.Threads, nil), ends)
		if err != nil {
			return err
		}
		return cmp.Or(p.print(c, ends, forecasts, bands), warn(c, ends, forecasts))
	})
}

// ends are the last pieces of trajectories that gaps have split.
type ends struct {
	dataset
	pieces, lengths []int
}

func lastPieces(data dataset) ends {
	e, lengths := ends{dataset: data}, data.Lengths()
	for i, n := range lengths {
		if i+1 == len(lengths) || data.Label(i+1) != data.Label(i) {
			e.pieces, e.lengths = append(e.pieces, i), append(e.lengths, n)
		}
	}
	return e
}

func (e ends) Lengths() []int     { return e.lengths }
func (e ends) Label(i int) string { return e.dataset.Label(e.pieces[i]) }

func (e ends) ReadRows(i, first int, dst []float64) error {
	return e.dataset.ReadRows(e.pieces[i], first, dst)
}

// ahead spells the time that lies part/parts steps past a trajectory's end. A
// date between samples is the sample's date, a plus sign and the fraction.
func (e ends) ahead(i, part, parts int) string {
	row, fraction := e.lengths[i]-1+part/parts, float64(part%parts)/float64(parts)
	stamp := e.Stamp(e.pieces[i], row)
	if fraction == 0 {
		return stamp
	}
	if t, err := strconv.ParseFloat(stamp, 64); err == nil && !slices.Contains([]string{"hour", "day", "month"}, e.TimeUnit()) {
		return strconv.FormatFloat(t+fraction*e.TimeStep(), 'g', 14, 64)
	}
	return fmt.Sprintf("%s+%.6g", stamp, fraction)
}

func (p *predictCommand) bands(c *console, m *koopman.Model) (*mat.Dense, error) {
	if p.Interval == nil {
		return nil, nil
	}
	bands, err := m.Bands(*p.Interval, koopman.Mode(p.Mode))
	if err == nil && bands.RawMatrix().Rows < p.Steps {
		c.notef("warning: the bands are calibrated for %s, and later steps reuse the last width, which may be too narrow", counted(bands.RawMatrix().Rows, "step"))
	}
	return bands, err
}

func (p *predictCommand) forecast(c *console, m *koopman.Model, data ends) (forecasts []koopman.Forecast, err error) {
	if !p.modal() {
		future, err := p.future(c, m, data)
		if err != nil {
			return nil, err
		}
		return m.Predict(c.ctx, data, koopman.Request{Steps: p.Steps, Mode: koopman.Mode(p.Mode), Future: future})
	}
	times, chosen := make([]float64, p.Steps*p.Substeps), slices.Clone(p.Modes)
	for i := range times {
		times[i] = float64(i+1) / float64(p.Substeps)
	}
	for i := range chosen {
		chosen[i]--
	}
	for i, n := range data.lengths {
		history, err := readRows(data, i, max(0, n-1-m.Delays()), n)
		if err != nil {
			return nil, err
		}
		states, err := m.Expand(c.ctx, history, times, chosen)
		if err != nil {
			return nil, err
		}
		forecasts = append(forecasts, koopman.Forecast{States: states})
	}
	return forecasts, nil
}

// future reads the inputs, and pairs them with trajectories by label where it can.
func (p *predictCommand) future(c *console, m *koopman.Model, data ends) (future []mat.Matrix, err error) {
	switch inputs := m.Schema().Inputs; {
	case p.Future == "" && len(inputs) > 0 && (p.Steps > 1 || m.Feedthrough()):
		return nil, fmt.Errorf("the model needs future values of %s; give them with --future FILE", shortList(inputs))
	case p.Future == "":
		return nil, nil
	case len(inputs) == 0:
		return nil, usagef("the model has no inputs; leave out --future")
	}
	o, err := p.options(c, columnsOf(m))
	if err != nil {
		return nil, err
	}
	o.InputsOnly, o.Columns, o.Rows = true, nil, series.Range{}
	set, err := series.Read(o, p.Future)
	if err != nil { // the flags that name columns may be meant for FILE alone
		o.Inputs, o.Time, o.Trajectory, o.Variable, o.Skip = nil, "", "", "", 0
		if set, _ = series.Read(o, p.Future); set == nil {
			return nil, err
		}
	}
	byLabel := map[string]mat.Matrix{}
	for i := range set.Len() {
		if i+1 < set.Len() && set.Label(i+1) == set.Label(i) {
			return nil, fmt.Errorf("%s has a gap or an empty value; future inputs must be complete", p.Future)
		}
		if rows := set.Inputs(i).RawMatrix().Rows; rows < p.Steps-1 || rows < p.Steps && m.Feedthrough() {
			return nil, fmt.Errorf("%s has %s of inputs for %s; give more rows or fewer steps", p.Future, counted(rows, "row"), counted(p.Steps, "step"))
		}
		future = append(future, set.Inputs(i))
		byLabel[set.Label(i)] = future[i]
	}
	var matched []mat.Matrix
	for i := range data.lengths {
		matched = append(matched, byLabel[data.Label(i)])
	}
	if !slices.Contains(matched, nil) {
		return matched, nil
	}
	return future, nil
}

func (p *predictCommand) print(c *console, data ends, forecasts []koopman.Forecast, bands *mat.Dense) error {
	header := append([]string{"trajectory", "t"}, data.StateNames()...)
	for _, name := range data.StateNames() {
		if bands != nil {
			header = append(header, name+"_lower", name+"_upper")
		}
	}
	out := series.NewCSVWriter(c.out)
	err := out.Write(header)
	for i, f := range forecasts {
		for k := 0; err == nil && f.States != nil && k < f.States.RawMatrix().Rows; k++ {
			row := slices.Clone(f.States.RawRowView(k))
			for j, v := range f.States.RawRowView(k) {
				if bands != nil {
					width := bands.At(min(k, bands.RawMatrix().Rows-1), j)
					row = append(row, v-width, v+width)
				}
			}
			err = out.Write([]string{data.Label(i), data.ahead(i, k+1, p.Substeps)}, row...)
		}
	}
	return cmp.Or(err, out.Flush())
}

// warn reports forecasts that left the training range, and fails for those that diverged.
func warn(c *console, data ends, forecasts []koopman.Forecast) error {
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
