package stamp

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// This file reads and writes the spellings that package time has no layout for.

// A form is such a spelling.
type form uint8

const (
	formLayout  form = iota // none: a layout spells it
	formQuarter             // 1950Q1
	formHours               // 25:10:00, a duration
	formMinutes             // 59:59.9, a duration
	formDays                // 0 days 00:00:01.5, a duration as pandas and Python write it
	formWeek                // 2024-W05
)

var (
	quarterShape  = regexp.MustCompile(`^(?:(\d{4})[-: ]?[Qq]([1-4])|[Qq]([1-4])[-/ ]?(\d{4}))$`)
	weekShape     = regexp.MustCompile(`^(\d{4})-?W(\d\d)$`)
	hoursShape    = regexp.MustCompile(`^(?:(-?\d{1,6}) days?,? \+?)?(\d{1,7}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?$`)
	minutesShape  = regexp.MustCompile(`^(\d{1,7}):([0-5]\d[.,]\d+)$`)
	periodShape   = regexp.MustCompile(`^\d{4}-\d\d-\d\d/(\d{4}-\d\d-\d\d)$`)
	colonFraction = regexp.MustCompile(`(\d:\d\d:\d\d):(\d{3})$`)
	midnight      = regexp.MustCompile(`(\d[ T])24(:00(:00)?)`)
)

// yearZero is the day on which package time puts a time of day without a date.
var yearZero = time.Date(0, 1, 1, 0, 0, 0, 0, time.UTC)

func isUnusual(text []byte) bool {
	return quarterShape.Match(text) || weekShape.Match(text) || hoursShape.Match(text) || minutesShape.Match(text)
}

func number(digits []byte) float64 {
	v, _ := strconv.ParseFloat(strings.Replace(string(digits), ",", ".", 1), 64) // an absent part is 0
	return v
}

// parseUnusual reads a stamp in any of the forms.
func (c *Calendar) parseUnusual(text []byte) (time.Time, bool) {
	if m := quarterShape.FindSubmatch(text); m != nil {
		year, quarter := number(m[1])+number(m[4]), number(m[2])+number(m[3])
		c.form, c.sample = formQuarter, string(text)
		return time.Date(int(year), time.Month(3*quarter-2), 1, 0, 0, 0, 0, time.UTC), true
	}
	if m := weekShape.FindSubmatch(text); m != nil {
		fourth := time.Date(int(number(m[1])), 1, 4, 0, 0, 0, 0, time.UTC) // which lies in week 1
		c.form = formWeek
		return fourth.AddDate(0, 0, 7*int(number(m[2])-1)-(int(fourth.Weekday())+6)%7), true
	}
	if m := minutesShape.FindSubmatch(text); m != nil {
		c.form = formMinutes
		return afterYearZero(60*number(m[1]) + number(m[2])), true
	}
	m := hoursShape.FindSubmatch(text)
	if m == nil || c.spelling.date != "" {
		return time.Time{}, false
	}
	if len(m[1]) > 0 {
		c.form = formDays
	} else if c.form != formDays {
		c.form = formHours
	}
	return afterYearZero(Day*number(m[1]) + 3600*number(m[2]) + 60*number(m[3]) + number(m[4])), true
}

func afterYearZero(seconds float64) time.Time {
	whole := math.Floor(seconds)
	return time.Unix(yearZero.Unix()+int64(whole), int64(math.Round((seconds-whole)*1e9))).UTC()
}

func (c *Calendar) formatUnusual(t time.Time) string {
	switch c.form {
	case formQuarter:
		m, text := quarterShape.FindStringSubmatchIndex(c.sample), []byte(c.sample)
		copy(text[max(m[2], m[8]):], fmt.Sprintf("%04d", t.Year()%10000))
		text[max(m[4], m[6])] = byte('0' + (t.Month()+2)/3)
		return string(text)
	case formWeek:
		year, week := t.ISOWeek()
		return fmt.Sprintf("%d-W%02d", year, week)
	}
	t = t.Round(time.Duration(math.Pow10(9 - c.digits)))
	seconds, elapsed := t.Format("05"), t.Unix()-yearZero.Unix()
	if c.digits > 0 {
		seconds = t.Format("05." + strings.Repeat("0", c.digits))
	}
	switch c.form {
	case formMinutes:
		return fmt.Sprintf("%02d:%s", elapsed/60, seconds)
	case formHours:
		return fmt.Sprintf("%02d:%s:%s", elapsed/3600, t.Format("04"), seconds)
	}
	return fmt.Sprintf("%.0f days %s:%s", math.Floor(float64(elapsed)/Day), t.Format("15:04"), seconds)
}

// cutZoneName removes a name such as CEST from the end of a time. Such names are
// not unique, so the time counts as local.
func cutZoneName(text []byte) (rest, name []byte) {
	rest = bytes.TrimRight(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
	name = text[len(rest):]
	if len(name) < 3 || len(name) > 5 || !bytes.HasSuffix(rest, []byte(" ")) || bytes.IndexByte(rest, ':') < 0 || string(name) == "UTC" {
		return text, nil
	}
	return rest[:len(rest)-1], text[len(rest)-1:]
}

// AppendISO spells a time in ISO 8601, without the time of day at midnight.
func AppendISO(text []byte, t time.Time) []byte {
	t = t.UTC()
	if t.Equal(t.Truncate(24 * time.Hour)) {
		return t.AppendFormat(text, time.DateOnly)
	}
	return t.AppendFormat(text, "2006-01-02 15:04:05.999999999")
}
