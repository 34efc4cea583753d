package systems

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/parallel"
	"github.com/koopnode/koopnode/koopman/series"
)

// maxValues bounds one simulation: 2 GiB of numbers.
const maxValues = 1 << 28

// Simulate returns trajectories of steps+1 rows from starts drawn uniformly in
// the system's box. A forced system gets random inputs in [−1, 1], each held for
// three steps on average. With the same seed, more trajectories or more steps
// extend the result and change none of it.
func Simulate(ctx context.Context, sys System, trajectories, steps int, seed uint64) (*series.Set, error) {
	if err := sys.checkSize(trajectories, steps); err != nil {
		return nil, err
	}
	random := rand.New(rand.NewPCG(seed, 0x73797374656d73))
	starts := mat.NewDense(trajectories, sys.Dim(), nil)
	for i := range trajectories {
		for j, lower := range sys.lower {
			starts.Set(i, j, lower+(sys.upper[j]-lower)*random.Float64())
		}
	}
	return simulate(ctx, sys, starts, steps, func(trajectory int, rows *mat.Dense) { sys.excite(rows, seed, trajectory) })
}

// SimulateFrom returns a trajectory of steps+1 rows for each row of starts, with
// any inputs at zero. It uses all processors.
func SimulateFrom(ctx context.Context, sys System, starts mat.Matrix, steps int) (*series.Set, error) {
	return simulate(ctx, sys, starts, steps, func(int, *mat.Dense) {})
}

func simulate(ctx context.Context, sys System, starts mat.Matrix, steps int, setInputs func(trajectory int, rows *mat.Dense)) (*series.Set, error) {
	if dense, ok := starts.(*mat.Dense); starts == nil || ok && dense == nil {
		return nil, errors.New("systems: no starts")
	}
	n, dim := starts.Dims()
	if err := sys.checkSize(n, steps); err != nil {
		return nil, err
	}
	if dim != sys.Dim() {
		return nil, fmt.Errorf("systems: the starts have %d columns, but %s has %d states", dim, sys.name, sys.Dim())
	}
	size := (steps + 1) * sys.width()
	values, trajectories := make([]float64, n*size), make([]*mat.Dense, n)
	for i := range trajectories {
		rows := values[i*size:][:size]
		if !kernel.Finite(mat.Row(rows[:dim], i, starts)) {
			return nil, fmt.Errorf("systems: start %d is not finite", i)
		}
		trajectories[i] = mat.NewDense(steps+1, sys.width(), rows)
		setInputs(i, trajectories[i])
	}
	integrators := make([]integrator, parallel.Threads(0))
	for i := range integrators {
		var err error
		if integrators[i], err = sys.integrator(); err != nil {
			return nil, err
		}
	}
	batch := max(1, 64/(steps+1)) // trajectories in a task, so that handing it out costs little
	err := parallel.Run(ctx, len(integrators), (n+batch-1)/batch, func(worker, _, task int) error {
		for i := task * batch; i < min(n, (task+1)*batch); i++ {
			if err := integrators[worker](ctx, values[i*size:][:size]); err != nil {
				return fmt.Errorf("systems: %s from start %d: %w", sys.name, i, err)
			}
		}
		return nil
	}, nil)
	if err != nil {
		return nil, err
	}
	return sys.collect(trajectories)
}

// collect splits rows into states and inputs.
func (s System) collect(trajectories []*mat.Dense) (*series.Set, error) {
	var states, inputs []mat.Matrix
	for _, t := range trajectories {
		rows, _ := t.Dims()
		states = append(states, t.Slice(0, rows, 0, s.Dim()))
		if s.inputs != nil {
			inputs = append(inputs, t.Slice(0, rows, s.Dim(), s.width()))
		}
	}
	set, err := series.New(s.step, states...)
	if err != nil || s.inputs == nil {
		return set, err
	}
	if set, err = set.WithInputs(inputs...); err != nil {
		return nil, err
	}
	return set.WithNames(append(set.StateNames(), s.inputs...)...)
}

func (s System) checkSize(trajectories, steps int) error {
	switch {
	case s.integrator == nil:
		return errors.New("systems: the System is empty; get one from ByName or a function such as Duffing")
	case trajectories < 1:
		return fmt.Errorf("systems: %d trajectories; give at least 1", trajectories)
	case steps < 0:
		return fmt.Errorf("systems: %d steps; the number must not be negative", steps)
	case float64(trajectories)*(float64(steps)+1)*float64(s.width()) > maxValues:
		return fmt.Errorf("systems: %d trajectories of %d steps are more than the limit of %d numbers; simulate in parts", trajectories, steps, maxValues)
	}
	return nil
}
