package series

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A rowReader turns the rows of a table into numbers for a collector.
type rowReader struct {
	*table
	out   *collector
	time  timeField
	label int   // the trajectory column, or -1
	blank []int // columns without a name that were empty in the sample

	track     int
	lastLabel []byte
	joined    []byte
	numbers   []float64

	counter              int // a column that numbers the rows and may start again, or -1
	lastCount, lastTime  float64
	rising               bool // whether the last time was after the one before it
	jumps                int  // of the counter
	restarts, unlabelled int  // the times that the table started again, and the rows without a label

	footer  []line // rows that are held back in case they end the table
	started bool
	skipped int
}

func (t *table) readRows() (*Set, error) {
	r := &rowReader{table: t, track: -1, counter: -1}
	t.answerToModel()
	var err error
	if r.time, r.label, err = t.findRoles(); err != nil {
		return nil, err
	}
	p, err := t.plan(&t.columns, append(slices.Clone(r.time.parts), r.label)...)
	if err != nil {
		return nil, err
	}
	if err := p.setFrame(t.request, nil); err != nil {
		return nil, err
	}
	if t.RowByRow {
		p.keepMonthColumns(&t.columns)
	}
	p.notes = append(t.notes, p.notes...)
	r.out, r.numbers = newCollector(t.request, p, t.place), make([]float64, len(p.sources))
	for i, col := range t.all {
		if col.unfit == unfitBlank && p.guessed > 0 {
			r.blank = append(r.blank, i)
		}
	}
	if len(r.time.parts) > 0 {
		i := r.time.parts[0]
		r.out.keepTimes(t.title(i), t.timeUnit(i))
		r.out.reading.Time = t.describe(r.time.parts...)
		if r.time.dated {
			r.out.dates = &stamp.Calendar{Order: stamp.Order(slices.Index(orderNames[:], t.DateOrder))}
		}
	}
	for i, col := range slices.Backward(t.all) {
		if col.unfit == unfitCounter && t.trendOf(i, -1).counts() {
			r.counter = i
		}
	}
	if r.label < 0 {
		r.track = r.out.newTrack("0")
	} else {
		r.out.reading.Trajectory = t.describe(r.label)
	}
	if err := t.each(r.visit); err != nil {
		return nil, err
	}
	if dates := r.out.dates; dates != nil && dates.Doubt() != "" {
		return nil, fmt.Errorf("column %s: %s could have the day or the month first; give --date-order dmy or --date-order mdy", show(r.out.timeName), dates.Doubt())
	}
	if r.skipped > 0 {
		r.out.note("skipped %s among the rows", count(r.skipped, "empty or comment "+t.noun))
	}
	if r.restarts > 0 {
		r.out.note("the table starts again %s, and each part is a trajectory", count(r.restarts, "time"))
	}
	if r.jumps > 0 {
		r.out.note("the row numbers jump %s, where rows are taken to be missing; --time none ignores that", count(r.jumps, "time"))
	}
	if r.unlabelled > 0 {
		r.out.note("%s without a label taken to continue the trajectory above", count(r.unlabelled, "row"))
	}
	r.noteFooter()
	if t.Time == none {
		t.declared = step{}
	}
	return r.out.finish(t.declared)
}

// visit takes a row, holding back those that are no data if they end the table.
func (r *rowReader) visit(l line) error {
	if r.isFooter(l) {
		l.Row = l.Clone()
		r.footer = append(r.footer, l)
		return nil
	}
	for _, held := range r.footer {
		if err := r.read(held); err != nil {
			return err
		}
	}
	r.footer = nil
	if r.started {
		r.skipped += l.skipped
	}
	// Without times to show whether samples are missing, a bare row is one with empty values.
	for k := 0; k < l.bare && r.started && r.out.times == nil; k++ {
		if err := r.store(&cell.Row{Line: l.firstBare}, 0); err != nil {
			return err
		}
		r.skipped--
	}
	r.started = true
	return r.read(l)
}

func (r *rowReader) read(l line) error {
	row := l.Row
	if err := r.checkWidth(row); err != nil {
		return err
	}
	for _, i := range r.blank {
		if cell.KindOf(row.At(i)) == cell.Number {
			return fmt.Errorf("%s: a number in column %d, which has no name and is empty above; remove it, or list the states with --columns", r.place(row.Line), i+1)
		}
	}
	if r.label >= 0 && r.track >= 0 && len(row.At(r.label)) == 0 { // as below a merged cell
		r.unlabelled++
	} else if r.label >= 0 && (r.track < 0 || !bytes.Equal(row.At(r.label), r.lastLabel)) {
		r.lastLabel = append(r.lastLabel[:0], row.At(r.label)...)
		label := r.labelOf(r.lastLabel)
		if label == "" {
			return fmt.Errorf("%s: the trajectory is not named; fill it in, or give --trajectory none", r.at(row, r.label))
		}
		r.track = r.out.trackOf(label)
	}
	var time float64
	if r.out.times != nil {
		var err error
		if time, err = r.readTime(row); err != nil && r.Rows.holds(r.out.tracks[r.track].seen) {
			return err
		}
	}
	if r.label < 0 {
		if err := r.followCount(l, time); err != nil {
			return err
		}
	}
	return r.store(row, time)
}

