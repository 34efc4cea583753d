package odeint

import (
	"math"
	"slices"
)

// jumps are the times at which the derivative may be discontinuous, in
// increasing order and without repeats.
type jumps []float64

func (j jumps) has(t float64) bool {
	_, found := slices.BinarySearch(j, t)
	return found
}

// beside returns t, or if it is a jump a time just off it on the side of toward,
// where the derivative has its limit from that side. The few units of rounding
// allow for a system that computes its switching time by another formula.
func (j jumps) beside(t, toward float64) float64 {
	if len(j) == 0 || !j.has(t) {
		return t
	}
	nudge := min(max(4*epsilon*math.Abs(t), 1e-300), math.Abs(toward-t)/2)
	return t + math.Copysign(nudge, toward-t)
}

// stageTime returns the time of the stage at c in the step from t to t1.
func (j jumps) stageTime(t, t1, c float64) float64 {
	at := stageTime(t, t1, c)
	if at == t1 {
		return j.beside(at, t)
	}
	return j.beside(at, t1)
}

// next returns the first jump strictly between t and end, or else end.
func (j jumps) next(t, end float64) float64 {
	i, found := slices.BinarySearch(j, t)
	if end < t {
		if i > 0 {
			return max(j[i-1], end)
		}
		return end
	}
	if found {
		i++
	}
	if i < len(j) {
		return min(j[i], end)
	}
	return end
}

// splitGrid cuts the march's equal steps at the jumps, and keeps the new grid in buf.
func (m *march) splitGrid(j jumps, buf *[]float64) {
	if j.next(m.start, m.end) == m.end {
		return
	}
	// A jump this close to the end of a step replaces it, and leaves no sliver.
	sliver := 1e-9 * math.Abs(m.end-m.start) / float64(m.steps)
	grid := append((*buf)[:0], m.start)
	for i := 1; i <= m.steps; i++ {
		t := m.gridTime(i)
		last := grid[len(grid)-1]
		for jump := j.next(last, m.end); jump != m.end && (m.before(jump, t) || math.Abs(jump-t) <= sliver); jump = j.next(last, m.end) {
			last = jump
			grid = append(grid, jump)
		}
		if i == m.steps || math.Abs(last-t) > sliver {
			grid = append(grid, t)
		}
	}
	*buf, m.grid, m.steps = grid, grid, len(grid)-1
}
