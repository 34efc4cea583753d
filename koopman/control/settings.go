package control

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

// Settings configure a [Controller]. The maps are keyed by the model's column
// names, in any letter case. Only Target is needed.
type Settings struct {
	// Horizon is the number of steps in a plan. Zero means 20.
	Horizon int
	// Target names the states to steer, with their wanted values. [Controller.SetTarget]
	// moves them. An angle misses its target the short way round.
	Target map[string]float64
	// Weights are W, for targeted states (1 if left out) and for inputs (0 if left out).
	Weights map[string]float64
	// ChangeWeights are C, for inputs (0 if left out).
	ChangeWeights map[string]float64
	// Limits are hard on inputs: no plan passes them. On states they are soft: a
	// plan that can keep them does so to about a thousandth of the state's range.
	Limits map[string]Limit

	// Mode is the forecast to plan on. [koopman.Linear] makes each plan one
	// convex quadratic programme, and is only as good as that forecast.
	Mode koopman.Mode
	// Iterations bounds the work of one plan. Each takes one Jacobian of the
	// forecast, and at most seven forecasts. Zero means 200.
	Iterations int
	// Tolerance ends a solve once the next iteration promises less than that share of the cost. Zero means 1e-8.
	Tolerance float64
	// Adaptation is the share of each step's forecast error, from 0 to 1, by which
	// the estimate of a constant disturbance moves. That estimate removes a steady
	// offset. A larger share does so sooner, and passes on more noise. nil means 0.1.
	Adaptation *float64
}

// A Limit is the range from Low to High. An infinity leaves that side open.
type Limit struct{ Low, High float64 }

var unlimited = Limit{math.Inf(-1), math.Inf(1)}

// MaxHorizon is the longest horizon.
const MaxHorizon = 10_000

func (s Settings) withDefaults() Settings {
	s.Horizon, s.Iterations, s.Tolerance = cmp.Or(s.Horizon, 20), cmp.Or(s.Iterations, 200), cmp.Or(s.Tolerance, 1e-8)
	s.Adaptation = new(*cmp.Or(s.Adaptation, new(0.1)))
	return s
}

func (s Settings) check() error {
	switch {
	case s.Horizon < 1 || s.Horizon > MaxHorizon:
		return fmt.Errorf("the horizon is %d steps; give from 1 to the limit of %d", s.Horizon, MaxHorizon)
	case s.Iterations < 1:
		return fmt.Errorf("the bound on iterations is %d; give at least 1", s.Iterations)
	case !(s.Tolerance > 0 && s.Tolerance < 1):
		return fmt.Errorf("the tolerance is %g; give a share between 0 and 1", s.Tolerance)
	case !(*s.Adaptation >= 0 && *s.Adaptation <= 1):
		return fmt.Errorf("the adaptation is %g; give a share from 0 to 1", *s.Adaptation)
	case len(s.Target) == 0:
		return errors.New("there is no target; name a state and the value that it should reach")
	}
	return nil
}

// column is a state or an input, with all that the settings say of it.
type column struct {
	name                 string
	input                bool
	row                  int     // of a state, in a predictor's readout; an angle also has the next
	period               float64 // of an angle, or zero
	seen                 Limit   // in training
	limit                Limit
	weight, changeWeight float64
	// targets are for the steps ahead, and the last holds from then on. They are nil without a target.
	targets []float64
}

// size is a change that counts as large: half the training range.
func (c *column) size() float64 { return cmp.Or((c.seen.High-c.seen.Low)/2, math.Abs(c.seen.High), 1) }

type columns []column

func columnsOf(m *koopman.Model) (all columns) {
	schema := m.Schema()
	low, high := m.Range()
	for j, name := range slices.Concat(schema.States, schema.Inputs) {
		all = append(all, column{name: name, row: j, input: j >= len(schema.States), seen: Limit{low[j], high[j]}, limit: unlimited})
	}
	for _, angle := range schema.Angles {
		all[angle.Column].period = angle.Period
		for j := angle.Column + 1; j < len(all); j++ {
			all[j].row++
		}
	}
	return all
}

