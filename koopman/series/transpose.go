package series

import (
	"fmt"
	"io"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// A transposed source serves the columns of a table as rows.
type transposed struct {
	rows        []*cell.Row
	next, width int
}

func (t *transposed) Next(row *cell.Row) error {
	if t.next == t.width {
		return io.EOF
	}
	row.Reset(t.next + 1)
	for _, r := range t.rows {
		row.Append(r.At(t.next))
	}
	t.next++
	return nil
}

// readTransposed reads a table with a sample in each column, which it must hold as text.
func (t *table) readTransposed() (*Set, error) {
	var source transposed
	if err := t.each(func(l line) error {
		switch {
		case len(source.rows) == limit.Columns:
			return fmt.Errorf("has more than the limit of %d states with --time-along columns; give --time-along rows", limit.Columns)
		case source.rows == nil && l.Filled() == 1 && t.kindOf(l.At(0)) == cell.Word: // a title
			return nil
		case source.rows == nil:
			source.width, t.shortest = l.Len(), l.Filled()
		case t.separator == 0:
			source.width = max(source.width, l.Len())
		case l.Len() < t.shortest || l.Filled() > source.width:
			return fmt.Errorf("%s: has %s, but the first has %d; complete or remove it", t.place(l.Line), count(l.Len(), "value"), source.width)
		}
		source.rows = append(source.rows, l.Clone())
		return nil
	}); err != nil {
		return nil, err
	}
	turned := *t.request
	turned.TimeAlong = AlongRows
	s, err := turned.newTable(&source, t.separator, "sample").read()
	if err == nil {
		s.notes = append(t.notes, s.notes...)
	}
	return s, err
}

// orient tells along which axis of a matrix of numbers time runs.
func (r *request) orient(rows, columns int) (along Axis, notes []string, err error) {
	want := -1 // the number of columns that Match calls for
	if m := r.Match; m != nil && len(r.Columns)+len(r.Inputs) == 0 {
		if want = len(m.Inputs); !r.InputsOnly {
			want += len(m.States)
		}
	}
	const fewStates, manyTimes = 16, 20
	switch {
	case r.TimeAlong != "":
		return r.TimeAlong, nil, nil
	case r.timesOnly && rows == 1:
		return AlongColumns, nil, nil
	case r.RowByRow, columns == want:
		return AlongRows, nil, nil
	case rows == want && (columns > rows || rows > fewStates) && (rows > 1 || columns >= manyTimes),
		rows <= fewStates && columns >= manyTimes*rows:
		return AlongColumns, []string{fmt.Sprintf("time is taken to run along the %d columns; if each of the %s is a sample, give --time-along rows", columns, count(rows, "row"))}, nil
	case rows >= columns, r.Match != nil, columns <= fewStates:
		return AlongRows, nil, nil
	}
	return "", nil, fmt.Errorf("has %s and %d columns, so time could run either way; give --time-along rows if each row is a sample, or --time-along columns", count(rows, "row"), columns)
}
