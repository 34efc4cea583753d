package odeint

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// maxImplicitGradientLen keeps the matrix of a step's transposed equations,
// which has three times as many rows, near 300 MB.
const maxImplicitGradientLen = 2048

// radauGradient differentiates the steps of a Radau solve, their sizes held
// constant. A stiff system cannot be integrated in reverse, so this serves both
// kinds of Gradient. It keeps every step, which costs little beside the Jacobians.
type radauGradient struct {
	steps                Solution
	matrix               lu
	multipliers          []float64 // μ₁, μ₂ and μ₃, end to end
	stages               [3][]float64
	unit, slope, product []float64
}

func (s *Solver) implicitGradient(ctx context.Context, sys Differentiable, solved Solved, cotangents []float64) error {
	p, g, n := &s.stepper, &s.radau.gradient, len(solved.Y0)
	if n > maxImplicitGradientLen {
		return fmt.Errorf("odeint: radau5's gradient takes at most %d components, not %d: solve a batch in tiles", maxImplicitGradientLen, n)
	}
	if err := s.depart(solved.T0, solved.Y0, solved.Times[len(solved.Times)-1]); err != nil {
		return err
	}
	if err := s.keepSteps(ctx, &g.steps); err != nil {
		return err
	}
	pending := len(solved.Times)
	for i := len(g.steps.times) - 2; i >= 0; i-- {
		t, t1 := g.steps.times[i], g.steps.times[i+1]
		if err := interrupted(ctx, t1); err != nil {
			return err
		}
		pending = p.absorb(t1, solved.Times, cotangents, pending)
		first := pending
		for first > 0 && s.march.before(t, solved.Times[first-1]) {
			first--
		}
		if err := g.pullStep(p, sys, i, solved.Times[first:pending], cotangents[first*n:pending*n]); err != nil {
			return err
		}
		pending = first
	}
	p.absorb(solved.T0, solved.Times, cotangents, pending)
	return nil
}

// pullStep takes the costate a back through one step, with the outputs inside it.
//
// The stages Yᵢ = y + Zᵢ solve A⁻¹Z = h·f(Y). The new state is y + Z₃, and an
// output is y + Σ wᵢ·Zᵢ. So Z̄ᵢ = δᵢ₃·a + Σ wᵢ·g over the outputs' cotangents g,
// the multipliers solve (A⁻ᵀ − h·diag Jᵢᵀ)·μ = Z̄, and then
//
//	ȳ = a + Σ g + h·Σ Jᵢᵀμᵢ,   θ̄ = h·Σ μᵢᵀ∂f/∂θ.
func (g *radauGradient) pullStep(p *stepper, sys Differentiable, step int, times, cotangents []float64) error {
	t, t1 := g.steps.times[step], g.steps.times[step+1]
	a, h, n := p.costate.y, t1-t, len(p.costate.y)
	var stageTimes [3]float64
	for i := range g.stages {
		stageTimes[i] = p.jumps.stageTime(t, t1, p.tab.c[i+1])
		p.sum.add(h, row(g.steps.slopes, step*p.tab.denseStages+i+1, n))
		p.sum.flush(resize(&g.stages[i], n), row(g.steps.states, step, n))
	}
	if err := g.factor(p, sys, stageTimes, h); err != nil {
		return err
	}

	clear(resize(&g.multipliers, 3*n))
	copy(row(g.multipliers, 2, n), a)
	for o, at := range times {
		p.tab.dense((at-t)/h, p.weights[:4])
		for i := range g.stages {
			kernel.Axpy(row(g.multipliers, i, n), p.weights[i+1], row(cotangents, o, n))
		}
	}
	g.matrix.solve(g.multipliers)

	for cotangent := range slices.Chunk(cotangents, n) {
		kernel.Axpy(a, 1, cotangent)
	}
	for i, stage := range g.stages {
		if err := p.vjp(sys, stageTimes[i], stage, row(g.multipliers, i, n), g.slope, g.product, h, p.quadrature.total); err != nil {
			return err
		}
		kernel.Axpy(a, h, g.product)
	}
	return nil
}

// factor forms and factors A⁻ᵀ − h·diag Jᵢᵀ. A VJP with a unit vector gives one
// row of Jᵢ, exactly.
func (g *radauGradient) factor(p *stepper, sys Differentiable, stageTimes [3]float64, h float64) error {
	n := len(p.costate.y)
	matrix := g.matrix.zero(3 * n)
	clear(resize(&g.unit, n))
	resize(&g.slope, n)
	resize(&g.product, n)
	for i, stage := range g.stages {
		for column := range n {
			g.unit[column] = 1
			if err := p.vjp(sys, stageTimes[i], stage, g.unit, g.slope, g.product, 0, p.quadrature.total); err != nil {
				return err
			}
			g.unit[column] = 0
			for r, v := range g.product {
				row(matrix, i*n+r, 3*n)[i*n+column] = -h * v
			}
		}
		for j := range g.stages {
			for r := range n {
				row(matrix, i*n+r, 3*n)[j*n+r] += radauInverse[j][i]
			}
		}
	}
	if !g.matrix.factor() {
		return nonFinite(stageTimes[2], "the gradient", "the step's equations are singular; check the system's VJP, or set MaxStep")
	}
	return nil
}

// radauInverse is A⁻¹ = T·Λ·T⁻¹.
var radauInverse = func() (inverse [3][3]float64) {
	for i := range 3 {
		for j := range 3 {
			for k := range 3 {
				for l := range 3 {
					inverse[i][j] += radauT[i][k] * radauLambda[k][l] * radauTInverse[l][j]
				}
			}
		}
	}
	return inverse
}()
