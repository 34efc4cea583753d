package series

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// This file chooses, among the arrays of a file, the data, its times and its step.

// variables are the named arrays of a file. A name may lead through structs or
// groups, as in "run.x" or "run/x".
type variables []ndarray.Variable

var (
	timeVariableName = regexp.MustCompile(`^t(ime)? ?(out|span|eval|vec|vector|axis|steps|points|values)$`)
	boundsName       = regexp.MustCompile(`_(bnds|bounds)$`)
)

// path returns a name with dots between its parts.
func path(name string) string {
	return strings.ReplaceAll(strings.TrimLeft(strings.TrimSpace(name), "/"), "/", ".")
}

// splitPath returns the struct or group that holds a variable, with a final dot, and its name there.
func splitPath(name string) (holder, base string) {
	name = path(name)
	i := strings.LastIndexByte(name, '.') + 1
	return name[:i], name[i:]
}

func (vs variables) where(test func(ndarray.Variable) bool) variables {
	return slices.DeleteFunc(slices.Clone(vs), func(v ndarray.Variable) bool { return !test(v) })
}

// find returns the variable with a name: exactly, or else in any letter case, or
// else as the only one of that name in any struct or group.
func (vs variables) find(name string) (ndarray.Variable, bool) {
	name = path(name)
	for _, same := range []func(v ndarray.Variable) bool{
		func(v ndarray.Variable) bool { return path(v.Name) == name },
		func(v ndarray.Variable) bool { return strings.EqualFold(path(v.Name), name) },
	} {
		if i := slices.IndexFunc(vs, same); i >= 0 {
			return vs[i], true
		}
	}
	if inner := vs.where(func(v ndarray.Variable) bool { return strings.HasSuffix(path(v.Name), "."+name) }); len(inner) == 1 {
		return inner[0], true
	}
	return ndarray.Variable{}, false
}

func (vs variables) has(v ndarray.Variable) bool {
	return slices.ContainsFunc(vs, func(have ndarray.Variable) bool { return have.Name == v.Name })
}

// with returns vs and then those of others that it lacks.
func (vs variables) with(others variables) variables {
	return slices.Concat(vs, others.where(func(v ndarray.Variable) bool { return !vs.has(v) }))
}

