package cell

import (
	"bytes"
	"math"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// longestNumber is more than the digits of any float64 written in full.
const longestNumber = 1100

// A Format is a way of writing numbers.
type Format struct {
	Comma   bool // the decimal mark is a comma
	Grouped bool // the other mark may stand between thousands
}

var (
	respell      = strings.NewReplacer("−", "-", "–", "-", "’", "'", "D", "e", "d", "e")
	pointGrouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?$`)
	commaGrouped = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?$`)
	ungroup      = strings.NewReplacer(" ", "", "'", "")

	marker     = regexp.MustCompile(`(?i)^([-+]?(nan|inf|infinity|∞)|n/?a|<na>|nat|null|none|missing|\?|\.|#(n/a|div/0!|value!|ref!|num!|name\?|null!))$`)
	absent     = regexp.MustCompile(`^(NA|#?N/A|n/a|<NA>|NaT|NULL|null|None|missing)$`)
	nearNumber = regexp.MustCompile(`^[-+−(<>~$€£¥ ]*[.,]?\d[\d.,]*([eE][-+]?\d+)?\s*[^\d\s]{0,6}$`)
)

// Parse returns the finite number that a cell holds, and whether it holds one.
func (f Format) Parse(cell []byte) (float64, bool) {
	if v, ok := f.plain(cell); ok || len(cell) == 0 || len(cell) > longestNumber {
		return v, ok
	}
	text := respell.Replace(norm.NFKC.String(Text(cell)))
	grouped, other := pointGrouped, ","
	if f.Comma {
		grouped, other = commaGrouped, "."
	}
	if grouped.MatchString(text) {
		if text = ungroup.Replace(text); f.Grouped {
			text = strings.ReplaceAll(text, other, "")
		}
	}
	return f.plain([]byte(text))
}

func (f Format) plain(cell []byte) (float64, bool) {
	if len(cell) == 0 || len(cell) > longestNumber || bytes.IndexByte(cell, '_') >= 0 {
		return 0, false
	}
	if f.Comma {
		if bytes.IndexByte(cell, '.') >= 0 {
			return 0, false
		}
		var buffer [32]byte
		if i := bytes.IndexByte(cell, ','); i >= 0 {
			cell = append(buffer[:0], cell...)
			cell[i] = '.'
		}
	}
	v, err := strconv.ParseFloat(string(cell), 64)
	return v, err == nil && math.Abs(v) <= math.MaxFloat64
}

// Readings reports whether a cell is a number with a decimal point, and whether
// it is one with a decimal comma. 12 and 1,234 are both.
func Readings(cell []byte) (point, comma bool) {
	_, point = Format{Grouped: true}.Parse(cell)
	if point && !bytes.ContainsAny(cell, ".,") {
		return true, true
	}
	_, comma = Format{Comma: true, Grouped: true}.Parse(cell)
	return point, comma
}

// A Kind is what a cell holds.
type Kind uint8

// The kinds of cell.
const (
	Empty      Kind = iota
	Number          // with either decimal mark
	Date            // or a time of day
	Marker          // NaN, NA and the like, in place of a number
	NearNumber      // a number with something else, such as "12 kg"
	Word            // any other text
	Kinds           // the number of kinds
)

// KindOf classifies a cell.
func KindOf(cell []byte) Kind {
	switch {
	case len(cell) == 0:
		return Empty
	case len(cell) > longestNumber:
		return Word
	}
	if _, ok := (Format{}).plain(cell); ok {
		return Number
	}
	if _, _, ok := Complex(cell); ok {
		return Number
	}
	if stamp.Resembles(cell) {
		return Date
	}
	switch point, comma := Readings(bytes.TrimSpace(bytes.TrimSuffix(cell, []byte("%")))); {
	case point || comma:
		return Number
	case IsMarker(cell):
		return Marker
	case nearNumber.Match(cell):
		return NearNumber
	}
	return Word
}

// IsMarker reports whether a cell is NaN, NA, a spreadsheet's error or the like.
func IsMarker(cell []byte) bool { return len(cell) < 12 && marker.Match(cell) }

// IsAbsent reports whether a cell holds what R, pandas, Julia or a database writes
// for a value that was not recorded. NaN is not that: it may be a failed computation.
func IsAbsent(cell []byte) bool { return len(cell) < 12 && absent.Match(cell) }

// Truth returns 1 for a cell such as True or on, and 0 for False or off.
func Truth(cell []byte) (v float64, ok bool) {
	switch strings.ToLower(string(cell)) {
	case "true", "on", "yes":
		return 1, true
	case "false", "off", "no":
		return 0, true
	}
	return 0, false
}
