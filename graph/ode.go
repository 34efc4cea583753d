package graph

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/parallel"
	"github.com/koopnode/koopnode/odeint"
)

// A Field adds dh/dt to h's graph and returns it, in h's shape. t is a scalar,
// and params stand in for [ODE.Params] and then [ODE.PerRow].
//
// It is called several times, also while a machine runs, on private graphs with
// different numbers of rows. It must build the same function each time, from
// its arguments and constants alone. It may call gorgonia.Grad or [Grad], as
// often as it likes.
type Field func(t, h *G.Node, params G.Nodes) (*G.Node, error)

// ODE describes the problem dh/dt = Field(t, h, params).
type ODE struct {
	Field Field

	// Params are the nodes that the field reads: weights, or anything computed
	// elsewhere in the graph. Each gets a gradient, which is zero if it is unused.
	Params G.Nodes
	// PerRow are more such nodes, with a row for each sample, such as a
	// conditioning input. They are cut into tiles along with the state.
	PerRow G.Nodes

	// Start is the time of the initial state, and Times are the output times.
	// They lead away from Start, in either direction, and may repeat.
	Start float64
	Times []float64
	// TimeNode replaces Start and Times with a vector node that holds the start
	// and then the output times. It may change between runs, and gets a gradient.
	// A matrix with such a row for each sample gives each its own times and steps.
	TimeNode *G.Node

	// Event, if not nil, may end the solve before its last time.
	Event *Event

	// Settings choose the solver and the kind of gradient. For a float32 state
	// the default tolerances are 1e-5 (relative) and 1e-7.
	Settings odeint.Settings

	// TileRows is the number of samples that share their steps; 1 gives each
	// sample its own. Zero chooses for speed.
	TileRows int
	// Threads bounds the goroutines; zero means one for each processor. It does
	// not affect any bit of the results.
	Threads int
	// Context, if not nil, cancels solves in progress.
	Context context.Context
}

// Solve adds to h0's graph the solution of ode from the state h0, which is
// float64 or float32. If h0 has two or more axes, the first counts samples.
//
// [Grad] or gorgonia.Grad differentiates the solution, with one backward solve
// for h0 and all parameters. Second derivatives are refused.
func Solve(ode ODE, h0 *G.Node) (*Solution, error) {
	s, err := solve(ode, h0)
	if err != nil {
		return nil, fmt.Errorf("graph: cannot add the ODE: %w", err)
	}
	return s, nil
}

func solve(ode ODE, h0 *G.Node) (s *Solution, err error) {
	defer guard(&err)
	inputs := slices.Concat(G.Nodes{h0}, ode.Params, ode.PerRow)
	if ode.TimeNode != nil {
		inputs = append(inputs, ode.TimeNode)
	}
	if err := ode.check(inputs); err != nil {
		return nil, err
	}
	it := &integrator{
		ctx: cmp.Or(ode.Context, context.Background()), settings: ode.settingsFor(h0), threads: parallel.Threads(ode.Threads),
		span: fused.Span{Start: ode.Start, Times: slices.Clone(ode.Times)}, tileRows: cmp.Or(ode.TileRows, fused.TileRows),
	}
	if n := ode.TimeNode; n != nil {
		it.timed, it.ownTimes = true, n.Dims() == 2
		it.span.Times = make([]float64, n.Shape()[n.Dims()-1]-1)
	}
	if ode.Settings.Method == odeint.Radau5 && ode.TileRows == 0 {
		it.tileRows = 1 // its work grows as the cube of a tile's size
	}
	apart, together := it.ownTimes, false
	if ode.Event != nil {
		var perSample bool
		if it.event, perSample, err = ode.compileEvent(h0); err != nil {
			return nil, fmt.Errorf("the event: %w", err)
		}
		apart, together = apart || perSample, !perSample
	}
	if apart {
		if ode.TileRows > 1 || together && h0.Shape()[0] > 1 {
			return nil, errors.New("samples with times or events of their own take their own steps: leave TileRows zero, and give any Event a value for each sample")
		}
		ode.TileRows, it.tileRows = 1, 1
	}
	if err := ode.compileField(it, h0); err != nil {
		return nil, fmt.Errorf("the field: %w", err)
	}
	it.rows = size(h0.Shape()) / it.field.Width
	if together {
		it.tileRows = it.rows
	}
	for _, p := range ode.Params {
		it.shared += size(p.Shape())
	}
	for _, p := range ode.PerRow {
		it.rowWidths = append(it.rowWidths, size(p.Shape())/it.rows)
	}
	return newSolution(it, inputs)
}

// settingsFor returns a copy of the settings that suits h0's precision.
func (ode ODE) settingsFor(h0 *G.Node) odeint.Settings {
	s := ode.Settings
	s.RelTols, s.AbsTols, s.Jumps = slices.Clone(s.RelTols), slices.Clone(s.AbsTols), slices.Clone(s.Jumps)
	if h0.Dtype() != G.Float32 {
		return s
	}
	s.RelTol, s.AbsTol = cmp.Or(s.RelTol, fused.Float32RelTol), cmp.Or(s.AbsTol, fused.Float32AbsTol)
	// The field sees the time in float32, so it jumps somewhere between the
	// float32 numbers on either side of a jump time.
	s.Jumps = nil
	for _, t := range ode.Settings.Jumps {
		for _, side := range []float32{-math.MaxFloat32, math.MaxFloat32} {
			s.Jumps = append(s.Jumps, float64(math.Nextafter32(float32(t), side)))
		}
	}
	return s
}

