package control

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control/internal/ilqr"
)

// planner turns the columns' wishes into a problem for the solver, and solves it.
type planner struct {
	predictor
	states, inputs columns
	effort         ilqr.Effort

	solver   *ilqr.Solver
	watched  []*column // the state behind each of the solver's outputs
	offsets  *mat.Dense
	best     *ilqr.Path
	convex   bool // whether the problem is a quadratic programme
	softened bool // whether a state has limits

	iterations int
	converged  bool
}

const (
	// limitPenalty is the cost of passing a state's limit by the state's size, over
	// the cost of missing all targets by theirs. The excess falls as its reciprocal.
	limitPenalty = 1e4
	// mostJacobianValues bounds the solver's memory at 1 GiB.
	mostJacobianValues = 1 << 27
)

func newPlanner(p predictor, all columns, s Settings) (*planner, error) {
	coordinates, n := p.readout().Dims()
	states := slices.IndexFunc(all, func(c column) bool { return c.input })
	inputs := len(all) - states
	if s.Horizon*(n*(n+inputs)+coordinates) > mostJacobianValues {
		return nil, fmt.Errorf("a plan of %d steps with a state of %d values is over the limit of memory; plan fewer steps, or fit with fewer delays or with a rank", s.Horizon, n)
	}
	pl := &planner{
		predictor: p, states: all[:states], inputs: all[states:], offsets: mat.NewDense(coordinates, s.Horizon, nil),
		convex: s.Mode == koopman.Linear, effort: ilqr.Effort{Iterations: s.Iterations, Tolerance: s.Tolerance},
	}
	problem := &ilqr.Problem{Dynamics: p, Horizon: s.Horizon, Start: make([]float64, n)}
	for _, c := range all {
		problem.Scale += (c.weight + c.changeWeight) * c.size() * c.size()
	}
	problem.Scale = cmp.Or(problem.Scale, 1)
	for j := range pl.states {
		c := &pl.states[j]
		if c.targets == nil && c.limit == unlimited {
			continue
		}
		pl.watched, pl.softened = append(pl.watched, c), pl.softened || c.limit != unlimited
		pl.convex = pl.convex && c.period == 0
		o := pl.output(c)
		o.Targets, o.Weight = make([]float64, s.Horizon), c.weight
		o.Low, o.High, o.Penalty = c.limit.Low, c.limit.High, limitPenalty*problem.Scale/(c.size()*c.size())
		problem.Outputs = append(problem.Outputs, o)
	}
	for _, c := range pl.inputs {
		problem.Inputs = append(problem.Inputs, ilqr.Input{Weight: c.weight, ChangeWeight: c.changeWeight, Low: c.limit.Low, High: c.limit.High, Scale: c.size()})
	}
	pl.solver = ilqr.New(problem)
	pl.best = pl.solver.NewPath()
	return pl, nil
}

// output reads a state off the planning state. An angle with two limits is read
// within half a turn of their middle, so that they may lie across its seam.
func (p *planner) output(c *column) ilqr.Output {
	coordinate := func(row int) ilqr.Affine {
		return ilqr.Affine{Row: p.readout().RawRowView(row), Offsets: p.offsets.RawRowView(row)}
	}
	o := ilqr.Output{Affine: coordinate(c.row)}
	if c.period > 0 {
		o.Sine, o.Period, o.Start = coordinate(c.row+1), c.period, c.seen.Low
	}
	if middle := (c.limit.Low + c.limit.High) / 2; finite(middle) {
		o.Start = middle - c.period/2
	}
	return o
}

// pose sets the problem up from the present state and the inputs that led to it.
func (p *planner) pose(state, disturbance, previous []float64) {
	p.begin(state, disturbance, p.solver.Start, p.offsets)
	for i, c := range p.watched {
		for k := 0; c.targets != nil && k < p.solver.Horizon; k++ {
			p.solver.Outputs[i].Targets[k] = c.targets[min(k, len(c.targets)-1)]
		}
	}
	for j, u := range previous {
		p.solver.Inputs[j].Previous = u
	}
	p.iterations = 0
}

