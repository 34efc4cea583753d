package series

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/delimited"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

var (
	wholeAndFraction = regexp.MustCompile(`^-?\d+,\d*$`)
	remarkName       = regexp.MustCompile(`(?i)^(comments?|notes?|remarks?|annotations?|events?|markers?|flags?)$`)
	holdsFraction    = regexp.MustCompile(`(^|\s)[-+<>~]?\d+[.,]\d`)
)

// A body is the shape of a table's data, taken from the later half of its
// sample, where titles and headers do not reach.
type body struct {
	*table
	cells    int    // the usual number in a row
	indented bool   // whether the first column is empty
	valued   []bool // whether each column holds numbers or dates
}

func isValue(kind cell.Kind) bool { return kind == cell.Number || kind == cell.Date }

func (t *table) body() body {
	rows := t.sample[len(t.sample)/2:]
	// In a short table the header may lie in the later half, too.
	for k := len(rows) - 2; k >= 0 && len(t.sample) < 40; k-- {
		if !t.hasValue(rows[k].Row) && rows[k].Filled() > 0 && t.hasValue(rows[k+1].Row) {
			rows = rows[k+1:]
			break
		}
	}
	b, lengths := body{table: t}, map[int]int{}
	for _, l := range rows {
		if lengths[l.Len()]++; lengths[l.Len()] > lengths[b.cells] {
			b.cells = l.Len()
		}
	}
	if t.separator == 0 { // a worksheet stores no empty cells at the end of a row
		for n := range lengths {
			b.cells = max(b.cells, n)
		}
	}
	b.valued = make([]bool, b.cells)
	b.indented = !slices.ContainsFunc(rows, func(l line) bool { return len(l.At(0)) > 0 })
	for _, l := range rows[max(0, len(rows)-50):] {
		for i := range min(l.Len(), b.cells) {
			b.valued[i] = b.valued[i] || isValue(t.kindOf(l.At(i)))
		}
	}
	return b
}

func (t *table) hasValue(row *cell.Row) bool {
	for i := range row.Len() {
		if isValue(t.kindOf(row.At(i))) {
			return true
		}
	}
	return false
}

// tally counts what a row has in the columns that hold values.
func (b body) tally(row *cell.Row) (values, words, blanks int) {
	for i, valued := range b.valued {
		if !valued {
			continue
		}
		switch kind := b.kindOf(row.At(i)); {
		case kind == cell.Word, kind == cell.NearNumber:
			words++
		case kind != cell.Empty:
			values++
		case i > 0: // the first column of a header often has no name
			blanks++
		}
	}
	return values, words, blanks
}

// isData reports whether a row has values and no words where the body has values.
func (b body) isData(row *cell.Row) bool {
	values, words, _ := b.tally(row)
	return values > 0 && words == 0 && (b.valued[0] || row.Len() >= b.cells)
}

// isPlainData is isData that also takes text in an empty first column for the name of a setting.
func (b body) isPlainData(row *cell.Row) bool {
	return b.isData(row) && (!b.indented || len(row.At(0)) == 0)
}

// isNames reports whether a row could be the header.
func (b body) isNames(row *cell.Row) bool {
	values, words, blanks := b.tally(row)
	first := stemKey(cell.Text(row.At(0)))
	if values > 0 { // as when the columns are named by position or by year
		return blanks == 0 && (words > values || words > 0 && (timeName.MatchString(first) || periodName.MatchString(first) || trajectoryName.MatchString(first)) && row.Filled() > 2)
	}
	return words > 0 && (blanks == 0 || words > 1 && (row.Len() >= b.cells || words > blanks))
}

// isUnits reports whether a row below the header gives units.
func (b body) isUnits(row *cell.Row) bool {
	var units, others int
	for i := range row.Len() {
		switch text := cell.Text(row.At(i)); {
		case text == "", text == "1":
		case i >= len(b.valued) || !b.valued[i] && cell.KindOf(row.At(i)) == cell.Number: // a setting beside the table
		case cell.KindOf(row.At(i)) != cell.Word && cell.KindOf(row.At(i)) != cell.NearNumber, timeName.MatchString(key(text)) && i == 0:
			return false
		case measuredUnitShape.MatchString(text):
			units++
		default:
			others++
		}
	}
	return units > 0 && units >= others
}

