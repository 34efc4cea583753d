package series

import (
	"cmp"
	"math"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A clock spells the times of a sheet's rows and of the rows that would follow.
type clock struct {
	times *store[float64] // nil without a time column
	shown *store[float64] // the times as the file has them, if clocks were changed
	dates *stamp.Calendar // nil when times are plain numbers
	step  float64         // between stored rows, in what the clock counts

	// A clock counts in the unit of its times, unless one of these is set.
	months  bool
	week    stamp.Week // the working days
	rowTime float64    // the time for each row, when the times are numbers of rows
}

func (c *clock) byCalendar() bool { return c.months || c.week != 0 }

// count returns a stored time in what the clock counts.
func (c *clock) count(t float64) float64 {
	switch {
	case math.IsNaN(t):
	case c.months:
		month, _ := c.dates.Month(t)
		return float64(month)
	case c.week != 0:
		return float64(c.dates.Workday(t, c.week))
	case c.rowTime > 0:
		return t * c.rowTime
	}
	return t
}

// position returns the time of a stored row in what the clock counts.
func (c *clock) position(row int) float64 { return c.count(c.times.at(row)) }

func (c *clock) shownAt(row int) float64 { return cmp.Or(c.shown, c.times).at(row) }

// spell returns the time that lies a number of steps after a stored row, which
// was row index of its trajectory in the file.
func (c *clock) spell(row, index, steps int) string {
	if c.times == nil {
		return c.tidy(float64(index+steps) * c.step)
	}
	t, ahead := c.shownAt(row), float64(steps)*c.step
	switch {
	case c.months:
		return c.dates.Format(c.dates.AddMonths(t, int(math.Round(ahead))))
	case c.week != 0 && steps > 0:
		return c.dates.Format(c.dates.AddWorkdays(t, int(math.Round(ahead)), c.week))
	case c.dates != nil:
		return c.dates.Format(t + ahead)
	case steps == 0 && c.rowTime == 0:
		return spellTime(t)
	}
	return c.tidy(c.count(t) + ahead)
}

// tidy spells a computed time without its rounding error: 0.3, not 0.30000000000000004.
func (c *clock) tidy(t float64) string {
	noise := 4e-16*math.Abs(t) + 1e-13*c.step
	if math.Abs(t) <= noise {
		return "0"
	}
	return spellTime(shortest(t, noise))
}

func spellTime(t float64) string {
	if size := math.Abs(t); size >= 1e-6 && size < 1e21 {
		return strconv.FormatFloat(t, 'f', -1, 64)
	}
	return formatFloat(t)
}

// shortest returns the number with the fewest digits within tolerance of v.
func shortest(v, tolerance float64) float64 {
	var buf [32]byte
	for digits := range 16 {
		rounded, err := strconv.ParseFloat(string(strconv.AppendFloat(buf[:0], v, 'e', digits, 64)), 64)
		if err == nil && math.Abs(rounded-v) <= tolerance {
			return rounded
		}
	}
	return v
}
