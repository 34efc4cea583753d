package series

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
)

// ReadTimes fills dst with the times of the rows of a trajectory from row first
// on, in the unit of [Set.TimeUnit]. They rise strictly. Times that a file gives
// as dates count from an origin of its own, so only their differences have a meaning.
func (s *Set) ReadTimes(trajectory, first int, dst []float64) error {
	if trajectory < 0 || trajectory >= s.Len() {
		return noTrajectory(trajectory, s.Len())
	}
	if err := s.checkRows(trajectory, s.lengths[trajectory], first, len(dst)*s.width()); err != nil {
		return err
	}
	r := s.runs[trajectory]
	stride, scale := r.step.in(s.timeUnit), r.scale(s.timeUnit)
	start := float64(r.index) * r.clock.step
	if r.clock.times != nil {
		start = r.clock.position(r.first)
	}
	for k := range dst {
		if r.ownTimes {
			dst[k] = scale * r.clock.position(r.first+(first+k)*r.every)
		} else {
			dst[k] = scale*start + float64(first+k)*stride
		}
	}
	return nil
}

// scale returns the length in a unit of one unit of the sheet's clock.
func (sh *sheet) scale(unit string) float64 {
	return sh.step.in(unit) / (sh.clock.step * float64(sh.every))
}

// WithTimes returns s with a time for each row of each trajectory, in place of
// those that it had. The times must rise. The step becomes their median interval,
// and the result is [Set.Uneven] unless all intervals are the same. The two Sets
// share their values.
func (s *Set) WithTimes(times ...[]float64) (*Set, error) {
	if len(times) != s.Len() {
		return nil, fmt.Errorf("series: times for %s, but the set has %d", count(len(times), "trajectory"), s.Len())
	}
	var intervals []float64
	for i, ts := range times {
		if len(ts) != s.lengths[i] {
			return nil, fmt.Errorf("series: trajectory %d has %s, but %s", i, count(s.lengths[i], "row"), count(len(ts), "time"))
		}
		for k, t := range ts {
			if !finite(t-ts[0]) || k > 0 && t <= ts[k-1] {
				return nil, fmt.Errorf("series: trajectory %d has the time %v in row %d; times must be finite and rise", i, t, k)
			}
			if k > 0 {
				intervals = append(intervals, t-ts[k-1])
			}
		}
	}
	out := &Set{description: s.description, runs: slices.Clone(s.runs)}
	out.uneven = false
	if n := len(intervals); n > 0 {
		const rounding = 1e-9 // of times that were summed in floating point
		slices.Sort(intervals)
		median := intervals[(n-1)/2]
		out.step, out.stepSource = shortest(median, rounding*median), "given"
		out.uneven = intervals[n-1]-intervals[0] > rounding*median
	}
	sheets := map[*sheet]*sheet{}
	for i, ts := range times {
		r := &out.runs[i]
		if sheets[r.sheet] == nil {
			timed := clock{times: filledStore(1, r.values.rows), step: out.step / float64(r.every)}
			sheets[r.sheet] = &sheet{values: r.values, every: r.every, clock: timed, step: step{size: out.step}, ownTimes: true}
		}
		r.sheet = sheets[r.sheet]
		for k, t := range ts {
			r.clock.times.row(r.first + k*r.every)[0] = t
		}
	}
	return out, nil
}

// A Schedule lists the times at which a trajectory is to be forecast.
type Schedule struct {
	// Ahead holds the times after the trajectory's last row, in the unit of
	// [Set.TimeUnit]. They are positive and rise.
	Ahead []float64
	// Stamps holds the same times as their file spells them.
	Stamps []string
}

// ReadSchedules reads the times at which to forecast, and returns a Schedule for
// each trajectory. The file is a list of times, or any table with a time column,
// on the same clock as s. If it has a trajectory column, labels pair its times
// with trajectories; else all share them. Of the pieces of a split trajectory
// only the last gets times. Of opts, the fields that concern time and spelling apply.
func (s *Set) ReadSchedules(ctx context.Context, opts Options, path string) ([]Schedule, error) {
	opts = Options{Time: opts.Time, Trajectory: opts.Trajectory, DateOrder: opts.DateOrder, Decimal: opts.Decimal, Encoding: opts.Encoding, Stdin: opts.Stdin}
	if err := opts.check([]string{path}); err != nil {
		return nil, err
	}
	if dates := s.runs[0].clock.dates; dates != nil && opts.DateOrder == "" {
		opts.DateOrder = orderNames[dates.Order]
	}
	r := new(description).request(ctx, opts, path)
	r.timesOnly = true
	listed, err := r.read(path)
	if err != nil {
		return nil, r.fail(err)
	}
	byLabel := map[string]int{}
	for i, run := range listed.runs {
		byLabel[run.label] = i
	}
	schedules := make([]Schedule, s.Len())
	for i := range schedules {
		if i+1 < s.Len() && s.Label(i+1) == s.Label(i) {
			continue
		}
		own, found := byLabel[s.Label(i)]
		if !found && listed.Len() > 1 {
			return nil, r.fail(fmt.Errorf("has no times for trajectory %s; add them, or list one set of times for all", show(s.Label(i))))
		}
		schedules[i], err = s.schedule(i, listed.runs[own], listed.lengths[own])
		if err != nil {
			return nil, r.fail(err)
		}
	}
	return schedules, nil
}

