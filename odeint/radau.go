package odeint

import (
	"fmt"
	"math"
	"slices"
)

const (
	maxNewton = 7
	// maxImplicitLen keeps the dense matrices of an implicit solve under 1 GB.
	maxImplicitLen = 4096
	// newtonFailed is the error ratio that makes the controller halve the step.
	newtonFailed = 10.5
	// slowNewton is the rate of contraction above which the Jacobian is renewed.
	slowNewton = 1e-3
)

// radau takes Radau IIA steps on a stepper's state, solving the collocation
// equations by the simplified Newton iteration of Hairer and Wanner. The
// unknowns are Wᵢ = (Yᵢ − y)/h, and V = T⁻¹W decouples them.
type radau struct {
	p         *stepper
	matrices  newtonMatrices
	gradient  radauGradient
	tolerance float64 // for the iteration, as a share of the step's tolerance

	previous  [3][]float64 // W of the last accepted step
	previousH float64      // and its length; 0 before the first
	v, f      [3][]float64
	delta     []float64 // the three corrections to V, end to end

	stale, fresh bool    // whether the Jacobian must be renewed; whether it is this step's
	retried      bool    // whether this step has been attempted before
	rate         float64 // of contraction, in the last iteration
	remainder    float64 // the error left by an iteration, over its correction
}

func newRadau(p *stepper, s *Settings) *radau {
	relTol := slices.Min(s.RelTols)
	return &radau{
		p:         p,
		matrices:  newtonMatrices{absTol: slices.Min(s.AbsTols), relTol: relTol},
		tolerance: max(10*epsilon/relTol, min(0.03, math.Sqrt(relTol))),
	}
}

func (r *radau) reset(n int) error {
	if n > maxImplicitLen {
		return fmt.Errorf("odeint: radau5 factors dense matrices and takes at most %d components, not %d: solve a batch in tiles", maxImplicitLen, n)
	}
	resizeAll(r.previous[:], n)
	resizeAll(r.v[:], n)
	resizeAll(r.f[:], n)
	resize(&r.delta, 3*n)
	r.previousH, r.remainder = 0, 1
	r.stale, r.fresh, r.retried = true, false, false
	return nil
}

func (r *radau) attempt(t1 float64) (float64, error) {
	p := r.p
	p.open(t1)
	if err := p.reach(1, 1); err != nil {
		return 0, err
	}
	if err := p.checkSlope(); err != nil {
		return 0, err
	}
	doubtful := r.retried || r.previousH == 0
	r.retried = true
	for {
		if r.stale {
			if err := r.matrices.differentiate(p); err != nil {
				return 0, err
			}
			r.stale, r.fresh = false, true
		}
		failure := newtonFailed
		if r.matrices.factor(t1 - p.t) {
			var err error
			if failure, err = r.iterate(); err != nil {
				return 0, err
			}
		}
		if failure == 0 {
			return r.estimate(doubtful)
		}
		if r.fresh {
			return failure, nil
		}
		r.stale = true
	}
}

// predict starts W on the last step's cubic.
func (r *radau) predict() {
	p := r.p
	h, w := p.t1-p.t, p.state.k[1:4]
	for i := range w {
		if r.previousH != 0 {
			p.tab.dense(1+p.tab.c[i+1]*h/r.previousH, p.weights[:4])
			p.weights[3]-- // measure from the end of that step
			p.sum.addAll(r.previousH/h, p.weights[1:4], r.previous[:])
		}
		p.sum.flush(w[i], nil)
	}
	r.transform(r.v[:], &radauTInverse, w)
}

func (r *radau) transform(dst [][]float64, matrix *[3][3]float64, src [][]float64) {
	for i := range dst {
		r.p.sum.addAll(1, matrix[i][:], src)
		r.p.sum.flush(dst[i], nil)
	}
}

// iterate solves for W. It returns 0, or the error ratio to report for a failure.
func (r *radau) iterate() (float64, error) {
	p, y := r.p, &r.p.state
	y.norm.start(y.y)
	r.predict()
	r.rate, r.remainder = 0, math.Pow(max(r.remainder, epsilon), 0.8)
	last := 0.0
	for i := range maxNewton {
		size, err := r.correct()
		if err != nil || !finite(size) {
			return size, err
		}
		if i > 0 {
			r.rate = size / last
			if r.rate >= 1 || math.Pow(r.rate, float64(maxNewton-i))/(1-r.rate)*size > r.tolerance {
				break
			}
			r.remainder = r.rate / (1 - r.rate)
		}
		if r.remainder*size <= r.tolerance {
			p.sum.add(p.t1-p.t, y.k[3])
			p.sum.flush(y.next, y.y)
			p.formed, p.ready = p.tab.stages+1, p.tab.stages
			return 0, nil
		}
		last = size
	}
	r.remainder = 1
	return newtonFailed, nil
}

// correct solves (Λ − hJ)·ΔV = T⁻¹f − ΛV, applies it, and returns its size.
func (r *radau) correct() (float64, error) {
	p, y := r.p, &r.p.state
	h, n, w := p.t1-p.t, len(y.y), y.k[1:4]
	for i := range w {
		p.sum.add(h, w[i])
		p.sum.flush(y.scratch, y.y)
		if err := p.derivative(p.jumps.stageTime(p.t, p.t1, p.tab.c[i+1]), y.scratch, r.f[i]); err != nil {
			return 0, err
		}
	}
	for i := range w {
		p.sum.addAll(1, radauTInverse[i][:], r.f[:])
		p.sum.addAll(-1, radauLambda[i][:], r.v[:])
		p.sum.flush(row(r.delta, i, n), nil)
	}
	r.matrices.single.solve(r.delta[:n])
	r.matrices.pair.solve(r.delta[n:])
	squares := 0.0
	for i, v := range r.v {
		size := h * y.norm.of(row(r.delta, i, n))
		squares += size * size
		p.sum.add(1, row(r.delta, i, n))
		p.sum.flush(v, v)
	}
	r.transform(w, &radauT, r.v[:])
	return math.Sqrt(squares / 3), nil
}

// estimate returns the error ratio. The embedded estimate is damped by
// (γ − hJ)⁻¹, which stiff components need; before a doubtful step is rejected
// it is damped once more.
func (r *radau) estimate(doubtful bool) (float64, error) {
	p, y := r.p, &r.p.state
	h, e := p.t1-p.t, y.scratch
	y.norm.propose(y.next)
	damped := func(slope []float64) float64 {
		p.sum.add(h, slope)
		p.sum.addAll(h, p.tab.e[1:], y.k[1:])
		p.sum.flush(e, nil)
		r.matrices.single.solve(e)
		return y.norm.of(e)
	}
	ratio := damped(y.k[0])
	if ratio <= 1 || !doubtful {
		return ratio, nil
	}
	p.sum.add(1, e)
	p.sum.flush(e, y.y)
	if err := p.derivative(p.jumps.beside(p.t, p.t1), e, r.f[0]); err != nil {
		return 0, err
	}
	return damped(r.f[0]), nil
}

func (r *radau) commit() {
	p := r.p
	for i := range r.previous {
		r.previous[i], p.state.k[i+1] = p.state.k[i+1], r.previous[i]
	}
	r.previousH = p.t1 - p.t
	r.stale, r.fresh, r.retried = r.rate > slowNewton, false, false
	if p.jumps.has(p.t1) {
		r.previousH, r.stale = 0, true // neither the cubic nor the Jacobian holds beyond it
	}
	p.commit()
}
