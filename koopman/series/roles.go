package series

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A timeField is where a table keeps its times: in one column, or in parts such
// as a date and a time of day.
type timeField struct {
	parts   []int
	joints  string // what stands before each part but the first
	dated   bool
	compact bool // whether the dates are numbers, such as 19580329
}

// text returns a row's time, joined in buffer if need be, or nothing if a part is empty.
func (f *timeField) text(row *cell.Row, buffer *[]byte) []byte {
	if len(f.parts) == 1 {
		return row.At(f.parts[0])
	}
	*buffer = (*buffer)[:0]
	for k, i := range f.parts {
		if len(row.At(i)) == 0 {
			return nil
		}
		if k > 0 {
			*buffer = append(*buffer, f.joints[k-1])
		}
		*buffer = append(*buffer, row.At(i)...)
	}
	return *buffer
}

// A roleFinder picks the time and trajectory columns among those that no flag or model claims.
type roleFinder struct {
	*table
	claimed []bool
	keys    []string
}

// findRoles returns the time field and the trajectory column, or -1. Columns
// that "none" turns off are marked as no data.
func (t *table) findRoles() (timeField, int, error) {
	f := roleFinder{table: t, claimed: make([]bool, len(t.all)), keys: make([]string, len(t.all))}
	for i, col := range t.all {
		if len(col.name) < 64 && col.name != "" {
			f.keys[i] = stemKey(col.name)
		}
	}
	time, err := t.findOne("--time", t.Time)
	if err != nil {
		return timeField{}, 0, err
	}
	label, err := t.findOne("--trajectory", t.Trajectory)
	if err != nil {
		return timeField{}, 0, err
	}
	claims, _ := t.find("", slices.Concat(t.Columns, t.Inputs)...) // plan reports a bad one
	if t.Match != nil {
		for _, name := range slices.Concat(t.Match.States, t.Match.Inputs) {
			claims = append(claims, t.withName(name)...)
		}
	}
	for _, i := range append(claims, time, label) {
		if i >= 0 {
			f.claimed[i] = true
		}
	}
	if label < 0 {
		if label = f.trajectory(); label >= 0 {
			if f.claimed[label] = true; t.Trajectory == none {
				t.all[label].unfit, label = "--trajectory none", -1
			}
		}
	}
	field := f.time(time, label)
	if t.Time == none {
		for _, i := range field.parts {
			t.all[i].unfit = "--time none"
		}
		field = timeField{}
	}
	return field, label, nil
}

// first returns the first free column that passes a test, or -1.
func (f *roleFinder) first(test func(i int) bool) int {
	for i, claimed := range f.claimed {
		if !claimed && test(i) {
			return i
		}
	}
	return -1
}

func (f *roleFinder) trajectory() int {
	if i := f.first(func(i int) bool { return trajectoryName.MatchString(f.keys[i]) }); i >= 0 {
		return i
	}
	return f.first(func(i int) bool { // one that never repeats only counts the rows
		return experimentName.MatchString(f.keys[i]) && slices.ContainsFunc(f.sample[1:], func(l line) bool {
			return bytes.Equal(l.At(i), f.sample[0].At(i))
		})
	})
}

