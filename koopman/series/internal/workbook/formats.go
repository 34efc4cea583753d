package workbook

import (
	"regexp"

	"github.com/xuri/excelize/v2"
)

// The built-in number formats to which all others are reduced.
const (
	formatGeneral  = 0
	formatDateTime = 22
)

var (
	// literal matches what a format code shows as it stands, and its colours and conditions.
	literal  = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]`)
	dateCode = regexp.MustCompile(`(?i)[ymdhs]`)
)

// isBuiltInDate reports whether a built-in format shows a date or a time, in any language.
func isBuiltInDate(id int) bool {
	return id >= 14 && id <= 22 || id >= 27 && id <= 36 || id >= 45 && id <= 47 || id >= 50 && id <= 58 || id >= 71 && id <= 81
}

// simplifyFormats gives all cells that show a date one format, and takes it from
// all others. What a cell shows then tells whether it is a date.
func simplifyFormats(file *excelize.File) {
	styles := file.Styles
	if styles == nil || styles.CellXfs == nil {
		return
	}
	isDate := map[int]bool{}
	if styles.NumFmts != nil {
		for _, custom := range styles.NumFmts.NumFmt {
			isDate[custom.NumFmtID] = dateCode.MatchString(literal.ReplaceAllString(custom.FormatCode, ""))
		}
		styles.NumFmts = nil
	}
	for i, style := range styles.CellXfs.Xf {
		if style.NumFmtID == nil {
			continue
		}
		id := formatGeneral
		if date, custom := isDate[*style.NumFmtID]; date || !custom && isBuiltInDate(*style.NumFmtID) {
			id = formatDateTime
		}
		styles.CellXfs.Xf[i].NumFmtID = &id
	}
}
