package series

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// variables are the arrays of a .mat or .npz file.
type variables []ndarray.Variable

// find returns the variable with a name, in any letter case if none has it exactly.
func (vs variables) find(name string) (ndarray.Variable, bool) {
	name = strings.TrimSpace(name)
	i := slices.IndexFunc(vs, func(v ndarray.Variable) bool { return v.Name == name })
	if i < 0 {
		i = slices.IndexFunc(vs, func(v ndarray.Variable) bool { return strings.EqualFold(v.Name, name) })
	}
	if i < 0 {
		return ndarray.Variable{}, false
	}
	return vs[i], true
}

func (vs variables) names() string {
	names := make([]string, len(vs))
	for i, v := range vs {
		names[i] = v.Name
	}
	return list(names)
}

// isSeries reports whether a variable holds more than single numbers.
func isSeries(v ndarray.Variable) bool {
	return v.Err == nil && slices.ContainsFunc(v.Arrays, func(a ndarray.Array) bool { return len(a.Data) > a.Size })
}

func isTimeVariable(v ndarray.Variable) bool {
	name := v.Name[strings.LastIndexByte(v.Name, '.')+1:]
	return name != "T" && timeName.MatchString(key(name))
}

// chooseVariables returns the variables that hold the states and inputs.
func (r *request) chooseVariables(vs variables) (variables, error) {
	usable := variables(slices.DeleteFunc(slices.Clone(vs), func(v ndarray.Variable) bool { return !isSeries(v) }))
	var chosen variables
	if r.Variable != "" {
		for name := range strings.SplitSeq(r.Variable, ",") {
			v, ok := vs.find(name)
			switch {
			case !ok:
				return nil, fmt.Errorf("no variable %s; give --variable one of %s", show(name), vs.names())
			case v.Err != nil:
				return nil, fmt.Errorf("variable %s %w", show(v.Name), v.Err)
			case len(v.Arrays) == 0:
				return nil, fmt.Errorf("variable %s is empty; name another with --variable", show(v.Name))
			}
			chosen = append(chosen, v)
		}
		return chosen.with(r.inputVariables(usable)), nil
	}
	data := variables(slices.DeleteFunc(slices.Clone(usable), func(v ndarray.Variable) bool {
		return isTimeVariable(v) || strings.EqualFold(v.Name, r.Time)
	}))
	if r.timesOnly && len(data) < len(usable) {
		return slices.DeleteFunc(usable, func(v ndarray.Variable) bool { _, isData := data.find(v.Name); return isData })[:1], nil
	}
	if len(data) == 0 {
		if i := slices.IndexFunc(vs, func(v ndarray.Variable) bool { return v.Err != nil }); i >= 0 {
			return nil, fmt.Errorf("variable %s %w", show(vs[i].Name), vs[i].Err)
		}
		return nil, errors.New("holds no array of numbers; save one with a sample in each row")
	}
	if len(data) == 1 {
		return data, nil
	}
	if inputs := r.inputVariables(data); len(inputs) == len(data)-1 && len(r.Columns) == 0 && !r.InputsOnly {
		all := inputs.with(data) // the one that is left holds the states
		return all[len(inputs):].with(inputs), nil
	}
	chosen = r.variablesAsColumns(usable)
	if chosen == nil {
		return nil, fmt.Errorf("holds several arrays (%s); choose one with --variable, or several joined by commas", data.names())
	}
	return chosen, nil
}

// with returns vs and then those of others that it lacks.
func (vs variables) with(others variables) variables {
	all := slices.Clone(vs)
	for _, v := range others {
		if !slices.ContainsFunc(all, func(have ndarray.Variable) bool { return have.Name == v.Name }) {
			all = append(all, v)
		}
	}
	return all
}

// holding returns the variable that has a name, or that has a column of that name.
func (vs variables) holding(name string) (ndarray.Variable, bool) {
	whole := strings.TrimSuffix(strings.TrimSuffix(name, realPart), imaginaryPart)
	for _, stem := range []string{name, whole, strings.TrimRight(whole, "0123456789")} {
		if v, ok := vs.find(stem); ok {
			return v, true
		}
	}
	return ndarray.Variable{}, false
}

