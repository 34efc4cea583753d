package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control"
	"github.com/koopnode/koopnode/koopman/series"
)

type planCommand struct {
	Model         string   `arg:"" help:"A model with inputs."`
	File          string   `arg:"" help:"The trajectories to steer, each from its last row."`
	Steps         int      `required:"" placeholder:"N" help:"Steps to plan."`
	Target        []string `placeholder:"NAME=VALUE" help:"The states to steer, and their wanted values."`
	Reference     string   `placeholder:"FILE" help:"A moving target: a column for each state to steer, whose row k holds its value after step k."`
	Limits        []string `placeholder:"NAME=LO:HI" help:"Limits, hard on inputs and soft on states. Either side may be left out."`
	Weights       []string `placeholder:"NAME=W" help:"Weights on a state's squared miss (default 1) or an input's square (default 0)."`
	ChangeWeights []string `placeholder:"NAME=W" help:"Weights on the square of an input's change from step to step (default 0)."`
	Mode          string   `enum:"relift,linear" default:"relift" placeholder:"relift|linear" help:"Plan on the re-lifted forecast (default), or on the linear one."`
	Iterations    int      `default:"2000" placeholder:"N" help:"Bound on the solver's iterations for each trajectory (default 2000)."`
	JSON          bool     `help:"Print one JSON object."`
	dataFlags
}

// planTolerance is tighter than a running loop's, since one plan has time to spare.
const planTolerance = 1e-10

func (p *planCommand) settings() (s control.Settings, err error) {
	switch {
	case p.Steps < 1 || p.Steps > control.MaxHorizon:
		return s, usagef("--steps is %d; give from 1 to the limit of %d", p.Steps, control.MaxHorizon)
	case p.Iterations < 1:
		return s, usagef("--iterations is %d; give at least 1", p.Iterations)
	case p.Target == nil && p.Reference == "":
		return s, usagef("say where to steer: --target NAME=VALUE or --reference FILE")
	}
	r := &flagReader{}
	s = control.Settings{
		Horizon: p.Steps, Mode: koopman.Mode(p.Mode), Iterations: p.Iterations, Tolerance: planTolerance,
		Target: byName(r, "target", p.Target, parseValue), Limits: byName(r, "limits", p.Limits, parseLimit),
		Weights: byName(r, "weights", p.Weights, parseValue), ChangeWeights: byName(r, "change-weights", p.ChangeWeights, parseValue),
	}
	return s, r.err
}

func (p *planCommand) Run(c *console) error {
	s, err := p.settings()
	if err != nil {
		return err
	}
	m, err := koopman.Load(p.Model)
	if err != nil {
		return err
	}
	if len(m.Schema().Inputs) == 0 {
		return fmt.Errorf("%s has no inputs, so nothing can steer it; fit it with --inputs and the columns that can be set", p.Model)
	}
	data, err := p.readStarts(c, m)
	if err != nil {
		return err
	}
	defer release(data)
	ends := series.EndsOf(data)
	if values := float64(p.Steps) * float64(ends.Len()) * float64(len(data.StateNames())); values > mostValues {
		return fmt.Errorf("the plans would hold %.3g values, over the limit of %d; ask for fewer --steps or trajectories at a time", values, mostValues)
	}
	moving, err := p.readReference(c, m, ends, s.Target)
	if err != nil {
		return err
	}
	dropIdleWeights(c, m, s)
	controller, err := control.New(m, s)
	if err != nil {
		return usageError{err}
	}
	plans := make([]*control.Plan, ends.Len())
	for i := range plans {
		if plans[i], err = planFrom(c, controller, m, ends, i, moving); err != nil {
			return fmt.Errorf("%s, trajectory %s: %w", p.File, ends.Label(i), err)
		}
	}
	if s.Mode == koopman.Linear {
		warnOfLinear(c, m, ends, p.Steps)
	}
	warnOfPlans(c, ends, plans)
	if p.JSON {
		return printJSON(c.out, listPlans(m, ends, plans))
	}
	return printPlans(c, m, ends, plans)
}

// readStarts asks for the inputs' columns only if their values matter, so that
// they may be missing, or empty in the last row.
func (p *planCommand) readStarts(c *console, m *koopman.Model) (dataset, error) {
	var ofStates error
	if m.Delays() == 0 && !m.Feedthrough() && p.ChangeWeights == nil && p.Inputs == nil && isRegularFile(p.File) {
		statesOnly := columnsOf(m)
		statesOnly.Inputs = nil
		data, err := p.read(c, []string{p.File}, statesOnly)
		if err == nil {
			return data, nil
		}
		ofStates = err
	}
	// A file whose columns have no names can be matched only with its inputs.
	data, err := p.read(c, []string{p.File}, columnsOf(m))
	switch {
	case err == nil:
		return data, nil
	case ofStates != nil && ofStates.Error() != err.Error():
		return nil, fmt.Errorf("%w; read with its inputs instead: %w", ofStates, err)
	case m.Delays() > 0:
		return nil, fmt.Errorf("%w; with its %s the model plans from %d rows of states and inputs", err, counted(m.Delays(), "delay"), m.Delays()+1)
	case p.ChangeWeights != nil:
		return nil, fmt.Errorf("%w; --change-weights needs the last inputs, from which the first change counts", err)
	}
	return nil, err
}

