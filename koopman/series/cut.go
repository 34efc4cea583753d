package series

import (
	"fmt"
	"math"
	"slices"
)

// cuts counts what splitting left out and where it split.
type cuts struct {
	empty, splits  int // rows with an empty value, and the splits that they made
	gaps, firstGap int // gaps in time, and the row after the first
}

// cut makes the trajectories. It splits the tracks at empty values and at gaps in
// time, unless their rows keep their own times.
func (c *collector) cut(sh *sheet, g *grid) (*Set, error) {
	s := &Set{runs: make([]run, 0, len(c.tracks))}
	var n cuts
	if g.uneven || c.needsBridges(g) {
		n.empty = c.keepOwnTimes(sh, g)
	}
	for _, t := range c.tracks {
		open, pieces := false, 0
		for k := range t.rows {
			row := t.first + k
			if k > 0 && g.breaksAt(row) {
				if n.gaps == 0 {
					n.firstGap = row
				}
				n.gaps++
				open, pieces = false, 0
			}
			if k%sh.every != 0 {
				continue
			}
			if !c.isComplete(row) {
				open = false
				n.empty++
				continue
			}
			if !open {
				n.splits += min(pieces, 1)
				open, pieces = true, pieces+1
				s.runs = append(s.runs, run{sheet: sh, label: t.label, first: row, index: c.Rows.From + k})
				c.lengths = append(c.lengths, 0)
			}
			c.lengths[len(c.lengths)-1]++
		}
	}
	if len(s.runs) == 0 {
		return nil, fmt.Errorf("every row has an empty value%s; choose columns that are filled together with --columns", c.firstEmpty())
	}
	c.noteCuts(n, g)
	c.reading.Gaps, c.reading.Incomplete = n.gaps, n.empty
	s.description = c.description
	return s, nil
}

func (c *collector) noteCuts(n cuts, g *grid) {
	switch {
	case n.empty > 0 && c.uneven:
		c.note("left out %s with an empty value%s", count(n.empty, "row"), c.firstEmpty())
	case n.empty > 0:
		c.note("left out %s with an empty value%s, making %s", count(n.empty, "row"), c.firstEmpty(), count(n.splits, "split"))
	}
	switch {
	case c.prefersUneven():
	case g.uneven:
		c.note("the times are uneven, so each row keeps its own; to take the rows as even, give --time none and --dt")
	case c.uneven:
		c.note("splitting where rows are missing would leave short pieces, so each row keeps its own time")
	}
	switch {
	case n.gaps > 0 && c.places == nil:
		c.note("split at %s", count(n.gaps, "long gap"))
	case n.gaps > 0:
		c.note("split at %s in time (first before %s)", count(n.gaps, "gap"), c.place(int(c.places.at(n.firstGap))))
	}
	if short := countFunc(c.tracks, func(t track) bool { return t.seen <= c.Rows.From }); short > 0 {
		c.note("--rows %v leaves nothing of %s", c.Rows, count(short, "trajectory"))
	}
	isLone := func(t track) bool { return t.seen == 1 }
	if lone := countFunc(c.tracks, isLone); lone > 0 && lone < len(c.tracks) {
		c.note("only one row in %s (first %s); check the labels", count(lone, "trajectory"), show(c.tracks[slices.IndexFunc(c.tracks, isLone)].label))
	}
}

func (c *collector) firstEmpty() string {
	first := -1
	for j, place := range c.firstsEmpty {
		if place > 0 && (first < 0 || place < c.firstsEmpty[first]) {
			first = j
		}
	}
	if first < 0 {
		return " in " + show(c.timeName)
	}
	return fmt.Sprintf(" (first at %s, in %s)", c.place(c.firstsEmpty[first]), show(slices.Concat(c.states, c.inputs)[first]))
}

// holdLastInputs fills in the inputs of a track's last row where all are empty.
// They would drive a step that the file does not hold, so many files leave them out.
func (c *collector) holdLastInputs() {
	states, held := len(c.states), false
	if states == 0 || len(c.inputs) == 0 {
		return
	}
	for _, t := range c.tracks {
		if t.rows < 2 {
			continue
		}
		last := c.values.row(t.first + t.rows - 1)
		if countFunc(last[states:], math.IsNaN) == len(c.inputs) && !slices.ContainsFunc(last[:states], math.IsNaN) {
			copy(last[states:], c.values.row(t.first + t.rows - 2)[states:])
			held = true
		}
	}
	if held {
		c.note("the inputs end one row before the states, so their last values are held")
	}
}
