package series

import (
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
	complete bool            // whether the sample is the whole table
	comments []*cell.Row     // the last ones above the first row
	hashed   int             // the number of cells of rows that are data although they start with #, or 0
	labels   map[string]bool // the first cells of the sample's other rows, which a # comments out

	commented bool        // whether the names come from a comment or a list above the table
	given     []string    // the names of the columns, if the format keeps them apart from the rows
	headers   []*cell.Row // the rows of names and units, which may come again
	declared  step        // by a setting above the table

	columns
	kinds    [][cell.Kinds]int32 // how often each kind of cell is in each column of the sample
	shortest int                 // the fewest cells that a row may have
	format   cell.Format
	notes    []string
}

// A line is a row and what was passed over just above it.
type line struct {
	*cell.Row
	skipped         int  // empty lines, comments and bare rows
	bare, firstBare int  // rows of separators alone, and the line of the first
	restart         bool // whether the header came again
}

func (t *table) place(n int) string { return t.noun + " " + strconv.Itoa(n) }

// newTable returns the table of delimited text, a worksheet or a Parquet file.
func (r *request) newTable(source cell.Source, separator byte, noun string) *table {
	return &table{request: r, source: source, separator: separator, noun: noun, missing: newMissing(r.Missing)}
}

func (t *table) read() (*Set, error) {
	if err := t.takeSample(); err != nil {
		return nil, err
	}
	if t.TimeAlong == AlongColumns && t.given == nil {
		return t.readTransposed()
	}
	if err := t.findHeader(); err != nil {
		return nil, err
	}
	t.dropRepeatedHeaders()
	t.profile()
	if !t.named && t.complete && !t.RowByRow && t.TimeAlong == "" && !t.hasDates() && t.isRectangular() {
		along, note, err := t.orient(len(t.sample), t.numberColumns())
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
	const keptComments = 200
	for l := (line{Row: row}); ; l.skipped++ {
		if err := t.source.Next(row); err != nil {
			return line{}, err
		}
		switch {
		case row.Len() == 0:
		case row.Hashed && row.Len() == t.hashed && t.hasValue(row) && !t.labels[string(row.At(0))]:
			row.Unhash()
			return l, nil
		case row.Comment:
			if t.sample == nil {
				t.comments = append(t.comments[max(0, len(t.comments)-keptComments):], row.Clone())
			}
		case row.Filled() == 0 && t.given == nil:
			l.bare, l.firstBare = l.bare+1, cmp.Or(l.firstBare, row.Line)
		case t.isHeader(row):
			l.restart = true
			l.skipped--
		default:
			return l, nil
		}
	}
}

func (t *table) isHeader(row *cell.Row) bool { return slices.ContainsFunc(t.headers, row.Equal) }

// dropRepeatedHeaders does for the sample what next does for later rows.
func (t *table) dropRepeatedHeaders() {
	for k := 1; k < len(t.sample); k++ {
		t.sample[k].restart = t.isHeader(t.sample[k-1].Row)
	}
	if kept := slices.DeleteFunc(slices.Clone(t.sample), func(l line) bool { return t.isHeader(l.Row) }); len(kept) > 0 {
		t.sample = kept
	}
}

func (t *table) takeSample() error {
	const enoughRows, enoughBytes, fewest = 1000, 4 << 20, 20
	var row cell.Row
	for size := 0; len(t.sample) < enoughRows && (size < enoughBytes || len(t.sample) < fewest && size < limit.Line); size += row.Size() {
		l, err := t.next(&row)
		t.complete = errors.Is(err, io.EOF)
		if t.complete {
			break
		} else if err != nil {
			return err
		}
		l.Row = row.Clone()
		t.sample = append(t.sample, l)
		if !row.Hashed && row.Len() > 1 {
			t.hashed = row.Len()
		}
	}
	t.settleHashes()
	if len(t.sample) == 0 {
		return t.noRows(0)
	}
	return nil
}

// settleHashes decides on the rows of the sample that start like "#1," and are as
// long as the rows above. They were commented out if the first column holds values,
// or their label without the #. Else they are data.
func (t *table) settleHashes() {
	t.labels = map[string]bool{}
	for _, l := range t.sample {
		if !l.Hashed && isValue(t.kindOf(l.At(0))) {
			t.hashed = 0
		} else if !l.Hashed {
			t.labels[string(l.At(0))] = true
		}
	}
	isComment := func(l line) bool { return l.Hashed && (t.hashed == 0 || t.labels[string(l.At(0)[1:])]) }
	for k := 1; k < len(t.sample); k++ {
		if above := t.sample[k-1]; isComment(above) {
			t.sample[k].skipped += above.skipped + 1
		}
	}
	t.sample = slices.DeleteFunc(t.sample, isComment)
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