// time returns the field around the given column, or finds one if that is -1.
func (f *roleFinder) time(given, label int) timeField {
	isClock := func(i int) bool { return f.all[i].unfit == unfitDates && f.allCells(i, stamp.IsClock) }
	isDate := func(i int) bool { return f.all[i].unfit == unfitDates && !isClock(i) || f.isCompact(i) }
	named := func(i int) bool { return timeName.MatchString(f.keys[i]) }
	called := func(names ...string) int {
		return f.first(func(i int) bool { return slices.Contains(names, f.keys[i]) && f.allCells(i, isDigits) })
	}
	i := given
	for _, test := range []func(int) bool{
		func(i int) bool { return named(i) && isDate(i) },
		func(i int) bool { return named(i) && f.keys[i] != "t" && f.kinds[i][cell.Empty] < int32(len(f.sample)) },
		// A capital T is as likely a temperature.
		func(i int) bool {
			return named(i) && f.keys[i] == "t" && (f.all[i].name[0] != 'T' || isClock(i) || f.risesEvenly(i, label))
		},
		func(i int) bool {
			return isDate(i) && (i == 0 || f.all[i].unfit == unfitDates || compactDateName.MatchString(f.keys[i]))
		},
		isClock,
		func(i int) bool { return f.keys[i] == "ds" && label >= 0 && f.keys[label] == "unique id" }, // the panel layout
	} {
		if i < 0 {
			i = f.first(test)
		}
	}
	if year, month := called("year", "yr"), called("month"); i < 0 && year >= 0 && month >= 0 && !f.RowByRow {
		if day := called("day"); day >= 0 {
			return timeField{parts: []int{year, month, day}, joints: "--", dated: true}
		}
		return timeField{parts: []int{year, month}, joints: "-", dated: true}
	}
	if i < 0 {
		i = f.first(func(i int) bool { return periodName.MatchString(f.keys[i]) && (i == 0 || f.risesEvenly(i, label)) })
	}
	if i < 0 && f.timesOnly {
		i = f.first(func(i int) bool { return f.all[i].unfit == "" })
	}
	if i < 0 {
		return timeField{}
	}
	dayOnly := func(i int) bool {
		return isDate(i) && f.allCells(i, func(text []byte) bool { return bytes.IndexByte(text, ':') < 0 })
	}
	if clock := f.first(isClock); clock >= 0 && dayOnly(i) && (named(clock) || !f.named) {
		return timeField{parts: []int{i, clock}, joints: " ", dated: true}
	}
	if day := f.first(dayOnly); day >= 0 && isClock(i) {
		return timeField{parts: []int{day, i}, joints: " ", dated: true}
	}
	return timeField{parts: []int{i}, dated: isDate(i) || isClock(i), compact: f.isCompact(i)}
}

// allCells reports whether a column of the sample has values, and all pass a test.
func (f *roleFinder) allCells(i int, test func([]byte) bool) bool {
	passed := false
	for _, l := range f.sample {
		if text := l.At(i); test(text) {
			passed = true
		} else if isValue(f.kindOf(text)) {
			return false
		}
	}
	return passed
}

func isDigits(text []byte) bool { return len(text) > 0 && len(bytes.Trim(text, "0123456789")) == 0 }

// isCompact reports whether a column holds dates such as 19580329. Six or ten
// digits are more likely a count of samples or seconds, unless the name tells.
func (f *roleFinder) isCompact(i int) bool {
	byName := compactDateName.MatchString(f.keys[i])
	return (byName || len(f.sample) > 2 || timeName.MatchString(f.keys[i])) && f.allCells(i, func(text []byte) bool {
		text = f.digits(text)
		return (byName || len(text) != 6 && len(text) != 10) && stamp.IsCompact(text)
	})
}

// digits returns a whole number such as 1.0, 1.000e+00 or 19,580,329 as its bare
// digits, and other text as it is.
func (t *table) digits(text []byte) []byte {
	if !isDigits(text) {
		if v, ok := t.format.Parse(text); ok && v == math.Trunc(v) && math.Abs(v) < 1e15 {
			return strconv.AppendFloat(nil, v, 'f', 0, 64)
		}
	}
	return text
}

// risesEvenly reports whether nearly all of a column of the sample rises in equal steps.
func (f *roleFinder) risesEvenly(i, label int) bool {
	var steps []float64
	latest := map[string]float64{}
	for _, l := range f.sample {
		if v, ok := f.format.Parse(l.At(i)); ok {
			var name string
			if label >= 0 {
				name = string(l.At(label))
			}
			if before, seen := latest[name]; seen {
				steps = append(steps, v-before)
			}
			latest[name] = v
		}
	}
	if len(steps) == 0 {
		return len(latest) > 0
	}
	slices.Sort(steps)
	usual := steps[len(steps)/2]
	return 5*countFunc(steps, func(d float64) bool { return math.Abs(d-usual) < 0.2*usual }) >= 4*len(steps)
}