func (ode ODE) check(inputs G.Nodes) error {
	h0 := inputs[0]
	switch {
	case ode.Field == nil:
		return errors.New("its Field is nil")
	case slices.Contains(inputs, nil):
		return errors.New("the state or a parameter is nil")
	case h0.Graph() == nil:
		return errors.New("the state belongs to no graph: make it with graph.Constant")
	case !isFloat(h0.Dtype()):
		return fmt.Errorf("the state is %v: use float64 or float32", h0.Dtype())
	case ode.TileRows < 0 || ode.Threads < 0:
		return errors.New("TileRows and Threads must not be negative")
	}
	for _, n := range inputs {
		if n.Graph() != nil && n.Graph() != h0.Graph() {
			return fmt.Errorf("%q is not in the state's graph", n.Name())
		}
		if n.Dtype() != h0.Dtype() {
			return fmt.Errorf("%q is %v and the state is %v: use one type, through graph.Convert if need be", n.Name(), n.Dtype(), h0.Dtype())
		}
		if err := checkShape(n.Shape()); err != nil {
			return fmt.Errorf("%q: %w", n.Name(), err)
		}
	}
	for _, n := range ode.PerRow {
		if h0.Dims() < 2 || n.Dims() == 0 || n.Shape()[0] != h0.Shape()[0] {
			return fmt.Errorf("%q has shape %v and the state %v: a PerRow input needs a row for each row of the state", n.Name(), n.Shape(), h0.Shape())
		}
	}
	if _, err := odeint.NewSolver(ode.Settings); err != nil {
		return err
	}
	return ode.checkTimes(h0)
}

func (ode ODE) checkTimes(h0 *G.Node) error {
	if n := ode.TimeNode; n != nil {
		if len(ode.Times) > 0 || ode.Start != 0 {
			return errors.New("TimeNode replaces Start and Times: leave them zero")
		}
		perSample := n.Dims() == 2 && h0.Dims() >= 2 && n.Shape()[0] == h0.Shape()[0]
		if n.Dims() != 1 && !perSample || n.Shape()[n.Dims()-1] < 2 {
			return fmt.Errorf("TimeNode has shape %v: it must be a vector of the start and at least one output time, or a matrix with such a row for each sample", n.Shape())
		}
		return nil
	}
	if len(ode.Times) == 0 {
		return errors.New("there are no output times: set Times or TimeNode")
	}
	previous, direction := ode.Start, ode.Times[len(ode.Times)-1]-ode.Start
	for i, t := range ode.Times {
		if step := t - previous; math.IsNaN(step) || math.IsInf(step, 0) || step*direction < 0 || direction == 0 && step != 0 {
			return fmt.Errorf("the output time Times[%d] = %g follows %g: times must be finite and lead away from Start in one direction", i, t, previous)
		}
		previous = t
	}
	return nil
}

// define returns the field as a function of the whole state.
func (ode ODE) define(h0 *G.Node) *definition {
	d := &definition{build: ode.Field, dtype: h0.Dtype(), input: h0.Shape(), perRow: len(ode.PerRow)}
	for _, p := range slices.Concat(ode.Params, ode.PerRow) {
		d.params = append(d.params, p.Shape())
	}
	return d
}

// compileField gives it the fastest way to evaluate the field that is right for it.
func (ode ODE) compileField(it *integrator, h0 *G.Node) error {
	d := ode.define(h0)
	tr, err := d.trace(1)
	if err != nil {
		return err
	}
	if !slices.Equal(tr.y.Shape(), h0.Shape()) {
		return fmt.Errorf("it returns shape %v for a state of shape %v: they must be equal", tr.y.Shape(), h0.Shape())
	}
	program, path := lower(d, tr)
	it.path = path
	if program != nil {
		it.useProgram(ode, program, h0)
		it.anyBatch = sync.OnceValue(func() bool {
			d.batched = h0.Dims() >= 2
			return d.batched && d.checkRows(d.input[0], it.tileRows) == nil
		})
		return nil
	}
	if h0.Dims() >= 2 {
		if err := ode.splitRows(it, d, enclosing(h0.Graph())); err != nil {
			return err
		}
	}
	it.anyBatch = func() bool { return !it.path.WholeBatch }
	it.field = fused.OpaqueField(d.width(), d.runners(d.width()))
	if tr.hasModes() {
		it.evaluationField = fused.OpaqueField(d.width(), d.forEvaluation().runners(d.width()))
	}
	return nil
}

// splitRows makes d batched if its samples can be solved apart. When in doubt
// they are solved as one system, unless TileRows insists or the function
// around the solve, if there is one, is asserted to keep its rows apart.
func (ode ODE) splitRows(it *integrator, d, outer *definition) error {
	rows := d.input[0]
	d.batched = true
	if ode.TileRows == 0 || ode.TileRows >= rows {
		var doubt error
		if outer != nil && outer.rowsAsserted {
			doubt = d.requireRows(rows, it.tileRows, d.width())
		} else {
			doubt = d.checkRows(rows, it.tileRows)
		}
		if doubt != nil {
			d.batched, it.path.WholeBatch, it.path.Reason = false, true, doubt.Error()
		}
		return nil
	}
	if err := d.requireRows(rows, it.tileRows, d.width()); err != nil {
		return fmt.Errorf("its samples cannot be solved apart (%w): let them share their times and leave TileRows zero, or move inputs that have a row for each sample to PerRow", err)
	}
	return nil
}
