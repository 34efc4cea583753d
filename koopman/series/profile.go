package series

import (
	"bytes"
	"math"
	"regexp"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
)

// This file tells from a table's sample what each column holds.

// The reasons for which a column is no state.
const (
	unfitText    = "text"
	unfitDates   = "dates"
	unfitCounter = "row numbers"
	unfitBlank   = "blank"
	unfitBeside  = "beside the table"
	unfitTime    = "another time"
)

// telling is the fewest rows from which a column's values alone show what it is.
const telling = 20

var numberAndUnit = regexp.MustCompile(`^[-+]?[\d.,]+(?:[eE][-+]?\d+)? ?(%|[a-zμµ]+)$`)

// profile counts the kinds of cell in each column, and marks the columns that hold no data.
func (t *table) profile() {
	t.kinds = make([][cell.Kinds]int32, len(t.all))
	for _, l := range t.sample {
		for i := range min(l.Len(), len(t.all)) {
			t.kinds[i][t.kindOf(l.At(i))]++
		}
	}
	for i, n := range t.kinds {
		numeric := n[cell.Number] + n[cell.NearNumber]
		switch col := &t.all[i]; {
		case n[cell.Date] > numeric:
			col.unfit = unfitDates
		case n[cell.Word] > 4*numeric:
			col.unfit = unfitText
		case col.name == "" && numeric+n[cell.Marker] == 0:
			col.unfit = unfitBlank
		default:
			t.findSuffix(i)
		}
	}
	t.markSideTables()
}

// filled returns the number of cells of a column of the sample that are not empty.
func (t *table) filled(i int) (n int) {
	for _, cells := range t.kinds[i][cell.Empty+1:] {
		n += int(cells)
	}
	return n
}

// isFull reports whether most rows of the sample have something in a column.
func (t *table) isFull(i int) bool { return 2*t.filled(i) > len(t.sample) }

// markSideTables marks the columns that are mostly empty, and either lack a name
// in a table that has names or lie beyond an empty column.
func (t *table) markSideTables() {
	for from, to := 0, 0; from < len(t.all); from = to + 1 {
		full := false
		for to = from; to < len(t.all) && (t.all[to].name != "" || t.filled(to) > 0); to++ {
			full = full || t.isFull(to)
		}
		apart := !full && (from > 0 || to < len(t.all))
		for i := from; i < to; i++ {
			if t.all[i].unfit == "" && t.filled(i) > 1 && !t.isFull(i) && (apart || t.named && t.all[i].name == "") {
				t.all[i].unfit = unfitBeside
			}
		}
	}
}

// findSuffix finds a percent sign or a unit of time that follows the numbers of a column.
func (t *table) findSuffix(i int) {
	var unit string
	for _, l := range t.sample {
		if kind := t.kindOf(l.At(i)); kind != cell.Number && kind != cell.NearNumber {
			continue
		}
		if last := l.At(i)[len(l.At(i))-1]; last != '%' && last < 'a' {
			return
		}
		m := numberAndUnit.FindSubmatch(l.At(i))
		if m == nil || unit != "" && plainTimeUnit(string(m[1])) != unit {
			return
		}
		unit = plainTimeUnit(string(m[1]))
	}
	if unit == "%" || isTimeUnit(unit) {
		t.all[i].unit, t.all[i].suffixed = unit, true
	}
}

// bare returns a cell of a column without the unit that follows each of its numbers.
func (t *table) bare(text []byte, i int) []byte {
	if !t.all[i].suffixed {
		return text
	}
	m := numberAndUnit.FindSubmatch(text)
	if m == nil || plainTimeUnit(string(m[1])) != t.all[i].unit {
		return text
	}
	return bytes.TrimSpace(text[:len(text)-len(m[1])])
}

// A trend is how a column of the sample goes from row to row, within each trajectory.
type trend struct {
	steps  []float64
	values int
	whole  bool // whether all values are whole numbers
}

