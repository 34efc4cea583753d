package control

import (
	"context"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// leastSquares fits without training, so any network keeps its first weights.
func leastSquares(data koopman.Data, config koopman.Config) *koopman.Model {
	p := must(koopman.NewProblem(context.Background(), data, config))
	return must(p.Model(context.Background(), p.Start(), koopman.Objective{}))
}

// A recurrence is a plant with one state and two inputs, far from the origin and in unlike units.
// It gives the next state from the last two and from the last two drives, latest first.
type recurrence func(x [2]float64, drives [2][]float64) float64

func secondOrder(x [2]float64, drives [2][]float64) float64 {
	return 10 + 1.3*x[0] - 0.5*x[1] + 0.4*drives[0][0] + 0.2*drives[1][0] - 0.01*drives[0][1]
}

// record returns a run under random inputs, as rows of x1, u1 and u2, and its exact model.
func (f recurrence) record(feedthrough bool) (*mat.Dense, *koopman.Model) {
	const n = 60
	random, rows := rand.New(rand.NewPCG(1, 1)), mat.NewDense(n, 3, nil)
	lag := 1
	if feedthrough {
		lag = 0
	}
	for k := range n {
		rows.SetRow(k, []float64{50, 1 + 3*random.NormFloat64(), 100 * random.NormFloat64()})
		if k >= 2 {
			rows.Set(k, 0, f([2]float64{rows.At(k-1, 0), rows.At(k-2, 0)}, [2][]float64{rows.RawRowView(k - lag)[1:], rows.RawRowView(k - lag - 1)[1:]}))
		}
	}
	data := must(must(series.New(1, rows.Slice(0, n, 0, 1))).WithInputs(rows.Slice(0, n, 1, 3)))
	return rows, leastSquares(data, koopman.Config{Delays: 1, Feedthrough: feedthrough})
}

// equations is a predictor that knows a system's own step, and differences it.
type equations struct{ systems.System }

func (e equations) readout() *mat.Dense { return mat.NewDense(2, 2, []float64{1, 0, 0, 1}) }
func (e equations) observed() int       { return 2 }
func (e equations) levels() *saturation { return &saturation{} }

func (e equations) observe(_ context.Context, rows, state []float64) error {
	copy(state, rows)
	return nil
}

func (e equations) begin(state, _, start []float64, _ *mat.Dense) { copy(start, state) }

func (e equations) advance(ctx context.Context, x, u, next []float64) error {
	return e.Step(ctx, x, u, next)
}

func (e equations) Step(ctx context.Context, x, u, next []float64) error {
	state, err := e.System.Step(ctx, x, u)
	copy(next, state)
	return err
}

func (e equations) Linearise(ctx context.Context, xs, us, jacobians []float64) error {
	const h = 1e-4
	for k, u := range us {
		for j := range 3 {
			at := func(shift float64) []float64 {
				point := []float64{xs[2*k], xs[2*k+1], u}
				point[j] += shift
				return must(e.System.Step(ctx, point[:2], point[2:]))
			}
			above, below := at(h), at(-h)
			for i := range 2 {
				jacobians[6*k+3*i+j] = (above[i] - below[i]) / (2 * h)
			}
		}
	}
	return nil
}

// A task is a closed loop on a built-in system: bring the measured states to zero, and hold them.
type task struct {
	name     string
	system   systems.System
	measured int // the leading states that a model sees
	start    []float64
}

var (
	duffing  = task{"duffing", systems.ForcedDuffing(), 2, []float64{1, 0}}
	pendulum = task{"pendulum", systems.ForcedPendulum(), 2, []float64{1.8, 0}}
	position = task{"vanderpol-position", systems.ForcedVanDerPol(), 1, []float64{2, 0}}
)

const loopSteps, inputWeight = 100, 0.01

func (k task) settings() Settings {
	s := Settings{Target: map[string]float64{}, Weights: map[string]float64{"u": inputWeight}, Limits: map[string]Limit{"u": {-1, 1}}}
	for _, name := range []string{"x1", "x2"}[:k.measured] {
		s.Target[name] = 0
	}
	return s
}

// data is the measured states under random inputs.
func (k task) data(trajectories, steps int, seed uint64) *series.Set {
	all := must(systems.Simulate(context.Background(), k.system, trajectories, steps, seed))
	var states, inputs []mat.Matrix
	for i := range all.Len() {
		states, inputs = append(states, all.Trajectory(i).Slice(0, steps+1, 0, k.measured)), append(inputs, all.Inputs(i))
	}
	names := append(all.StateNames()[:k.measured], "u")
	return must(must(must(series.New(all.TimeStep(), states...)).WithInputs(inputs...)).WithNames(names...))
}

// onEquations is the same controller on the true equations. It is told every state.
func (k task) onEquations() *Controller {
	all := columns{
		{name: "x1", seen: Limit{-2, 2}, limit: unlimited}, {name: "x2", row: 1, seen: Limit{-2, 2}, limit: unlimited},
		{name: "u", input: true, seen: Limit{-1, 1}, limit: unlimited},
	}
	return must(newController(equations{k.system}, all, 0, false, k.settings().withDefaults()))
}

// runUp is the number of steps without input before the loop closes, which give a model its history.
const runUp = 40

// loop returns the cost of the closed loop, and what was measured in it.
func (k task) loop(t testing.TB, c *Controller) (cost float64, measurements [][]float64) {
	x, seen := k.start, len(c.planner.states)
	history := mat.NewDense(runUp, seen+1, nil)
	for row := range runUp {
		copy(history.RawRowView(row), x[:seen])
		x = must(k.system.Step(t.Context(), x, []float64{0}))
	}
	check(t, c.Reset(history))
	for range loopSteps {
		measurements = append(measurements, x[:seen])
		u := must(c.Step(t.Context(), x[:seen]))
		x = must(k.system.Step(t.Context(), x, u))
		cost += inputWeight * u[0] * u[0]
		for _, v := range x[:k.measured] {
			cost += v * v
		}
	}
	return cost, measurements
}
