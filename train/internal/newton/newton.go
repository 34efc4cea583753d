// Package newton minimises a sum of squares by the method of Levenberg and
// Marquardt, with geodesic acceleration (Transtrum and Sethna, 2012).
//
// A problem with many more residuals r than weights θ may fold them into fewer
// rows, S·r, by a random S with E[SᵀS] = I. The curvature is then taken from
// S·J, which is cheap, while the cost and the gradient stay exact, so the
// minimum does not move. A small problem takes S = I.
//
// The result has the same bits on any number of threads.
package newton

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Problem is a vector of residuals r(θ).
type Problem interface {
	// Rows returns the number of folded residuals.
	Rows() int
	// Linearise fills in the expansion about the weights, and may draw a new S.
	Linearise(ctx context.Context, weights []float64, into *Expansion) error
	// Evaluate returns ‖r‖², and writes S·r for the S of the last expansion.
	// Weights at which r cannot be computed have an infinite cost.
	Evaluate(ctx context.Context, weights, folded []float64) (float64, error)
}

// An Expansion is a Problem to first order. The Solver sizes its slices.
type Expansion struct {
	Cost     float64       // ‖r‖²
	Gradient []float64     // Jᵀr
	Folded   []float64     // S·r
	Jacobian kernel.Matrix // S·J, with a row for each folded residual
}

// A Solver minimises ‖r(θ)‖² + Σ Decay[i]·(θ[i] − Anchor[i])². Its exported fields are all
// its state, and may be changed between steps.
type Solver struct {
	Weights []float64
	// Decay and Anchor have a value for each weight. nil stands for zeros.
	Decay, Anchor []float64
	// Damping is λ, relative to the mean curvature. Zero means a cautious start.
	Damping float64
	// Metric, unless nil, multiplies the damping of each weight. A small value for
	// weights that enter linearly solves for them anew in each step, as variable
	// projection does.
	Metric  []float64
	Threads int

	at        Expansion
	curvature []float64 // (SJ)ᵀ(SJ), the upper triangle
	factor    cholesky
}

// An Outcome is what one step did.
type Outcome struct {
	// Cost is ‖r‖² after the step.
	Cost float64
	// Gain is the share by which the penalised cost fell. Zero means that no step lowers it.
	Gain float64
	// Evaluations counts the calls of Evaluate, and Factorisations the linear systems.
	Evaluations, Factorisations int
}

const (
	firstDamping = 1e-3
	// leastDamping is near the rounding error of the curvature.
	leastDamping = 1e-15
	// mostTries raises the damping by 2·4·…·2⁸ in all, which leaves a tiny gradient step.
	mostTries = 8
	// A step that gains this share of what the expansion promised needs no correction.
	goodAgreement   = 0.8
	mostCorrections = 2
)

// Step takes one step. It leaves the Solver as it was if it fails.
func (s *Solver) Step(ctx context.Context, p Problem) (Outcome, error) {
	if err := s.expand(ctx, p); err != nil {
		return Outcome{}, err
	}
	n := len(s.Weights)
	out := Outcome{Cost: s.at.Cost}
	before := s.at.Cost + s.penalty(s.Weights)
	unit := 0.0
	for i := range n {
		unit += s.curvature[i*n+i] / float64(n)
	}
	if !(unit > 0) || math.IsInf(unit+before, 0) {
		return out, nil
	}
	downhill := make([]float64, n)
	for i, w := range s.Weights {
		downhill[i] = -s.at.Gradient[i] - entry(s.Decay, i, 0)*(w-entry(s.Anchor, i, 0))
	}
	damping := s.Damping
	if damping == 0 {
		damping = firstDamping
	}
	diagonal := make([]float64, n)
	for try := 1; try <= mostTries; try++ {
		for i := range diagonal {
			diagonal[i] = entry(s.Decay, i, 0) + damping*unit*entry(s.Metric, i, 1)
		}
		out.Factorisations++
		if s.factor.factorise(s.curvature, diagonal) {
			// δ = (JᵀJ + D + λM)⁻¹·downhill, which promises a fall of δ·(downhill + λMδ).
			step := s.factor.solve(slices.Clone(downhill))
			promised := 0.0
			for i, d := range step {
				promised += d * (downhill[i] + damping*unit*entry(s.Metric, i, 1)*d)
			}
			best, err := s.follow(ctx, p, step, diagonal, before-goodAgreement*promised, &out)
			if err != nil {
				return Outcome{}, err
			}
			if best.penalised < before {
				// Nielsen's rule: good agreement lowers the damping, and poor agreement raises it.
				agreement := 2*(before-best.penalised)/promised - 1
				s.Damping = max(leastDamping, damping*max(0.2, 1-agreement*agreement*agreement))
				copy(s.Weights, best.weights)
				out.Cost, out.Gain = best.cost, 1-best.penalised/before
				return out, nil
			}
		}
		damping = math.Ldexp(damping, try)
	}
	return out, nil
}