func planFrom(c *console, controller *control.Controller, m *koopman.Model, ends *series.Ends, i int, moving reference) (*control.Plan, error) {
	if err := moving.setTargets(controller, i); err != nil {
		return nil, err
	}
	// One row more than the delays need shows what the first inputs change from.
	history, err := ends.Last(i, m.Delays()+2)
	if m.Schema().Uneven && m.Delays() > 0 {
		history, err = m.History(ends, i, ends.Lengths()[i]-1)
	}
	if err != nil {
		return nil, err
	}
	if len(ends.InputNames()) == 0 {
		history = mat.DenseCopyOf(history.Grow(0, len(m.Schema().Inputs)))
	}
	return controller.Plan(c.ctx, history)
}

// dropIdleWeights removes the weights of states that have no target.
func dropIdleWeights(c *console, m *koopman.Model, s control.Settings) {
	targeted := slices.Collect(maps.Keys(s.Target))
	for _, name := range slices.Sorted(maps.Keys(s.Weights)) {
		if hasName(m.Schema().States, name) && !hasName(targeted, name) && !hasName(m.Schema().Inputs, name) {
			c.notef("note: the weight of %s does not apply and is ignored, since it has no target", name)
			delete(s.Weights, name)
		}
	}
}

// mostWarned is the number of trajectories whose warnings are spelt out.
const mostWarned = 3

func warnOfPlans(c *console, ends *series.Ends, plans []*control.Plan) {
	warned, unconverged := 0, 0
	for i, plan := range plans {
		if plan.Warnings != nil {
			warned++
		}
		if !plan.Converged {
			unconverged++
		}
		for k := 0; warned <= mostWarned && k < len(plan.Warnings); k++ {
			c.notef("warning: trajectory %s: %s", ends.Label(i), plan.Warnings[k])
		}
	}
	if warned > mostWarned {
		c.notef("warning: %d of %s have warnings, and %d did not converge; --json lists them all", warned, counted(len(plans), "plan"), unconverged)
	}
}

// inputTime is the time of the inputs of step k, from 0.
func inputTime(m *koopman.Model, ends *series.Ends, i, k int) string {
	if m.Feedthrough() {
		k++
	}
	steps := float64(k)
	if m.Schema().Uneven { // the file may have any step, and a plan takes the model's
		steps *= m.Schema().TimeStep / ends.TimeStep()
	}
	return ends.Ahead(i, steps)
}

func printPlans(c *console, m *koopman.Model, ends *series.Ends, plans []*control.Plan) error {
	out := series.NewCSVWriter(c.out)
	err := out.Write(slices.Concat([]string{"trajectory", "t"}, m.Schema().Inputs, m.Schema().States))
	for i, plan := range plans {
		for k := 0; err == nil && k < plan.Inputs.RawMatrix().Rows; k++ {
			err = out.Write([]string{ends.Label(i), inputTime(m, ends, i, k)}, slices.Concat(plan.Inputs.RawRowView(k), plan.States.RawRowView(k))...)
		}
	}
	return cmp.Or(err, out.Flush())
}

type planListing struct {
	Plans []listedPlan `json:"plans"`
}

type listedPlan struct {
	Trajectory string               `json:"trajectory"`
	Times      []string             `json:"t"`
	Inputs     map[string][]float64 `json:"inputs"`
	States     map[string][]float64 `json:"states"`
	Cost       number               `json:"cost"`
	Iterations int                  `json:"iterations"`
	Converged  bool                 `json:"converged"`
	Warnings   []string             `json:"warnings,omitempty"`
}

func listPlans(m *koopman.Model, ends *series.Ends, plans []*control.Plan) (l planListing) {
	named := func(names []string, values *mat.Dense) map[string][]float64 {
		columns := map[string][]float64{}
		for j, name := range names {
			columns[name] = mat.Col(nil, j, values)
		}
		return columns
	}
	for i, plan := range plans {
		listed := listedPlan{
			Trajectory: ends.Label(i), Inputs: named(m.Schema().Inputs, plan.Inputs), States: named(m.Schema().States, plan.States),
			Cost: number(plan.Cost), Iterations: plan.Iterations, Converged: plan.Converged, Warnings: plan.Warnings,
		}
		for k := range plan.Inputs.RawMatrix().Rows {
			listed.Times = append(listed.Times, inputTime(m, ends, i, k))
		}
		l.Plans = append(l.Plans, listed)
	}
	return l
}