// findHeader names the columns and leaves only rows of data in the sample.
func (t *table) findHeader() error {
	if t.given != nil {
		t.nameColumns(body{table: t, cells: len(t.given)}, rowOf(t.given), nil)
		return nil
	}
	b := t.body()
	if !slices.Contains(b.valued, true) {
		return t.noNumbers()
	}
	header, units, start := b.findNames()
	if start < len(t.sample) && !b.isPlainData(t.sample[start].Row) || header == nil && !b.startsData(start) && t.sample[start].Len() != b.cells {
		if below, belowUnits, at := b.findNamesAboveData(); below != nil && at > start {
			header, units, start = below, belowUnits, at
		}
	}
	titles := start
	switch {
	case header != nil:
		if titles--; units != nil {
			titles--
		}
	case start == 0 || t.sample[start-1].Filled() < t.sample[min(start, len(t.sample)-1)].Filled():
		header, units = b.commentedNames()
		t.commented = true
	}
	if listed := b.listedNames(t.sample[:start]); listed != nil && (header == nil || bytes.ContainsRune(header.Raw, '=')) {
		header, units, t.commented = listed, nil, true
	}
	if start == len(t.sample) {
		return t.noRows(0)
	}
	if header == nil && b.isNumbering(start) {
		t.notes = append(t.notes, fmt.Sprintf("%s is taken to number the columns", t.place(t.sample[start].Line)))
		if start++; len(t.sample[start-1].At(0)) == 0 {
			header = t.sample[start-1].Row
		}
	}
	if header == nil && titles == 1 && t.Decimal == "" && t.separator == ',' && b.couldBeDecimals(start) {
		return fmt.Errorf("%s could be two columns or one number with a decimal comma; give --decimal point or --decimal comma", t.place(t.sample[start].Line))
	}
	if titles > 0 {
		t.notes = append(t.notes, fmt.Sprintf("skipped %s above the table", count(titles, t.noun)))
	}
	above := t.sample[:start]
	t.sample = t.sample[start:]
	t.findSettings(above, header, units)
	t.nameColumns(b, header, units)
	t.headers = slices.DeleteFunc([]*cell.Row{header, units}, func(row *cell.Row) bool { return row == nil || b.isData(row) })
	return nil
}

// startsData reports whether a row of the sample and the two after it are data.
func (b body) startsData(start int) bool {
	return !slices.ContainsFunc(b.sample[start:min(start+3, len(b.sample))], func(l line) bool { return !b.isData(l.Row) })
}

// findNames returns the header, the row of units and the index of the first row of data.
func (b body) findNames() (header, units *cell.Row, start int) {
	at := -1
	for k, l := range b.sample {
		if at >= 0 && k == at+1 && b.isUnits(l.Row) && l.Filled() <= b.sample[at].Len()+1 && (l.skipped == 0 || !b.isNames(l.Row)) {
			return b.sample[at].Row, l.Row, k + 1
		}
		if b.isNames(l.Row) {
			if values, _, _ := b.tally(l.Row); at >= 0 && (values > 0 || k == at+1 && l.skipped == 0 && isSpoiltData(b.sample[at].Row, l.Row)) {
				break // a row of data with text in it, which must be reported
			}
			at = k
		} else if b.isData(l.Row) {
			break
		}
	}
	if at >= 0 {
		return b.sample[at].Row, nil, at + 1
	}
	for start < len(b.sample)-1 {
		row := b.sample[start].Row
		isCut := start == 0 && row.Len() < b.cells && b.separator != 0 && len(b.sample) > telling // as a log that starts in mid-line
		if values, _, _ := b.tally(row); b.isData(row) && !isCut || values > 0 && row.Len() >= b.cells {
			break
		}
		start++
	}
	return nil, nil, start
}

// isSpoiltData tells a first row of data that is all text from a header below a
// title: it holds a number, or the row above is plainly the header.
func isSpoiltData(above, row *cell.Row) bool {
	short, timed := true, false
	for i := range above.Len() {
		if timeName.MatchString(stemKey(cell.Text(row.At(i)))) {
			return false
		}
		short = short && len(above.At(i)) > 0 && len(above.At(i)) <= 3
		timed = timed || timeName.MatchString(key(cell.Text(above.At(i))))
	}
	return short || timed && above.Filled() == row.Filled() || holdsFraction.Match(row.At(0))
}

// isNumbering recognises the header 0, 1, 2, ... that pandas gives unnamed
// columns: behind an empty cell, or above numbers that are all written with a point.
func (b body) isNumbering(start int) bool {
	row, from := b.sample[start], 0
	if len(row.At(0)) == 0 {
		from = 1
	}
	if row.Len() < 1+from || start+1 == len(b.sample) || from == 1 && string(b.sample[start+1].At(0)) != "0" {
		return false
	}
	for i := from; i < row.Len(); i++ {
		if string(row.At(i)) != strconv.Itoa(i-from) || from == 0 && !slices.Contains(b.sample[start+1].At(i), '.') {
			return false
		}
	}
	// A trajectory may well start at 0 or at 0, 1, but it does not then leap.
	return from == 1 || row.Len() > 2 || b.leapsAfter(start)
}

