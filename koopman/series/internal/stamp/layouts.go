package stamp

import (
	"regexp"
	"strings"
	"sync"
)

// An Order says whether the day or the month comes first in a date of numbers.
type Order int

// The orders. A layout that leaves no doubt has the order Unknown.
const (
	Unknown Order = iota
	DayFirst
	MonthFirst
)

// A layout is one spelling of a time, in the notation of package time.
type layout struct {
	date, clock string // the clock includes what joins it to the date
	full        string
	order       Order
}

// layouts lists the known spellings. Padded ones come first, because the others
// parse padded text too but would not write it back.
var layouts = sync.OnceValue(func() []layout {
	var all []layout
	clocks := clockLayouts()
	add := func(order Order, joints []string, dates ...string) {
		for _, date := range dates {
			all = append(all, layout{date, "", date, order})
			for _, joint := range joints {
				for _, clock := range clocks {
					all = append(all, layout{date, joint + clock, date + joint + clock, order})
				}
			}
		}
	}
	space := []string{" "}
	add(Unknown, []string{" ", "T"}, "2006-01-02", "20060102")
	add(Unknown, nil, "2006-01", "2006-1", "2006/01", "2006/1", "200601", "2006M01", "01/2006", "1/2006",
		"Jan 2006", "January 2006", "Jan-2006", "2006-Jan", "2006-January", "2006 Jan", "Jan-06")
	for _, clock := range []string{"15", "1504", "150405", "T150405", "T150405Z0700", "_150405", "-150405", " 150405"} {
		all = append(all, layout{"20060102", clock, "20060102" + clock, Unknown})
	}
	for _, clock := range []string{"_15-04-05", " 15-04-05", "_15:04:05", "-15:04:05", "-15-04-05"} {
		all = append(all, layout{"2006-01-02", clock, "2006-01-02" + clock, Unknown})
	}
	add(Unknown, space, "2006-1-2", "2006/01/02", "2006/1/2", "2006.01.02", "02 Jan 2006", "2 Jan 2006", "2 January 2006",
		"02-Jan-2006", "2-Jan-2006", "02-Jan-06", "2-Jan-06", "02Jan2006", "2006-Jan-02", "Jan 02, 2006", "Jan 2, 2006",
		"January 2, 2006", "Jan 2 2006", "Mon, 02 Jan 2006", "Monday, January 2, 2006", "Monday, 2 January 2006", "2006-002")
	all = append(all, layout{"Mon Jan _2", " 15:04:05 2006", "Mon Jan _2 15:04:05 2006", Unknown})
	for _, mark := range []string{"/", ".", "-"} {
		for _, year := range []string{"2006", "06"} {
			for _, p := range [][2]string{{"02", "01"}, {"2", "1"}} {
				add(DayFirst, space, p[0]+mark+p[1]+mark+year)
				add(MonthFirst, space, p[1]+mark+p[0]+mark+year)
			}
		}
	}
	for _, clock := range clocks {
		all = append(all, layout{"", clock, clock, Unknown})
	}
	return all
})

func clockLayouts() []string {
	var clocks []string
	for _, clock := range []string{"15:04:05", "15:04"} {
		for _, zone := range []string{"", "-07:00", "Z07:00", "-0700", "-07", " -07:00", " -0700", " UTC", " GMT"} {
			clocks = append(clocks, clock+zone)
		}
		for _, half := range []string{" PM", "PM", " pm", "pm"} {
			clocks = append(clocks, strings.Replace(clock, "15", "3", 1)+half)
		}
	}
	return clocks
}

var (
	dateShape = regexp.MustCompile(`(?i)^(\d{1,4}[-/]\d{1,4}|\d{1,4}\.\d\d?\.\d{2,4}|\d{8}[T ]\d+|\d{8}[-_]\d{6}|\d{4}-\d\d-\d\d_\d\d|\d{4}M\d\d|\d\d?:\d\d|` +
		`([a-z]{3,9},? )?(\d{1,4}[- ]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- ]{0,2}\d+|\d{4}[- ](jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*)` +
		`[-+/:., \dTZ]*([AP]M|UTC|GMT)?( (?-i:[A-Z]{3,5}))?$`)
	clockShape   = regexp.MustCompile(`^\d\d?:\d\d`)
	compactShape = regexp.MustCompile(`^(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(([01]\d|2[0-3])([0-5]\d){0,2})?)?$`)
)

// Resembles reports whether text has the shape of a date or a time of day and
// is not a plain number.
func Resembles(text []byte) bool {
	return len(text) <= 48 && (dateShape.Match(text) || isUnusual(text))
}

// IsClock reports whether text is a time of day without a date.
func IsClock(text []byte) bool { return clockShape.Match(text) }

// IsCompact reports whether text is digits that read as YYYYMM, YYYYMMDD or that
// with a time of day.
func IsCompact(text []byte) bool { return compactShape.Match(text) }
