package series

import (
	"cmp"
	"math"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// This file finds the calendars in which dates are even although their days are not.

// workingDay is the unit of time of dates that leave out weekends.
const workingDay = "working day"

// longestHoliday is the most working days in a row that may be missing.
const longestHoliday = 5

// findCalendar makes a grid count months or working days, if its dates do.
func (c *collector) findCalendar(g *grid, smallest float64) {
	var wanted string // the unit of a model, or of the files before
	if c.model != nil && c.model.Step > 0 {
		wanted = c.model.TimeUnit
	} else if c.earlier != nil {
		wanted = c.earlier.timeUnit
	}
	switch {
	case g.dates == nil, c.prefersUneven() && secondsIn[wanted] > 0:
	case wanted == workingDay:
		g.week, _ = g.workingWeek()
		if g.week.Days() < 5 {
			g.week |= stamp.MondayToFriday
		}
	case smallest > 27*stamp.Day:
		g.months = g.isMonthly()
	case smallest > 0.9*stamp.Day && secondsIn[wanted] == 0:
		if week, regular := g.workingWeek(); regular {
			g.week = week
		}
	}
}

// isMonthly reports whether dates keep to a day of the month or to its end.
func (g *grid) isMonthly() bool {
	// A weekend and a holiday move a date by up to four days. A month's last working
	// day is the 25th or later.
	const mostShift, monthEnd = 4, 25
	sameDay, sameInterval, first := true, true, 0.0
	for row, d := range g.intervals() {
		from, before := g.dates.Month(g.times.at(row - 1))
		to, day := g.dates.Month(g.times.at(row))
		if from == to || max(day-before, before-day) > mostShift && min(day, before) < monthEnd {
			return false
		}
		first = cmp.Or(first, d)
		sameDay, sameInterval = sameDay && min(day, 28) == min(before, 28), sameInterval && d == first
		g.dates.Anchor(g.times.at(row - 1))
		g.dates.Anchor(g.times.at(row))
	}
	return sameDay || !sameInterval
}

// workingWeek returns the days of the week that occur, and whether they make a
// working week: five or six days, nearly all present, over two weekends or more.
func (g *grid) workingWeek() (week stamp.Week, regular bool) {
	for row := range g.intervals() {
		week |= g.dates.Weekday(g.times.at(row-1)) | g.dates.Weekday(g.times.at(row))
	}
	if week.Days() != 5 && week.Days() != 6 {
		return week, false
	}
	total, next, weekends := 0, 0, 0
	for row, d := range g.intervals() {
		total++
		days := math.Round(d / stamp.Day)
		if math.Abs(d/stamp.Day-days) > evenWithin || g.dates.Workday(g.times.at(row), week)-g.dates.Workday(g.times.at(row-1), week) != 1 {
			continue
		}
		next++
		if days > 1 {
			weekends++
		}
	}
	return week, weekends >= 2 && 5*next >= 4*total
}

// useWorkingDays sets a step of one working day, in which holidays do not count.
func (c *collector) useWorkingDays(g *grid) {
	g.step, g.mean, g.least, g.greatest = 1, 1, 0.5, 1+longestHoliday
	holidays := 0
	for _, d := range g.intervals() {
		if d > 1 && d <= g.greatest {
			holidays += int(d) - 1
		}
	}
	if holidays > 0 {
		c.note("%s without a row taken as holidays, which do not count", count(holidays, workingDay))
	}
}