// solve spends what is left of the iterations on the solver's path. A model that saturates first
// gets up to half of them with leaky levels, lest the path stay on a level that it should leave.
func (p *planner) solve(ctx context.Context, stiffness float64) error {
	if levels := p.levels(); levels.low != nil {
		levels.leak = guidingLeak
		err := p.improve(ctx, stiffness, (p.effort.Iterations-p.iterations+1)/2)
		levels.leak = 0
		if err != nil {
			return err
		}
	}
	return p.improve(ctx, stiffness, p.effort.Iterations-p.iterations)
}

func (p *planner) improve(ctx context.Context, stiffness float64, mostIterations int) error {
	effort := p.effort
	effort.Iterations, effort.Stiffness = mostIterations, stiffness
	iterations, converged, err := p.solver.Solve(ctx, effort)
	p.iterations, p.converged = p.iterations+iterations, converged
	return err
}

// solveWarm starts from the last plan, a step on, with its last inputs held.
func (p *planner) solveWarm(ctx context.Context) error {
	inputs := p.solver.Path.Inputs
	copy(inputs, inputs[len(p.inputs):])
	if err := p.solve(ctx, 1); err != nil || !math.IsInf(p.solver.Path.Cost, 1) {
		return err
	}
	return p.solveCold(ctx)
}

// A guess gives an input's value, knowing the one applied last.
type guess func(c *column, previous float64) float64

// guesses are the constant inputs from which a plan without a forerunner starts:
// those applied last, and the middle and the ends of the training range. A
// nonlinear model has local minima, and places where no input has any effect.
var guesses = []guess{
	func(_ *column, previous float64) float64 { return previous },
	func(c *column, _ float64) float64 { return (c.seen.Low + c.seen.High) / 2 },
	func(c *column, _ float64) float64 { return c.seen.Low },
	func(c *column, _ float64) float64 { return c.seen.High },
}

// stiffening are the shares of the penalty on states' limits that a cold solve takes in turn.
// A steep penalty from afar would allow only tiny steps.
var stiffening = []float64{1e-4, 1e-2, 1}

// clearGain is the share of the cost by which a later guess must win, lest rounding decide.
const clearGain = 1e-6

// solveCold keeps the best of the guesses. A convex problem needs only one.
func (p *planner) solveCold(ctx context.Context) error {
	p.best.Cost = math.Inf(1)
	converged := false
	for _, guess := range guesses {
		if finite(p.best.Cost) && (p.convex || p.iterations >= p.effort.Iterations) {
			break
		}
		if err := p.solveFrom(ctx, guess); err != nil {
			return err
		}
		if p.solver.Path.Cost < (1-clearGain)*p.best.Cost {
			p.best.CopyFrom(p.solver.Path)
			converged = p.converged
		}
	}
	if !finite(p.best.Cost) {
		return fmt.Errorf("%w under all inputs that were tried; plan fewer steps, widen the inputs' limits, or start nearer to the training data", koopman.ErrDiverged)
	}
	p.solver.Path.CopyFrom(p.best)
	p.converged = converged
	return nil
}

// solveFrom solves from one guess. If that runs off, as constant inputs do on an
// unstable plant, it plans a first stretch alone and then adds one after another.
func (p *planner) solveFrom(ctx context.Context, first guess) error {
	s, horizon, inputs := p.solver, p.solver.Horizon, len(p.inputs)
	defer func() { s.Horizon = horizon }()
	stages := stiffening
	if !p.softened {
		stages = stiffening[len(stiffening)-1:]
	}
	for planned, stretch := 0, horizon; planned < horizon && stretch > 0; {
		s.Horizon = min(planned+stretch, horizon)
		for i := planned * inputs; i < len(s.Path.Inputs); i++ {
			s.Path.Inputs[i] = first(&p.inputs[i%inputs], s.Inputs[i%inputs].Previous)
		}
		if err := p.solve(ctx, stages[0]); err != nil {
			return err
		}
		if finite(s.Path.Cost) {
			planned = s.Horizon
		} else {
			stretch /= 2
		}
	}
	for _, stiffness := range stages[1:] {
		if err := p.solve(ctx, stiffness); err != nil {
			return err
		}
	}
	return nil
}
