package series

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A timeField is where a table keeps its times: in one column, or in parts such
// as a date and a time of day.
type timeField struct {
	parts   []int
	joints  string // what stands before each part but the first
	ending  string // what follows the last part, such as the minutes of a whole hour
	dated   bool
	compact bool // whether the dates are numbers, such as 19580329
	guessed bool // whether only the values, or a word in the name, suggest a time
}

// text returns a row's time, joined in buffer if need be, or nothing if a part is empty.
func (f *timeField) text(row *cell.Row, buffer *[]byte) []byte {
	if len(f.parts) == 1 {
		return row.At(f.parts[0])
	}
	*buffer = (*buffer)[:0]
	for k, i := range f.parts {
		part := row.At(i)
		if whole, ok := bytes.CutSuffix(part, []byte(".0")); ok && isDigits(whole) {
			part = whole
		}
		if k > 0 && f.joints[k-1] == 'Q' {
			part = bytes.TrimLeft(part, "Qq")
		}
		if len(part) == 0 {
			return nil
		}
		if k > 0 && f.joints[k-1] == dayOfYear {
			*buffer = append(*buffer, "-000"[:4-min(3, len(part))]...)
		} else if k > 0 {
			*buffer = append(*buffer, f.joints[k-1])
			if f.joints[k-1] != 'Q' && (len(part) == 1 || part[1] == '.') {
				*buffer = append(*buffer, '0')
			}
		}
		*buffer = append(*buffer, part...)
	}
	if n := len(*buffer); f.ending != "" && isDigits((*buffer)[n-3:]) { // an hour such as 930 or 0930
		*buffer = slices.Insert(*buffer, n-2, ':')
	} else {
		*buffer = append(*buffer, f.ending...)
	}
	return *buffer
}

// dayOfYear is the joint before a day that counts from the start of its year.
const dayOfYear = 'j'

func (f *timeField) add(joint byte, i int) {
	if len(f.parts) > 0 {
		f.joints += string(joint)
	}
	f.parts, f.dated = append(f.parts, i), true
}

// These match parts of a date that are words.
var (
	quarterLabel = regexp.MustCompile(`^[Qq][1-4]$`)
	halfOfDay    = regexp.MustCompile(`^([AP]M|[ap]m)$`)
)

// These match the keys of the parts of a date.
var (
	yearName    = regexp.MustCompile(`^(year|yr|yyyy|yy|jahr)$`)
	quarterName = regexp.MustCompile(`^(quarter|qtr)$`)
	monthName   = regexp.MustCompile(`^(month|mon?|mm|monat)$`)
	dayName     = regexp.MustCompile(`^(day|dd|dy|tag)$`)
	yearDayName = regexp.MustCompile(`^(doy|yday|jday|day ?of ?year)$`)
	hourName    = regexp.MustCompile(`^(hours?|hr|hh|stunde)$`)
	minuteName  = regexp.MustCompile(`^(minutes?|min?|mn|mm)$`)
	secondName  = regexp.MustCompile(`^(seconds?|sec|ss)$`)
)

func (f *roleFinder) isClock(i int) bool {
	return f.all[i].unfit == unfitDates && f.allCells(i, stamp.IsClock)
}

func (f *roleFinder) isDate(i int) bool {
	return f.all[i].unfit == unfitDates && !f.isClock(i) || f.isCompact(i)
}

func (f *roleFinder) isDayOnly(i int) bool {
	return f.isDate(i) && f.allCells(i, func(text []byte) bool { return bytes.IndexByte(text, ':') < 0 })
}

func (f *roleFinder) isNamedTime(i int) bool { return timeName.MatchString(f.keys[i]) }

// risesFromZero reports whether a column starts at 0 and always rises, as a solver's times do.
func (f *roleFinder) risesFromZero(i int) bool {
	first, ok := f.format.Parse(f.sample[0].At(i))
	steps := f.trendOf(i, f.label).steps
	return ok && first == 0 && len(steps) >= telling && slices.Min(steps) > 0
}

// seemsTime reports whether a column's name has a word for time in it, or its unit
// is one of time, and its values rise.
func (f *roleFinder) seemsTime(i int) bool {
	if f.all[i].unfit != "" || !f.isFull(i) || !timeWord.MatchString(f.keys[i]) && !isTimeUnit(f.all[i].unit) {
		return false
	}
	tr := f.trendOf(i, f.label)
	return tr.risesEvenly() || tr.rises() && len(tr.steps) >= telling && timeWord.MatchString(f.keys[i])
}

