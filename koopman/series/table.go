package series

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// A table is a source of rows of text, with a sample of its first rows from
// which its layout is worked out.
type table struct {
	*request
	source    cell.Source
	separator byte   // zero for a worksheet, whose numbers leave no doubt
	noun      string // what a row is called in messages
	missing   missing

	sample   []line
	complete bool        // whether the sample is the whole table
	comments []*cell.Row // the last ones above the first row

	columns
	kinds    [][cell.Kinds]int32 // how often each kind of cell is in each column of the sample
	shortest int                 // the fewest cells that a row may have
	format   cell.Format
	notes    []string
}

// A line is a row and what was passed over just above it.
type line struct {
	*cell.Row
	skipped         int // empty lines, comments and bare rows
	bare, firstBare int // rows of separators alone, and the line of the first
}

func (t *table) place(n int) string { return t.noun + " " + strconv.Itoa(n) }

// readTable reads delimited text or a worksheet.
func (r *request) readTable(source cell.Source, separator byte, noun string) (*Set, error) {
	t := &table{request: r, source: source, separator: separator, noun: noun, missing: newMissing(r.Missing)}
	if err := t.takeSample(); err != nil {
		return nil, err
	}
	if r.TimeAlong == AlongColumns {
		return t.readTransposed()
	}
	if err := t.findHeader(); err != nil {
		return nil, err
	}
	t.profile()
	if !t.named && t.complete && !r.RowByRow && r.TimeAlong == "" && !t.hasDates() && t.isRectangular() {
		along, note, err := r.orient(len(t.sample), t.numberColumns())
		if err != nil {
			return nil, err
		}
		if along == AlongColumns {
			t.notes = append(t.notes, note...)
			return t.readTransposed()
		}
	}
	t.findComplex()
	if err := t.findFormat(); err != nil {
		return nil, err
	}
	return t.readRows()
}

// next returns the next row that has something in it and is no comment.
func (t *table) next(row *cell.Row) (line, error) {
	for l := (line{Row: row}); ; l.skipped++ {
		if err := t.source.Next(row); err != nil {
			return line{}, err
		}
		switch {
		case row.Len() == 0:
		case row.Comment:
			if t.sample == nil {
				t.comments = append(t.comments[max(0, len(t.comments)-1):], row.Clone())
			}
		case row.Filled() == 0:
			l.bare, l.firstBare = l.bare+1, cmp.Or(l.firstBare, row.Line)
		default:
			return l, nil
		}
	}
}

func (t *table) takeSample() error {
	const enoughRows, enoughBytes, fewest = 1000, 4 << 20, 20
	var row cell.Row
	for size := 0; len(t.sample) < enoughRows && (size < enoughBytes || len(t.sample) < fewest && size < limit.Line); size += row.Size() {
		l, err := t.next(&row)
		if t.complete = errors.Is(err, io.EOF); t.complete {
			break
		} else if err != nil {
			return err
		}
		l.Row = row.Clone()
		t.sample = append(t.sample, l)
	}
	if len(t.sample) == 0 {
		return t.noRows(0)
	}
	return nil
}

// each calls visit with every row: those of the sample, then the rest.
func (t *table) each(visit func(line) error) error {
	for _, l := range t.sample {
		if err := visit(l); err != nil {
			return err
		}
	}
	var row cell.Row
	for !t.complete {
		l, err := t.next(&row)
		if errors.Is(err, io.EOF) {
			break
		}
		if err == nil {
			err = visit(l)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A rewritten source changes the cells of another's rows.
type rewritten struct {
	cell.Source
	change func(from, to *cell.Row)
	from   cell.Row
}

func (r *rewritten) Next(row *cell.Row) error {
	if err := r.Source.Next(&r.from); err != nil {
		return err
	}
	row.Reset(r.from.Line)
	row.Comment = r.from.Comment
	r.change(&r.from, row)
	return nil
}

// rewrite changes the cells of every row: those of the sample now, the rest as they come.
func (t *table) rewrite(change func(from, to *cell.Row)) {
	for k, l := range t.sample {
		t.sample[k].Row = &cell.Row{Line: l.Line}
		change(l.Row, t.sample[k].Row)
	}
	t.source = &rewritten{Source: t.source, change: change}
}

func (t *table) kindOf(text []byte) cell.Kind {
	if len(text) > 0 && t.missing.hasText(text) {
		return cell.Marker
	}
	return cell.KindOf(text)
}

// The reasons for which a column is no state.
const (
	unfitText    = "text"
	unfitDates   = "dates"
	unfitCounter = "row numbers"
	unfitBlank   = "blank"
)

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
		case i == 0 && t.named && rowCounterName.MatchString(key(col.name)) && t.countsRows():
			col.unfit = unfitCounter
		}
	}
}

// countsRows reports whether the first column of the sample is n, n+1 and so on.
func (t *table) countsRows() bool {
	first, err := strconv.Atoi(string(t.sample[0].At(0)))
	for k, l := range t.sample {
		if err != nil || string(l.At(0)) != strconv.Itoa(first+k) {
			return false
		}
	}
	return true
}

func (t *table) hasDates() bool {
	return slices.ContainsFunc(t.all, func(c column) bool { return c.unfit == unfitDates })
}

func (t *table) numberColumns() int {
	return countFunc(t.all, func(c column) bool { return c.unfit == "" })
}

func (t *table) isRectangular() bool {
	return !slices.ContainsFunc(t.sample, func(l line) bool { return t.checkWidth(l.Row) != nil })
}

func (t *table) checkWidth(row *cell.Row) error {
	n := row.Len()
	if n > len(t.all) {
		n = max(row.Filled(), len(t.all))
	}
	if n >= t.shortest && n <= len(t.all) {
		return nil
	}
	return fmt.Errorf("%s: has %s, but the table has %s; complete or remove the %s, and quote text that holds the separator",
		t.place(row.Line), count(n, "value"), count(len(t.all), "column"), t.noun)
}

// findFormat settles the decimal mark.
func (t *table) findFormat() error {
	if t.Decimal != "" && t.separator != 0 {
		t.format = cell.Format{Comma: t.Decimal == DecimalComma, Grouped: true}
		return nil
	}
	var points, commas, dots int // cells that need a point, need a comma, or have a point that could group
	var doubt string
	for _, l := range t.sample {
		for i := range min(l.Len(), len(t.all)) {
			text := l.At(i)
			if t.all[i].unfit != "" || !bytes.ContainsAny(text, ".,") {
				continue
			}
			hasComma := bytes.IndexByte(text, ',') >= 0
			if !hasComma && points > commas+100 {
				continue
			}
			switch point, comma := cell.Readings(text); {
			case point && !comma:
				points++
				t.format.Grouped = t.format.Grouped || hasComma
			case comma && !point:
				commas++
			case point && !hasComma:
				dots++
			case point && doubt == "":
				doubt = fmt.Sprintf("%s, column %s: %s", t.place(l.Line), show(t.title(i)), text)
			}
		}
	}
	switch {
	case t.separator == 0:
	case commas > points:
		t.format = cell.Format{Comma: true, Grouped: points == 0}
	case points > 0:
		t.format.Grouped = commas == 0 && (t.format.Grouped || doubt != "" && t.separator == ',')
	case t.separator == ';' && dots == 0:
		if t.format.Comma = true; doubt != "" {
			t.notes = append(t.notes, doubt+" is read with a decimal comma; if it marks thousands, give --decimal point")
		}
	case doubt != "":
		return fmt.Errorf("%s could have a decimal comma or a thousands comma; give --decimal comma or --decimal point", doubt)
	}
	return nil
}
