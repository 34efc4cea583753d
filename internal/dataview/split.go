package dataview

import (
	"fmt"
	"math"
	"slices"
)

// Select returns a view of the rows [first, end) that keep gives for each
// trajectory. A trajectory with no such rows is left out.
func (v *View) Select(keep func(trajectory, rows int) (first, end int)) *View {
	part := &View{origin: v.origin, order: v.order}
	for _, p := range v.pieces {
		for k := range p.count {
			first, end := keep(p.start+k, p.rows)
			if first < end {
				part.add(p.trajectory+k, p.first+first, end-first)
			}
		}
	}
	return part
}

// After returns the trajectories with up to `history` earlier rows of the source
// each, from which a forecast of their first rows can start.
func (v *View) After(history int) *View {
	longer := &View{origin: v.origin, order: v.order, pieces: slices.Clone(v.pieces)}
	for i, p := range v.pieces {
		lead := min(history, p.first)
		longer.pieces[i].first -= lead
		longer.pieces[i].rows += lead
	}
	return longer
}

const (
	// mostHeldOut bounds the held-out trajectories, past which more teach nothing.
	mostHeldOut = 100_000
	// Whole trajectories are held out if there are manyTrajectories, and none has
	// over 1/dominantShare of the rows. Otherwise the share would be far from the one asked for.
	manyTrajectories = 10
	dominantShare    = 8
)

// Split holds out a share of the data. Of many trajectories, none dominant, it
// takes whole ones, evenly spread. Otherwise it takes the last rows.
func (v *View) Split(share float64) (kept, held *View) {
	cuts, total := v.Lengths(), v.Rows()
	whole := len(cuts) >= manyTrajectories && v.Longest() <= total/dominantShare
	left := total - int(math.Round(share*float64(total)))
	share = min(share, mostHeldOut/float64(len(cuts)))
	for i, rows := range cuts {
		switch {
		case !whole:
			cuts[i] = min(rows, max(left, 0))
		case int(share*float64(i+1)) > int(share*float64(i)):
			cuts[i] = 0
		}
		left -= rows
	}
	kept = v.Select(func(i, _ int) (int, int) { return 0, cuts[i] })
	held = v.Select(func(i, rows int) (int, int) { return cuts[i], rows })
	return kept, held
}

// Rows counts the rows of all trajectories.
func (v *View) Rows() int { return v.Pairs(-1) }

// Pairs counts the pairs left by that many delays.
func (v *View) Pairs(delays int) (n int) {
	for _, p := range v.pieces {
		n += p.count * max(0, p.rows-1-delays)
	}
	return n
}

// TypicalRows is the length of the trajectory in which the median row lies.
func (v *View) TypicalRows() int {
	left := v.Rows() / 2
	for _, p := range slices.SortedFunc(slices.Values(v.pieces), func(a, b piece) int { return a.rows - b.rows }) {
		left -= p.count * p.rows
		if left < 0 {
			return p.rows
		}
	}
	return 0
}

// Match returns the view with the given columns. Data that has the same names
// is put in their order. Data with other names is taken as it stands, unless one
// of the names shows that its columns are in other places.
func (v *View) Match(states, inputs []string) (*View, error) {
	if v.states != len(states) || v.inputs != len(inputs) {
		return nil, fmt.Errorf("the data has %d states and %d inputs where the model has %d and %d; give the columns it was fitted to",
			v.states, v.inputs, len(states), len(inputs))
	}
	wanted, own := slices.Concat(states, inputs), v.names()
	if slices.Equal(wanted, own) {
		return v, nil
	}
	place := map[string]int{}
	for j, name := range own {
		place[name] = j
	}
	var order []int
	moved := -1
	for j, name := range wanted {
		at, found := place[name]
		if found && at != j && own[j] != name {
			moved = j
		}
		if found && (at < v.states) == (j < v.states) {
			order = append(order, at)
			delete(place, name)
		}
	}
	switch {
	case moved < 0:
		return v, nil
	case len(order) < len(wanted):
		return nil, fmt.Errorf("the data has the states %q and the inputs %q where the model has %q and %q, so %q is out of place; name the columns as the model does",
			own[:v.states], own[v.states:], states, inputs, wanted[moved])
	}
	for j := 0; v.order != nil && j < len(order); j++ {
		order[j] = v.order[order[j]]
	}
	return &View{origin: v.origin, pieces: v.pieces, order: order}, nil
}
