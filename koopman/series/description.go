package series

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A description is all that a Set or an Array knows apart from its values.
type description struct {
	states, inputs []string
	units          []string // of the states, then the inputs; may be nil
	step           float64
	timeUnit       string
	stepSource     string // where the step came from; empty when it was assumed
	uneven         bool
	periods        []float64 // of the states, then the inputs; nil without angles
	pairs          []int     // the columns that hold real parts
	frame          []int
	lengths        []int // nil for an Array, which may have too many to keep
	reading        Reading
	files          []string
	notes          []string
}

// StateNames returns the names of the state columns.
func (d *description) StateNames() []string { return slices.Clone(d.states) }

// InputNames returns the names of the input columns.
func (d *description) InputNames() []string { return slices.Clone(d.inputs) }

// Units returns the unit of each state and then of each input, or "" where the
// file gave none.
func (d *description) Units() []string {
	units := make([]string, d.width())
	copy(units, d.units)
	return units
}

// TimeStep returns the time between consecutive rows, which is 1 when nothing
// tells it. For uneven data it is the typical time.
func (d *description) TimeStep() float64 { return d.step }

// Uneven reports whether rows are not all one TimeStep apart. [Set.ReadTimes]
// then tells when each was taken.
func (d *description) Uneven() bool { return d.uneven }

// Periods returns the period of each state and then of each input, which is 0
// for a column that is no angle. It returns nil if none is.
func (d *description) Periods() []float64 { return slices.Clone(d.periods) }

// ComplexPairs returns the columns, counted from 0 through the states and then
// the inputs, that hold the real part of a complex value. The next column holds
// its imaginary part.
func (d *description) ComplexPairs() []int { return slices.Clone(d.pairs) }

// FrameShape returns the height, the width and any number of channels of the
// frame that the states make in row-major order, or nil if they make none. A
// complex pair counts as one value.
func (d *description) FrameShape() []int { return slices.Clone(d.frame) }

// TimeUnit returns the unit of the time step, or "" when it is unknown. For
// dates it is "s", "hour", "day", "working day" or "month".
func (d *description) TimeUnit() string { return d.timeUnit }

// Lengths returns the number of rows in each trajectory.
func (d *description) Lengths() []int { return slices.Clone(d.lengths) }

// Notes returns one line for each thing that reading skipped, split or assumed.
func (d *description) Notes() []string { return slices.Clone(d.notes) }

// A Reading tells how files were read. Of several files, the names are the first one's.
type Reading struct {
	Format     string // such as "text", "Parquet" or "HDF5"
	Time       string // the column or variable of times, if there is one
	Trajectory string // the column of labels, if there is one
	StepSource string // such as "from t"; empty when the step was assumed
	Gaps       int    // in time, at which trajectories were split
	Incomplete int    // rows that were left out for an empty value
}

// Reading returns how the files were read.
func (d *description) Reading() Reading {
	r := d.reading
	r.StepSource = d.stepSource
	return r
}

// Summary returns two lines, without a final line end: the rows, trajectories
// and step, then the columns and their roles.
func (d *description) Summary() string {
	rows := 0
	for _, n := range d.lengths {
		rows += n
	}
	return d.summary(rows, len(d.lengths))
}

func (d *description) summary(rows, trajectories int) string {
	size := count(rows, "row") + " in " + count(trajectories, "trajectory")
	if len(d.files) > 0 {
		size = "read " + size + " from " + list(d.files)
	}
	step := spellStep(d.step, d.timeUnit)
	if d.stepSource == "" {
		step += " (assumed; --dt sets it)"
	} else if len(d.files) > 0 {
		step += " (" + d.stepSource + ")"
	}
	if d.uneven {
		size, step = size+", uneven", "typically "+step
	}
	states := role(d.states, "state")
	if d.frame != nil {
		states = count(len(d.states), "state") + " in frames of " + spellShape(d.frame)
	}
	if d.pairs != nil {
		states += " (" + count(len(d.pairs), "complex pair") + ")"
	}
	return fmt.Sprintf("%s, step %s\n%s; %s", size, step, states, role(d.inputs, "input"))
}

func spellShape(shape []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(shape), "[]"), " ", " x ")
}

func (d *description) width() int { return len(d.states) + len(d.inputs) }

// checkRows checks the arguments of ReadRows against the length of their trajectory.
func (d *description) checkRows(trajectory, length, first, values int) error {
	n := values / d.width()
	if n*d.width() != values {
		return fmt.Errorf("series: %d values are not whole rows of %d", values, d.width())
	}
	if first < 0 || n > length-first {
		return fmt.Errorf("series: rows %d:%d are outside trajectory %d, which has %d", first, first+n, trajectory, length)
	}
	return nil
}

func noTrajectory(i, among int) error {
	return fmt.Errorf("series: no trajectory %d among %d", i, among)
}

func role(names []string, noun string) string {
	if len(names) == 0 {
		return "no " + noun + "s"
	}
	return count(len(names), noun) + ": " + list(names)
}

func spellStep(step float64, unit string) string {
	if step != 1 && slices.Contains([]string{"hour", "day", "month", "year", workingDay}, unit) {
		unit += "s"
	}
	return strings.TrimSpace(fmt.Sprintf("%.6g %s", step, show(unit)))
}

// count spells "1 row" or "2 rows".
func count(n int, noun string) string {
	if n != 1 {
		if stem, ok := strings.CutSuffix(noun, "y"); ok {
			noun = stem + "ie"
		}
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// list joins names for a message, leaving out the middle of a long list.
func list(names []string) string {
	if n := len(names); n > 12 {
		names = append(slices.Clone(names[:6]), "...", names[n-1])
	}
	shown := make([]string, len(names))
	for i, name := range names {
		shown[i] = show(name)
	}
	return strings.Join(shown, ", ")
}

// show makes a user's text safe for a one-line message on a terminal.
func show(text string) string {
	const longest = 200
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "..."
	}
	if strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}

// numbered returns prefix1, prefix2, ... up to n.
func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = prefix + strconv.Itoa(i+1)
	}
	return names
}
