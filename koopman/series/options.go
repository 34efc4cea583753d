package series

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// Options say how to read files. The zero value works out all that a file
// itself tells. Each field's comment gives the flag by which errors call it.
//
// A column is given by its name, in any letter case and with or without a
// bracketed unit, or by its number from 1. Lists also take spans such as "2-5".
type Options struct {
	// Columns are the states (--columns). The default is every column of
	// numbers that has no other role.
	Columns []string
	// Inputs are the control inputs (--inputs).
	Inputs []string
	// Time is the time column or variable (--time). The default is one named
	// like t, time or date, or one that holds dates. "none" ignores that column.
	Time string
	// Trajectory is the column that tells trajectories apart (--trajectory).
	// The default is one named like trajectory. "none" ignores that column.
	Trajectory string
	// Step is the time between rows of the file, before Every (--dt). It
	// overrides the step of a time column, which still shows the gaps.
	Step float64
	// Rows keeps part of each trajectory, counted before gaps split it (--rows).
	Rows Range
	// Every keeps every n-th row of each trajectory (--every).
	Every int
	// Variable is the array in a .mat, .npz, HDF5 or NetCDF file, or several joined by
	// commas to set them side by side, or the sheet of a workbook (--variable).
	Variable string
	// RowByRow reads the table as one series, along each row in turn
	// (--row-by-row). Rows and Every then count values.
	RowByRow bool
	// TimeAlong says how a table or matrix lies (--time-along).
	TimeAlong Axis
	// DateOrder settles dates such as 01/02/2024 (--date-order).
	DateOrder DateOrder
	// Decimal settles numbers such as 1,234 (--decimal).
	Decimal DecimalMark
	// Encoding is that of text without a byte-order mark, such as "shift_jis"
	// (--encoding). The default is UTF-8, and Windows-1252 where that fails.
	Encoding string
	// Missing lists the markers that count as empty values, such as "NaN" or
	// "-99.99" (--missing), beside NA, null and the like. Other text, NaN and
	// infinities are errors.
	Missing []string
	// Skip is a number of lines to pass over at the top of a table (--skip).
	Skip int
	// Angles are the states and inputs that wrap (--angles). A number counts among
	// those. The period, 2π or 360, comes from a column's unit or else from its
	// range; "NAME=24" gives another.
	Angles []string
	// Frames reads an array of time × height × width, or that × channel, with a
	// frame as each state (--frames). With AlongColumns, time is the last axis.
	Frames bool

	// Match asks for the columns of a model. They are found by name in any
	// order, or by position if the file has no header or if Columns or Inputs
	// list them. The result has the model's names, in the model's order.
	Match *Schema
	// InputsOnly reads no states, as for the inputs that drive a forecast.
	InputsOnly bool
	// Stdin is what the path "-" reads. The default is os.Stdin.
	Stdin io.Reader
}

// A Schema is what a model expects of its data.
type Schema struct {
	States, Inputs []string
	// Step, unless zero, is given to files that tell no step. A file that tells
	// another is refused, unless Step is 1 with no unit, which means unknown.
	Step     float64
	TimeUnit string
	// Timed says that the model's own files had times, or told their step. Unless it
	// is set or there is a TimeUnit, Step holds against what a file only suggests:
	// a setting, or a time column that is not named like t, time or date.
	Timed bool
	// Uneven says that the model takes any times. Files may then have any steps,
	// and missing rows do not split them. Without it, the data is always even.
	Uneven bool
	// Frame is the shape of the model's frames, if it has any. It implies Options.Frames.
	Frame []int
}

// An Axis is the direction in which time runs. The zero value works it out.
type Axis string

// The directions of time.
const (
	AlongRows    Axis = "rows"    // each row is a sample
	AlongColumns Axis = "columns" // each column is a sample
)

// A DateOrder says what comes first in a date. The zero value works it out.
type DateOrder string

// The orders of day and month.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

var orderNames = [...]DateOrder{stamp.DayFirst: DayFirst, stamp.MonthFirst: MonthFirst}

// A DecimalMark precedes a number's fraction. The zero value works it out.
type DecimalMark string

// The decimal marks.
const (
	DecimalPoint DecimalMark = "point"
	DecimalComma DecimalMark = "comma"
)

// none, as Options.Time or Options.Trajectory, turns that role off.
const none = "none"

func (o *Options) check(paths []string) error {
	switch {
	case len(paths) == 0:
		return errors.New("no file to read")
	case o.Step < 0 || !finite(o.Step):
		return fmt.Errorf("--dt is %v; it must be positive", o.Step)
	case o.Every < 0 || o.Every > 1<<30:
		return fmt.Errorf("--every is %d; it must be from 1 to %d", o.Every, 1<<30)
	case o.Skip < 0:
		return fmt.Errorf("--skip is %d; it must not be negative", o.Skip)
	case o.Rows.From < 0 || o.Rows.To != 0 && o.Rows.To <= o.Rows.From:
		return fmt.Errorf("--rows %v holds no rows; give A:B with 0 <= A < B", o.Rows)
	case !slices.Contains([]Axis{"", AlongRows, AlongColumns}, o.TimeAlong):
		return fmt.Errorf("--time-along is %q; give rows or columns", o.TimeAlong)
	case !slices.Contains([]DateOrder{"", DayFirst, MonthFirst}, o.DateOrder):
		return fmt.Errorf("--date-order is %q; give dmy or mdy", o.DateOrder)
	case !slices.Contains([]DecimalMark{"", DecimalPoint, DecimalComma}, o.Decimal):
		return fmt.Errorf("--decimal is %q; give point or comma", o.Decimal)
	case o.RowByRow && (len(o.Inputs) > 0 || o.InputsOnly || o.Match != nil && (len(o.Match.States) != 1 || len(o.Match.Inputs) > 0)):
		return errors.New("--row-by-row gives one state and no inputs; leave it out for a model with more")
	}
	return nil
}

// A Range is the rows from From up to but not including To, counted from 0.
// A To of zero means the end, so the zero Range is all rows.
type Range struct{ From, To int }

// ParseRange reads "A:B", in which either number may be left out.
func ParseRange(text string) (Range, error) {
	from, to, ok := strings.Cut(text, ":")
	bound := func(s string, least int) int {
		if s = strings.TrimSpace(s); s == "" {
			return 0
		}
		n, err := strconv.Atoi(s)
		ok = ok && err == nil && n >= least
		return n
	}
	r := Range{From: bound(from, 0)}
	if r.To = bound(to, r.From+1); !ok || r.To < 0 {
		return Range{}, fmt.Errorf("%q is not a range of rows; give A:B with 0 <= A < B, such as 8000: or 0:8000", text)
	}
	return r, nil
}

// String returns the range as ParseRange reads it.
func (r Range) String() string {
	if r.To == 0 {
		return fmt.Sprintf("%d:", r.From)
	}
	return fmt.Sprintf("%d:%d", r.From, r.To)
}

func (r Range) holds(row int) bool { return row >= r.From && (r.To == 0 || row < r.To) }

// within returns the part of the range that lies in n rows.
func (r Range) within(n int) (from, to int) {
	if r.To != 0 {
		n = min(n, r.To)
	}
	return min(r.From, n), n
}
