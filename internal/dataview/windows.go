package dataview

import (
	"cmp"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/internal/cluster"
)

// A Layout says where forecasts lie over known data. Its fields are those of koopman.Trial.
type Layout struct{ Horizon, Warmup, Stride, Limit int }

// Windows are the forecasts of a Layout, with its zeros filled in.
type Windows struct {
	Layout
	Data    *View
	Count   int
	lengths []int
	starts  Index
}

// NewWindows lays out forecasts for a model with that many delays.
func NewWindows(v *View, l Layout, delays int) (*Windows, error) {
	if l.Warmup == 0 {
		var err error
		l.Warmup, err = v.History(delays)
		if err != nil {
			return nil, err
		}
	}
	longest := v.Longest()
	switch {
	case l.Horizon < 0 || l.Stride < 0:
		return nil, fmt.Errorf("a horizon of %d and a stride of %d: neither may be negative", l.Horizon, l.Stride)
	case l.Warmup <= delays:
		return nil, fmt.Errorf("the warm-up is %d rows, and the model's %d delays take %d; give at least that", l.Warmup, delays, delays+1)
	case longest <= l.Warmup:
		return nil, fmt.Errorf("too few rows: the longest trajectory has %d, and a forecast to compare takes %d; give more rows or a shorter warm-up", longest, l.Warmup+1)
	}
	l.Horizon = min(cmp.Or(l.Horizon, math.MaxInt), longest-l.Warmup)
	l.Stride = min(cmp.Or(l.Stride, l.Horizon), longest)
	w := &Windows{Layout: l, Data: v, lengths: v.Lengths()}
	w.starts = NewIndex(w.lengths, func(rows int) int { return cluster.Tasks(rows-l.Warmup, l.Stride) })
	w.Count = w.starts.Total()
	if l.Limit > 0 {
		w.Count = min(w.Count, l.Limit)
	}
	return w, nil
}

// At returns where window i lies: its trajectory, its last known row and its steps.
func (w *Windows) At(i int) (trajectory, last, steps int) {
	trajectory, k := w.starts.Locate(cluster.Evenly(i, w.Count, w.starts.Total()))
	last = w.Warmup - 1 + k*w.Stride
	return trajectory, last, min(w.Horizon, w.lengths[trajectory]-1-last)
}
