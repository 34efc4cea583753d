package series

import (
	"cmp"
	"fmt"
	"math"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// A block is one variable, seen as a list of views with the same columns.
type block struct {
	name  string
	views []view
}

func newBlock(v ndarray.Variable, along Axis) (block, error) {
	b := block{name: v.Name}
	for i := range v.Arrays {
		view, err := newView(&v.Arrays[i], along)
		if err != nil {
			return b, err
		}
		if b.views = append(b.views, view); view.columns != b.views[0].columns {
			return b, fmt.Errorf("cell %d has %s, but the first has %d; give all cells the same states, or set --time-along", i+1, count(view.columns, "column"), b.views[0].columns)
		}
	}
	return b, nil
}

// fits reports whether two blocks have the same trajectories and rows.
func (b block) fits(other block) bool {
	if len(b.views) != len(other.views) {
		return false
	}
	for i, v := range b.views {
		if o := other.views[i]; v.trajectories != o.trajectories && o.trajectories != 1 || v.rows != o.rows {
			return false
		}
	}
	return true
}

// An arrayReader reads blocks that lie side by side.
type arrayReader struct {
	*request
	columns
	blocks      []block
	origins     [][2]int // each column's block, and its column there
	time, label int      // columns, or -1
	missing     missing
	out         *collector
}

// readBlocks reads blocks that fit the first. If named, the columns are called
// after their blocks. If timed, the last block holds the times.
func (r *request) readBlocks(blocks []block, named, timed bool, declared step, notes []string) (*Set, error) {
	a := &arrayReader{request: r, blocks: blocks, missing: newMissing(r.Missing)}
	a.named = named
	for k, b := range blocks {
		width := b.views[0].columns
		for j := range width {
			var name string
			if width > 1 && a.named {
				name = b.name + strconv.Itoa(j+1)
			} else if a.named || timed && k == len(blocks)-1 {
				name = b.name
			}
			a.all, a.origins = append(a.all, column{name: name}), append(a.origins, [2]int{k, j})
		}
	}
	var err error
	if a.time = len(a.all) - 1; !timed {
		if a.time, err = a.findOne("--time", r.Time); err != nil {
			return nil, err
		}
	}
	if a.label, err = a.findOne("--trajectory", r.Trajectory); err != nil {
		return nil, err
	}
	p, err := r.plan(&a.columns, a.time, a.label)
	if err != nil {
		return nil, err
	}
	p.notes = append(notes, p.notes...)
	a.out = newCollector(r, p, func(n int) string { return "row " + strconv.Itoa(n-1) })
	if a.time >= 0 {
		a.out.keepTimes(cmp.Or(a.all[a.time].name, "column "+a.title(a.time)), timeUnitOf(a.all[a.time].name))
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
		v := &a.blocks[a.origins[column][0]].views[k]
		value := v.At(v.index(min(i, v.trajectories-1), row, a.origins[column][1]))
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
