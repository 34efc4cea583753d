package ilqr

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Path is inputs, the states that they lead to, and their cost.
type Path struct {
	Inputs []float64 // a row for each step
	States []float64 // the start, and a row for each step
	Cost   float64   // +Inf if the states ran off
}

// CopyFrom overwrites p with a path of the same sizes.
func (p *Path) CopyFrom(other *Path) {
	copy(p.Inputs, other.Inputs)
	copy(p.States, other.States)
	p.Cost = other.Cost
}

// A Solver improves its Path. It serves one goroutine.
type Solver struct {
	*Problem
	// Path holds the first guess before a solve, and the result after it. Its inputs then keep their limits.
	Path *Path

	n, m      int // the lengths of a state and an input
	trial     *Path
	jacobians []float64
	law       law
	stiffness float64
	deviation []float64
}

// New returns a solver of p.
func New(p *Problem) *Solver {
	n, m := len(p.Start), len(p.Inputs)
	s := &Solver{Problem: p, n: n, m: m, jacobians: make([]float64, p.Horizon*n*(n+m)), law: newLaw(p.Horizon, n, m), deviation: make([]float64, n+m)}
	s.Path, s.trial = s.NewPath(), s.NewPath()
	return s
}

// NewPath returns a path of the problem's sizes.
func (s *Solver) NewPath() *Path {
	return &Path{Inputs: make([]float64, s.Horizon*s.m), States: make([]float64, (s.Horizon+1)*s.n)}
}

// Effort bounds a solve.
type Effort struct {
	// Iterations each take one linearisation, and at most len(stepLengths) forecasts.
	Iterations int
	// Tolerance is the share of the cost below which a promised gain is not pursued.
	Tolerance float64
	// Stiffness multiplies the outputs' penalties.
	Stiffness float64
}

// Levenberg's damping adds damping·Scale·(δu/Input.Scale)² to the cost of a step.
const (
	// leastDamping only picks the smallest change where an input has no effect and no weight.
	leastDamping = 1e-14
	// firstDamping is where it starts once a full step has failed.
	firstDamping = 1e-7
	// Up to soundDamping, a small promised gain means a small gradient. Beyond
	// mostDamping nothing helps, as at a kink of the model.
	soundDamping, mostDamping = 1, 1e8
	dampingFactor             = 10
)

const (
	// leastShare is the part of the promised gain that a step must bring (Armijo's rule).
	leastShare = 1e-4
	// negligibleCost, times Scale, stands for the cost in the tolerance once the target is met.
	negligibleCost = 1e-8
)

// stepLengths are tried in turn. The short ones get past the edge of a stiff penalty.
var stepLengths = []float64{1, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3}

// Solve returns the iterations that it took, and whether it reached a minimum.
// If the first guess runs off it leaves the cost infinite.
func (s *Solver) Solve(ctx context.Context, effort Effort) (iterations int, converged bool, err error) {
	s.stiffness = effort.Stiffness
	if err := s.try(ctx, 0); err != nil {
		return 0, false, err
	}
	s.Path, s.trial = s.trial, s.Path
	damping, moved := leastDamping, true
	for iterations < effort.Iterations && damping <= mostDamping && !math.IsInf(s.Path.Cost, 1) {
		iterations++
		if err := ctx.Err(); err != nil {
			return iterations, false, err
		}
		if moved {
			if err := s.Dynamics.Linearise(ctx, s.Path.States[:s.Horizon*s.n], s.Path.Inputs[:s.Horizon*s.m], s.jacobians); err != nil {
				return iterations, false, err
			}
		}
		length := 0.0
		if s.backward(damping) {
			if s.law.gain(1) <= effort.Tolerance*(s.Path.Cost+negligibleCost*s.Scale) {
				return iterations, damping <= soundDamping, nil
			}
			if length, err = s.search(ctx); err != nil {
				return iterations, false, err
			}
		}
		moved, damping = length > 0, nextDamping(damping, length)
	}
	return iterations, false, nil
}

// nextDamping trusts the quadratic model more after a full step, and less after a short one.
func nextDamping(damping, length float64) float64 {
	switch {
	case length == 1 && damping <= firstDamping:
		return leastDamping
	case length == 1:
		return damping / dampingFactor
	case length >= 0.5:
		return damping
	}
	return max(damping*dampingFactor, firstDamping)
}

// search moves the path by the longest step that lowers the cost, and returns its length or zero.
func (s *Solver) search(ctx context.Context) (float64, error) {
	for _, length := range stepLengths {
		if err := s.try(ctx, length); err != nil {
			return 0, err
		}
		if s.Path.Cost-s.trial.Cost >= leastShare*s.law.gain(length) {
			s.Path, s.trial = s.trial, s.Path
			return length, nil
		}
	}
	return 0, nil
}

// try runs the system into s.trial under the inputs ū + length·step + feedback·(x − x̄),
// where the bars mark s.Path. With a length of zero it takes ū as it is.
func (s *Solver) try(ctx context.Context, length float64) error {
	n, m, trial := s.n, s.m, s.trial
	copy(trial.States, s.Start)
	copy(trial.Inputs, s.Path.Inputs)
	clear(s.deviation)
	trial.Cost = 0
	for k := range s.Horizon {
		x, u, next := trial.States[k*n:][:n], trial.Inputs[k*m:][:m], trial.States[(k+1)*n:][:n]
		for j := range u {
			if length > 0 {
				u[j] += length*s.law.steps[k*m+j] + floats.Dot(s.law.feedback(k, j), s.deviation)
			}
			u[j] = s.Inputs[j].Clip(u[j])
			trial.Cost += s.Inputs[j].cost(u[j], s.before(trial, k, j))
		}
		if !finite(trial.Cost) {
			break
		}
		if err := s.Dynamics.Step(ctx, x, u, next); err != nil {
			return err
		}
		if slices.ContainsFunc(next, func(v float64) bool { return !finite(v) }) {
			trial.Cost = math.Inf(1)
			break
		}
		for i := range s.Outputs {
			cost, _, _ := s.Outputs[i].cost(k, next, s.stiffness)
			trial.Cost += cost
		}
		floats.SubTo(s.deviation[:n], next, s.Path.States[(k+1)*n:][:n])
		floats.SubTo(s.deviation[n:], u, s.Path.Inputs[k*m:][:m])
	}
	if !finite(trial.Cost) {
		trial.Cost = math.Inf(1)
	}
	return nil
}

// before returns input j of the step before step k.
func (s *Solver) before(p *Path, k, j int) float64 {
	if k == 0 {
		return s.Inputs[j].Previous
	}
	return p.Inputs[(k-1)*s.m+j]
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

// CostWithinLimits returns the cost of the path without its penalties.
func (s *Solver) CostWithinLimits() (total float64) {
	for k := range s.Horizon {
		for j := range s.Inputs {
			total += s.Inputs[j].cost(s.Path.Inputs[k*s.m+j], s.before(s.Path, k, j))
		}
		for i := range s.Outputs {
			cost, _, _ := s.Outputs[i].cost(k, s.Path.States[(k+1)*s.n:][:s.n], 0)
			total += cost
		}
	}
	return total
}