// time returns the field around the given column, or finds one if that is -1.
func (f *roleFinder) time(given int) timeField {
	i := given
	for _, test := range []func(int) bool{
		func(i int) bool { return f.isNamedTime(i) && f.isDate(i) },
		func(i int) bool {
			return f.isNamedTime(i) && f.keys[i] != "t" && f.kinds[i][cell.Empty] < int32(len(f.sample))
		},
		// A capital T is as likely a temperature.
		func(i int) bool {
			return f.keys[i] == "t" && (f.all[i].name[0] != 'T' || f.isClock(i) || f.trendOf(i, f.label).risesEvenly() || f.risesFromZero(i))
		},
		func(i int) bool {
			return f.isDate(i) && (i == 0 || f.all[i].unfit == unfitDates || compactDateName.MatchString(f.keys[i]))
		},
		f.isClock,
		func(i int) bool { return f.keys[i] == "ds" && f.label >= 0 && f.keys[f.label] == "unique id" }, // the panel layout
	} {
		if i < 0 {
			i = f.first(test)
		}
	}
	if joined := f.joinParts(i); len(joined.parts) > 1 && (i >= 0 || !f.RowByRow) {
		return joined
	}
	if i < 0 {
		i = f.first(func(i int) bool {
			return periodName.MatchString(f.keys[i]) && (i == 0 || f.trendOf(i, f.label).risesEvenly())
		})
	}
	guessed := i < 0
	for _, test := range []func(int) bool{
		f.seemsTime,
		func(i int) bool { return f.timesOnly && f.all[i].unfit == "" },
	} {
		if i < 0 {
			i = f.first(test)
		}
	}
	if i < 0 {
		return timeField{}
	}
	// Of two clocks, one with a unit says more than a count from some epoch.
	// A model without a unit was fitted on the other.
	hasUnit := func(i int) bool { return isTimeUnit(f.timeUnit(i)) }
	if given < 0 && f.all[i].unfit == "" && !f.isCompact(i) && !hasUnit(i) && (f.model == nil || f.model.TimeUnit != "") {
		if other := f.first(func(j int) bool { return hasUnit(j) && f.isSecondTime(j, i) }); other >= 0 {
			i = other
		}
	}
	return timeField{parts: []int{i}, dated: f.isDate(i) || f.isClock(i), compact: f.isCompact(i), guessed: guessed}
}

// joinParts returns the time that is spread over several columns, around a column of
// dates or of times of day if i is not -1.
func (f *roleFinder) joinParts(i int) (field timeField) {
	join := func(joint byte, name *regexp.Regexp) bool {
		j := f.first(func(j int) bool {
			return name.MatchString(f.keys[j]) && !slices.Contains(field.parts, j) && (f.all[j].unfit == unfitText && (name == monthName || name == quarterName && f.allCells(j, quarterLabel.Match)) || f.holdsParts(j, name))
		})
		if j >= 0 {
			field.add(joint, j)
		}
		return j >= 0
	}
	clock := f.first(f.isClock)
	switch {
	case i >= 0 && f.isDayOnly(i):
		field.add(0, i)
		if clock >= 0 && (f.isNamedTime(clock) || !f.named || f.repeats(i)) {
			field.add(' ', clock)
			if half := clock + 1; half < len(f.all) && !f.claimed[half] && f.allCells(half, halfOfDay.Match) {
				field.add(' ', half)
			}
		}
		if len(field.parts) > 1 || !f.repeats(i) {
			return field
		}
	case i >= 0 && !f.isClock(i):
		return field
	case i >= 0 && f.first(f.isDayOnly) >= 0:
		return timeField{parts: []int{f.first(f.isDayOnly), i}, joints: " ", dated: true}
	case join(0, yearName):
		hasMonth := join('-', monthName)
		hasDay := hasMonth && join('-', dayName) || !hasMonth && join(dayOfYear, yearDayName)
		if !hasDay && i >= 0 {
			return timeField{}
		}
		if !hasMonth && !hasDay {
			join('Q', quarterName)
		}
		if !hasDay {
			return field
		}
	}
	switch {
	case i >= 0 && f.isClock(i):
		field.add(' ', i)
	case !join(' ', hourName):
	case join(':', minuteName):
		join(':', secondName)
	default:
		field.ending = ":00"
	}
	return field
}

