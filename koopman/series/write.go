package series

import (
	"encoding/csv"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/npy"
)

// A CSVWriter writes tables that are safe to open in a spreadsheet. Text that
// could be taken for a formula or a comment gets a leading apostrophe, which
// [Read] removes again.
type CSVWriter struct {
	w      *csv.Writer
	fields []string
}

// NewCSVWriter returns a writer to w, whose Flush must be called at the end.
func NewCSVWriter(w io.Writer) *CSVWriter { return &CSVWriter{w: csv.NewWriter(w)} }

// Write writes one row: its text fields, then its numbers in the shortest form
// that reads back exactly. A header is a row without numbers.
func (c *CSVWriter) Write(text []string, numbers ...float64) error {
	c.fields = c.fields[:0]
	for _, field := range text {
		c.fields = append(c.fields, escape(field))
	}
	for _, v := range numbers {
		c.fields = append(c.fields, formatFloat(v))
	}
	return c.w.Write(c.fields)
}

// Flush writes what is buffered and returns the first error of any write.
func (c *CSVWriter) Flush() error {
	c.w.Flush()
	return c.w.Error()
}

// WriteCSV writes the columns trajectory and t, then the states and the inputs.
func (s *Set) WriteCSV(w io.Writer) error {
	out := NewCSVWriter(w)
	if err := out.Write(slices.Concat([]string{"trajectory", "t"}, s.states, s.inputs)); err != nil {
		return err
	}
	for i, rows := range s.lengths {
		label := s.Label(i)
		for k := range rows {
			if err := out.Write([]string{label, s.Stamp(i, k)}, s.row(i, k)...); err != nil {
				return err
			}
		}
	}
	return out.Flush()
}

// WriteNPY writes data, in row-major order, as a NumPy array of float64.
func WriteNPY(w io.Writer, shape []int, data []float64) error { return npy.Write(w, shape, data) }

// WriteComplexNPY is [WriteNPY] for an array of complex128.
func WriteComplexNPY(w io.Writer, shape []int, data []complex128) error {
	return npy.WriteComplex(w, shape, data)
}

func formatFloat(v float64) string { return strconv.FormatFloat(v, 'g', -1, 64) }

// isActive reports whether text would start a formula or a comment, or is the
// escaped form of such text.
func isActive(text string) bool {
	text = strings.TrimLeft(text, "' ")
	return text != "" && strings.IndexByte("=+-@\t\r\n#%/`", text[0]) >= 0
}

func escape(text string) string {
	if !isActive(text) {
		return text
	}
	if v, err := strconv.ParseFloat(text, 64); err == nil && finite(v) {
		return text
	}
	return "'" + text
}

func unescape(text string) string {
	if isActive(text) {
		return strings.TrimPrefix(text, "'")
	}
	return text
}
