package series

import (
	"math"
	"slices"
)

// Bridged returns a copy of the last rows of each trajectory, at most so many. They
// reach back across gaps of up to ten steps, and so keep their own times. That lets a
// model with delays start soon after a gap. It returns nil if no gap is crossed.
func (e *Ends) Bridged(rows int) *Ends {
	s, loaded := e.Source.(*Set)
	if !loaded || s.uneven {
		return nil
	}
	sh := &sheet{values: newStore[float64](s.width()), every: 1, step: step{size: s.step}, ownTimes: true}
	sh.clock = clock{times: newStore[float64](1), step: s.step}
	out := &Set{description: s.description}
	out.lengths = nil
	for _, last := range e.pieces {
		kept := s.rowsBack(last, max(rows, 1))
		out.runs = append(out.runs, run{sheet: sh, label: s.Label(last), first: sh.values.rows})
		out.lengths = append(out.lengths, len(kept))
		out.uneven = out.uneven || len(kept) > s.lengths[last]
		for _, row := range slices.Backward(kept) {
			copy(sh.values.add(), row.values)
			sh.clock.times.add()[0] = -row.stepsBack * s.step
		}
	}
	if !out.uneven {
		return nil
	}
	return EndsOf(out)
}

// An earlierRow lies so many steps before the end of its trajectory.
type earlierRow struct {
	values    []float64
	stepsBack float64
}

// rowsBack returns at most so many rows, from the end of a piece back through the pieces that short gaps part from it.
func (s *Set) rowsBack(piece, most int) (rows []earlierRow) {
	back := 0.0
	for {
		for k := s.lengths[piece] - 1; k >= 0 && len(rows) < most; k-- {
			rows = append(rows, earlierRow{s.row(piece, k), back})
			back++
		}
		gap := s.stepsBefore(piece)
		if len(rows) == most || gap < 1 || gap > longestBridge {
			return rows
		}
		back += gap - 1
		piece--
	}
}

// stepsBefore returns the steps from the last row of the piece before to the first of
// this one. It returns 0 if that is another trajectory's, or the steps are not whole.
func (s *Set) stepsBefore(piece int) float64 {
	if piece == 0 || s.Label(piece-1) != s.Label(piece) || s.runs[piece-1].sheet != s.runs[piece].sheet {
		return 0
	}
	before, r := s.runs[piece-1], s.runs[piece]
	last := before.first + (s.lengths[piece-1]-1)*r.every
	stored := float64(r.first - last)
	if r.clock.times != nil {
		stored = (r.clock.position(r.first) - r.clock.position(last)) / r.clock.step
	}
	steps := stored / float64(r.every)
	if math.Abs(steps-math.Round(steps)) > 2*evenWithin { // the times at both ends may jitter
		return 0
	}
	return math.Round(steps)
}
