package series

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A collector gathers the rows of one file and cuts them into trajectories.
// Until then, NaN stands for an empty value or time.
type collector struct {
	*request
	*plan
	values *store[float64]
	filled []int // values that are not empty, for each source

	times    *store[float64] // nil without a time column
	shown    *store[float64] // the times as the file has them, if clocks were changed
	places   *store[int32]   // where the rows with times came from
	dates    *stamp.Calendar // nil unless the times are dates
	timeName string
	place    func(int) string

	tracks      []track
	byLabel     map[string]int
	owners      *store[int32] // each row's track; nil while each track's rows are adjacent
	latest      int           // the track of the latest row
	firstsEmpty []int         // for each source, the place of its first empty value
}

// A track is a trajectory as the file has it, before gaps split it.
type track struct {
	label       string
	seen        int // rows in the file
	first, rows int // those that were kept
}

func newCollector(r *request, p *plan, place func(int) string) *collector {
	return &collector{
		request: r, plan: p, place: place, values: newStore[float64](max(1, p.width())),
		filled: make([]int, p.width()), firstsEmpty: make([]int, p.width()), byLabel: map[string]int{},
	}
}

// keepTimes makes the collector store a time for each row.
func (c *collector) keepTimes(name, unit string) {
	c.times, c.places = newStore[float64](1), newStore[int32](1)
	c.timeName, c.timeUnit = name, plainTimeUnit(unit)
}

func (c *collector) newTrack(label string) int {
	c.tracks = append(c.tracks, track{label: label})
	return len(c.tracks) - 1
}

func (c *collector) trackOf(label string) int {
	id, ok := c.byLabel[label]
	if !ok {
		id = c.newTrack(label)
		c.byLabel[label] = id
	}
	return id
}

// admit counts a row of a track and reports whether Rows keeps it.
func (c *collector) admit(id int) bool {
	c.tracks[id].seen++
	return c.Rows.holds(c.tracks[id].seen - 1)
}

// add stores a row that was admitted.
func (c *collector) add(id, place int, time float64, values []float64) {
	if id < c.latest && c.owners == nil {
		c.owners = newStore[int32](1)
		for owner, t := range c.tracks {
			for range t.rows {
				c.owners.add()[0] = int32(owner)
			}
		}
	}
	if c.owners != nil {
		c.owners.add()[0] = int32(id)
	}
	c.latest = id
	c.tracks[id].rows++
	copy(c.values.add(), values)
	for j, v := range values {
		if !math.IsNaN(v) {
			c.filled[j]++
		} else if c.firstsEmpty[j] == 0 {
			c.firstsEmpty[j] = place
		}
	}
	if c.times != nil {
		c.times.add()[0], c.places.add()[0] = time, int32(place)
	}
}

func (c *collector) note(format string, args ...any) {
	c.notes = append(c.notes, fmt.Sprintf(format, args...))
}

// finish returns the trajectories. A step that the file declares may be given.
func (c *collector) finish(declared step) (*Set, error) {
	if c.values.rows == 0 {
		longest := 0
		for _, t := range c.tracks {
			longest = max(longest, t.seen)
		}
		return nil, c.noRows(longest)
	}
	if c.values.rows > math.MaxInt32 {
		return nil, fmt.Errorf("has more than the limit of %d rows; split it, or stream it from a plain .npy file", math.MaxInt32)
	}
	c.group()
	if c.timesOnly {
		return c.listTimes()
	}
	c.noteIdle(&c.description, c.dates != nil)
	c.reading.Format = c.format
	if c.frame != nil {
		c.fillMask()
	} else {
		c.dropEmptyColumns()
	}
	if c.RowByRow {
		c.spreadTimes()
	}
	g, err := c.findGrid()
	if err != nil {
		return nil, err
	}
	if c.keepsModelStep() && declared.size > 0 {
		if g.step == 0 && c.Step == 0 && !declared.agrees(c.model.Step/float64(c.every()), "") {
			c.note("the step of %s %s is not used, since the model was fitted without it", spellStep(declared.size, declared.unit), declared.source)
		}
		declared = step{}
	}
	if g.step > 0 {
		declared = g.told(c.timeUnit, "from "+show(c.reading.Time))
	}
	sh := &sheet{values: c.values, every: c.every()}
	if err := c.settleStep(&c.description, declared, c.dates != nil); err != nil {
		return nil, err
	}
	sh.clock, sh.step = g.settledClock(&c.description, sh.every), step{size: c.step, unit: c.timeUnit}
	c.holdLastInputs()
	return c.cut(sh, g)
}

func (r *request) noRows(longest int) error {
	if longest == 0 {
		return errors.New("has no rows of numbers; check that it was saved completely")
	}
	return fmt.Errorf("--rows %v starts past its %s; give a range within 0:%d", r.Rows, count(longest, "row"), longest)
}

// group makes the rows of each track adjacent, in place and keeping their order.
func (c *collector) group() {
	next, first := make([]int32, len(c.tracks)), 0
	for id := range c.tracks {
		c.tracks[id].first, next[id] = first, int32(first)
		first += c.tracks[id].rows
	}
	if c.owners == nil {
		return
	}
	targets := c.owners
	for i := range targets.rows {
		id := targets.at(i)
		targets.row(i)[0] = next[id]
		next[id]++
	}
	for i := range targets.rows {
		for j := int(targets.at(i)); j != i; j = int(targets.at(i)) {
			targets.swap(i, j)
			if c.values.swap(i, j); c.times != nil {
				c.times.swap(i, j)
				c.places.swap(i, j)
			}
		}
	}
}

// dropEmptyColumns removes states that nobody asked for and that have at most
// one value, such as a setting noted beside the first row.
func (c *collector) dropEmptyColumns() {
	if c.RowByRow || c.guessed == 0 || c.pairs != nil {
		return
	}
	least := min(2, slices.Max(c.filled[:c.guessed]))
	var keep []int
	var dropped []string
	for j, n := range c.filled {
		if j >= c.guessed || n >= least {
			keep = append(keep, j)
		} else {
			dropped = append(dropped, c.states[j])
		}
	}
	if dropped == nil {
		return
	}
	c.note("left out %s with at most one number: %s", count(len(dropped), "column"), list(dropped))
	c.values.narrow(keep)
	c.states = pick(c.states, keep[:len(keep)-len(c.inputs)])
	c.units, c.firstsEmpty = pick(c.units, keep), pick(c.firstsEmpty, keep)
}

func pick[T any](all []T, indices []int) []T {
	picked := make([]T, len(indices))
	for k, i := range indices {
		picked[k] = all[i]
	}
	return picked
}

func countFunc[T any](all []T, holds func(T) bool) (n int) {
	for _, v := range all {
		if holds(v) {
			n++
		}
	}
	return n
}
