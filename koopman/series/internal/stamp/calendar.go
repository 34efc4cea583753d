// Package stamp reads a column of dates in the usual spellings and writes later
// dates in the same spelling. The machine's time zone plays no part.
package stamp

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"time"
)

// Day is the length of a day in seconds.
const Day = 86400

// A Calendar turns the stamps of one column into seconds from its first stamp.
type Calendar struct {
	// Order is that of day and month. While it is Unknown, dates that allow
	// both are read day first; if it then becomes MonthFirst, the caller must
	// pass its earlier results through Swap.
	Order Order

	used     []layout // those that have parsed a stamp, the latest first
	spelling layout
	form     form
	sample   string // a stamp in that form
	zoneName string // the latest, such as " CET"
	digits   int    // of the fraction of a second
	origin   time.Time
	zone     *time.Location
	doubt    string // the first stamp that the two orders read differently

	lastDay  int // the latest day of the month that was seen
	midMonth bool
	previous float64
	turns    float64 // midnights passed, for stamps without a date
}

// Parse reads one stamp, and reports whether it is in a known spelling.
func (c *Calendar) Parse(text []byte) (float64, bool) {
	text, zoneName := cutZoneName(text)
	if string(zoneName) != c.zoneName {
		c.zoneName = string(zoneName)
	}
	t, l, ok := c.find(text)
	if !ok {
		return 0, false
	}
	if c.zone == nil {
		c.origin = t
	}
	c.zone = t.Location()
	if l.order != Unknown && c.Order == Unknown {
		if t.Day() > 12 {
			c.Order = l.order
		} else if c.doubt == "" && t.Day() != int(t.Month()) && !strings.Contains(l.date, ".") {
			c.doubt = string(text)
		}
	}
	if colon := bytes.IndexByte(text, ':'); colon >= 0 && bytes.ContainsAny(text[colon:], ".,") {
		fraction := text[colon+bytes.IndexAny(text[colon:], ".,")+1:]
		c.digits = max(c.digits, min(9, len(fraction)-len(bytes.TrimLeft(fraction, "0123456789"))))
	}
	seconds := c.seconds(t)
	if l.date == "" && (c.form == formLayout || c.form == formMinutes) {
		turn := float64(Day)
		if c.form == formMinutes { // a spreadsheet's mm:ss.0 drops the hours
			turn = 3600
		}
		if c.previous-seconds > turn*3/4 {
			c.turns++
		}
		c.previous, seconds = seconds, seconds+c.turns*turn
	}
	return seconds, true
}

func (c *Calendar) find(text []byte) (time.Time, layout, bool) {
	try := func(l layout) (time.Time, bool) {
		if l.order != Unknown && c.Order != Unknown && l.order != c.Order {
			return time.Time{}, false
		}
		t, err := time.ParseInLocation(l.full, string(text), time.UTC)
		return t, err == nil && (l.order != MonthFirst || c.Order == MonthFirst || t.Day() > 12)
	}
	for i, l := range c.used {
		if t, ok := try(l); ok {
			c.used[0], c.used[i] = l, c.used[0]
			return t, l, true
		}
	}
	if m := periodShape.FindSubmatch(text); m != nil { // a week, which goes by its last day
		return c.find(m[1])
	}
	if colonFraction.Match(text) {
		c.digits = 3
		return c.find(colonFraction.ReplaceAll(text, []byte("$1.$2")))
	}
	if at := midnight.FindSubmatchIndex(text); at != nil { // 24:00 ends its day
		t, l, ok := c.find(slices.Concat(text[:at[3]], []byte("00"), text[at[4]:]))
		return t.AddDate(0, 0, 1), l, ok
	}
	if isDayClock := IsClock(text) && !minutesShape.Match(text) && number(text[:bytes.IndexByte(text, ':')]) < 24; !isDayClock {
		if t, ok := c.parseUnusual(text); ok {
			return t, layout{}, true
		}
	}
	for _, l := range layouts() {
		if t, ok := try(l); ok {
			c.used = append(c.used, l)
			c.spelling.date = l.date
			if len(l.clock) >= len(c.spelling.clock) { // spreadsheets drop the clock at midnight
				c.spelling.clock = l.clock
			}
			return t, l, true
		}
	}
	return time.Time{}, layout{}, false
}

// Doubt returns a stamp that could be day first or month first, if no other
// stamp settled the order. Dates with dots are day first by custom.
func (c *Calendar) Doubt() string {
	if c.Order != Unknown {
		return ""
	}
	return c.doubt
}

// Swap exchanges the day and the month of an earlier result of Parse.
func (c *Calendar) Swap(seconds float64) float64 {
	t := c.time(seconds)
	if t.Day() > 12 {
		return seconds
	}
	return c.seconds(onDate(t, time.Month(t.Day()), int(t.Month())))
}

// HasClock reports whether any stamp had a time of day.
func (c *Calendar) HasClock() bool {
	return c.spelling.clock != "" || c.form == formHours || c.form == formMinutes || c.form == formDays
}

// ShowClock makes Format write the day and the time of day.
func (c *Calendar) ShowClock() {
	if !c.HasClock() {
		c.spelling = layout{date: "2006-01-02", clock: " 15:04:05"}
	}
}

// Month returns the number of a time's month, counted across years, and its day.
func (c *Calendar) Month(seconds float64) (month, day int) {
	t := c.time(seconds)
	if c.HasClock() {
		t = t.Add(2 * time.Hour) // midnight stays on its day under another daylight saving offset
	}
	return 12*t.Year() + int(t.Month()), t.Day()
}

// Anchor tells AddMonths of one stamp of a monthly series, so that it learns
// whether the series keeps to a day of the month or to the month's end.
func (c *Calendar) Anchor(seconds float64) {
	t := c.time(seconds)
	c.lastDay = max(c.lastDay, t.Day())
	c.midMonth = c.midMonth || t.Day() != monthEnd(t, t.Month())
}

// AddMonths returns the time n calendar months later.
func (c *Calendar) AddMonths(seconds float64, n int) float64 {
	if n == 0 {
		return seconds
	}
	t := c.time(seconds)
	day, month := t.Day(), t.Month()+time.Month(n)
	if day == monthEnd(t, t.Month()) {
		if day = max(day, c.lastDay); !c.midMonth {
			day = 31
		}
	}
	return c.seconds(onDate(t, month, min(day, monthEnd(t, month))))
}

// Format spells a time as the column does, rounded to the digits that it shows.
func (c *Calendar) Format(seconds float64) string {
	if c.form != formLayout {
		return c.formatUnusual(c.time(seconds))
	}
	clock, unit := c.spelling.clock, time.Minute
	if strings.Contains(clock, "05") {
		unit = time.Duration(math.Pow10(9 - c.digits))
		if c.digits > 0 {
			clock = strings.Replace(clock, "05", "05."+strings.Repeat("0", c.digits), 1)
		}
	}
	return c.time(seconds).Round(unit).Format(c.spelling.date+clock) + c.zoneName
}

func (c *Calendar) seconds(t time.Time) float64 {
	return float64(t.Unix()-c.origin.Unix()) + float64(t.Nanosecond())/1e9
}

func (c *Calendar) time(seconds float64) time.Time {
	whole := math.Floor(seconds)
	return time.Unix(c.origin.Unix()+int64(whole), int64(math.Round((seconds-whole)*1e9))).In(c.zone)
}

func onDate(t time.Time, month time.Month, day int) time.Time {
	return time.Date(t.Year(), month, day, t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), t.Location())
}

func monthEnd(t time.Time, month time.Month) int { return onDate(t, month+1, 0).Day() }
