package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control"
	"github.com/koopnode/koopnode/koopman/series"
)

// byName reads a flag's items, each NAME=TEXT. A name may hold an equals sign itself.
func byName[T any](r *flagReader, flag string, items []string, parse func(string) (T, error)) map[string]T {
	values := map[string]T{}
	for _, item := range items {
		at := strings.LastIndex(item, "=")
		name := strings.TrimSpace(item[:max(at, 0)])
		value, err := parse(item[at+1:])
		if _, repeated := values[name]; repeated {
			err = fmt.Errorf("%s is named twice, and the two may contradict each other; name it once", name)
		}
		if name == "" {
			err = errors.New("it has no name; put a column's name and = before the value")
		}
		if err != nil {
			r.err = cmp.Or(r.err, usagef("--%s %s: %w", flag, item, err))
		}
		values[name] = value
	}
	return values
}

func parseValue(text string) (float64, error) {
	v, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
	if err != nil || math.IsNaN(v) {
		return 0, fmt.Errorf("%q is not a number; give one such as 0.5", text)
	}
	return v, nil
}

func parseLimit(text string) (control.Limit, error) {
	low, high, found := strings.Cut(text, ":")
	if !found {
		return control.Limit{}, errors.New("give the limits as LO:HI, such as 0: or -1:1")
	}
	lowest, errLow := parseValue(cmp.Or(strings.TrimSpace(low), "-Inf"))
	highest, errHigh := parseValue(cmp.Or(strings.TrimSpace(high), "Inf"))
	return control.Limit{Low: lowest, High: highest}, cmp.Or(errLow, errHigh)
}

func hasName(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
}

// A reference is moving targets.
type reference struct {
	set     *series.Set
	columns map[string]int // of the set's states, by the name of the model's
	pairs   []int          // its trajectory for each one that is steered
}

// readReference adds the states in --reference to the targets. Without the flag the reference is empty.
func (p *planCommand) readReference(c *console, m *koopman.Model, ends *series.Ends, targets map[string]float64) (r reference, err error) {
	if p.Reference == "" {
		return r, nil
	}
	// A ramp would otherwise be taken for the time.
	untimed := p.dataFlags
	untimed.Time = noColumn
	if r.set, r.pairs, err = untimed.readAhead(c, p.Reference, nil, ends); err != nil {
		return r, err
	}
	schema, fixed := m.Schema(), slices.Collect(maps.Keys(targets))
	r.columns = map[string]int{}
	for j, name := range r.set.StateNames() {
		switch {
		case hasName(fixed, name):
			return r, usagef("%s has a target in both --target and %s; give it one", name, p.Reference)
		case hasName(schema.States, name):
			r.columns[name], targets[name] = j, 0
		case strings.EqualFold(name, p.Time): // the time, under a name that only the flag reveals
		case hasName(schema.Inputs, name):
			c.notef("note: the column %s of %s is ignored, since the plan chooses the inputs", name, p.Reference)
		default:
			return r, fmt.Errorf("%s: the model has no state called %s; name the columns after some of %s", p.Reference, name, shortList(schema.States))
		}
	}
	if len(r.columns) == 0 {
		return r, fmt.Errorf("%s has no column of a state; name the columns after some of %s", p.Reference, shortList(schema.States))
	}
	if rows := slices.Min(r.set.Lengths()); rows < p.Steps {
		c.notef("warning: %s has %s for %s, so its last row holds from there on", p.Reference, counted(rows, "row"), counted(p.Steps, "step"))
	}
	p.warnOfReferenceStep(c, r, schema.TimeStep)
	return r, nil
}

// warnOfReferenceStep reads the reference again for its times, unless it is a pipe.
func (p *planCommand) warnOfReferenceStep(c *console, r reference, modelStep float64) {
	if !isRegularFile(p.Reference) {
		return
	}
	timed, err := series.ReadContext(c.ctx, series.Options{Columns: slices.Collect(maps.Keys(r.columns))}, p.Reference)
	if err != nil { // then it has no times to go by
		return
	}
	// A step of 1 is what a file without times gets.
	if step := timed.TimeStep(); step != 1 && modelStep != 1 && math.Abs(step/modelStep-1) > sameStep {
		c.notef("warning: the rows of %s are %g apart, but each is taken as one step of the model, %g", p.Reference, step, modelStep)
	}
}

// sameStep is the share by which two time steps may differ through the rounding of times.
const sameStep = 0.01

func (r reference) setTargets(controller *control.Controller, trajectory int) error {
	for name, j := range r.columns {
		if err := controller.SetTarget(name, mat.Col(nil, j, r.set.Trajectory(r.pairs[trajectory]))...); err != nil {
			return err
		}
	}
	return nil
}
