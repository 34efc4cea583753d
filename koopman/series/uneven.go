package series

import (
	"math"
	"slices"
)

// This file decides when rows keep their own times, in place of a common step.

const (
	// evenWithin is the share of a step by which an interval may differ from it.
	// Clocks jitter by that much around samples that are taken evenly.
	evenWithin = 0.05
	// sameRate is the share by which the steps of two runs may differ.
	sameRate = 0.01
	// usefulPiece is the fewest rows that leave room for delays and a horizon.
	usefulPiece = 20
	// longestBridge is the most steps that missing rows may span within a run.
	longestBridge = 10
	// pauseFactor is how many times a long interval of uneven times makes a
	// pause, across which nothing can be learned.
	pauseFactor = 20
)

// mayBeUneven reports whether what the data is read for can take uneven times.
func (r *request) mayBeUneven() bool { return r.model == nil || r.model.Uneven }

// prefersUneven reports whether the data is read for a model in continuous time.
func (r *request) prefersUneven() bool { return r.model != nil && r.model.Uneven }

// A spread is how the intervals lie around a grid's step.
type spread struct {
	total, short, long int
	off                int     // intervals that count as a step but are not evenWithin it
	longestStreak      int     // of long intervals in a row
	low, high          float64 // of those that count as a step
	drift              float64 // how far their sum strays from that of even steps
}

func (g *grid) spread() spread {
	s := spread{low: math.Inf(1)}
	var sum, least, most float64
	streak, previous := 0, -1
	for row, d := range g.intervals() {
		s.total++
		if row != previous+1 || d > g.greatest {
			sum, least, most = 0, 0, 0
		}
		previous = row
		if d > g.greatest {
			s.long++
			streak++
			s.longestStreak = max(s.longestStreak, streak)
			continue
		}
		streak = 0
		if d < g.least {
			s.short++
			continue
		}
		if math.Abs(d-g.step) > evenWithin*g.step {
			s.off++
		}
		sum += d - g.mean
		least, most = min(least, sum), max(most, sum)
		s.low, s.high, s.drift = min(s.low, d), max(s.high, d), max(s.drift, most-least)
	}
	return s
}

// isUneven reports whether intervals differ by more than rounding, jitter and
// gaps explain. If strict, only rounding is allowed for.
func (g *grid) isUneven(s spread, strict bool) bool {
	const slowerRate = 5 // long intervals in a row, which are then no gaps
	// Too few intervals to show a rhythm are not explained by rounding and gaps at once.
	scattered := s.total < telling && s.off > 0 && s.long+s.short > 0
	if scattered || s.short > 1 || s.longestStreak >= slowerRate || g.ratesDiffer() || strict && s.short+s.long > 0 {
		return true
	}
	// Gaps are the exception. Where most intervals are gaps or off the step, there is no step.
	if !g.byCalendar() && 2*(s.long+s.off) > s.total && s.long > 1 {
		return true
	}
	width := s.high - s.low
	if g.byCalendar() || width <= 1e-9*g.step {
		return false
	}
	// Rounded times keep to an even grid, which need not be shown of a fine digit.
	if digit := 1.001 * g.resolution(); width <= 2*digit && (digit <= g.step/8 || s.drift <= 1.5*digit && width <= digit) {
		return false
	}
	return strict || s.off+s.short > s.total/100 || width > 2*sameRate*g.step && s.drift > g.step
}

// ratesDiffer reports whether some track keeps to a step of its own.
func (g *grid) ratesDiffer() bool {
	if len(g.tracks) < 2 {
		return false
	}
	for _, t := range g.tracks {
		var sum, steps, others float64
		low, high := math.Inf(1), 0.0
		for row := t.first + 1; row < t.first+t.rows; row++ {
			switch d := g.interval(row); {
			case d < g.least || d > g.greatest:
				others++
			case d > 0:
				sum, steps, low, high = sum+d, steps+1, min(low, d), max(high, d)
			}
		}
		if others > 1 && steps == 0 {
			return true
		}
		if steps > 2 && !g.byCalendar() && math.Abs(sum/steps-g.step) > sameRate*g.step+(high-low)/math.Sqrt(steps) {
			return true
		}
	}
	return false
}

// isComplete reports whether a row has all its values and its time.
func (c *collector) isComplete(row int) bool {
	return !slices.ContainsFunc(c.values.row(row), math.IsNaN) && (c.times == nil || !math.IsNaN(c.times.at(row)))
}

// needsBridges reports whether splitting at missing rows would leave all rows in
// pieces too short to use, or a tenth of them by more than a few splits.
func (c *collector) needsBridges(g *grid) bool {
	const fewSplits = 4
	complete := slices.Max(c.firstsEmpty) == 0 && (c.times == nil || g.gapless)
	if complete || !c.mayBeUneven() || c.InputsOnly || g.rounded {
		return false
	}
	split, bridged := c.pieces(g, 1), c.pieces(g, longestBridge)
	if c.prefersUneven() {
		return split.count > bridged.count
	}
	saved := split.shortRows - bridged.shortRows
	return saved > usefulPiece && (saved == split.rows || saved > split.rows/10 && split.count-bridged.count > fewSplits)
}

// A tally counts pieces and their rows. Short rows are those in pieces that were
// cut below a useful length.
type tally struct{ count, rows, shortRows int }

// pieces tallies what is left if runs are split where complete rows lie more than some steps apart.
func (c *collector) pieces(g *grid, steps int) (all tally) {
	every := c.every()
	for _, t := range c.tracks {
		previous, length, whole := -1, 0, true
		end := func() {
			all.count, all.rows = all.count+1, all.rows+length
			if length < usefulPiece && !whole {
				all.shortRows += length
			}
			length = 0
		}
		for row := t.first; row < t.first+t.rows; row += every {
			if !c.isComplete(row) {
				continue
			}
			apart := row-previous > steps*every
			if previous >= 0 && g.step > 0 {
				apart = apart || g.position(row)-g.position(previous) > float64(steps*every-1)*g.step+g.greatest
			}
			if previous >= 0 && apart {
				whole = false
				end()
			}
			previous = row
			length++
		}
		end()
	}
	return all
}

// keepOwnTimes removes the rows that are incomplete or thinned out, so that each
// row that is left stands at its own time. It returns how many were incomplete.
func (c *collector) keepOwnTimes(sh *sheet, g *grid) (incomplete int) {
	stride := sh.clock.step // from one row of the file to the next
	if c.times == nil {
		c.times, stride = newStore[float64](1), 1
		for _, t := range c.tracks {
			for k := range t.rows {
				c.times.add()[0] = float64(c.Rows.From + k)
			}
		}
		sh.clock.times, sh.clock.rowTime, g.times = c.times, sh.clock.step, c.times
	}
	c.keepRows(func(row, k int) bool {
		if k%sh.every != 0 {
			return false
		}
		if !c.isComplete(row) {
			incomplete++
			return false
		}
		return true
	})
	longest := (longestBridge + 0.5) * stride * float64(sh.every)
	if g.uneven {
		longest = pauseFactor * g.quantile(0.9)
	}
	g.step, g.least, g.greatest = stride, 0, longest
	sh.clock.step *= float64(sh.every)
	sh.every, sh.ownTimes, c.uneven = 1, true, true
	return incomplete
}
