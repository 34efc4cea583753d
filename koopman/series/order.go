package series

import (
	"fmt"
	"math"
	"slices"
)

// This file puts a collector's rows in the order of time, each time once.

// stores returns all that holds a number for each row, but for the places.
func (c *collector) stores() []*store[float64] {
	all := []*store[float64]{c.values, c.times, c.shown}
	return slices.DeleteFunc(all, func(s *store[float64]) bool { return s == nil })
}

// keepRows removes the rows that fail a test, in place. The test is given the row
// and its number within its track, and may look at that row and later ones.
func (c *collector) keepRows(keep func(row, k int) bool) {
	stores, next := c.stores(), 0
	for id := range c.tracks {
		t, first := &c.tracks[id], next
		for k := range t.rows {
			row := t.first + k
			if !keep(row, k) {
				continue
			}
			for _, s := range stores {
				copy(s.row(next), s.row(row))
			}
			if c.places != nil {
				c.places.row(next)[0] = c.places.at(row)
			}
			next++
		}
		t.first, t.rows = first, next-first
	}
}

// putOldestFirst reverses the tracks whose times fall.
func (c *collector) putOldestFirst() {
	const fallsPerRise = 10 // a clock change may go against the order
	reversed := false
	for _, t := range c.tracks {
		rises, falls := 0, 0
		for row := t.first + 1; row < t.first+t.rows; row++ {
			if d := c.times.at(row) - c.times.at(row-1); d > 0 {
				rises++
			} else if d < 0 {
				falls++
			}
		}
		if falls <= fallsPerRise*rises {
			continue
		}
		reversed = true
		for i, j := t.first, t.first+t.rows-1; i < j; i, j = i+1, j-1 {
			c.values.swap(i, j)
			c.times.swap(i, j)
			c.places.swap(i, j)
		}
	}
	if reversed {
		c.note("the newest row comes first, so the rows are read from the bottom up")
	}
}

// undoClockChanges makes local times count the time that passed, where they skip
// or repeat an hour on a night on which clocks change. The times as the file
// shows them are kept for spelling.
func (c *collector) undoClockChanges(g *grid) {
	const hour = 3600
	if c.dates == nil || !c.dates.IsLocal() {
		return
	}
	usual := g.quantile(0.5)
	if !(usual > 0 && usual <= 12*hour) {
		return
	}
	isUsual := func(d float64) bool { return math.Abs(d-usual) <= evenWithin*min(usual, hour) }
	shifts := map[int]float64{}
	for row, d := range g.intervals() {
		switch {
		case isUsual(d), !c.dates.IsChangeNight(c.times.at(row-1), c.times.at(row)):
		case isUsual(d - hour):
			shifts[row] = -hour
		case isUsual(d + hour), d < 0 && d > -hour:
			shifts[row] = hour
		}
	}
	if len(shifts) == 0 {
		return
	}
	c.shown = newStore[float64](1)
	first := ""
	for _, t := range c.tracks {
		offset := 0.0
		for row := t.first; row < t.first+t.rows; row++ {
			c.shown.add()[0] = c.times.at(row)
			offset += shifts[row]
			c.times.row(row)[0] += offset
			if offset != 0 && first == "" {
				first = c.place(int(c.places.at(row)))
			}
		}
	}
	g.shown = c.shown
	c.note("the times are taken as local time across %s (first at %s)", count(len(shifts), "clock change"), first)
}

// dropRepeats keeps the last of the rows that share a time. Solvers write such
// rows at events and at the end, and loggers when they restart.
func (c *collector) dropRepeats(g *grid) {
	earlier, first := map[int]bool{}, ""
	for row, d := range g.intervals() {
		if d != 0 {
			continue
		}
		earlier[row-1] = true
		if first == "" {
			first = c.place(int(c.places.at(row)))
		}
	}
	c.keepRows(func(row, _ int) bool { return !earlier[row] })
	c.note("left out %s whose time the next row repeats (first at %s)", count(len(earlier), "row"), first)
}

// A survey sums up the intervals between rows.
type survey struct {
	total, repeats int
	firstRepeat    int     // a row
	smallest       float64 // above zero
}

// surveyTimes refuses times that run backwards or are too large to work with.
func (c *collector) surveyTimes(g *grid) (survey, error) {
	s := survey{smallest: math.Inf(1)}
	for row, d := range g.intervals() {
		s.total++
		switch {
		case d < 0:
			return s, fmt.Errorf("%s: time runs backwards, from %s to %s; sort the rows by time, name the column that tells trajectories apart with --trajectory, or give --time none",
				c.timePlace(row), g.spell(row-1, 0, 0), g.spell(row, 0, 0))
		case !finite(d * float64(c.times.rows)):
			return s, fmt.Errorf("%s: the time %s is too large; rescale the column, or give --time none", c.timePlace(row), g.spell(row, 0, 0))
		case d > 0:
			s.smallest = min(s.smallest, d)
		case s.repeats == 0:
			s.repeats, s.firstRepeat = 1, row
		default:
			s.repeats++
		}
	}
	return s, nil
}

func (c *collector) timePlace(row int) string {
	return c.place(int(c.places.at(row))) + ", column " + show(c.timeName)
}
