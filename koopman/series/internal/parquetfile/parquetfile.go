// Package parquetfile serves a Parquet file as rows of text, with the parquet-go
// library: numbers with all their digits, times in ISO 8601, and nulls as empty cells.
package parquetfile

import (
	"bytes"
	"errors"
	"io"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// Magic starts every Parquet file that is not encrypted.
const Magic = "PAR1"

var (
	errDamaged = errors.New("is a damaged or cut Parquet file; copy or save it again")
	errLists   = errors.New("has only columns of lists or maps; save each number in a column of its own")
)

// guard turns a panic of the library into an error.
func guard(err *error) {
	if recover() != nil {
		*err = errDamaged
	}
}

// A Table is a cell.Source.
type Table struct {
	// Names are those of the columns that are served. Lists are those of the
	// columns that are not, because they hold several values in a row.
	Names, Lists []string

	columns []*column
	budget  *limit.Budget
	line    int
	text    []byte
}

// A column serves its values a batch at a time.
type column struct {
	pages  parquet.Pages
	page   parquet.Page
	reader parquet.ValueReader
	buffer [64]parquet.Value
	values []parquet.Value
	spell  speller
}

// Open checks a file's sizes against the limits, and opens it.
func Open(data []byte, budget *limit.Budget) (t *Table, err error) {
	defer guard(&err)
	if err := check(data, budget); err != nil {
		return nil, err
	}
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)),
		parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true), parquet.FileCompressionCodecs(boundedCodecs...))
	if err != nil {
		return nil, errDamaged
	}
	t = &Table{budget: budget}
	var elements []format.SchemaElement
	for _, e := range file.Metadata().Schema[1:] {
		if e.Type.Valid {
			elements = append(elements, e)
		}
	}
	var walk func(c *parquet.Column)
	walk = func(c *parquet.Column) {
		switch name := strings.Join(c.Path(), "."); {
		case c.Repeated():
			t.Lists = append(t.Lists, c.Path()[0])
		case c.Leaf():
			t.Names = append(t.Names, name)
			t.columns = append(t.columns, &column{pages: c.Pages(), spell: spellerOf(c.Type(), elements[c.Index()])})
		default:
			for _, child := range c.Columns() {
				walk(child)
			}
		}
	}
	for _, c := range file.Root().Columns() {
		walk(c)
	}
	if len(t.columns) == 0 {
		return nil, errLists
	}
	return t, nil
}

// Next implements cell.Source.
func (t *Table) Next(row *cell.Row) (err error) {
	const longestNumber = 32
	defer guard(&err)
	t.line++
	row.Reset(t.line)
	for _, c := range t.columns {
		v, err := c.next()
		if errors.Is(err, io.EOF) {
			continue
		}
		if err != nil {
			return errDamaged
		}
		t.text = t.text[:0]
		if !v.IsNull() {
			t.text = c.spell(t.text, v)
		}
		// Text in a dictionary is stored once but served often.
		if len(t.text) > longestNumber {
			if err := t.budget.Spend(uint64(len(t.text) / longestNumber)); err != nil {
				return err
			}
		}
		row.Append(t.text[:min(len(t.text), limit.Line/len(t.columns)+longestNumber)])
	}
	switch row.Len() {
	case 0:
		return io.EOF
	case len(t.columns):
		return t.budget.Spend(0)
	}
	return errDamaged
}

func (c *column) next() (v parquet.Value, err error) {
	for len(c.values) == 0 {
		if c.reader == nil {
			parquet.Release(c.page)
			c.page, err = c.pages.ReadPage()
			if err != nil {
				return v, err
			}
			c.reader = c.page.Values()
		}
		n, err := c.reader.ReadValues(c.buffer[:])
		if err != nil && !errors.Is(err, io.EOF) {
			return v, err
		}
		c.values = c.buffer[:n]
		if n == 0 {
			c.reader = nil
		}
	}
	v, c.values = c.values[0], c.values[1:]
	return v, nil
}

// A speller appends a value as text.
type speller func(text []byte, v parquet.Value) []byte

func spellerOf(t parquet.Type, element format.SchemaElement) speller {
	logical := element.LogicalType.Value
	if logical == nil && t.LogicalType() != nil { // older files name only a converted type
		logical = t.LogicalType().Value
	}
	switch l := logical.(type) {
	case *format.DateType:
		return func(text []byte, v parquet.Value) []byte {
			return stamp.AppendISO(text, time.Unix(whole(v)*stamp.Day, 0))
		}
	case *format.TimestampType:
		return func(text []byte, v parquet.Value) []byte {
			text = stamp.AppendISO(text, since1970(whole(v), l.Unit))
			if l.IsAdjustedToUTC && bytes.IndexByte(text, ':') >= 0 {
				text = append(text, 'Z')
			}
			return text
		}
	case *format.TimeType:
		return func(text []byte, v parquet.Value) []byte {
			return since1970(whole(v), l.Unit).UTC().AppendFormat(text, "15:04:05.999999999")
		}
	case *format.DecimalType:
		return func(text []byte, v parquet.Value) []byte {
			return strconv.AppendInt(append(unscaled(v).Append(text, 10), 'e'), -int64(l.Scale), 10)
		}
	case *format.Float16Type:
		return func(text []byte, v parquet.Value) []byte {
			return appendFloat(text, ndarray.Float16.Decode(v.ByteArray()))
		}
	case *format.IntType:
		if !l.IsSigned {
			return func(text []byte, v parquet.Value) []byte {
				return strconv.AppendUint(text, uint64(whole(v))&(math.MaxUint64>>(64-l.BitWidth)), 10)
			}
		}
	}
	return spellPlain
}

func spellPlain(text []byte, v parquet.Value) []byte {
	switch v.Kind() {
	case parquet.Boolean:
		return strconv.AppendBool(text, v.Boolean())
	case parquet.Int32, parquet.Int64:
		return strconv.AppendInt(text, whole(v), 10)
	case parquet.Int96: // Spark's time: nanoseconds, and then a Julian day
		const julian1970 = 2440588
		n := v.Int96()
		return stamp.AppendISO(text, time.Unix((int64(n[2])-julian1970)*stamp.Day, int64(n[1])<<32|int64(n[0])))
	case parquet.Float:
		return appendFloat(text, float64(v.Float()))
	case parquet.Double:
		return appendFloat(text, v.Double())
	}
	return append(text, v.ByteArray()...)
}

func appendFloat(text []byte, v float64) []byte { return strconv.AppendFloat(text, v, 'g', -1, 64) }

func whole(v parquet.Value) int64 {
	if v.Kind() == parquet.Int32 {
		return int64(v.Int32())
	}
	return v.Int64()
}

func since1970(n int64, unit format.TimeUnit) time.Time {
	switch unit.Value.(type) {
	case *format.MilliSeconds:
		return time.UnixMilli(n)
	case *format.MicroSeconds:
		return time.UnixMicro(n)
	}
	return time.Unix(0, n)
}

// unscaled returns the digits of a decimal, stored as an integer or as big-endian two's complement.
func unscaled(v parquet.Value) *big.Int {
	const longest = 64 // bytes, twice those of the widest decimal in use
	if v.Kind() == parquet.Int32 || v.Kind() == parquet.Int64 {
		return big.NewInt(whole(v))
	}
	data := v.ByteArray()
	data = data[max(0, len(data)-longest):]
	n := new(big.Int).SetBytes(data)
	if len(data) > 0 && data[0] >= 0x80 {
		n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(data))))
	}
	return n
}
