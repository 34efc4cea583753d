package control

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// A Controller runs one loop. It serves one goroutine.
type Controller struct {
	planner     *planner
	columns     columns
	adaptation  float64
	feedthrough bool

	// rows are the latest samples, oldest first, each its states and then its inputs.
	rows []float64
	// applied are the inputs that lead from the last row to the next measurement.
	applied []float64
	output  []float64 // their copy for the caller

	state, expected, disturbance []float64

	started  bool // whether rows and applied hold anything
	observed bool // whether state is that of the last row
	planned  bool // whether the solver holds a plan from the last row
}

// New returns a controller that plans with a model, which must have inputs.
func New(m *koopman.Model, s Settings) (*Controller, error) {
	if m == nil {
		return nil, errors.New("there is no model; fit or load one")
	}
	if len(m.Schema().Inputs) == 0 {
		return nil, errors.New("the model has no inputs, so nothing can steer it; fit it with the columns that can be set named as inputs (--inputs)")
	}
	s = s.withDefaults()
	if err := s.check(); err != nil {
		return nil, err
	}
	p, err := newPredictor(m, s)
	if err != nil {
		return nil, err
	}
	return newController(p, columnsOf(m), m.Delays(), m.Feedthrough(), s)
}

func newController(p predictor, all columns, delays int, feedthrough bool, s Settings) (*Controller, error) {
	if err := all.apply(s); err != nil {
		return nil, err
	}
	pl, err := newPlanner(p, all, s)
	if err != nil {
		return nil, err
	}
	return &Controller{
		planner: pl, columns: all, adaptation: *s.Adaptation, feedthrough: feedthrough,
		rows: make([]float64, (delays+1)*len(all)), applied: make([]float64, len(pl.inputs)), output: make([]float64, len(pl.inputs)),
		state: make([]float64, p.observed()), expected: make([]float64, p.observed()), disturbance: make([]float64, p.observed()),
	}, nil
}

// SetTarget moves the target of a state that [Settings.Target] names. Several
// values are a path: the first is for the state that the next planned input
// leads to, each Step uses one up, and the last holds from then on.
func (c *Controller) SetTarget(state string, values ...float64) error {
	column, err := c.columns.find(state)
	if err != nil {
		return err
	}
	if column.targets == nil {
		return fmt.Errorf("%s has no target in the settings; name it there first", column.name)
	}
	return column.follow(values)
}

// Step takes the states that were just measured, in the model's order, and
// returns the inputs to apply until the next measurement. The next call reuses
// the slice. It starts from the last plan, and then allocates nothing.
//
// Unless [Controller.Reset] has given a history, the first call takes the plant
// to have rested at that state, under the inputs nearest to zero in the training range.
//
// A measurement that is not finite is an error, and counts as a sample that was
// missed: a path of targets moves on, and the history gets the planned state.
// After an error the loop can go on with the next measurement, if the last inputs were held meanwhile.
func (c *Controller) Step(ctx context.Context, measured []float64) ([]float64, error) {
	if len(measured) != len(c.planner.states) {
		return nil, fmt.Errorf("the measurement has %d values; give %d, the model's states", len(measured), len(c.planner.states))
	}
	defer c.moveTargets()
	for j, v := range measured {
		if !finite(v) {
			c.miss()
			return nil, fmt.Errorf("%s is measured as %g; hold the last inputs, and go on with the next measurement", c.columns[j].name, v)
		}
	}
	if !c.started {
		c.rest(measured)
	}
	c.push(measured, c.applied)
	if err := c.replan(ctx); err != nil {
		return nil, err
	}
	copy(c.applied, c.planner.solver.Path.Inputs)
	copy(c.output, c.applied)
	return c.output, nil
}

// moveTargets uses up one value of each path.
func (c *Controller) moveTargets() {
	for _, column := range c.planner.watched {
		if len(column.targets) > 1 {
			column.targets = slices.Delete(column.targets, 0, 1)
		}
	}
}

// miss keeps the history's rows a step apart when a sample has no measurement.
// It adds the state that was planned or, without a plan, the last one again.
func (c *Controller) miss() {
	states := slices.Clone(c.rows[len(c.rows)-len(c.columns):][:len(c.planner.states)])
	if c.planned {
		states = c.planner.result().States.RawRowView(0)
	}
	c.push(states, c.applied)
	c.observed, c.planned = false, false
}

// Applied says that the plant was given other inputs than the last Step
// returned, as when an actuator rounds them or an operator steps in.
func (c *Controller) Applied(inputs []float64) error {
	if len(inputs) != len(c.applied) || !finite(inputs...) {
		return fmt.Errorf("%d inputs were applied; give %d finite ones", len(inputs), len(c.applied))
	}
	copy(c.applied, inputs)
	return nil
}

