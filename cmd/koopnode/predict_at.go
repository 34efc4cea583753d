package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// A timetable says for each trajectory when it is forecast.
type timetable struct {
	ends *series.Ends
	// rows and parts lay so many times over each step, unless the times are listed.
	rows, parts int
	listed      []series.Schedule
	step        float64 // the model's
}

func (p *predictCommand) timetable(c *console, m *koopman.Model, data dataset) (t timetable, err error) {
	t = timetable{ends: series.EndsOf(data), rows: p.Steps * p.Substeps, parts: p.Substeps, step: m.Schema().TimeStep}
	if p.At != "" {
		t.listed, err = p.readSchedules(c, p.At, data)
	}
	if values := float64(p.Steps) * float64(p.Substeps) * float64(t.ends.Len()) * float64(len(data.StateNames())); values > mostValues {
		return t, fmt.Errorf("the forecasts would hold %.3g values, over the limit of %d; ask for fewer --steps or trajectories at a time", values, mostValues)
	}
	return t, err
}

// readSchedules returns the times that a file lists for each of the data's ends.
func (f *dataFlags) readSchedules(c *console, path string, data dataset) ([]series.Schedule, error) {
	set, loaded := data.(*series.Set)
	if !loaded {
		return nil, fmt.Errorf("the data is streamed, and has no clock to set the times of %s against; give only its last rows, in a smaller file", path)
	}
	o, err := f.options(c, nil)
	if err != nil {
		return nil, err
	}
	all, err := set.ReadSchedules(c.ctx, o, path)
	if err != nil && o.Time+o.Trajectory != "" { // the flags that name columns may be meant for the data alone
		o.Time, o.Trajectory = "", ""
		if plain, again := set.ReadSchedules(c.ctx, o, path); again == nil {
			all, err = plain, nil
		}
	}
	return slices.DeleteFunc(all, func(s series.Schedule) bool { return len(s.Ahead) == 0 }), err
}

// ahead returns trajectory i's times from its last row, in the model's steps.
func (t timetable) ahead(i int) []float64 {
	if t.listed != nil {
		steps := slices.Clone(t.listed[i].Ahead)
		for k := range steps {
			steps[k] /= t.step
		}
		return steps
	}
	steps := make([]float64, t.rows)
	for k := range steps {
		steps[k] = float64(k+1) / float64(t.parts)
	}
	return steps
}

// farthest returns the last time of all, to the nearest step.
func (t timetable) farthest() int {
	last := float64(t.rows / t.parts)
	for _, s := range t.listed {
		last = max(last, s.Ahead[len(s.Ahead)-1]/t.step)
	}
	return max(1, int(math.Round(min(last, math.MaxInt32))))
}

func (t timetable) stamp(i, k int) string {
	if t.listed != nil {
		return t.listed[i].Stamps[k]
	}
	return t.ends.Ahead(i, float64(k+1)/float64(t.parts))
}

// timed returns the timetable with its times listed. A model in continuous time
// needs that for data whose typical step, by which its stamps go on, is not its own.
func (t timetable) timed() timetable {
	if t.listed != nil {
		return t
	}
	listed := make([]series.Schedule, t.ends.Len())
	for i := range listed {
		for k, steps := range t.ahead(i) {
			listed[i].Ahead = append(listed[i].Ahead, steps*t.ends.TimeStep())
			listed[i].Stamps = append(listed[i].Stamps, t.stamp(i, k))
		}
	}
	t.listed = listed
	return t
}

