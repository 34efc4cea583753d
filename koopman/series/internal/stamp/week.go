package stamp

import (
	"math"
	"math/bits"
	"strings"
	"time"
)

// A Week is a set of days of the week, with a bit for each time.Weekday.
type Week uint8

// MondayToFriday is the most common working week.
const MondayToFriday Week = 0b0111110

// Days returns the number of days in the set.
func (w Week) Days() int { return bits.OnesCount8(uint8(w)) }

// day counts days from a Sunday.
func (c *Calendar) day(seconds float64) int {
	t := c.time(seconds)
	if c.HasClock() && !c.IsLocal() {
		t = t.Add(2 * time.Hour) // midnight stays on its day under another daylight saving offset
	}
	_, offset := t.Zone()
	const thursday = 4 // 1 January 1970
	return int(math.Floor(float64(t.Unix()+int64(offset))/Day)) + thursday
}

func weekAndDay(day int) (week, weekday int) {
	weekday = (day%7 + 7) % 7
	return (day - weekday) / 7, weekday
}

// Weekday returns the set that holds only the day on which a time falls.
func (c *Calendar) Weekday(seconds float64) Week {
	_, weekday := weekAndDay(c.day(seconds))
	return 1 << weekday
}

// Workday returns the number of a time's day, counting only the days of w.
func (c *Calendar) Workday(seconds float64, w Week) int {
	week, weekday := weekAndDay(c.day(seconds))
	return week*w.Days() + (w & (1<<weekday - 1)).Days()
}

// AddWorkdays returns the time n days of w later, for an n that is not negative.
func (c *Calendar) AddWorkdays(seconds float64, n int, w Week) float64 {
	seconds += float64(n/w.Days()) * 7 * Day
	for left := n % w.Days(); left > 0; {
		seconds += Day
		if c.Weekday(seconds)&w != 0 {
			left--
		}
	}
	return seconds
}

// IsLocal reports whether the stamps have a date and a time of day, but no offset from UTC.
func (c *Calendar) IsLocal() bool {
	clock := c.spelling.clock
	return c.spelling.date != "" && clock != "" && !strings.Contains(clock, "07") && !strings.Contains(clock, "UTC")
}

// IsChangeNight reports whether two local times, in either order, reach into the
// hours in which clocks are changed: midnight to 4:00 on a Sunday in spring or autumn.
func (c *Calendar) IsChangeNight(a, b float64) bool {
	from, to := c.time(min(a, b)), c.time(max(a, b))
	midnight := time.Date(to.Year(), to.Month(), to.Day(), 0, 0, 0, 0, to.Location())
	switch to.Month() {
	case time.March, time.April, time.September, time.October, time.November:
		return to.Weekday() == time.Sunday && from.Sub(midnight) < 4*time.Hour
	}
	return false
}

// From returns a time of another calendar as a time of this one.
func (c *Calendar) From(other *Calendar, seconds float64) float64 {
	return seconds + float64(other.origin.Unix()-c.origin.Unix())
}
