package series

import (
	"cmp"
	"fmt"
	"iter"
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A grid is the even spacing that a file's times follow.
type grid struct {
	times  *store[float64] // nil without a time column
	dates  *stamp.Calendar
	tracks []track
	months bool // whether intervals count calendar months

	step            float64 // zero if no trajectory has two times
	doubt           float64
	least, greatest float64 // the intervals that count as one step
}

// interval returns the time from the row before to this one, or NaN if either is empty.
func (g *grid) interval(row int) float64 {
	before, now := g.times.at(row-1), g.times.at(row)
	if !g.months || math.IsNaN(now-before) {
		return now - before
	}
	from, _ := g.dates.Month(before)
	to, _ := g.dates.Month(now)
	return float64(to - from)
}

// intervals yields each row that follows another of its track, and the time between them.
func (g *grid) intervals() iter.Seq2[int, float64] {
	return func(yield func(int, float64) bool) {
		for _, t := range g.tracks {
			for row := t.first + 1; row < t.first+t.rows; row++ {
				if d := g.interval(row); !math.IsNaN(d) && !yield(row, d) {
					return
				}
			}
		}
	}
}

// breaksAt reports whether a row is not one step after the row before.
func (g *grid) breaksAt(row int) bool {
	if g.step == 0 {
		return false
	}
	d := g.interval(row)
	return d < g.least || d > g.greatest
}

// findGrid works out the step from the times, and refuses times that have none.
func (c *collector) findGrid() (*grid, error) {
	g := &grid{times: c.times, dates: c.dates, tracks: c.tracks}
	if c.times == nil {
		return g, nil
	}
	at := func(row int) string { return c.place(int(c.places.at(row))) + ", column " + show(c.timeName) }
	spell := func(row int) string { return (&clock{times: c.times, dates: c.dates}).spell(row, 0, 0) }
	smallest, repeat, total := math.Inf(1), 0, 0
	for row, d := range g.intervals() {
		switch total++; {
		case d < 0:
			return nil, fmt.Errorf("%s: time runs backwards, from %s to %s; sort the rows by time, name the column that tells trajectories apart with --trajectory, or give --time none",
				at(row), spell(row-1), spell(row))
		case !finite(d * float64(c.times.rows)):
			return nil, fmt.Errorf("%s: the time %s is too large; rescale the column, or give --time none", at(row), spell(row))
		case d > 0:
			smallest = min(smallest, d)
		case repeat == 0:
			repeat = row
		}
	}
	if total == 0 {
		return g, nil
	}
	if g.isRounded(smallest, repeat > 0, c.Step) {
		g.measure()
		c.note("the times are rounded, and the rows taken as evenly spaced; if rows are missing instead, give --dt %.6g", smallest)
		return g, nil
	}
	if repeat > 0 {
		return nil, fmt.Errorf("%s: the time %s repeats; remove the double row, name the column that tells trajectories apart with --trajectory, or give --dt with --time none if the times are coarse",
			at(repeat), spell(repeat))
	}
	g.months = g.dates != nil && smallest > 27*stamp.Day && g.isMonthly()
	g.step = g.median(total)
	var jitter float64
	for range 2 { // the mean of the intervals near the median is the better centre
		g.least, g.greatest = 0.4999*g.step, 1.5001*g.step
		if g.months {
			g.least, g.greatest = g.step, g.step
		}
		jitter = g.measure()
	}
	short, firstShort := 0, 0
	for row, d := range g.intervals() {
		if d < g.least {
			short, firstShort = short+1, cmp.Or(firstShort, row)
		}
	}
	if short > max(1, total/20) {
		return nil, fmt.Errorf("%s: the times are not evenly spaced: %d of %d intervals are far below the usual one; resample the data, or give --dt with --time none to take the rows as even",
			at(firstShort), short, total)
	}
	if jitter > 0.05 {
		c.note("the intervals differ from the step by up to %.0f%%; the rows are taken as evenly spaced", 100*jitter)
	}
	return g, nil
}

// median returns the lower median of a bounded sample of the intervals.
func (g *grid) median(total int) float64 {
	const most = 1 << 16
	sample := make([]float64, 0, min(total, 2*most))
	for row, d := range g.intervals() {
		// A multiplicative hash does not fall into step with regular gaps.
		if len(sample) == 0 || total <= most || uint64(uint32(row)*2654435761)*uint64(total)>>32 < most {
			sample = append(sample, d)
		}
	}
	slices.Sort(sample)
	return sample[(len(sample)-1)/2]
}

// measure sets the step to the mean of the intervals that count as one, with no
// more digits than the times support. It returns their greatest relative deviation.
func (g *grid) measure() float64 {
	var sum, lost, n, stretches, largest float64
	low, high, previous := math.Inf(1), 0.0, -1
	for row, d := range g.intervals() {
		if d < g.least || d > g.greatest {
			continue
		}
		if row != previous+1 {
			stretches++
		}
		next := sum + d
		sum, lost = next, lost+(d-(next-sum))
		n, previous, low, high = n+1, row, min(low, d), max(high, d)
		largest = max(largest, math.Abs(g.times.at(row)))
	}
	if n == 0 {
		return 0
	}
	mean := (sum + lost) / n
	noise := high - low
	if !g.months {
		noise += 4e-16 * largest
	}
	// The errors of the times within a stretch cancel; those of its ends remain.
	uncertainty := noise * math.Sqrt(stretches) / n
	g.step, g.doubt = shortest(mean, min(uncertainty/2, 0.005*mean)+1e-14*mean), uncertainty/mean
	if g.dates != nil && !g.months {
		for _, unit := range []float64{60, 3600, stamp.Day} {
			if whole := math.Round(mean/unit) * unit; math.Abs(whole-mean) <= min(uncertainty, 0.005*mean) {
				g.step = whole
			}
		}
	}
	return max(high-mean, mean-low) / mean
}

// isRounded recognises times written with too few digits to show each step: their
// intervals take two values one last digit apart, and each recurs at an even pace.
// It then sets the bounds of a step.
func (g *grid) isRounded(digit float64, repeats bool, given float64) bool {
	decades := math.Log10(digit)
	isDigit := math.Abs(decades-math.Round(decades)) < 1e-3 || g.dates != nil && digit == 60
	if !isDigit || !repeats && math.Abs(given-digit) < 1e-3*digit {
		return false
	}
	lower := 1.0 // the shorter interval, in digits
	if repeats {
		lower = 0
	}
	var paces [2]struct{ last, least, most, n int }
	previous := -1
	for row, d := range g.intervals() {
		kind := math.Round(d/digit) - lower
		if row != previous+1 || kind > 1 {
			paces[0].last, paces[1].last = 0, 0
		}
		if previous = row; kind > 1 {
			continue
		}
		if math.Abs(d/digit-lower-kind) > 0.01 {
			return false
		}
		p := &paces[int(kind)]
		if p.last > 0 {
			p.least, p.most, p.n = min(cmp.Or(p.least, row), row-p.last), max(p.most, row-p.last), p.n+1
		}
		p.last = row
	}
	exact := true
	for _, p := range paces {
		if p.n < 3 || p.most-p.least > 2 {
			return false
		}
		exact = exact && (p.most == p.least || p.least == 1 && p.n > paces[0].n+paces[1].n-p.n)
	}
	// An exact rhythm is also that of interleaved trajectories, or of a logger that drops every n-th row.
	if exact && given == 0 && (repeats || paces[1].least > 8) {
		return false
	}
	g.least, g.greatest = (lower-0.5)*digit, (lower+1.5)*digit
	return true
}

// isMonthly reports whether dates keep to a day of the month or to its end.
func (g *grid) isMonthly() bool {
	sameDay, sameInterval, first := true, true, 0.0
	for row, d := range g.intervals() {
		from, before := g.dates.Month(g.times.at(row - 1))
		to, day := g.dates.Month(g.times.at(row))
		if from == to || max(day-before, before-day) > 4 {
			return false
		}
		first = cmp.Or(first, d)
		sameDay, sameInterval = sameDay && min(day, 28) == min(before, 28), sameInterval && d == first
		g.dates.Anchor(g.times.at(row - 1))
		g.dates.Anchor(g.times.at(row))
	}
	return sameDay || !sameInterval
}

// told returns the step in the unit of the time column, or the largest that suits the dates.
func (g *grid) told(unit, source string) step {
	s := step{size: g.step, doubt: g.doubt, unit: unit, source: source}
	switch {
	case g.months:
		s.unit = "month"
	case g.dates != nil:
		s.unit = "s"
		for _, larger := range []string{"hour", "day"} {
			if math.Mod(g.step, secondsIn[larger]) == 0 {
				s.size, s.unit = g.step/secondsIn[larger], larger
			}
		}
	}
	return s
}

// clock returns the clock for these times. Where they show no step, it follows d.
func (g *grid) clock(d *description, every int) clock {
	c := clock{times: g.times, dates: g.dates, step: g.step, months: g.months}
	if c.step > 0 {
		return c
	}
	if c.step = d.step / float64(every); c.dates != nil {
		if c.months = d.timeUnit == "month"; !c.months {
			fallback := float64(stamp.Day)
			if c.dates.HasClock() {
				fallback = 1
			}
			if c.step *= cmp.Or(secondsIn[d.timeUnit], fallback); math.Mod(c.step, stamp.Day) != 0 {
				c.dates.ShowClock()
			}
		}
	}
	return c
}