// followCount starts a new trajectory where runs were joined: the header or the row
// numbers start again and the time, if any, goes back, or it does so after an empty
// line. Without times, numbers that are skipped stand for empty rows.
func (r *rowReader) followCount(l line, time float64) error {
	advance := 1.0
	if r.counter >= 0 {
		if number, ok := r.format.Parse(l.At(r.counter)); ok {
			advance, r.lastCount = number-r.lastCount, number
		}
	}
	untimed, back := r.out.times == nil, time < r.lastTime
	risen := r.rising
	r.rising, r.lastTime = time > r.lastTime, time
	switch {
	case r.out.tracks[r.track].seen == 0:
	case (l.restart || advance < 0) && (untimed || back), back && l.skipped > 0 && risen:
		r.restarts++
		r.track = r.out.newTrack(strconv.Itoa(r.restarts))
	case untimed && advance > 1 && r.Time != none:
		r.jumps++
		for range int(min(advance-1, longestBridge+1)) {
			if err := r.store(&cell.Row{Line: l.Line}, 0); err != nil {
				return err
			}
		}
	}
	return nil
}

// labelOf spells a whole number alike whether it was saved as 1, 1.0 or 1.000e+00.
func (r *rowReader) labelOf(text []byte) string {
	if id, known := r.out.byLabel[string(text)]; known && text[0] != '\'' {
		return r.out.tracks[id].label
	}
	if bytes.ContainsAny(text, ".,") {
		text = r.digits(text)
	}
	return unescape(cell.Text(text))
}

func (r *rowReader) store(row *cell.Row, time float64) (err error) {
	if !r.RowByRow && !r.out.admit(r.track) {
		return nil
	}
	for j, i := range r.out.sources {
		if r.RowByRow && !r.out.admit(r.track) {
			continue
		}
		if r.numbers[j], err = r.number(row, i); err != nil {
			// A column that starts empty may turn out to hold remarks.
			if r.RowByRow || j >= r.out.guessed || r.out.filled[j] > 0 || int(r.kinds[i][cell.Empty]) < len(r.sample) || r.kindOf(row.At(i)) != cell.Word {
				return err
			}
		}
		if r.RowByRow {
			r.out.add(r.track, row.Line, time, r.numbers[j:j+1])
		}
	}
	if !r.RowByRow {
		r.out.add(r.track, row.Line, time, r.numbers)
	}
	return nil
}

// number returns the value in a cell, or NaN if it is empty or bad.
func (r *rowReader) number(row *cell.Row, i int) (float64, error) {
	text := row.At(i)
	if len(text) == 0 || r.missing.hasText(text) {
		return math.NaN(), nil
	}
	if r.all[i].unit == "%" {
		text = r.bare(text, i)
	}
	v, ok := r.format.Parse(text)
	if !ok && r.separator == 0 && r.Decimal != "" { // a number that a worksheet holds as text
		v, ok = cell.Format{Comma: r.Decimal == DecimalComma, Grouped: true}.Parse(text)
	}
	if ok {
		if r.missing.hasNumber(v) {
			return math.NaN(), nil
		}
		return v, nil
	}
	if truth, ok := cell.Truth(text); ok && r.all[i].unfit == unfitText {
		return truth, nil
	}
	shown := clip(cell.Text(text))
	remedy := fmt.Sprintf("correct it, give --missing %q if it marks an empty value, or choose other --columns", shown)
	switch kind := cell.KindOf(text); {
	case shown == "", cell.IsAbsent(text):
		return math.NaN(), nil
	case kind == cell.Number:
		remedy = "write all numbers with one decimal mark, and name it with --decimal point or --decimal comma"
	case kind == cell.Marker:
		remedy = fmt.Sprintf("correct it, or give --missing %q to leave the row out", shown)
	case row.Line == r.sample[0].Line && kind == cell.Word:
		remedy = "correct it, or pass over the top of the table with --skip"
	}
	return math.NaN(), fmt.Errorf("%s: %q is not a finite number; %s", r.at(row, i), shown, remedy)
}

func (r *rowReader) readTime(row *cell.Row) (float64, error) {
	text, dates := r.time.text(row, &r.joined), r.out.dates
	if len(text) == 0 || r.missing.hasText(text) {
		return math.NaN(), nil
	}
	if dates == nil {
		if v, ok := r.format.Parse(r.bare(text, r.time.parts[0])); ok {
			return v, nil
		}
	} else {
		if r.time.compact {
			text = r.digits(text)
		}
		before := dates.Order
		if v, ok := dates.Parse(text); ok {
			for k := 0; before == stamp.Unknown && dates.Order == stamp.MonthFirst && k < r.out.times.rows; k++ {
				if earlier := r.out.times.row(k); !math.IsNaN(earlier[0]) {
					earlier[0] = dates.Swap(earlier[0])
				}
			}
			return v, nil
		}
	}
	if cell.IsAbsent(text) {
		return math.NaN(), nil
	}
	remedy := "write a number or a date such as 2024-01-31 08:00, or give --time none"
	if dates != nil && dates.Order != stamp.Unknown {
		remedy = "check its day and month against the other rows and --date-order, or give --time none"
	}
	return math.NaN(), fmt.Errorf("%s: %q is not a time; %s", r.at(row, r.time.parts[0]), clip(cell.Text(text)), remedy)
}

func (r *rowReader) at(row *cell.Row, i int) string {
	return r.place(row.Line) + ", column " + show(r.title(i))
}
