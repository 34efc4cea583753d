package series

import (
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// readVariables reads a file of named arrays.
func (r *request) readVariables(vs variables) (*Set, error) {
	if strings.HasPrefix(path(r.Variable), eachGroup) {
		vs = vs.acrossGroups()
	}
	chosen, err := r.chooseVariables(vs)
	if err != nil {
		return nil, err
	}
	near := r.companions(vs, chosen[0])
	clock, timed := vs.find(r.Time)
	timed = timed && r.Time != ""
	if timed && !isSeries(clock) {
		return nil, fmt.Errorf("variable %s holds no times; name another with --time, or give the step with --dt", show(clock.Name))
	}
	if r.Time == "" {
		clock = near.clockOf(chosen)
	}
	var unused []string
	if r.Time == "" && clock.Name != "" && isGuessedTime(clock) && r.keepsModelStep() {
		unused, clock = []string{unusedTimes(clock.Name)}, ndarray.Variable{}
	}
	for _, v := range append(slices.Clone(chosen), clock) {
		if err := v.Load(); err != nil {
			return nil, unusable(v, err)
		}
	}
	times, hasTimes := timeBlock(clock)
	blocks, notes, err := r.arrange(chosen, times)
	if err != nil {
		return nil, err
	}
	hasTimes = hasTimes && blocks[0].fits(times)
	if hasTimes {
		blocks = append(blocks, times)
	} else if timed {
		return nil, fmt.Errorf("variable %s does not hold one time for each sample of %s; name another with --time, or give the step with --dt", show(clock.Name), show(blocks[0].Name))
	}
	var declared step
	if r.Time != none {
		declared = declaredStep(near)
	}
	// A lone variable's columns go by position, so that a model also fits other variables.
	named := len(chosen) > 1 || len(chosen[0].Axes) == 1 || slices.ContainsFunc(slices.Concat(r.Columns, r.Inputs), func(name string) bool {
		return strings.HasPrefix(key(name), key(chosen[0].Name))
	})
	return r.readBlocks(blocks, named, hasTimes, declared, append(notes, unused...))
}

// clockOf returns the first variable of times that is as long as some axis of the data.
func (vs variables) clockOf(data variables) ndarray.Variable {
	for _, v := range vs {
		if isSeries(v) && isTimeVariable(v) && !data.has(v) && slices.Contains(data[0].Arrays[0].Shape, slices.Max(append([]int{1}, v.Arrays[0].Shape...))) {
			return v
		}
	}
	return ndarray.Variable{}
}

// arrange turns variables so that they lie side by side, and beside any times.
func (r *request) arrange(chosen variables, times block) (blocks []block, notes []string, err error) {
	guide, width := times, 0
	for _, v := range chosen {
		b, note, err := r.orientBlock(v, guide)
		if err != nil {
			return nil, nil, fmt.Errorf("variable %s: %w", show(v.Name), err)
		}
		if len(blocks) > 0 && !guide.fits(b) && !guide.exceeds(b, 1) {
			return nil, nil, fmt.Errorf("variables %s and %s differ in length; give --variable arrays with the same samples", show(guide.Name), show(b.Name))
		}
		width += b.views[0].columns
		if width > limit.Columns {
			return nil, nil, limit.ErrColumns
		}
		blocks, notes = append(blocks, b), append(notes, note...)
		guide = blocks[0]
	}
	return blocks, notes, nil
}

// timeBlock sees a variable as a column of times, if it is one.
func timeBlock(v ndarray.Variable) (block, bool) {
	for _, along := range []Axis{AlongRows, AlongColumns} {
		if b, err := newBlock(v, along, newView); err == nil && len(b.views) > 0 && b.views[0].columns == 1 {
			return b, true
		}
	}
	return block{}, false
}

// orientBlock turns a variable so that it fits a guide, or has a row fewer as inputs
// may, or else by its own shape.
func (r *request) orientBlock(v ndarray.Variable, guide block) (block, []string, error) {
	first := &v.Arrays[0]
	// A file that names its axes tells a field from a list of trajectories.
	isField := len(first.Shape) > 2 && len(v.Axes) == len(first.Shape) && guide.IsAxis && v.Axes[0] == guide.Axes[0]
	framed, see := isField || r.readsFrames(first), newView
	switch {
	case framed:
		see = frameView
	case r.isSignal(first):
		see = signalView
	}
	for fewer := 0; fewer <= 1 && r.TimeAlong == ""; fewer++ {
		for _, along := range []Axis{AlongRows, AlongColumns} {
			if b, err := newBlock(v, along, see); err == nil && (fewer == 0 && b.fits(guide) || guide.exceeds(b, fewer)) {
				return b, nil, nil
			}
		}
	}
	if framed || r.isSignal(first) {
		b, err := newBlock(v, r.TimeAlong, see)
		return b, nil, err
	}
	along, notes, err := r.orientArrays(v.Arrays)
	if err != nil {
		return block{}, nil, err
	}
	b, err := newBlock(v, along, see)
	return b, notes, err
}
