// Package cell holds the rows of a table as text and tells what their cells contain.
package cell

import (
	"bytes"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

// A Source serves the rows of a table in order.
type Source interface {
	// Next overwrites row with the next one, or returns io.EOF. An empty line
	// is a row without cells.
	Next(row *Row) error
}

// A Row is a list of cells. Reusing one allocates nothing.
type Row struct {
	Line    int // where it starts, from 1
	Comment bool
	Hashed  bool   // whether it starts like "#1", which may be a label and no comment
	Unended bool   // whether it is a last line with no line end, which may have been cut
	Raw     []byte // a line of text before it was split, without the mark of a comment

	data []byte
	ends []int32
}

// Reset makes r an empty row at a line.
func (r *Row) Reset(line int) { *r = Row{Line: line, data: r.data[:0], ends: r.ends[:0]} }

// Append adds a cell.
func (r *Row) Append(text []byte) {
	r.data = append(r.data, text...)
	r.ends = append(r.ends, int32(len(r.data)))
}

// Len returns the number of cells.
func (r *Row) Len() int { return len(r.ends) }

// Size returns about the number of bytes that the row takes.
func (r *Row) Size() int { return len(r.data) + 4*len(r.ends) }

// Filled returns the number of cells up to the last that is not empty.
func (r *Row) Filled() int {
	n := r.Len()
	for n > 0 && len(r.At(n-1)) == 0 {
		n--
	}
	return n
}

// At returns cell i, which is empty past the end of the row.
func (r *Row) At(i int) []byte {
	switch {
	case i >= len(r.ends):
		return nil
	case i == 0:
		return r.data[:r.ends[0]]
	}
	return r.data[r.ends[i-1]:r.ends[i]]
}

// Clone returns a copy that shares no memory with r.
func (r *Row) Clone() *Row {
	const longestRaw = 64 << 10 // only names are split again
	clone := *r
	clone.data, clone.ends, clone.Raw = slices.Clone(r.data), slices.Clone(r.ends), nil
	if len(r.Raw) <= longestRaw {
		clone.Raw = slices.Clone(r.Raw)
	}
	return &clone
}

// Equal reports whether two rows have the same cells.
func (r *Row) Equal(other *Row) bool {
	return bytes.Equal(r.data, other.data) && slices.Equal(r.ends, other.ends)
}

// Unhash makes data of a row that was taken for a comment, by giving it back its #.
func (r *Row) Unhash() {
	r.Comment, r.data = false, slices.Insert(r.data, 0, '#')
	for i := range r.ends {
		r.ends[i]++
	}
}

// Text returns a cell as composed Unicode. Bytes that are not UTF-8 are taken
// as Windows-1252.
func Text(cell []byte) string {
	var text strings.Builder
	for len(cell) > 0 {
		r, size := utf8.DecodeRune(cell)
		if r == utf8.RuneError && size == 1 {
			r = charmap.Windows1252.DecodeByte(cell[0])
		}
		text.WriteRune(r)
		cell = cell[size:]
	}
	return strings.TrimSpace(norm.NFC.String(strings.Trim(text.String(), "\x00\ufeff")))
}