func (vs variables) names() string {
	names := make([]string, len(vs))
	for i, v := range vs {
		names[i] = v.Name
	}
	return list(names)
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

// isSeries reports whether a variable holds more than single numbers.
func isSeries(v ndarray.Variable) bool {
	return v.Err == nil && slices.ContainsFunc(v.Arrays, func(a ndarray.Array) bool { return a.Len() > 1 })
}

func isTimeVariable(v ndarray.Variable) bool {
	_, name := splitPath(v.Name)
	dated := len(v.Arrays) > 0 && v.Arrays[0].Date != nil
	if name == "T" && !v.IsTime && !dated { // as likely a temperature
		return isSeries(v) && risesFromZero(&v.Arrays[0])
	}
	return v.IsTime || dated || timeName.MatchString(key(name)) || timeVariableName.MatchString(key(name))
}

// isGuessedTime reports whether a variable of times has neither dates nor a name that plainly says so.
func isGuessedTime(v ndarray.Variable) bool {
	_, name := splitPath(v.Name)
	return !v.IsTime && v.Arrays[0].Date == nil && (name == "T" || !timeName.MatchString(key(name)))
}

// risesFromZero reports whether an array that is at hand starts at 0 and always rises.
func risesFromZero(a *ndarray.Array) bool {
	for i := 1; i < a.Len() && a.Data != nil; i++ {
		if !(a.At(i) > a.At(i-1)) {
			return false
		}
	}
	return len(a.Data) > 0 && a.At(0) == 0
}

// data returns the variables that could be states or inputs. Where the file names
// its axes, they are those that run along time.
func (r *request) data(vs variables) variables {
	clock, _ := vs.find(r.Time)
	var timeAxis string
	for _, v := range vs {
		if v.IsAxis && isTimeVariable(v) {
			timeAxis = v.Axes[0]
		}
	}
	return vs.where(func(v ndarray.Variable) bool {
		aside := v.IsAxis || v.Axes != nil && (boundsName.MatchString(v.Name) || timeAxis != "" && !slices.Contains(v.Axes, timeAxis))
		return isSeries(v) && !isTimeVariable(v) && v.Name != clock.Name && !aside
	})
}

// areColumns reports whether variables are the columns of one table: vectors along one axis.
func (vs variables) areColumns() bool {
	return !slices.ContainsFunc(vs, func(v ndarray.Variable) bool { return len(v.Axes) != 1 || v.Axes[0] != vs[0].Axes[0] })
}

// shareClock reports whether variables are vectors beside a lone vector of times of their length.
func (vs variables) shareClock(clocks variables) bool {
	return len(clocks) == 1 && !slices.ContainsFunc(vs, func(v ndarray.Variable) bool {
		holder, _ := splitPath(v.Name)
		clockHolder, _ := splitPath(clocks[0].Name)
		n := clocks[0].Arrays[0].Len()
		return holder != clockHolder || len(v.Arrays) != 1 || v.Arrays[0].Len() != n || !slices.Contains(v.Arrays[0].Shape, n)
	})
}

// eachGroup, at the start of a variable's name, stands for every group that holds one so named.
const eachGroup = "*."

// acrossGroups joins the variables that have one name in several groups into a
// list of trajectories. Numbered groups come in the order of their numbers.
func (vs variables) acrossGroups() variables {
	var joined ndarray.Joined
	byLength := func(a, b ndarray.Variable) int {
		return cmp.Or(len(a.Name)-len(b.Name), strings.Compare(a.Name, b.Name))
	}
	for _, v := range slices.SortedFunc(slices.Values(vs), byLength) {
		holder, base := splitPath(v.Name)
		if holder != "" {
			v.Name, v.Arrays, v.Axes = "*/"+base, slices.Clone(v.Arrays), nil
		}
		joined.Add("", []ndarray.Variable{v})
	}
	return joined.Variables
}

// chooseVariables returns the variables that hold the states and inputs.
func (r *request) chooseVariables(vs variables) (variables, error) {
	usable, data := vs.where(isSeries), r.data(vs)
	if r.Variable != "" {
		chosen, err := r.namedVariables(vs, data)
		return chosen.with(r.inputVariables(usable)), err
	}
	if times := usable.where(isTimeVariable); r.timesOnly && len(times) > 0 {
		return times[:1], nil
	}
	if len(data) == 0 {
		if i := slices.IndexFunc(vs, func(v ndarray.Variable) bool { return v.Err != nil }); i >= 0 {
			return nil, unusable(vs[i], vs[i].Err)
		}
		return nil, errors.New("holds no array of numbers; save one with a sample in each row")
	}
	if len(data) == 1 || data.areColumns() {
		return data, nil
	}
	if inputs := r.inputVariables(data); len(inputs) == len(data)-1 && len(r.Columns) == 0 && !r.InputsOnly {
		return data.where(func(v ndarray.Variable) bool { return !inputs.has(v) }).with(inputs), nil
	}
	if chosen := r.variablesAsColumns(usable); chosen != nil {
		return chosen, nil
	}
	if data.shareClock(usable.where(isTimeVariable)) {
		return data, nil
	}
	if _, base := splitPath(data[0].Name); len(data.acrossGroups()) == 1 {
		return nil, fmt.Errorf("holds several arrays (%s); choose one with --variable, or give --variable '*/%s' for a trajectory from each", data.names(), show(base))
	}
	return nil, fmt.Errorf("holds several arrays (%s); choose one with --variable, or several joined by commas", data.names())
}

func unusable(v ndarray.Variable, why error) error {
	return fmt.Errorf("variable %s %w", show(v.Name), why)
}

// namedVariables returns those that --variable lists. A struct, group or table stands for the data in it.
func (r *request) namedVariables(vs, data variables) (chosen variables, err error) {
	for name := range strings.SplitSeq(r.Variable, ",") {
		v, ok := vs.find(name)
		members := data.where(func(v ndarray.Variable) bool { return strings.HasPrefix(path(v.Name), path(name)+".") })
		switch {
		case !ok && len(members) > 0:
			chosen = append(chosen, members...)
		case !ok:
			return nil, fmt.Errorf("no variable %s; give --variable one of %s", show(name), vs.names())
		case v.Err != nil:
			return nil, unusable(v, v.Err)
		case len(v.Arrays) == 0:
			return nil, fmt.Errorf("variable %s is empty; name another with --variable", show(v.Name))
		default:
			chosen = append(chosen, v)
		}
	}
	return chosen, nil
}

// inputVariables returns the variables that --inputs names, or that Match has as inputs.
func (r *request) inputVariables(usable variables) (found variables) {
	names := r.Inputs
	if m := r.Match; m != nil && len(names) == 0 && len(m.States) > 0 {
		if _, byVariable := usable.holding(m.States[0]); byVariable {
			names = m.Inputs
		}
	}
	for _, name := range names {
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

// companions returns the variables that may belong to v, the nearest first: those
// that share its axes, those beside it, those in the structs around it, and those
// in structs that hold no data of their own.
func (r *request) companions(vs variables, v ndarray.Variable) variables {
	holders := map[string]bool{}
	for _, other := range r.data(vs) {
		holder, _ := splitPath(other.Name)
		for i, c := range holder {
			if c == '.' {
				holders[holder[:i+1]] = true
			}
		}
		holders[path(other.Name)+"."] = true // its attributes are its own
	}
	nearness := func(other ndarray.Variable) int {
		switch holder, _ := splitPath(other.Name); {
		case len(other.Axes) == 1 && slices.Contains(v.Axes, other.Axes[0]):
			return len(v.Name) + 3
		case strings.HasPrefix(path(v.Name)+".", holder):
			return len(holder) + 1
		case !holders[holder]:
			return 0
		}
		return -1
	}
	near := vs.where(func(other ndarray.Variable) bool { return other.Err == nil && nearness(other) >= 0 })
	slices.SortStableFunc(near, func(a, b ndarray.Variable) int { return nearness(b) - nearness(a) })
	return near
}

// declaredStep returns the step that a single number among variables gives.
func declaredStep(vs variables) step {
	for _, v := range vs {
		_, name := splitPath(v.Name)
		isRate := ndarray.RateName.MatchString(name)
		if !isRate && !ndarray.StepName.MatchString(name) || len(v.Arrays) == 0 || isSeries(v) || v.Load() != nil {
			continue
		}
		if slices.ContainsFunc(v.Arrays, func(a ndarray.Array) bool { return a.Len() != 1 || a.At(0) != v.Arrays[0].At(0) }) {
			continue // each trajectory has its own
		}
		s := step{size: v.Arrays[0].At(0), source: "from variable " + show(v.Name)}
		if isRate {
			s.size = 1 / s.size
		}
		if s.size > 0 && finite(s.size) {
			return s
		}
	}
	return step{}
}
