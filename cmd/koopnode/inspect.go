package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series"
)

type inspectCommand struct {
	Files []string `arg:"" name:"file" help:"The files to read, as fit would."`
	JSON  bool     `help:"Print one JSON object."`
	dataFlags
}

// inspection is how files are read.
type inspection struct {
	Format       string   `json:"format"`
	Rows         int      `json:"rows"`
	Trajectories int      `json:"trajectories"`
	Shortest     int      `json:"shortest"`
	Longest      int      `json:"longest"`
	States       []string `json:"states"`
	Inputs       []string `json:"inputs,omitempty"`
	Time         string   `json:"time,omitempty"`
	Trajectory   string   `json:"trajectory,omitempty"`
	First        string   `json:"first_time"`
	Last         string   `json:"last_time"`
	TimeStep     float64  `json:"time_step"`
	TimeUnit     string   `json:"time_unit,omitempty"`
	StepSource   string   `json:"step_source"`
	Uneven       bool     `json:"uneven"`
	Gaps         int      `json:"gaps"`
	Incomplete   int      `json:"incomplete_rows"`
	Frame        []int    `json:"frame,omitempty"`

	Columns []inspectedColumn `json:"columns"`
	Notes   []string          `json:"notes,omitempty"`
}

type inspectedColumn struct {
	Name   string  `json:"name"`
	Role   string  `json:"role"`
	Unit   string  `json:"unit,omitempty"`
	Min    number  `json:"min"`
	Max    number  `json:"max"`
	Period float64 `json:"period,omitempty"`
	Part   string  `json:"part,omitempty"`
}

func (i *inspectCommand) Run(c *console) error {
	data, err := i.open(c, i.Files, nil)
	if err != nil {
		return err
	}
	defer release(data)
	found, err := inspect(c, data)
	if err != nil {
		return err
	}
	if i.JSON {
		return printJSON(c.out, found)
	}
	return cmp.Or(found.overview().print(c.out), found.columnTable().print(c.out))
}

func inspect(c *console, data dataset) (inspection, error) {
	least, greatest, err := series.Ranges(c.ctx, data)
	if err != nil {
		return inspection{}, err
	}
	lengths, r := data.Lengths(), data.Reading()
	last := len(lengths) - 1
	found := inspection{
		Format: r.Format, Trajectories: len(lengths), Shortest: slices.Min(lengths), Longest: slices.Max(lengths),
		States: data.StateNames(), Inputs: data.InputNames(), Time: r.Time, Trajectory: r.Trajectory,
		First: data.Stamp(0, 0), Last: data.Stamp(last, lengths[last]-1),
		TimeStep: data.TimeStep(), TimeUnit: data.TimeUnit(), StepSource: cmp.Or(r.StepSource, "assumed"), Uneven: data.Uneven(),
		Gaps: r.Gaps, Incomplete: r.Incomplete, Frame: data.FrameShape(), Notes: data.Notes(),
	}
	for _, n := range lengths {
		found.Rows += n
	}
	units := data.Units()
	for j, name := range slices.Concat(found.States, found.Inputs) {
		column := inspectedColumn{Name: name, Role: "state", Unit: units[j], Min: number(least[j]), Max: number(greatest[j])}
		if j >= len(found.States) {
			column.Role = "input"
		}
		found.Columns = append(found.Columns, column)
	}
	for j, period := range data.Periods() {
		found.Columns[j].Period = period
	}
	for _, j := range data.ComplexPairs() {
		found.Columns[j].Part, found.Columns[j+1].Part = "real", "imaginary"
	}
	return found, nil
}

func (f inspection) overview() (t table) {
	t.row("format", f.Format)
	t.row("rows", f.Rows)
	trajectories := fmt.Sprint(f.Trajectories)
	if f.Shortest < f.Longest {
		trajectories += fmt.Sprintf(", of %d to %d rows", f.Shortest, f.Longest)
	}
	if f.Trajectory != "" {
		trajectories += ", labelled by " + f.Trajectory
	}
	t.row("trajectories", trajectories)
	t.row("time", fmt.Sprintf("%s, from %s to %s", cmp.Or(f.Time, "counted"), f.First, f.Last))
	unit := f.TimeUnit
	if f.TimeStep != 1 && slices.Contains([]string{"hour", "day", "working day", "month", "year"}, unit) {
		unit += "s"
	}
	step := fmt.Sprintf("%s (%s)", strings.TrimSpace(fmt.Sprintf("%.6g %s", f.TimeStep, unit)), f.StepSource)
	if f.Uneven {
		step = "uneven, typically " + step
	}
	t.row("step", step)
	t.row("gaps", fmt.Sprintf("%d in time, and %s with an empty value", f.Gaps, counted(f.Incomplete, "row")))
	if f.Frame != nil {
		t.row("frames", strings.ReplaceAll(strings.Trim(fmt.Sprint(f.Frame), "[]"), " ", " x "))
	}
	for _, note := range f.Notes {
		t.row("note", note)
	}
	t.row()
	return t
}

// columnTable lists the columns, leaving out the middle of very many.
func (f inspection) columnTable() (t table) {
	const ends = 12
	t.row("column", "role", "min", "max", "unit")
	for j, c := range f.Columns {
		if hidden := len(f.Columns) - 2*ends; hidden > 1 && j >= ends && j < ends+hidden {
			if j == ends {
				t.row(fmt.Sprintf("(%d more)", hidden), "...", "...", "...")
			}
			continue
		}
		role := c.Role
		if c.Period > 0 {
			role += ", angle of period " + number(c.Period).String()
		}
		if c.Part != "" {
			role += ", " + c.Part + " part"
		}
		t.row(c.Name, role, c.Min, c.Max, c.Unit)
	}
	return t
}