// forecastAt forecasts at the listed times. Where inputs change at other times,
// it forecasts at those too, and leaves them out of the result.
func (p *predictCommand) forecastAt(c *console, m *koopman.Model, data dataset, t timetable) ([]koopman.Forecast, error) {
	q := koopman.Request{Mode: koopman.Mode(p.Mode)}
	for _, s := range t.listed {
		q.Times = append(q.Times, s.Ahead)
	}
	changes, err := p.timedInputs(c, m, data, t)
	if err != nil {
		return nil, err
	}
	if changes == nil {
		q.Future, err = p.future(c, m, t.ends, func(i int) int { return len(q.Times[i]) })
		if err != nil {
			return nil, err
		}
		return m.Predict(c.ctx, t.ends, q)
	}
	wanted := make([][]int, len(changes))
	for i, change := range changes {
		last, err := t.ends.Last(i, 1)
		if err != nil {
			return nil, err
		}
		var held *mat.Dense
		q.Times[i], held, wanted[i] = change.merge(q.Times[i], last.RawRowView(0)[len(data.StateNames()):])
		q.Future = append(q.Future, held)
	}
	forecasts, err := m.Predict(c.ctx, t.ends, q)
	for i := range forecasts {
		forecasts[i] = pickRows(forecasts[i], wanted[i])
	}
	return forecasts, err
}

// inputChanges are rows of inputs, and the times from which they are held.
type inputChanges struct {
	times  []float64
	values *mat.Dense
}

// sameTime is the share by which rounding may part two spellings of one time.
const sameTime = 1e-9

// timedInputs reads the future inputs, from --future or else from beside the times of --at.
// It returns nil if they have no times of their own.
func (p *predictCommand) timedInputs(c *console, m *koopman.Model, data dataset, t timetable) ([]inputChanges, error) {
	path, match := cmp.Or(p.Future, p.At), columnsOf(m)
	if path == "" || path == "-" || len(match.Inputs) == 0 {
		return nil, nil
	}
	schedules, err := p.readSchedules(c, path, data)
	if err != nil {
		return nil, nil //nolint:nilerr // the rows are then taken one by one, and errors are reported there
	}
	match.Uneven = true
	set, pairs, err := p.readAhead(c, path, match, t.ends)
	if err != nil {
		return nil, nil //nolint:nilerr // likewise
	}
	changes := make([]inputChanges, len(pairs))
	for i, own := range pairs {
		ahead, times := schedules[i].Ahead, make([]float64, set.Lengths()[own])
		if err := set.ReadTimes(own, 0, times); err != nil {
			return nil, err
		}
		// A lone column of inputs passes for a list of times, but does not span what its rows do.
		span := ahead[len(ahead)-1] - ahead[0]
		if len(times) != len(ahead) || math.Abs(times[len(times)-1]-times[0]-span) > 0.01*span {
			return nil, nil
		}
		changes[i] = inputChanges{ahead, set.Inputs(own)}
	}
	return changes, nil
}

// merge returns the asked times together with the changes before the last of
// them, the inputs that are held from each, and the rows of the asked times.
func (ch inputChanges) merge(asked, present []float64) (times []float64, inputs *mat.Dense, rows []int) {
	var held []float64
	next := 0
	for _, t := range asked {
		for ; next < len(ch.times) && ch.times[next] <= t*(1+sameTime); next++ {
			present = ch.values.RawRowView(next)
			if ch.times[next] < t*(1-sameTime) {
				times, held = append(times, ch.times[next]), append(held, present...)
			}
		}
		rows = append(rows, len(times))
		times, held = append(times, t), append(held, present...)
	}
	return times, mat.NewDense(len(times), len(present), held), rows
}

// pickRows returns a forecast at some of its rows, with its steps counted among those.
func pickRows(f koopman.Forecast, rows []int) koopman.Forecast {
	among := func(step int) int {
		if step == 0 {
			return 0
		}
		before, _ := slices.BinarySearch(rows, step-1)
		return before + 1
	}
	picked := koopman.Forecast{Diverged: among(f.Diverged), LeftRange: among(f.LeftRange)}
	if picked.Diverged > 0 {
		rows = rows[:picked.Diverged-1]
	}
	if len(rows) == 0 {
		return picked
	}
	picked.States = mat.NewDense(len(rows), f.States.RawMatrix().Cols, nil)
	if f.Widening != nil {
		picked.Widening = mat.NewVecDense(len(rows), nil)
	}
	for k, row := range rows {
		picked.States.SetRow(k, f.States.RawRowView(row))
		if f.Widening != nil {
			picked.Widening.SetVec(k, f.Widening.AtVec(row))
		}
	}
	return picked
}