func (s *Solver) expand(ctx context.Context, p Problem) error {
	rows, n := p.Rows(), len(s.Weights)
	s.at.Gradient = kernel.Grow(s.at.Gradient, n)
	s.at.Folded = kernel.Grow(s.at.Folded, rows)
	s.at.Jacobian = kernel.Dense(kernel.Grow(s.at.Jacobian.Data, rows*n), rows, n)
	if err := p.Linearise(ctx, s.Weights, &s.at); err != nil {
		return err
	}
	s.curvature = kernel.Grow(s.curvature, n*n)
	return gram(ctx, s.Threads, kernel.Dense(s.curvature, n, n), s.at.Jacobian)
}

// A point is some weights with their cost, without and with the penalty.
type point struct {
	weights         []float64
	cost, penalised float64
}

// follow evaluates θ + δ. Unless that reaches the target, it bends the step
// along the valley: a correction c takes the residuals back towards the r + J·δ
// that was promised, by c += −(JᵀJ + D)⁻¹(Jᵀ(r(θ + δ + c) − r − J·δ) + D·c).
func (s *Solver) follow(ctx context.Context, p Problem, step, diagonal []float64, target float64, out *Outcome) (point, error) {
	jacobian, n := s.at.Jacobian, len(step)
	best := point{penalised: math.Inf(1)}
	folded, correction := make([]float64, jacobian.Rows), make([]float64, n)
	var promised []float64
	for corrections := 0; ; corrections++ {
		weights := make([]float64, n)
		kernel.Combine(weights, s.Weights, []float64{1, 1}, [][]float64{step, correction})
		cost, err := p.Evaluate(ctx, weights, folded)
		if err != nil {
			return best, err
		}
		out.Evaluations++
		penalised := cost + s.penalty(weights)
		if !(penalised < best.penalised) {
			return best, nil
		}
		best = point{weights, cost, penalised}
		if penalised <= target || corrections == mostCorrections {
			return best, nil
		}
		if promised == nil {
			promised = slices.Clone(s.at.Folded)
			for i := range promised {
				promised[i] += floats.Dot(jacobian.Row(i), step)
			}
		}
		pull := floats.MulTo(make([]float64, n), diagonal, correction)
		for i, r := range folded {
			kernel.Axpy(pull, r-promised[i], jacobian.Row(i))
		}
		floats.Sub(correction, s.factor.solve(pull))
		if !(floats.Norm(correction, 2) < floats.Norm(step, 2)) { // the expansion no longer holds
			return best, nil
		}
	}
}

func (s *Solver) penalty(weights []float64) (sum float64) {
	for i, decay := range s.Decay {
		distance := weights[i] - entry(s.Anchor, i, 0)
		sum += decay * distance * distance
	}
	return sum
}

func entry(values []float64, i int, ifNil float64) float64 {
	if values == nil {
		return ifNil
	}
	return values[i]
}
