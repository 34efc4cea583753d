package layers

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/odeint"
)

// ODE is a continuous-depth block: it solves dh/dt = Field(h) from h(0) = x and
// returns h(Duration). For other times and inputs, see [graph.Solve].
type ODE struct {
	// Field is any layer whose output is as wide as its input. It can read the
	// time through [Dense.Time] or [Scope.Time].
	Field Layer

	// Duration is the end time. Zero means 1.
	Duration float64

	// Augment appends that many zero columns to x, which lets trajectories pass
	// one another. The field and the result have the greater width.
	Augment int

	// Kinetic weighs ∫‖dh/dt‖² dt, averaged over the samples, in the penalty of
	// [Network.ApplyWithPenalty] and [Network.CompilePenalty]. It favours straight
	// paths, which take fewer steps.
	Kinetic float64

	Settings odeint.Settings
}

// Apply implements [Layer].
func (o ODE) Apply(s *Scope, x *G.Node) (_ *G.Node, err error) {
	if err := o.check(s); err != nil {
		return nil, err
	}
	width := x.Shape()[1] + o.Augment
	if o.Augment > 0 {
		if x, err = resize(s, x, width); err != nil {
			return nil, err
		}
	}
	params, nodes, err := o.fieldParams(s, width)
	if err != nil {
		return nil, err
	}
	if s.surveying {
		s.penalized, s.warning = s.penalized || o.Kinetic > 0, cmp.Or(s.warning, o.Settings.Warning())
		return x, nil // a survey needs only the shape
	}
	prefix, nesting, kinetic := s.prefix, s.nesting+1, o.Kinetic > 0 && s.penalized
	ode := graph.ODE{Params: nodes, Times: []float64{cmp.Or(o.Duration, 1)}, Settings: o.Settings}
	ode.Field = func(t, h *G.Node, standIns G.Nodes) (*G.Node, error) {
		inner := newScope(h, params, standIns)
		inner.prefix, inner.time, inner.nesting = prefix, t, nesting
		if kinetic {
			return o.fieldWithEnergy(inner, h)
		}
		return inner.Apply("field", o.Field, h)
	}
	if kinetic {
		return o.solveWithEnergy(s, ode, x)
	}
	solution, err := graph.Solve(ode, x)
	if err != nil {
		return nil, err
	}
	return solution.End(), nil
}

func (o ODE) check(s *Scope) error {
	switch {
	case math.IsNaN(o.Duration) || math.IsInf(o.Duration, 0):
		return fmt.Errorf("an ODE has Duration %g: it must be finite", o.Duration)
	case o.Augment < 0 || o.Augment > maxResize:
		return fmt.Errorf("an ODE has Augment %d: it must be from 0 to %d", o.Augment, maxResize)
	case !(o.Kinetic >= 0) || math.IsInf(o.Kinetic, 0):
		return fmt.Errorf("an ODE has Kinetic %g: it must be finite and not negative", o.Kinetic)
	case o.Kinetic > 0 && s.nesting > 0:
		return fmt.Errorf("an ODE inside another's field has Kinetic %g: only the outermost can", o.Kinetic)
	case s.nesting >= maxNesting:
		return fmt.Errorf("ODE blocks are nested more than %d deep", maxNesting)
	}
	_, err := odeint.NewSolver(o.Settings)
	return err
}

// fieldParams finds the field's parameters by applying it on a scratch graph,
// and returns them with their nodes in s.
func (o ODE) fieldParams(s *Scope, width int) (params []Param, nodes G.Nodes, err error) {
	survey := newSurvey(s.x, width)
	survey.prefix, survey.nesting, survey.applied = s.prefix, s.nesting+1, s.applied
	survey.time = G.NewScalar(survey.x.Graph(), s.x.Dtype(), G.WithName("t"))
	slope, err := survey.Apply("field", o.Field, survey.x)
	if err != nil {
		return nil, nil, err
	}
	if err := sameWidth("an ODE's field", survey.x, slope); err != nil {
		return nil, nil, err
	}
	s.warning = cmp.Or(s.warning, survey.warning)
	for _, r := range survey.found {
		n, err := s.resolve(r)
		if err != nil {
			return nil, nil, err
		}
		params, nodes = append(params, r.Param), append(nodes, n)
	}
	return params, nodes, nil
}

// fieldWithEnergy is the field on a state whose last column integrates ‖dh/dt‖².
func (o ODE) fieldWithEnergy(s *Scope, state *G.Node) (*G.Node, error) {
	width := state.Shape()[1] - 1
	h, err := resize(s, state, width)
	if err != nil {
		return nil, err
	}
	slope, err := s.Apply("field", o.Field, h)
	if err != nil {
		return nil, err
	}
	widened, err := resize(s, slope, width+1)
	if err != nil {
		return nil, err
	}
	squares, err := G.Square(slope)
	if err != nil {
		return nil, err
	}
	power, err := project(s, squares, width+1, func(int) (int, float64) { return width, 1 })
	if err != nil {
		return nil, err
	}
	return G.Add(widened, power)
}

func (o ODE) solveWithEnergy(s *Scope, ode graph.ODE, x *G.Node) (*G.Node, error) {
	width := x.Shape()[1]
	ode.Settings.RelTols = withEnergyTolerance(o.Settings.RelTols, width)
	ode.Settings.AbsTols = withEnergyTolerance(o.Settings.AbsTols, width)
	start, err := resize(s, x, width+1)
	if err != nil {
		return nil, err
	}
	solution, err := graph.Solve(ode, start)
	if err != nil {
		return nil, err
	}
	energies, err := project(s, solution.End(), 1, func(column int) (int, float64) {
		if column < width {
			return 0, 0
		}
		return 0, math.Copysign(o.Kinetic, ode.Times[0])
	})
	if err != nil {
		return nil, err
	}
	s.penalties = append(s.penalties, energies)
	return resize(s, solution.End(), width)
}

// withEnergyTolerance extends tolerances by component to the energy's column.
func withEnergyTolerance(tolerances []float64, width int) []float64 {
	if len(tolerances) == 0 || width%len(tolerances) != 0 {
		return tolerances
	}
	return append(slices.Repeat(tolerances, width/len(tolerances)), slices.Max(tolerances))
}

const maxResize = 4096

// resize drops x's last columns or appends zero ones.
func resize(s *Scope, x *G.Node, width int) (*G.Node, error) {
	return project(s, x, width, func(column int) (int, float64) { return column, 1 })
}

// project adds each column of x, times a factor, to the column that route names,
// if there is one. It is a product, because that is fused, and because
// Gorgonia's Slice and Concat mishandle single rows and columns.
func project(s *Scope, x *G.Node, width int, route func(column int) (to int, factor float64)) (*G.Node, error) {
	inputs := x.Shape()[1]
	if max(inputs, width) > maxResize {
		return nil, fmt.Errorf("an augmented state has width %d: the limit is %d", max(inputs, width), maxResize)
	}
	values := make([]float64, inputs*width)
	for column := range inputs {
		if to, factor := route(column); to < width {
			values[column*width+to] = factor
		}
	}
	matrix, err := s.Constant([]int{inputs, width}, values)
	if err != nil {
		return nil, err
	}
	return G.Mul(x, matrix)
}