// leapsAfter reports whether some column changes far more after a row of the sample than ever again.
func (b body) leapsAfter(start int) bool {
	const leap = 3 // times the greatest later change; a decay would have to lose two thirds in each step
	rows := b.sample[start:]
	for i := 0; i < rows[0].Len() && len(rows) > telling; i++ {
		changes := make([]float64, len(rows)-1)
		for k := range changes {
			before, _ := cell.Format{}.Parse(rows[k].At(i))
			now, _ := cell.Format{}.Parse(rows[k+1].At(i))
			changes[k] = math.Abs(now - before)
		}
		if changes[0] > leap*slices.Max(changes[1:]) {
			return true
		}
	}
	return false
}

// couldBeDecimals reports whether each row is at most two whole numbers, as one
// column with decimal commas would seem.
func (b body) couldBeDecimals(start int) bool {
	return b.cells == 2 && !slices.ContainsFunc(b.sample[start:], func(l line) bool {
		return l.Len() > 2 || !wholeAndFraction.MatchString(string(l.At(0))+","+string(l.At(1)))
	})
}

func (t *table) noNumbers() error {
	last := t.sample[len(t.sample)-1]
	if len(t.sample) == 1 {
		return t.noRows(0)
	}
	return fmt.Errorf("%s: %q is not a number, nor is anything near it; save plain numbers separated by commas, semicolons, tabs or spaces, or pass over a long preamble with --skip",
		t.place(last.Line), clip(cell.Text(last.At(max(0, last.Filled()-1)))))
}

// nameColumns sets the columns, and the number of cells that a row may have.
func (t *table) nameColumns(b body, header, units *cell.Row) {
	width, longest := 0, 0
	for _, l := range t.sample {
		if longest = max(longest, l.Len()); l.Len() <= b.cells || t.separator == 0 {
			width = max(width, l.Filled())
		}
	}
	shift := 0
	t.named = header != nil
	if t.named {
		if t.separator == delimited.Spaces && header.Len() != width {
			header = cmp.Or(resplit(header, width), header)
		}
		if header.Len() == width-1 && len(t.sample) > 2 && t.hasRowNames() {
			shift = 1 // R leaves the row names out of the header
		}
		if first := t.sample[0]; header.Len() == width-1 && t.separator == delimited.Spaces && stamp.Resembles(first.At(0)) && stamp.IsClock(first.At(1)) {
			shift = 1 // one name stands for a date and its time of day
		}
		if t.separator != 0 {
			width = min(width, header.Len()+shift)
		}
		width = max(width, header.Filled())
	}
	optional := 0 // last columns that rows may leave out: remarks, or settings that stand under their names
	for i := width - 1; t.named && i >= b.cells-1 && shift == 0; i-- {
		if !remarkName.Match(header.At(i)) && (units == nil || cell.KindOf(units.At(i)) != cell.Number || i < len(b.valued) && b.valued[i]) {
			break
		}
		optional++
	}
	t.all = make([]column, width)
	t.shortest = width - optional
	if longest >= t.shortest {
		t.shortest = min(t.shortest, b.cells)
	}
	if t.separator == 0 {
		t.shortest = 0
	}
	seen, guessed := map[string]int{}, false
	for i := shift; t.named && i < width; i++ {
		text, col := header.At(i-shift), &t.all[i]
		if col.name = unescape(cell.Text(text)); col.name == "" {
			continue
		}
		if _, col.unit = splitUnit(col.name); units != nil {
			col.unit = cmp.Or(strings.Trim(cell.Text(units.At(i-shift)), "()[]-"), col.unit)
		}
		col.name, guessed = unique(col.name, seen), guessed || !utf8.Valid(text)
	}
	for i := width - optional; i < width; i++ {
		if !slices.ContainsFunc(t.sample, func(l line) bool { return len(l.At(i)) > 0 }) {
			t.all[i].unfit = "empty"
		}
	}
	if guessed {
		t.notes = append(t.notes, "the names are not UTF-8 and were read as Windows-1252; if they look wrong, give --encoding")
	}
}

// hasRowNames reports whether the first column counts the rows, or gives each a name of its own.
func (t *table) hasRowNames() bool {
	names, counted := map[string]bool{}, 0
	for k, l := range t.sample {
		if t.kindOf(l.At(0)) == cell.Word {
			names[string(l.At(0))] = true
		}
		number, err := strconv.Atoi(string(l.At(0)))
		if before, _ := strconv.Atoi(string(t.sample[max(k-1, 0)].At(0))); err == nil && (k == 0 || number == before+1) {
			counted++
		}
	}
	return len(names) == len(t.sample) || 5*counted >= 4*len(t.sample)
}

// clip shortens a cell for a message.
func clip(text string) string {
	if runes := []rune(text); len(runes) > 40 {
		return string(runes[:40]) + "..."
	}
	return text
}
