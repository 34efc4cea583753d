package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// dataFlags say how to read files. Every command that reads any has them.
type dataFlags struct {
	Columns    []string `group:"Data" placeholder:"NAME" help:"State columns, by name or number from 1 (default: all that have no other role)."`
	Inputs     []string `group:"Data" placeholder:"NAME" help:"Control inputs, which are never forecast."`
	Time       string   `group:"Data" placeholder:"NAME" help:"Time column (default: one named like t, time or date), or none."`
	Trajectory string   `group:"Data" placeholder:"NAME" help:"Column that tells trajectories apart (default: one named like trajectory), or none."`
	Dt         *float64 `group:"Data" placeholder:"STEP" help:"Time between rows (default: from the time column, or 1)."`
	Rows       string   `group:"Data" placeholder:"A:B" help:"Rows of each trajectory to keep, from 0 and half-open."`
	Every      int      `group:"Data" placeholder:"N" help:"Keep every N-th row."`
	Variable   string   `group:"Data" placeholder:"NAME" help:"Array in a .mat, .npz, HDF5 or NetCDF file, or sheet of a workbook."`
	RowByRow   bool     `group:"Data" help:"Read the table as one series, along each row in turn."`
	TimeAlong  string   `group:"Data" enum:",rows,columns" default:"" placeholder:"rows|columns" help:"Whether a sample is a row or a column."`
	DateOrder  string   `group:"Data" enum:",dmy,mdy" default:"" placeholder:"dmy|mdy" help:"Whether a date starts with its day or its month."`
	Decimal    string   `group:"Data" enum:",point,comma" default:"" placeholder:"point|comma" help:"The decimal mark."`
	Encoding   string   `group:"Data" placeholder:"NAME" help:"Text encoding, such as shift_jis."`
	Missing    []string `group:"Data" placeholder:"TEXT" help:"Markers that count as empty values, such as NaN or -99.99."`
	Skip       int      `group:"Data" placeholder:"N" help:"Lines to pass over at the top of a table."`
	Angles     []string `group:"Data" placeholder:"NAME" needs:"angles" help:"Columns that wrap. The period, 2π or 360, comes from their unit or range, or from NAME=PERIOD."`
	Frames     bool     `group:"Data" needs:"frames" help:"Read an array of time x height x width (x channel) as frames."`
}

// dataset is a series.Set or a series.Array.
type dataset interface {
	series.Source
	Reading() series.Reading
	Uneven() bool
	Periods() []float64
	ComplexPairs() []int
	FrameShape() []int
}

func (f *dataFlags) options(c *console, match *series.Schema) (o series.Options, err error) {
	o = series.Options{
		Columns: f.Columns, Inputs: f.Inputs, Time: f.Time, Trajectory: f.Trajectory, Every: f.Every, Variable: f.Variable, RowByRow: f.RowByRow,
		TimeAlong: series.Axis(f.TimeAlong), DateOrder: series.DateOrder(f.DateOrder), Decimal: series.DecimalMark(f.Decimal),
		Encoding: f.Encoding, Missing: f.Missing, Skip: f.Skip, Angles: f.Angles, Frames: f.Frames, Stdin: c.in, Match: match,
	}
	if f.Dt != nil {
		if o.Step = *f.Dt; !(o.Step > 0) {
			return o, usagef("--dt is %g; it must be positive", o.Step)
		}
	}
	if f.Every < 0 || f.Skip < 0 {
		return o, usagef("--every and --skip must not be negative")
	}
	if f.Rows != "" {
		if o.Rows, err = series.ParseRange(f.Rows); err != nil {
			return o, usagef("--rows: %w", err)
		}
	}
	return o, nil
}

// isTimed reports whether the files of data had times or told their step.
func (f *dataFlags) isTimed(data dataset) bool {
	r := data.Reading()
	return r.Time != "" || r.StepSource != "" && f.Dt == nil
}

func columnsOf(model *koopman.Model) *series.Schema {
	s := model.Schema()
	return &series.Schema{States: s.States, Inputs: s.Inputs, Step: s.TimeStep, TimeUnit: s.TimeUnit, Timed: model.Record().Timed, Uneven: s.Uneven, Frame: s.Frame}
}

// open returns the files' data, with the columns of match unless that is nil.
// The caller must release it.
func (f *dataFlags) open(c *console, paths []string, match *series.Schema) (dataset, error) {
	o, err := f.options(c, match)
	if err != nil {
		return nil, err
	}
	data, err := series.Open(c.ctx, o, paths...)
	if err != nil {
		return nil, err
	}
	return data.(dataset), nil
}

// read is open that also prints what reading skipped, split or assumed.
func (f *dataFlags) read(c *console, paths []string, match *series.Schema) (dataset, error) {
	data, err := f.open(c, paths, match)
	if err != nil {
		return nil, err
	}
	for _, note := range data.Notes() {
		c.notef("%s", note)
	}
	return data, nil
}

func release(data dataset) {
	if file, ok := data.(io.Closer); ok {
		_ = file.Close() // it was only read
	}
}

// withModelAndData loads a model and the files that match it, and names those in any error of use.
func (f *dataFlags) withModelAndData(c *console, path string, files []string, use func(*koopman.Model, dataset) error) error {
	model, err := koopman.Load(path)
	if err != nil {
		return err
	}
	if len(files) == 0 {
		return use(model, nil)
	}
	data, err := f.read(c, files, columnsOf(model))
	if err != nil {
		return err
	}
	defer release(data)
	c.require("angles", hasAngles(model, data.Periods()), "the model's own angles and periods hold, which info lists")
	c.require("frames", data.FrameShape() != nil, "the files hold no frames")
	return about(files, use(model, data))
}

// hasAngles reports whether each column with a period is an angle of the model with that period.
func hasAngles(model *koopman.Model, periods []float64) bool {
	own := make([]float64, len(periods))
	for _, a := range model.Schema().Angles {
		if a.Column < len(own) {
			own[a.Column] = a.Period
		}
	}
	for j, period := range periods {
		if period != 0 && period != own[j] {
			return false
		}
	}
	return true
}

// about puts the files' names before an error that names none of them.
func about(files []string, err error) error {
	if err == nil || errors.As(err, new(usageError)) || strings.Contains(err.Error(), files[0]) || strings.HasPrefix(err.Error(), "cannot write") {
		return err
	}
	name := files[0]
	if len(files) > 1 {
		name += fmt.Sprintf(" and %d more", len(files)-1)
	}
	return fmt.Errorf("%s: %w", name, err)
}

// readRows returns rows [from, to) of a trajectory.
func readRows(data koopman.Data, trajectory, from, to int) (*mat.Dense, error) {
	rows := mat.NewDense(to-from, len(data.StateNames())+len(data.InputNames()), nil)
	return rows, data.ReadRows(trajectory, from, rows.RawMatrix().Data)
}
