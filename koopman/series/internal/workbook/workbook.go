// Package workbook serves the sheets of .xlsx files as rows of text: numbers with
// all their digits, whatever their cells show, and dates in ISO 8601.
package workbook

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/xuri/excelize/v2"

	"github.com/koopnode/koopnode/koopman/series/internal/cell"
	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// sampleRows is the number of filled rows that show what a sheet holds.
const sampleRows = 200

var errDamaged = errors.New("is a damaged workbook; open it in a spreadsheet and save it again, or save it as CSV")

// guard turns a panic of the library, which trusts its input, into an error.
func guard(err *error) {
	if recover() != nil {
		*err = errDamaged
	}
}

// A Book is an open workbook.
type Book struct {
	file     *excelize.File
	archive  *zip.Reader
	budget   *limit.Budget
	from1904 bool
	open     []*excelize.Rows
}

// Open opens a workbook whose expanded size the caller has checked.
func Open(data []byte, archive *zip.Reader, budget *limit.Budget) (b *Book, err error) {
	defer guard(&err)
	file, err := excelize.OpenReader(bytes.NewReader(data))
	if err != nil {
		return nil, errDamaged
	}
	simplifyFormats(file)
	b = &Book{file: file, archive: archive, budget: budget}
	if props, err := file.GetWorkbookProps(); err == nil && props.Date1904 != nil {
		b.from1904 = *props.Date1904
	}
	return b, nil
}

// Close removes the temporary files of large sheets. Nothing was written, so a
// failure loses nothing.
func (b *Book) Close() {
	for _, rows := range b.open {
		_ = rows.Close()
	}
	_ = b.file.Close()
}

// Sheets returns the names of all sheets.
func (b *Book) Sheets() []string { return b.file.GetSheetList() }

// SheetsWithNumbers returns the visible sheets that have numbers in several
// rows, or failing that in one.
func (b *Book) SheetsWithNumbers() (names []string, err error) {
	defer guard(&err)
	var sparse []string
	for _, name := range b.Sheets() {
		if visible, err := b.file.GetSheetVisible(name); err != nil || !visible {
			continue
		}
		sheet, err := b.rows(name)
		if err != nil {
			continue // a chart
		}
		var row cell.Row
		numbers := 0
		for numbers < 3 && sheet.filled < sampleRows {
			if err := sheet.Next(&row); errors.Is(err, io.EOF) {
				break
			} else if err != nil {
				return nil, err
			}
			for i := range row.Len() {
				if cell.KindOf(row.At(i)) == cell.Number {
					numbers++
					break
				}
			}
		}
		if numbers == 3 {
			names = append(names, name)
		} else if numbers > 0 {
			sparse = append(sparse, name)
		}
	}
	if names == nil {
		return sparse, nil
	}
	return names, nil
}

// A Sheet is a cell.Source.
type Sheet struct {
	book         *Book
	raw, shown   *excelize.Rows // the second is followed only through the sample
	skip         int
	line, filled int
	clockOnly    map[int]bool // for each column of dates, whether it has times of day alone
	merges       map[place]int
	spans        map[int]span // the merged cells that reach the row, by column
}

// Sheet returns the rows of a sheet after the first skip.
func (b *Book) Sheet(name string, skip int) (s *Sheet, err error) {
	defer guard(&err)
	s, err = b.rows(name)
	if err == nil {
		s.skip, s.merges = skip, b.merges(name)
	}
	return s, err
}

func (b *Book) rows(name string) (s *Sheet, err error) {
	s = &Sheet{book: b, clockOnly: map[int]bool{}, spans: map[int]span{}}
	for _, rows := range []**excelize.Rows{&s.raw, &s.shown} {
		if *rows, err = b.file.Rows(name); err != nil {
			return nil, errDamaged
		}
		b.open = append(b.open, *rows)
	}
	return s, nil
}

// Next implements cell.Source.
func (s *Sheet) Next(row *cell.Row) (err error) {
	defer guard(&err)
	if more := s.raw.Next(); s.raw.Error() != nil || s.line > excelize.TotalRows {
		return errDamaged
	} else if !more {
		return io.EOF
	}
	s.line++
	row.Reset(s.line)
	cells, err := s.raw.Columns(excelize.Options{RawCellValue: true})
	var shown []string
	if err == nil && s.filled < sampleRows && s.shown.Next() {
		shown, err = s.shown.Columns()
	}
	if err != nil {
		return errDamaged
	}
	// One cell far to the right stands for all the empty ones before it.
	if err := s.book.budget.Spend(uint64(len(cells))); err != nil || s.line <= s.skip {
		return err
	}
	if len(cells) > 0 {
		s.filled++
	}
	if len(cells) == 0 && s.filled < sampleRows/2 { // dates in a title say nothing of the table below
		clear(s.clockOnly)
	}
	for i, text := range cells {
		if i < len(shown) && s.filled < sampleRows/2 && cell.KindOf([]byte(text)) == cell.Word {
			delete(s.clockOnly, i)
		}
		if _, known := s.clockOnly[i]; known || i < len(shown) && shown[i] != text && stamp.Resembles([]byte(shown[i])) {
			cells[i] = s.date(i, text)
		}
	}
	for _, text := range s.spread(cells) {
		if row.Append(bytes.TrimSpace([]byte(text))); row.Size() > limit.Line {
			return limit.ErrExpansion
		}
	}
	row.Comment = len(cells) == 1 && bytes.HasPrefix(row.At(0), []byte("#")) && !cell.IsMarker(row.At(0))
	return s.book.budget.Spend(uint64(row.Size())) // a shared string is stored once but served often
}

// date spells a cell of a column of dates, which counts days.
func (s *Sheet) date(column int, text string) string {
	days, err := strconv.ParseFloat(text, 64)
	if err != nil || !(days >= 0 && days < 3e6) {
		return text
	}
	if _, known := s.clockOnly[column]; !known {
		s.clockOnly[column] = days < 1
	}
	origin := time.Date(1899, 12, 30, 0, 0, 0, 0, time.UTC)
	if s.book.from1904 {
		origin = time.Date(1904, 1, 1, 0, 0, 0, 0, time.UTC)
	} else if days < 60 { // spreadsheets count a 29 February 1900 that never was
		origin = origin.AddDate(0, 0, 1)
	}
	t := time.UnixMilli(origin.UnixMilli() + int64(math.Round(days*stamp.Day*1000))).UTC()
	if s.clockOnly[column] {
		return t.Format("15:04:05.999")
	}
	return string(stamp.AppendISO(nil, t))
}

func hasNumber(cells []string) bool {
	return slices.ContainsFunc(cells, func(text string) bool { return cell.KindOf([]byte(text)) == cell.Number })
}