// inputVariables returns the variables that --inputs names.
func (r *request) inputVariables(usable variables) (found variables) {
	for _, name := range r.Inputs {
		if v, ok := usable.holding(name); ok {
			found = found.with(variables{v})
		}
	}
	return found
}

// variablesAsColumns returns the variables that the flags or Match name as
// columns, or nil unless they all are.
func (r *request) variablesAsColumns(usable variables) (chosen variables) {
	states, inputs := r.Columns, r.Inputs
	if r.Match != nil && len(states) == 0 {
		states = r.Match.States
	}
	if r.Match != nil && len(inputs) == 0 {
		inputs = r.Match.Inputs
	}
	if r.InputsOnly {
		states = nil
	} else if len(states) == 0 {
		return nil
	}
	for _, name := range slices.Concat(states, inputs) {
		v, ok := usable.holding(name)
		if !ok {
			return nil
		}
		chosen = chosen.with(variables{v})
	}
	return chosen
}

// readVariables reads the arrays of a .mat or .npz file.
func (r *request) readVariables(vs variables) (*Set, error) {
	chosen, err := r.chooseVariables(vs)
	if err != nil {
		return nil, err
	}
	clock, timed := vs.find(r.Time)
	if timed = timed && r.Time != ""; timed && !isSeries(clock) {
		return nil, fmt.Errorf("variable %s holds no times; name another with --time, or give the step with --dt", show(clock.Name))
	}
	if i := slices.IndexFunc(vs, func(v ndarray.Variable) bool {
		_, isData := chosen.find(v.Name)
		return r.Time == "" && !isData && isSeries(v) && isTimeVariable(v)
	}); i >= 0 {
		clock = vs[i]
	}
	times, hasTimes := timeBlock(clock)

	var blocks []block
	var notes []string
	width := 0
	for _, v := range chosen {
		guide := times
		if len(blocks) > 0 {
			guide = blocks[0]
		}
		b, note, err := r.orientBlock(v, guide)
		if err != nil {
			return nil, fmt.Errorf("variable %s: %w", show(v.Name), err)
		}
		if len(blocks) > 0 && !blocks[0].fits(b) && !blocks[0].exceeds(b, 1) {
			return nil, fmt.Errorf("variables %s and %s differ in length; give --variable arrays with the same samples", show(blocks[0].name), show(b.name))
		}
		if width += b.views[0].columns; width > limit.Columns {
			return nil, limit.ErrColumns
		}
		blocks, notes = append(blocks, b), append(notes, note...)
	}
	if hasTimes = hasTimes && blocks[0].fits(times); hasTimes {
		blocks = append(blocks, times)
	} else if timed {
		return nil, fmt.Errorf("variable %s does not hold one time for each sample of %s; name another with --time, or give the step with --dt", show(clock.Name), show(blocks[0].name))
	}
	var declared step
	if v, ok := vs.find("dt"); ok && r.Time != none && len(v.Arrays) == 1 && len(v.Arrays[0].Data) == v.Arrays[0].Size {
		if size := v.Arrays[0].At(0); size > 0 && finite(size) {
			declared = step{size: size, source: "from variable " + v.Name}
		}
	}
	// A lone variable's columns go by position, so that a model also fits other variables.
	named := len(chosen) > 1 || slices.ContainsFunc(slices.Concat(r.Columns, r.Inputs), func(name string) bool {
		return strings.HasPrefix(key(name), key(chosen[0].Name))
	})
	return r.readBlocks(blocks, named, hasTimes, declared, notes)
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
	see := newView
	if r.readsFrames(&v.Arrays[0]) {
		see = frameView
	}
	for fewer := 0; fewer <= 1 && r.TimeAlong == ""; fewer++ {
		for _, along := range []Axis{AlongRows, AlongColumns} {
			if b, err := newBlock(v, along, see); err == nil && (fewer == 0 && b.fits(guide) || guide.exceeds(b, fewer)) {
				return b, nil, nil
			}
		}
	}
	if r.readsFrames(&v.Arrays[0]) {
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
