package workbook

import (
	"bytes"
	"encoding/xml"
	"io/fs"
	"path"
	"regexp"
	"strings"

	"github.com/xuri/excelize/v2"
)

var mergeCell = regexp.MustCompile(`mergeCell ref="([A-Z]+\d+):([A-Z]+\d+)"`)

// A place is a cell's column, from 0, and its row, from 1.
type place struct{ column, row int }

// merges returns the last row of each range of merged cells, by its first cell.
// The library would load the whole sheet to tell them.
func (b *Book) merges(sheet string) map[place]int {
	data, _ := fs.ReadFile(b.archive, b.sheetPath(sheet)) // reading the rows reports a damaged sheet
	last := map[place]int{}
	if start := bytes.Index(data, []byte("mergeCell ")); start >= 0 {
		for _, m := range mergeCell.FindAllSubmatch(data[start:], -1) {
			column, row, errFirst := excelize.CellNameToCoordinates(string(m[1]))
			_, end, errLast := excelize.CellNameToCoordinates(string(m[2]))
			if errFirst == nil && errLast == nil {
				last[place{column - 1, row}] = end
			}
		}
	}
	return last
}

// sheetPath returns where in the archive a sheet lies, or "".
func (b *Book) sheetPath(name string) string {
	var links struct {
		Relationship []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:",attr"`
		}
	}
	data, err := fs.ReadFile(b.archive, "xl/_rels/workbook.xml.rels")
	if err != nil || xml.Unmarshal(data, &links) != nil {
		return ""
	}
	for _, sheet := range b.file.WorkBook.Sheets.Sheet {
		for _, link := range links.Relationship {
			if link.ID != sheet.ID || !strings.EqualFold(sheet.Name, name) {
				continue
			}
			if absolute, ok := strings.CutPrefix(link.Target, "/"); ok {
				return absolute
			}
			return path.Join("xl", link.Target)
		}
	}
	return ""
}

// A span is the text of a merged cell and the last row that it reaches.
type span struct {
	text string
	last int
}

// spread gives a row the text of the merged cells that reach down into it. Those
// that start in a row without numbers belong to a header, and are left alone.
func (s *Sheet) spread(cells []string) []string {
	for i, text := range cells {
		if last := s.merges[place{i, s.line}]; last > s.line && hasNumber(cells) {
			s.spans[i] = span{text, last}
		}
	}
	for i, span := range s.spans {
		if span.last < s.line {
			delete(s.spans, i)
		} else if len(cells) > 0 {
			cells = append(cells, make([]string, max(0, i+1-len(cells)))...)
			cells[i] = span.text
		}
	}
	return cells
}