// Reset forgets the last plan and the disturbance, and takes the samples before
// the next Step's measurement: rows of states and then inputs, oldest first,
// one more than the model's delays. Under feedthrough the last row's inputs are
// taken to have been held, unless [Controller.Applied] follows.
func (c *Controller) Reset(history mat.Matrix) error {
	width, needed := len(c.columns), len(c.rows)/len(c.columns)
	if dense, ok := history.(*mat.Dense); history == nil || ok && dense == nil {
		return errors.New("the history is missing; give a matrix with a sample in each row")
	}
	rows, cols := history.Dims()
	if cols != width {
		return fmt.Errorf("the history has %d columns; give %d states and then %d inputs in each row", cols, len(c.planner.states), len(c.applied))
	}
	if rows < needed {
		return fmt.Errorf("too few rows: the history has %d, and the model takes %d, one more than its delays; give a longer one", rows, needed)
	}
	c.started, c.observed, c.planned = false, false, false
	clear(c.disturbance)
	for i := range needed {
		mat.Row(c.rows[i*width:][:width], rows-needed+i, history)
	}
	if !finite(c.rows...) {
		return errors.New("the history holds NaN or an infinity; give finite numbers")
	}
	copy(c.applied, c.lastInputs())
	c.started = true
	return nil
}

// Plan makes one plan from the last row of a history, which it takes as Reset
// does. Without feedthrough that row's inputs are the first to be chosen, so
// their values matter only if there is no row before, as what they change from.
// A loop can go on from the plan: the next Step takes its first inputs as applied.
func (c *Controller) Plan(ctx context.Context, history mat.Matrix) (*Plan, error) {
	if err := c.Reset(history); err != nil {
		return nil, err
	}
	if rows, _ := history.Dims(); !c.feedthrough && rows > 1 {
		copy(c.applied, mat.Row(nil, rows-2, history)[len(c.planner.states):])
	}
	if err := c.replan(ctx); err != nil {
		return nil, err
	}
	copy(c.applied, c.planner.solver.Path.Inputs)
	return c.Last(), nil
}

// Converged reports whether the last plan is a minimum. Unlike Last it allocates nothing.
func (c *Controller) Converged() bool { return c.planned && c.planner.converged }

// Last returns a copy of the last plan, or nil if there is none.
func (c *Controller) Last() *Plan {
	if !c.planned {
		return nil
	}
	return c.planner.result()
}

func (c *Controller) lastInputs() []float64 { return c.rows[len(c.rows)-len(c.applied):] }

// rest makes up a history in which nothing moved.
func (c *Controller) rest(states []float64) {
	for j, input := range c.planner.inputs {
		c.applied[j] = min(max(0, input.seen.Low), input.seen.High)
	}
	for range len(c.rows) / len(c.columns) {
		c.push(states, c.applied)
	}
	c.started = true
}

// push adds a measurement, and records the inputs that led to it: in its own
// row under feedthrough, and otherwise in the row before.
func (c *Controller) push(states, inputs []float64) {
	if !c.feedthrough {
		copy(c.lastInputs(), inputs)
	}
	kept := copy(c.rows, c.rows[len(c.columns):])
	copy(c.rows[kept:], states)
	copy(c.lastInputs(), inputs)
}

func (c *Controller) replan(ctx context.Context) error {
	p, warm := c.planner, c.planned
	c.planned = false
	if err := c.estimate(ctx); err != nil {
		return err
	}
	p.pose(c.state, c.disturbance, c.applied)
	var err error
	if warm {
		err = p.solveWarm(ctx)
	} else {
		err = p.solveCold(ctx)
	}
	c.planned = err == nil
	return err
}

// estimate observes the state, and moves the disturbance d towards the error of the last step:
//
//	d ← d + adaptation·(hold(state) − hold(f(state before, applied) + d)),
//
// where hold is any saturation, so that d does not wind up while a state is at or past a level.
// In a steady state the model with d then rests where the plant does, whatever the cause of their difference.
func (c *Controller) estimate(ctx context.Context) error {
	adapts := c.observed && c.adaptation > 0
	c.observed = false
	if adapts {
		if err := c.planner.advance(ctx, c.state, c.applied, c.expected); err != nil {
			return err
		}
	}
	if err := c.planner.observe(ctx, c.rows, c.state); err != nil {
		return err
	}
	c.observed = true
	if !adapts || !finite(c.expected...) || !finite(c.state...) {
		return nil
	}
	levels := c.planner.levels()
	for i, d := range c.disturbance {
		found, _ := levels.hold(i, c.state[i])
		expected, _ := levels.hold(i, c.expected[i]+d)
		c.disturbance[i] += c.adaptation * (found - expected)
	}
	return nil
}