// holdsParts reports whether a column holds whole numbers, or any for seconds.
func (f *roleFinder) holdsParts(i int, name *regexp.Regexp) bool {
	tr := f.trendOf(i, -1)
	return tr.values > 0 && (tr.whole || name == secondName)
}

// repeats reports whether most rows of the sample have the same in a column as the
// row above of the same trajectory, or nothing.
func (f *roleFinder) repeats(i int) bool {
	same := 0
	for k, l := range f.sample[1:] {
		above := f.sample[k]
		if (len(l.At(i)) == 0 || bytes.Equal(l.At(i), above.At(i))) && (f.label < 0 || bytes.Equal(l.At(f.label), above.At(f.label))) {
			same++
		}
	}
	return same > 0 && 3*same >= len(f.sample)
}

// isSecondTime reports whether a column tells the time once more, beside the time column.
func (f *roleFinder) isSecondTime(i, time int) bool {
	if i == time || f.all[i].unfit != "" || !f.isFull(i) {
		return false
	}
	name := f.keys[i]
	isPart := periodName.MatchString(name) && !strings.HasSuffix(name, "s") || weekdayName.MatchString(name)
	if isPart && f.isDate(time) && f.trendOf(i, -1).whole {
		return true
	}
	// A solver's count of steps keeps pace with the time, however many lie between rows.
	// A single letter such as n is as likely a state.
	if len(name) > 1 && counterName.MatchString(name) || slices.Contains(strings.Fields(name), "date") {
		if tr := f.trendOf(i, f.label); len(tr.steps) > 2 && tr.isClock() {
			return true
		}
	}
	return (timeWord.MatchString(f.keys[i]) || f.isNamedTime(i) && f.all[i].name[0] != 'T') && f.trendOf(i, f.label).rises()
}

// isLeadingTime reports whether the values of the first column of numbers show
// it to be the time, although no name does.
func (f *roleFinder) isLeadingTime(i int) bool {
	isAxis := f.all[i].name == "X" && !slices.Contains(f.keys, "y") && !slices.Contains(f.keys, "v") // that of a plot
	if f.numberColumns() < 2 || f.RowByRow || stateName.MatchString(f.keys[i]) && !isAxis || !f.named && len(f.Columns) > 0 {
		return false
	}
	tr := f.trendOf(i, f.label)
	if f.Match == nil || f.named {
		return len(tr.steps) >= telling && tr.isClock()
	}
	usual := step{size: tr.median()}
	spare := f.spareColumns()
	return (spare == 1 || spare == 2 && tr.counts()) && tr.isClock() && (len(tr.steps) >= telling || tr.counts() || usual.agrees(f.Match.Step, ""))
}

// spareColumns returns how many more columns of numbers a table without names has
// than Match takes. It is 0 if the names in Match count through all the columns.
func (f *roleFinder) spareColumns() int {
	wanted := f.Match.Inputs
	if !f.InputsOnly {
		wanted = slices.Concat(f.Match.States, wanted)
	}
	for _, name := range wanted {
		if rank, _ := strconv.Atoi(strings.TrimLeft(name, "xu")); rank > len(f.Match.States)+len(f.Match.Inputs) {
			return 0
		}
	}
	spare := f.numberColumns() - len(wanted)
	if f.label >= 0 && f.all[f.label].unfit == "" {
		spare--
	}
	return spare
}

// nameDateParts finds a year and a month in the first columns of a table without
// names, and then each finer part for as long as the one before it repeats.
func (f *roleFinder) nameDateParts() {
	parts := []struct {
		name        string
		least, most float64
	}{{"year", 1700, 2200}, {"month", 1, 12}, {"day", 1, 31}, {"hour", 0, 24}, {"minute", 0, 59}, {"second", 0, 60}}
	if f.named || f.RowByRow || len(f.Columns) > 0 || len(f.sample) <= telling && f.Match == nil {
		return
	}
	n := 0
	for n < min(len(parts), len(f.all)-1) && !f.claimed[n] && (n < 2 || f.repeats(n-1)) && f.allCells(n, func(text []byte) bool {
		v, ok := f.format.Parse(text)
		return ok && v == math.Trunc(v) && v >= parts[n].least && v <= parts[n].most
	}) {
		n++
	}
	if n < 2 || !f.trendOf(n-1, f.label).rises() || f.Match != nil && f.spareColumns() != n {
		return
	}
	for i := range n {
		f.keys[i] = parts[i].name
	}
	f.note("the first %d columns are taken for the date, from year to %s; if they are states, give --time none", n, parts[n-1].name)
}
