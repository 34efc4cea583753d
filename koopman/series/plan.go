package series

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A request is the Options for one file.
type request struct {
	Options
	ctx       context.Context
	model     *Schema      // Match as the caller gave it; later files match the first, too
	timesOnly bool         // whether the file is a list of times to forecast at
	name      string       // of the file
	format    string       // once it is known
	matched   string       // what Match stands for in messages
	earlier   *description // of the files before, if there are any
}

// A plan says which columns of a file become the states and inputs.
type plan struct {
	sources []int // the column of each state and then of each input
	guessed int   // how many of the first sources no flag or model asked for
	description
}

// plan gives the columns their roles. The reserved ones hold times and labels.
func (r *request) plan(c *columns, reserved ...int) (*plan, error) {
	if r.timesOnly {
		return &plan{}, nil
	}
	taken := make([]bool, len(c.all))
	for _, i := range reserved {
		if i >= 0 {
			taken[i] = true
		}
	}
	var data []int // the columns that could be states
	for i, col := range c.all {
		if !taken[i] && col.unfit == "" {
			data = append(data, i)
		}
	}
	inputs, err := c.find("--inputs", r.Inputs...)
	if err != nil {
		return nil, err
	}
	var states []int
	if !r.InputsOnly {
		if states, err = c.find("--columns", r.Columns...); err != nil {
			return nil, err
		}
	}
	p := &plan{}
	switch {
	case r.Match != nil && !r.RowByRow:
		if states, inputs, err = r.match(c, data, states, inputs); err != nil {
			return nil, err
		}
	case r.InputsOnly && inputs == nil:
		inputs = data
	case !r.InputsOnly && states == nil:
		states = without(data, inputs)
		p.guessed = len(states)
		p.noteUnfit(c, taken, inputs)
	}
	if len(states) == 0 && (!r.InputsOnly || len(inputs) == 0) {
		return nil, errors.New("no column of numbers is left to read; check the file, or name the columns with --columns")
	}
	p.sources = slices.Concat(states, inputs)
	for _, i := range p.sources {
		if taken[i] {
			return nil, fmt.Errorf("column %s is given two roles; name it once among --columns, --inputs, --time and --trajectory", show(c.title(i)))
		}
		taken[i] = true
		p.units = append(p.units, c.all[i].unit)
	}
	p.name(r, c, data, len(states))
	if !r.RowByRow {
		p.findPairs(c)
	}
	return p, nil
}

func (p *plan) noteUnfit(c *columns, taken []bool, inputs []int) {
	var left []string
	for i, col := range c.all {
		if !taken[i] && col.unfit != "" && col.unfit != unfitBlank && !slices.Contains(inputs, i) {
			left = append(left, c.describe(i)+" ("+col.unfit+")")
		}
	}
	if left != nil {
		p.notes = append(p.notes, fmt.Sprintf("left out %s: %s", count(len(left), "column"), list(left)))
	}
}

// name names the states and inputs. Those without a name are called x or u with
// their rank among the columns of data, by which match finds them again.
func (p *plan) name(r *request, c *columns, data []int, states int) {
	switch {
	case r.RowByRow && r.Match == nil:
		p.states, p.units = []string{"value"}, nil
		return
	case r.Match != nil:
		if p.inputs = slices.Clone(r.Match.Inputs); !r.InputsOnly {
			p.states = slices.Clone(r.Match.States)
		}
		p.units = p.units[:p.width()]
		return
	}
	names, seen := make([]string, len(p.sources)), map[string]int{}
	data = slices.DeleteFunc(slices.Clone(data), func(i int) bool { return c.all[i].part == imaginaryPart })
	for k, i := range p.sources {
		name, part := c.all[i].name, c.all[i].part
		if name == "" {
			if part == imaginaryPart {
				i--
			}
			rank, _ := slices.BinarySearch(data, i)
			name = "x" + strconv.Itoa(rank+1) + part
			if k >= states {
				name = "u" + name[1:]
			}
		}
		names[k] = unique(name, seen)
	}
	p.states, p.inputs = names[:states:states], names[states:]
}

// unique returns name, with a suffix such as _2 if it was seen before.
func unique(name string, seen map[string]int) string {
	free := name
	for seen[free] > 0 {
		seen[name]++
		free = name + "_" + strconv.Itoa(seen[name])
	}
	seen[free]++
	return free
}

// match finds the columns of Match, given those that flags have listed.
func (r *request) match(c *columns, data, states, inputs []int) (_, _ []int, err error) {
	wantStates, wantInputs := r.Match.States, r.Match.Inputs
	if r.InputsOnly {
		wantStates = nil
	}
	if !c.named {
		var open []string
		if states == nil {
			open = wantStates
		}
		first := len(open)
		if inputs == nil {
			open = slices.Concat(open, wantInputs)
		}
		free := without(data, slices.Concat(states, inputs))
		found := byRank(open, data, free)
		if found == nil && len(open) > 0 {
			if found = free; len(free) != len(open) {
				return nil, nil, fmt.Errorf("has %s of numbers, but %s has %d (%s); choose them with --columns and --inputs",
					count(len(free), "column"), r.matched, len(open), list(open))
			}
		}
		if states == nil {
			states = found[:first]
		}
		if inputs == nil {
			inputs = found[first:]
		}
	}
	if states, err = r.matchRole(c, "--columns", "state", wantStates, states, data); err != nil {
		return nil, nil, err
	}
	inputs, err = r.matchRole(c, "--inputs", "input", wantInputs, inputs, data)
	return states, inputs, err
}

// byRank finds the columns that were picked from a file without names, or returns nil.
func byRank(names []string, data, free []int) []int {
	var found []int
	inOrder := true
	for k, name := range names {
		rank, err := strconv.Atoi(strings.TrimLeft(name, "xu"))
		if err != nil || rank < 1 || rank > len(data) || name[0] != 'x' && name[0] != 'u' {
			return nil
		}
		found, inOrder = append(found, data[rank-1]), inOrder && rank == k+1
	}
	// x1, x2, ... is how any data is named, and does not show that columns were left out.
	if inOrder || len(free)-len(without(free, found)) != len(found) {
		return nil
	}
	return found
}

func (r *request) matchRole(c *columns, flag, noun string, names []string, listed, data []int) ([]int, error) {
	if len(listed) > 0 && len(listed) != len(names) {
		return nil, fmt.Errorf("%s gives %s, but %s has %s; list one column for each", flag, count(len(listed), "column"), r.matched, role(names, noun))
	}
	var byName []int
	for _, name := range names {
		found := c.withName(name)
		if found == nil && c.named {
			found = c.unnamedByRank(name, data)
		}
		switch {
		case len(found) == 1:
			byName = append(byName, found[0])
		case len(listed) > 0:
			return listed, nil
		case len(found) == 0:
			return nil, fmt.Errorf("no column %s, but %s has %s; rename the columns, or list their counterparts with %s (%s)",
				show(name), r.matched, role(names, noun), flag, c.offer())
		default:
			return nil, fmt.Errorf("%s fits columns %d and %d; give their numbers with %s", show(name), found[0]+1, found[1]+1, flag)
		}
	}
	if len(without(listed, byName)) > 0 {
		return listed, nil
	}
	return byName, nil
}

// without returns the columns of a that are not in b.
func without(a, b []int) []int {
	b = slices.Sorted(slices.Values(b))
	return slices.DeleteFunc(slices.Clone(a), func(i int) bool {
		_, found := slices.BinarySearch(b, i)
		return found
	})
}

// every returns the number of the file's rows for each row that is kept.
func (r *request) every() int { return cmp.Or(r.Every, 1) }
