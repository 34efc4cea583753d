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
	clock  // its step is zero if no trajectory has two times
	tracks []track

	mean, doubt     float64 // the step before it was rounded, and the share by which it may be off
	least, greatest float64 // the intervals that count as one step
	rounded         bool    // whether the times are too coarse to show each step
	gapless         bool    // whether all intervals are known to count as one step
	uneven          bool    // whether the step is only a typical interval
}

// interval returns the time from the row before to this one, or NaN if either is empty.
func (g *grid) interval(row int) float64 {
	before, now := g.times.at(row-1), g.times.at(row)
	if g.byCalendar() {
		return g.count(now) - g.count(before)
	}
	return now - before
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
	const rowsPerRepeat = 20 // more repeats than one in these are no accident
	g := &grid{clock: clock{times: c.times, dates: c.dates}, tracks: c.tracks}
	if c.times == nil {
		return g, nil
	}
	c.putOldestFirst()
	c.undoClockChanges(g)
	s, err := c.surveyTimes(g)
	if err != nil || s.total == 0 {
		return g, err
	}
	if s.repeats == 0 {
		c.findCalendar(g, s.smallest)
	}
	if !g.byCalendar() && (s.repeats > 0 || !c.prefersUneven()) && c.isRounded(g, s.smallest, s.repeats > 0) {
		if s.repeats > 0 {
			g.measureTicks()
			c.note("the times are rounded until they repeat, and the rows taken as evenly spaced; if they belong to several trajectories, give --trajectory")
		} else {
			g.measure()
			c.note("the times are rounded, and the rows taken as evenly spaced; if rows are missing instead, give --dt %.6g", s.smallest)
		}
		return g, nil
	}
	if s.repeats > s.total/rowsPerRepeat {
		return nil, fmt.Errorf("%s: the time %s repeats; remove the double row, name the column that tells trajectories apart with --trajectory, or give --dt with --time none if the times are coarse",
			c.timePlace(s.firstRepeat), g.spell(s.firstRepeat, 0, 0))
	}
	if s.repeats > 0 {
		c.dropRepeats(g)
		c.findCalendar(g, s.smallest)
	}
	if g.week != 0 {
		c.useWorkingDays(g)
		return g, nil
	}
	return g, c.findStep(g)
}

// findStep sets the step of times that rise, or finds them uneven.
func (c *collector) findStep(g *grid) error {
	median := g.quantile(0.5)
	g.step = median
	var jitter float64
	for range 2 { // the mean of the intervals near the median is the better centre
		g.least, g.greatest = 0.4999*g.step, 1.5001*g.step
		if g.months {
			g.least, g.greatest = g.step, g.step
		}
		jitter = g.measure()
	}
	s := g.spread()
	g.gapless = s.long == 0 && s.total == g.times.rows-len(g.tracks)
	if c.mayBeUneven() && c.Step == 0 && g.isUneven(s, c.prefersUneven()) {
		g.step, g.doubt, g.uneven = shortest(median, 1e-6*median), 0, true
		return nil
	}
	if s.short > max(1, s.total/20) {
		remedy := "fit the model to uneven times, resample the data"
		if c.mayBeUneven() {
			remedy = "leave out --dt to keep each row's own time"
		}
		for row, d := range g.intervals() {
			if d < g.least {
				return fmt.Errorf("%s: the times are not evenly spaced: %d of %d intervals are far below the usual one; %s, or give --dt with --time none to take the rows as even",
					c.timePlace(row), s.short, s.total, remedy)
			}
		}
	}
	if jitter > evenWithin {
		c.note("the intervals differ from the step by up to %.0f%%; the rows are taken as evenly spaced", 100*jitter)
	}
	return nil
}

// quantile returns the interval that a share of a bounded sample of them does not
// exceed, or 0 if there are none.
func (g *grid) quantile(share float64) float64 {
	const most = 1 << 16
	total := g.times.rows
	sample := make([]float64, 0, min(total, 2*most))
	for row, d := range g.intervals() {
		// A multiplicative hash does not fall into step with regular gaps.
		if len(sample) == 0 || total <= most || uint64(uint32(row)*2654435761)*uint64(total)>>32 < most {
			sample = append(sample, d)
		}
	}
	if len(sample) == 0 {
		return 0
	}
	slices.Sort(sample)
	return sample[int(share*float64(len(sample)-1))]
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
	g.mean = mean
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

// told returns the step in the unit of the time column, or the largest that suits the dates.
func (g *grid) told(unit, source string) step {
	s := step{size: g.step, doubt: g.doubt, unit: unit, source: source}
	switch {
	case g.months:
		s.unit = "month"
	case g.week != 0:
		s.unit = workingDay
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

// settledClock returns the clock for these times. Where they show no step, it follows d.
func (g *grid) settledClock(d *description, every int) clock {
	c := g.clock
	if c.step > 0 {
		return c
	}
	c.step = d.step / float64(every)
	switch {
	case c.dates == nil:
	case d.timeUnit == "month":
		c.months = true
	case d.timeUnit == workingDay:
		c.week = stamp.MondayToFriday
	default:
		fallback := float64(stamp.Day)
		if c.dates.HasClock() {
			fallback = 1
		}
		c.step *= cmp.Or(secondsIn[d.timeUnit], fallback)
		if math.Mod(c.step, stamp.Day) != 0 {
			c.dates.ShowClock()
		}
	}
	return c
}