// trendOf returns the trend of a column, given the column of labels or -1.
func (t *table) trendOf(i, label int) trend {
	tr, latest, name := trend{whole: true}, map[string]float64{}, ""
	for _, l := range t.sample {
		if l.restart {
			clear(latest)
		}
		if label >= 0 && len(l.At(label)) > 0 {
			name = string(l.At(label))
		}
		v, ok := t.format.Parse(t.bare(l.At(i), i))
		if !ok {
			continue
		}
		if before, seen := latest[name]; seen {
			tr.steps = append(tr.steps, v-before)
		}
		latest[name], tr.values, tr.whole = v, tr.values+1, tr.whole && v == math.Trunc(v)
	}
	return tr
}

// mostly reports whether four steps in five pass a test.
func (tr trend) mostly(test func(step float64) bool) bool {
	return tr.values > 0 && 5*countFunc(tr.steps, test) >= 4*len(tr.steps)
}

func (tr trend) median() float64 {
	if len(tr.steps) == 0 {
		return 0
	}
	return slices.Sorted(slices.Values(tr.steps))[len(tr.steps)/2]
}

func (tr trend) counts() bool { return tr.whole && tr.mostly(func(d float64) bool { return d == 1 }) }

func (tr trend) rises() bool { return tr.mostly(func(d float64) bool { return d > 0 }) }

func (tr trend) risesEvenly() bool {
	usual := tr.median()
	return tr.mostly(func(d float64) bool { return math.Abs(d-usual) < 0.2*usual })
}

// isClock reports whether values always rise, and so evenly that no measured state
// would: nearly all steps are alike, and they do not grow or shrink on the way.
func (tr trend) isClock() bool {
	usual, n := tr.median(), len(tr.steps)
	var sums, counts [2]float64 // of the usual steps, in each half
	for k, d := range tr.steps {
		if d <= 0 {
			return false
		}
		if math.Abs(d-usual) <= 0.35*usual { // as far as rounding to three steps a digit goes
			sums[2*k/n] += d
			counts[2*k/n]++
		}
	}
	if n < 2 {
		return n == 1
	}
	spread := slices.Max(tr.steps) - slices.Min(tr.steps)
	slack := 1e-6*usual + min(spread, 0.35*usual)*4/float64(n)
	return counts[0]+counts[1] >= 0.95*float64(n) && math.Abs(sums[0]/counts[0]-sums[1]/counts[1]) <= slack
}

// isCounter reports whether a column numbers or names the rows, given the column of labels or -1.
func (t *table) isCounter(i, label int) bool {
	const deepestIndex = 4 // levels; it bounds the work in a wide table without names
	col := &t.all[i]
	name := key(col.name)
	leads := !slices.ContainsFunc(t.all[:min(i, deepestIndex)], func(c column) bool {
		return c.unfit != unfitCounter && (c.name != "" || c.unfit != unfitText && label != 0)
	})
	isIndex := t.named && (leads && name == "" || indexName.MatchString(name))
	if col.unfit != "" || !isIndex && !counterName.MatchString(name) && !counterUnit.MatchString(key(col.unit)) && (col.name != "X" || !leads) {
		return false
	}
	switch tr := t.trendOf(i, label); {
	case isIndex: // rows may have been dropped, sorted or joined, but an index of times is even
		return tr.whole && tr.values > 0 && (tr.counts() || !tr.isClock() || t.hasTimeName())
	case i == 0 && rowCounterName.MatchString(name):
		return tr.counts()
	case col.name == "X" && !counterUnit.MatchString(key(col.unit)): // as R names row names that it has read back
		return tr.counts() && (i > 0 || t.hasTimeName())
	default:
		return tr.counts() && len(tr.steps) > 2 && t.numberColumns() > 1
	}
}

func (t *table) hasTimeName() bool {
	return slices.ContainsFunc(t.all, func(c column) bool {
		return c.unfit == unfitDates || len(c.name) < 64 && !strings.HasPrefix(c.name, "T ") && c.name != "T" && timeName.MatchString(stemKey(c.name))
	})
}
