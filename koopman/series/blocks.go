package series

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
	"github.com/koopnode/koopnode/koopman/series/internal/stamp"
)

// A block is one variable, seen as a list of views with the same columns.
type block struct {
	ndarray.Variable
	views []view
}

func newBlock(v ndarray.Variable, along Axis, see func(*ndarray.Array, Axis) (view, error)) (block, error) {
	b := block{Variable: v}
	for i := range v.Arrays {
		view, err := see(&v.Arrays[i], along)
		if err != nil {
			return b, err
		}
		if b.views = append(b.views, view); view.columns != b.views[0].columns {
			return b, fmt.Errorf("cell %d has %s, but the first has %d; give all cells the same states, or set --time-along", i+1, count(view.columns, "column"), b.views[0].columns)
		}
	}
	return b, nil
}

// fits reports whether another block has the same trajectories and rows.
func (b block) fits(other block) bool { return b.exceeds(other, 0) }

// exceeds reports whether another block has the same trajectories, with some rows fewer.
func (b block) exceeds(other block, rows int) bool {
	if len(b.views) != len(other.views) {
		return false
	}
	for i, v := range b.views {
		if o := other.views[i]; v.trajectories != o.trajectories && o.trajectories != 1 || v.rows != o.rows+rows {
			return false
		}
	}
	return true
}

func (b block) isComplex() bool {
	return slices.ContainsFunc(b.views, func(v view) bool { return v.Imag != nil })
}

// An origin is the block and the column there that a column comes from.
type origin struct{ block, column int }

// An arrayReader reads blocks that lie side by side.
type arrayReader struct {
	*request
	columns
	blocks      []block
	origins     []origin
	time, label int // columns, or -1
	missing     missing
	out         *collector
}

// readBlocks reads blocks that fit the first. If named, the columns are called
// after their blocks. If timed, the last block holds the times.
func (r *request) readBlocks(blocks []block, named, timed bool, declared step, notes []string) (*Set, error) {
	a := &arrayReader{request: r, blocks: blocks, missing: newMissing(r.Missing)}
	a.named = named
	for k, b := range blocks {
		stem := b.Name
		if len(b.Axes) == 1 || strings.HasPrefix(path(stem), eachGroup) { // a column of a table goes by its own name
			_, stem = splitPath(b.Name)
		}
		width := b.views[0].columns
		for j := range width {
			var name string
			if width > 1 && a.named {
				name = stem + strconv.Itoa(j+1)
			} else if a.named || timed && k == len(blocks)-1 {
				name = stem
			}
			parts := []column{{name: name, unit: b.Unit, group: b.Name}}
			if b.isComplex() {
				parts = parts[0].parts()
			}
			for _, col := range parts {
				a.all, a.origins = append(a.all, col), append(a.origins, origin{k, j})
			}
		}
	}
	var err error
	if a.time = len(a.all) - 1; !timed {
		if a.time, err = a.findOne("--time", r.Time); err != nil {
			return nil, err
		}
	}
	if r.timesOnly {
		a.time = max(a.time, 0)
	}
	if a.label, err = a.findOne("--trajectory", r.Trajectory); err != nil {
		return nil, err
	}
	if r.Trajectory == "" && len(blocks[0].Axes) == 1 {
		a.label = slices.IndexFunc(a.all, func(col column) bool { return trajectoryName.MatchString(key(col.name)) })
	}
	p, err := r.plan(&a.columns, a.time, a.label)
	if err != nil {
		return nil, err
	}
	if err := p.setFrame(r, blocks[0].views[0].frame); err != nil {
		return nil, err
	}
	for _, i := range p.sources[:min(len(p.sources), len(p.states))] {
		if b := blocks[a.origins[i].block]; !blocks[0].fits(b) {
			return nil, fmt.Errorf("variable %s has one row fewer than %s; if it holds inputs, give --inputs %[1]s", show(b.Name), show(blocks[0].Name))
		}
	}
	p.notes = append(notes, p.notes...)
	a.out = newCollector(r, p, func(n int) string { return "row " + strconv.Itoa(n-1) })
	if a.time >= 0 {
		a.out.reading.Time = a.describe(a.time)
		a.out.keepTimes(a.describe(a.time), cmp.Or(a.all[a.time].unit, timeUnitOf(a.all[a.time].name)))
		if blocks[a.origins[a.time].block].views[0].Date != nil {
			a.out.dates = &stamp.Calendar{}
		}
	}
	if a.label >= 0 {
		a.out.reading.Trajectory = a.describe(a.label)
	}
	number := 0
	for k, v := range blocks[0].views {
		for i := range v.trajectories {
			if err := a.readTrajectory(k, i, number); err != nil {
				return nil, err
			}
			number++
		}
	}
	return a.out.finish(declared)
}

// readTrajectory reads trajectory i of view k, which has a number among all.
func (a *arrayReader) readTrajectory(k, i, number int) error {
	first := a.blocks[0].views
	several := len(first) > 1 || first[0].trajectories > 1
	var bad error
	at := func(row, column int) float64 {
		value := a.value(k, i, row, column)
		b := &a.blocks[a.origins[column].block]
		if row >= b.views[k].rows || math.IsNaN(value) && column != a.label && (b.Gaps || b.views[k].Date != nil) {
			return value
		}
		if a.missing.hasNumber(value) && column != a.label {
			return math.NaN()
		}
		if !finite(value) && bad == nil {
			bad = notFinite(arrayPlace(several, number, row, a.title(column)), value)
		}
		return value
	}
	track, label := -1, math.NaN()
	if a.label < 0 {
		track = a.out.newTrack(strconv.Itoa(number))
	}
	values := make([]float64, len(a.out.sources))
	add := func(row int, sources []int) {
		if !a.out.admit(track) {
			return
		}
		var time float64
		if a.time >= 0 {
			time = at(row, a.time)
		}
		for j, column := range sources {
			values[j] = at(row, column)
		}
		a.out.add(track, row+1, time, values[:len(sources)])
	}
	for row := 0; row < first[k].rows && bad == nil; row++ {
		if row%1024 == 0 && a.ctx.Err() != nil {
			return a.ctx.Err()
		}
		if a.label >= 0 && at(row, a.label) != label {
			label = at(row, a.label)
			name := spellTime(label)
			if several {
				name = strconv.Itoa(number) + ":" + name
			}
			track = a.out.trackOf(name)
		}
		if !a.RowByRow {
			add(row, a.out.sources)
			continue
		}
		for j := range a.out.sources {
			add(row, a.out.sources[j:j+1])
		}
	}
	return bad
}

// value returns a number of trajectory i of view k, or NaN past the end of inputs
// that are a row short.
func (a *arrayReader) value(k, i, row, column int) float64 {
	from := a.origins[column]
	v := &a.blocks[from.block].views[k]
	if row >= v.rows {
		return math.NaN()
	}
	data := v.Data[v.index(min(i, v.trajectories-1), row, from.column)*v.Size:]
	switch {
	case column == a.time && a.out.dates != nil && v.Date != nil:
		return a.seconds(v.Date(data))
	case a.all[column].part != imaginaryPart:
		return v.Decode(data)
	case v.Imag == nil: // MATLAB stores a cell as real where it can
		return 0
	}
	return v.Imag(data)
}

// seconds returns a date as a time of the calendar, or NaN if it is not there.
func (a *arrayReader) seconds(date time.Time, there bool) float64 {
	var buffer [40]byte
	if there {
		if seconds, ok := a.out.dates.Parse(stamp.AppendISO(buffer[:0], date)); ok {
			return seconds
		}
	}
	return math.NaN()
}