// schedule sets the n times of a list against the end of trajectory i.
func (s *Set) schedule(i int, list run, n int) (Schedule, error) {
	r, last := s.runs[i], s.lengths[i]-1
	own, other := &r.clock, &list.clock
	if (own.dates == nil) != (other.dates == nil) {
		return Schedule{}, fmt.Errorf("has times such as %s, but the data ends at %s; write both as dates or both as numbers", other.spell(list.first, 0, 0), s.Stamp(i, last))
	}
	end := float64(r.index+last*r.every) * own.step
	if own.times != nil {
		end = own.count(own.shownAt(r.first + last*r.every))
	}
	var out Schedule
	previous := 0.0
	for row := list.first; row < list.first+n; row++ {
		t, spelt := other.times.at(row), other.spell(row, 0, 0)
		if own.dates != nil {
			t = own.count(own.dates.From(other.dates, t))
		}
		ahead := (t - end) * r.scale(s.timeUnit)
		switch {
		case !finite(ahead):
			return out, fmt.Errorf("the time %s is too large; correct it", spelt)
		case ahead <= 0:
			return out, fmt.Errorf("the time %s is not after the end of trajectory %s, %s; list later times, or end the data sooner with --rows", spelt, show(s.Label(i)), s.Stamp(i, last))
		case ahead <= previous:
			return out, fmt.Errorf("the time %s is not after the one before it; sort the times, and list each once", spelt)
		}
		out.Ahead, out.Stamps, previous = append(out.Ahead, ahead), append(out.Stamps, spelt), ahead
	}
	return out, nil
}

// listTimes finishes a file that is read for its times alone, as they stand.
func (c *collector) listTimes() (*Set, error) {
	if c.times == nil {
		return nil, errors.New("has no times; list them in one column")
	}
	c.keepRows(func(row, _ int) bool { return !math.IsNaN(c.times.at(row)) })
	s, sh := &Set{}, &sheet{clock: clock{times: c.times, dates: c.dates}}
	for _, t := range c.tracks {
		if t.rows == 0 {
			return nil, fmt.Errorf("column %s has no times for trajectory %s; fill them in", show(c.timeName), show(t.label))
		}
		s.runs, s.lengths = append(s.runs, run{sheet: sh, label: t.label, first: t.first}), append(s.lengths, t.rows)
	}
	return s, nil
}

// suggestTime adds a note if data without times has a first or last state that could be the time.
func (s *Set) suggestTime(opts Options) {
	if s.reading.Time != "" || opts.Time != "" || len(opts.Columns) > 0 || len(s.states) < 2 || s.frame != nil || s.lengths[0] <= telling {
		return
	}
	for _, j := range []int{0, len(s.states) - 1} {
		way := "rises"
		switch {
		case s.alwaysMoves(j, 1):
		case j == 0 && s.alwaysMoves(j, -1) && s.isStraight(j): // a decay falls too
			way = "falls"
		default:
			continue
		}
		s.notes = append(s.notes, fmt.Sprintf("the state %s %s in every row; if it is a time or an index, give its column with --time", show(s.states[j]), way))
		return
	}
}

// isStraight reports whether a column changes as much in the last step of the first trajectory as in the first.
func (s *Set) isStraight(column int) bool {
	n := s.lengths[0]
	first, last := s.row(0, 1)[column]-s.row(0, 0)[column], s.row(0, n-1)[column]-s.row(0, n-2)[column]
	return math.Abs(last-first) <= evenWithin*math.Abs(first)
}

// alwaysMoves reports whether each change of a column has a sign.
func (s *Set) alwaysMoves(column int, sign float64) bool {
	for i, n := range s.lengths {
		for k := 1; k < n; k++ {
			if sign*s.row(i, k)[column] <= sign*s.row(i, k-1)[column] {
				return false
			}
		}
	}
	return true
}
