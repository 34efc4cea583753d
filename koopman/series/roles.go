package series

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A roleFinder picks the time and trajectory columns among those that no flag or model claims.
type roleFinder struct {
	*table
	claimed []bool
	keys    []string
	label   int // the trajectory column, or -1
}

// findRoles returns the time field and the trajectory column, or -1. Columns
// that "none" turns off are marked as no data.
func (t *table) findRoles() (timeField, int, error) {
	f := roleFinder{table: t, claimed: make([]bool, len(t.all)), keys: make([]string, len(t.all)), label: -1}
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
	for _, name := range t.Angles {
		claims = append(claims, t.withName(name)...)
	}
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
	f.label = label
	for i := range t.all {
		if i != label && t.isCounter(i, label) && !t.timesOnly {
			t.all[i].unfit = unfitCounter
		}
	}
	if time < 0 && t.Time != none {
		f.nameDateParts()
	}
	field := f.time(time)
	if len(field.parts) == 0 && t.Time != none {
		field = f.unnamedTime()
	}
	if field.guessed && !field.dated && t.named && t.Time != none && t.keepsModelStep() {
		t.notes = append(t.notes, unusedTimes(t.describe(field.parts...)))
		field = timeField{}
	}
	for i := range t.all {
		switch {
		case slices.Contains(field.parts, i):
			if t.Time == none {
				t.all[i].unfit = "--time none"
			}
		case len(field.parts) > 0 && !f.claimed[i] && !t.RowByRow && f.isSecondTime(i, field.parts[0]):
			t.all[i].unfit = unfitTime
		}
	}
	if t.Time == none {
		field = timeField{}
	}
	return field, label, nil
}

// unnamedTime returns a leading column that only its values show to be the time.
// One that merely counts the rows is left out.
func (f *roleFinder) unnamedTime() timeField {
	i := 0
	for i < len(f.all) && (f.all[i].unfit != "" || i == f.label) {
		i++
	}
	if i == len(f.all) || f.claimed[i] || !f.isLeadingTime(i) {
		return timeField{}
	}
	if tr := f.trendOf(i, f.label); len(tr.steps) > 0 && tr.counts() && slices.Max(tr.steps) == 1 {
		f.all[i].unfit = unfitCounter
		if slices.ContainsFunc(f.all[:i], func(c column) bool { return c.unfit == unfitCounter }) {
			return timeField{}
		}
		return f.unnamedTime() // a time may follow the count
	}
	if f.Match == nil {
		f.note("column %s rises evenly and is taken for the time; if it is a state, give --time none", show(f.title(i)))
	}
	return timeField{parts: []int{i}, guessed: true}
}

// timeUnit returns the unit that a column would have as the time.
func (t *table) timeUnit(i int) string { return cmp.Or(t.all[i].unit, timeUnitOf(t.all[i].name)) }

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
	if f.hasOuterIndex() {
		return 0
	}
	return f.first(func(i int) bool { // one that never repeats only counts the rows
		return experimentName.MatchString(f.keys[i]) && slices.ContainsFunc(f.sample[1:], func(l line) bool {
			return len(l.At(i)) == 0 && f.all[i].unfit == unfitText || bytes.Equal(l.At(i), f.sample[0].At(i))
		})
	})
}

// hasOuterIndex reports whether a table starts with two unnamed levels of an index,
// as pandas writes joined runs: the first repeats, and the second rises within each.
func (f *roleFinder) hasOuterIndex() bool {
	if !f.named || len(f.all) < 3 || f.all[0].name != "" || f.all[1].name != "" || f.claimed[0] || f.all[0].unfit == unfitDates || !f.isFull(1) {
		return false
	}
	return f.filled(0) > 0 && f.repeats(0) && (f.all[1].unfit == unfitDates || f.trendOf(1, 0).rises())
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