// find prefers the exact name.
func (all columns) find(name string) (*column, error) {
	i := slices.IndexFunc(all, func(c column) bool { return c.name == name })
	if i < 0 {
		i = slices.IndexFunc(all, func(c column) bool { return strings.EqualFold(c.name, name) })
	}
	if i >= 0 {
		return &all[i], nil
	}
	const mostNamed = 12
	var names []string
	for _, c := range all {
		names = append(names, c.name)
	}
	if len(names) > mostNamed {
		names = slices.Concat(names[:mostNamed/2], []string{"..."}, names[len(names)-mostNamed/2:])
	}
	return nil, fmt.Errorf("the model has no state or input called %q; give one of %s", name, strings.Join(names, ", "))
}

// assign calls set for each entry of a setting, in the order of their names.
func assign[T any](all columns, what string, values map[string]T, set func(*column, T) error) error {
	done := map[*column]bool{}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		c, err := all.find(name)
		if err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
		if done[c] {
			return fmt.Errorf("%s: %s is named twice; name it once", what, c.name)
		}
		done[c] = true
		if err := set(c, values[name]); err != nil {
			return fmt.Errorf("%s: %w", what, err)
		}
	}
	return nil
}

func (all columns) apply(s Settings) error {
	return cmp.Or(
		assign(all, "target", s.Target, (*column).setTarget),
		assign(all, "weights", s.Weights, (*column).setWeight),
		assign(all, "change weights", s.ChangeWeights, (*column).setChangeWeight),
		assign(all, "limits", s.Limits, (*column).setLimit))
}

func (c *column) setTarget(value float64) error {
	if c.input {
		return fmt.Errorf("%s is an input, which the plan chooses; target a state, or give the input limits", c.name)
	}
	c.weight = 1
	return c.follow([]float64{value})
}

func (c *column) follow(targets []float64) error {
	if len(targets) == 0 || !finite(targets...) {
		return fmt.Errorf("the target of %s is missing or not finite; give a number", c.name)
	}
	c.targets = append(c.targets[:0], targets...)
	return nil
}

func (c *column) checkWeight(weight float64) error {
	if weight < 0 || !finite(weight) {
		return fmt.Errorf("that of %s is %g; give a finite number of at least 0", c.name, weight)
	}
	return nil
}

func (c *column) setWeight(weight float64) error {
	if !c.input && c.targets == nil {
		return fmt.Errorf("%s has a weight but no target; give it a target, or leave out the weight", c.name)
	}
	c.weight = weight
	return c.checkWeight(weight)
}

func (c *column) setChangeWeight(weight float64) error {
	if !c.input {
		return fmt.Errorf("%s is a state; only the change of an input can be weighed", c.name)
	}
	c.changeWeight = weight
	return c.checkWeight(weight)
}

func (c *column) setLimit(limit Limit) error {
	if c.period > 0 && !c.input && limit != unlimited {
		limit = c.arc(limit)
	}
	if c.period > 0 && limit.Low > limit.High {
		return fmt.Errorf("those of %s contradict each other: no value lies from %g up to %g; give both, the lower first, and add the period of %g to the upper if they lie across the angle's seam",
			c.name, limit.Low, limit.High, c.period)
	}
	if !(limit.Low <= limit.High) || math.IsInf(limit.Low, 1) || math.IsInf(limit.High, -1) {
		return fmt.Errorf("those of %s contradict each other: no value lies from %g up to %g; give the lower limit first", c.name, limit.Low, limit.High)
	}
	c.limit = limit
	return nil
}

// arc ends the open side of an angle's limit at its seam. Past that the angle would
// jump to the far side of the limit, and the cost with it, which no solver can follow.
func (c *column) arc(limit Limit) Limit {
	if math.IsInf(limit.Low, -1) {
		limit.Low = c.seen.Low
	}
	if math.IsInf(limit.High, 1) {
		limit.High = c.seen.Low + c.period
	}
	return limit
}

func finite(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return !(math.Abs(v) <= math.MaxFloat64) })
}
