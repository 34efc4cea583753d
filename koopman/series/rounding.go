package series

import (
	"cmp"
	"math"
	"strconv"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// This file tells times that were rounded from times that are uneven.

// A pace is how many rows apart one kind of interval recurs.
type pace struct{ last, least, most, n int }

// isRounded recognises times written with too few digits to show each step: their
// intervals take two values one last digit apart, and each recurs at an even pace.
// It then sets the bounds of a step.
func (c *collector) isRounded(g *grid, digit float64, repeats bool) bool {
	decades := math.Log10(digit)
	isDigit := math.Abs(decades-math.Round(decades)) < 1e-3 || g.dates != nil && (digit == 60 || repeats && (digit == 3600 || digit == stamp.Day))
	if !isDigit || !repeats && math.Abs(c.Step-digit) < 1e-3*digit {
		return false
	}
	lower := 1.0 // the shorter interval, in digits
	if repeats {
		lower = 0
	}
	paces, ok := g.paces(digit, lower)
	if !ok || paces[0].most == 1 && paces[1].most == 1 { // one rate, and then another
		return false
	}
	exact := true
	for _, p := range paces {
		if p.n < 3 || p.most-p.least > max(2, p.least/2) || !repeats && p.most-p.least > 2 {
			return false
		}
		exact = exact && (p.most == p.least || p.least == 1 && p.n > paces[0].n+paces[1].n-p.n)
	}
	// An exact rhythm is also that of interleaved trajectories, or of a logger that drops every n-th row.
	if exact && c.Step == 0 {
		if repeats && c.isInterleaved(g, paces[1].most) || !repeats && (paces[1].least > 8 || c.jumpsWithTime(g, 1.5*digit)) {
			return false
		}
	}
	g.least, g.greatest, g.rounded = (lower-0.5)*digit, (lower+1.5)*digit, true
	return true
}

// paces returns the paces of the intervals of lower and of lower+1 digits, and
// whether all others are gaps.
func (g *grid) paces(digit, lower float64) (paces [2]pace, ok bool) {
	previous := -1
	for row, d := range g.intervals() {
		kind := math.Round(d/digit) - lower
		if row != previous+1 || kind > 1 {
			paces[0].last, paces[1].last = 0, 0
		}
		previous = row
		if kind > 1 {
			continue
		}
		if math.Abs(d/digit-lower-kind) > 0.01 {
			return paces, false
		}
		p := &paces[int(kind)]
		if p.last > 0 {
			p.least, p.most, p.n = min(cmp.Or(p.least, row), row-p.last), max(p.most, row-p.last), p.n+1
		}
		p.last = row
	}
	return paces, true
}

// change returns how far the values of two rows lie apart.
func (c *collector) change(row, other int) (sum float64) {
	for j, v := range c.values.row(row) {
		if d := math.Abs(v - c.values.row(other)[j]); finite(d) {
			sum += d
		}
	}
	return sum
}

// isInterleaved reports whether n trajectories take turns: a row is then much
// more like the row n above it than like its neighbour.
func (c *collector) isInterleaved(g *grid, n int) bool {
	var near, far float64
	for row := range g.intervals() {
		if row >= n {
			near, far = near+c.change(row, row-1), far+c.change(row, row-n)
		}
	}
	return far <= 0.8*near
}

// jumpsWithTime reports whether values change more over intervals above a bound
// than over the others: twice as much if rows are missing, alike if times are rounded.
func (c *collector) jumpsWithTime(g *grid, bound float64) bool {
	var sums, counts [2]float64
	for row, d := range g.intervals() {
		kind := 0
		if d > bound {
			kind = 1
		}
		sums[kind] += c.change(row, row-1)
		counts[kind]++
	}
	return sums[1]/counts[1] > 1.5*sums[0]/counts[0]
}

// measureTicks sets the step of times that repeat. Only the rows at which the
// time ticks on are known to the step, so it counts from one of them to the next.
func (g *grid) measureTicks() {
	var span, rows float64
	tick, previous := -1, -1
	for row, d := range g.intervals() {
		if row != previous+1 || d > g.greatest {
			tick = -1
		}
		previous = row
		if d == 0 || d > g.greatest {
			continue
		}
		if tick >= 0 {
			span, rows = span+d, rows+float64(row-tick)
		}
		tick = row
	}
	g.doubt = 1 / rows
	g.step = shortest(span/rows, min(g.doubt/2, 0.005)*span/rows)
}

// resolution returns the size of the last digit to which the times are written.
func (g *grid) resolution() float64 {
	const sampled = 2000
	stride := 1 + g.times.rows/sampled | 1 // odd, so as not to meet only round times
	finest, digits, largest := math.Inf(1), 0, 0.0
	single, minutes, days := true, true, true
	for row := 0; row < g.times.rows; row += stride {
		t := math.Abs(g.times.at(row))
		if !(t > 0) {
			continue
		}
		// Fourteen digits hide the error of sums such as 0.1 + 0.2.
		mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(t, 'e', 13, 64), "e")
		decade, _ := strconv.Atoi(exponent)
		n := len(strings.TrimRight(mantissa, "0")) - 1
		finest, digits, largest = min(finest, math.Pow10(decade+1-n)), max(digits, n), max(largest, t)
		single = single && t == float64(float32(t))
		minutes, days = minutes && math.Mod(t, 60) == 0, days && math.Mod(t, stamp.Day) == 0
	}
	switch {
	case largest == 0:
		return 0
	case g.dates != nil && days:
		return stamp.Day
	case g.dates != nil && minutes:
		return 60
	case g.dates != nil:
		return finest
	case single:
		finest = max(finest, largest/(1<<23))
	}
	return max(finest, math.Pow10(int(math.Floor(math.Log10(largest)))+1-digits))
}
