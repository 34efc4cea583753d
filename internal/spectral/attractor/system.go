// Package attractor finds where a learned flow ends up: its equilibria, limit
// cycles and chaotic sets, their exponents, and the principal eigenfunctions of
// their basins. Everything is in scaled units and per step.
package attractor

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// system is a flow with its inputs held. It belongs to one goroutine.
type system struct {
	flow     *dynamics.Operator
	drive    []float64
	moving   []int   // the entries of z that are neither inputs nor parameters
	variance float64 // of a scaled state, on average

	rollout *dynamics.Rollout
	slopes  *dynamics.Differentiator
	points  []float64
}

func newSystem(flow *dynamics.Operator, drive []float64) (s *system, err error) {
	s = &system{flow: flow, drive: drive, variance: flow.StateVariance()}
	s.moving = slices.DeleteFunc(linalg.Span(0, flow.PastStates()), func(j int) bool { return slices.Contains(flow.Parameters, j%flow.Reduced) })
	s.rollout, err = flow.NewRollout(false)
	if err != nil {
		return nil, err
	}
	s.slopes, err = flow.NewDifferentiator()
	return s, err
}

// distance is the root mean square difference of two z's states, in standard deviations of the data.
func (s *system) distance(a, b []float64) float64 {
	n := s.flow.PastStates()
	return math.Sqrt(linalg.SquaredDistance(a[:n], b) / (float64(n) * s.variance))
}

// nearest returns the distance from z to the closest of some points.
func (s *system) nearest(z []float64, points [][]float64) float64 {
	least := math.Inf(1)
	for _, p := range points {
		least = min(least, s.distance(z, p))
	}
	return least
}

// begin starts the rollout from some states.
func (s *system) begin(states [][]float64) {
	s.rollout.Begin(len(states), 0)
	for i, z := range states {
		copy(s.rollout.State().Row(i), z)
		copy(s.rollout.Drive(i), s.drive)
	}
}

// extend appends that many steps to an orbit, or fewer if it runs off.
func (s *system) extend(ctx context.Context, orbit [][]float64, steps int) (longer [][]float64, lost bool, err error) {
	s.begin(orbit[len(orbit)-1:])
	for range steps {
		if _, err := s.rollout.Step(ctx); err != nil || s.rollout.Lost[0] {
			return orbit, true, err
		}
		orbit = append(orbit, slices.Clone(s.rollout.State().Row(0)))
	}
	return orbit, false, ctx.Err()
}

// linearise returns the next z of each state, and the step's Jacobian in the moving entries.
func (s *system) linearise(ctx context.Context, states [][]float64) (next kernel.Matrix, jacobians []*mat.Dense, err error) {
	width := s.flow.Width()
	points := linalg.Reuse(&s.points, len(states), width+len(s.drive))
	for i, z := range states {
		copy(points.Row(i), z)
		copy(points.Row(i)[width:], s.drive)
	}
	next, all, err := s.slopes.At(ctx, points)
	for i := 0; err == nil && i < len(states); i++ {
		whole := mat.NewDense(width, all.Cols, all.Data[i*width*all.Cols:][:width*all.Cols])
		jacobians = append(jacobians, linalg.Pick(whole, s.moving, s.moving))
	}
	return next, jacobians, err
}

// held returns z with its past inputs at the held values.
func (s *system) held(z []float64) []float64 {
	z = slices.Clone(z)
	for j := range z[s.flow.PastStates():] {
		z[s.flow.PastStates()+j] = s.drive[j%len(s.drive)]
	}
	return z
}

// spaced returns at most n of the points, evenly spread.
func spaced(points [][]float64, n int) (few [][]float64) {
	n = min(n, len(points))
	for i := range n {
		few = append(few, points[i*len(points)/n])
	}
	return few
}

// quantile returns the value under which that share of values lies. It sorts them.
func quantile(values []float64, share float64) float64 {
	slices.Sort(values)
	return values[int(share*float64(len(values)-1))]
}
