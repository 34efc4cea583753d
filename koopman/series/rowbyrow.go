package series

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// keepMonthColumns narrows a row-by-row plan to the twelve months if it has them
// all, because such tables often end in a column of yearly means.
func (p *plan) keepMonthColumns(c *columns) {
	var months []int
	for _, i := range p.sources {
		name := key(c.all[i].name)
		if len(months) < 12 && len(name) >= 3 && strings.HasPrefix(key(time.Month(len(months)+1).String()), name) {
			months = append(months, i)
		}
	}
	if len(months) == 12 && p.guessed > 12 {
		p.notes = append(p.notes, fmt.Sprintf("left out %s beside the months", count(p.guessed-12, "column")))
		p.sources = months
	}
}

// spreadTimes gives each value of a table read row by row its own time, in place
// of its row's. Twelve values to a year become calendar months.
func (c *collector) spreadTimes() {
	if c.times == nil {
		return
	}
	perRow, rowStep := len(c.sources), math.Inf(1)
	for _, d := range (&grid{clock: clock{times: c.times}, tracks: c.tracks}).intervals() {
		if d != 0 {
			rowStep = min(rowStep, math.Abs(d))
		}
	}
	yearly := c.dates == nil && c.timeUnit == "year" && perRow == 12
	for row := 0; yearly && row < c.times.rows; row++ {
		year := c.times.at(row)
		yearly = math.IsNaN(year) || year == math.Floor(year) && year >= 1 && year <= 9999
	}
	if yearly {
		c.dates = &stamp.Calendar{}
	} else if math.IsInf(rowStep, 1) || c.dates != nil && rowStep > 27*stamp.Day {
		c.times, c.dates = nil, nil // the rows have no one length to share out
		return
	} else if c.dates != nil && math.Mod(rowStep/float64(perRow), stamp.Day) != 0 {
		c.dates.ShowClock()
	}
	for _, t := range c.tracks {
		for k := range t.rows {
			at, j := &c.times.row(t.first + k)[0], (c.Rows.From+k)%perRow
			if yearly && !math.IsNaN(*at) {
				*at, _ = c.dates.Parse(fmt.Appendf(nil, "%04.0f-%02d", *at, j+1))
			} else {
				*at += rowStep * float64(j) / float64(perRow)
			}
		}
	}
}
