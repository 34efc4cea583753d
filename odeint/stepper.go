package odeint

import (
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A track is one vector being integrated: the state, or the adjoint's cotangent.
type track struct {
	y, next []float64 // at the two ends of the step
	k       [maxStages][]float64
	scratch []float64
	norm    norm
	sign    float64 // the vector's derivative is sign·k
}

func (r *track) resize(tab *tableau, n int) {
	resize(&r.y, n)
	resize(&r.next, n)
	resize(&r.scratch, n)
	resizeAll(r.k[:len(tab.c)], n)
}

// A stepper takes explicit Runge-Kutta steps. It forms stages and evaluates
// their slopes only on demand, so a slope that nothing needs costs nothing.
type stepper struct {
	tab   *tableau
	sys   System
	jumps jumps
	stats Stats

	state, costate track
	both           [2]*track
	tracks         []*track // the state, and in an adjoint solve the costate
	adjoint        Differentiable
	quadrature     quadrature

	t, t1    float64 // the ends of the step
	formed   int     // stages formed so far in this step
	ready    int     // slopes known so far in this step
	adaptive bool

	recording bool // whether each stage is formed in a buffer of its own
	recorded  [maxStages][]float64

	sum     sum
	weights [maxStages]float64
}

// reset starts a forward solve at (t, y).
func (p *stepper) reset(t float64, y []float64) {
	p.both = [2]*track{&p.state, &p.costate}
	p.tracks, p.adjoint, p.recording = p.both[:1], nil, false
	p.t, p.t1, p.ready = t, t, 0
	copy(p.state.y, y)
}

// open starts a step, or a new attempt at one, that ends at t1.
func (p *stepper) open(t1 float64) {
	p.t1, p.formed, p.ready = t1, 1, min(p.ready, 1)
}

// stage returns where stage i of a track is formed.
func (p *stepper) stage(r *track, i int) []float64 {
	switch {
	case i == 0:
		return r.y
	case i == p.tab.stages:
		return r.next
	case p.recording:
		return p.recorded[i]
	}
	return r.scratch
}

// stageTime is exact at the end of a step, where t + h may round past it.
func stageTime(t, t1, c float64) float64 {
	if c == 1 {
		return t1
	}
	return t + c*(t1-t)
}

// reach works until the given numbers of stages are formed and slopes known.
func (p *stepper) reach(stages, slopes int) error {
	for p.formed < stages || p.ready < slopes {
		if i := p.formed; i <= p.ready {
			for _, r := range p.tracks {
				p.sum.combine(p.stage(r, i), r.y, r.sign*(p.t1-p.t), p.tab.a[i], r.k[:])
			}
			p.formed++
			continue
		}
		i := p.ready
		t := p.jumps.stageTime(p.t, p.t1, p.tab.c[i])
		var err error
		if p.adjoint == nil {
			err = p.derivative(t, p.stage(&p.state, i), p.state.k[i])
		} else {
			err = p.adjointSlope(t, i)
		}
		if err != nil {
			return err
		}
		p.ready++
	}
	return nil
}

func (p *stepper) derivative(t float64, y, dydt []float64) error {
	p.stats.Evaluations++
	if err := p.sys.Derivative(t, y, dydt); err != nil {
		return systemFailed(t, err)
	}
	return nil
}

// step forms the new state at t1, with no error estimate.
func (p *stepper) step(t1 float64) error {
	p.open(t1)
	return p.reach(p.tab.stages+1, 0)
}

// attempt forms the new state at t1 and returns its error over the tolerance.
func (p *stepper) attempt(t1 float64) (float64, error) {
	p.open(t1)
	if p.adjoint != nil {
		// The first slope's share of the parameter gradient opens the attempt.
		if err := p.reach(1, 1); err != nil {
			return 0, err
		}
		p.quadrature.open(&p.sum, (p.t-t1)*p.tab.a[p.tab.stages][0])
	}
	if err := p.reach(p.tab.stages+1, len(p.tab.e)); err != nil {
		return 0, err
	}
	worst := 0.0
	for _, r := range p.tracks {
		r.norm.propose(r.next)
		ratio := p.estimate(r, p.tab.e)
		if p.tab.eCoarse != nil && ratio > 0 {
			ratio *= ratio / math.Hypot(ratio, 0.1*p.estimate(r, p.tab.eCoarse))
		}
		worst = max(worst, ratio)
	}
	return worst, nil
}

func (p *stepper) estimate(r *track, weights []float64) float64 {
	p.sum.combine(r.scratch, nil, p.t1-p.t, weights, r.k[:])
	return r.norm.of(r.scratch)
}

// commit moves to the end of the step, keeping the slope there if it is known and
// holds for the next step too.
func (p *stepper) commit() {
	last := p.tab.stages
	for _, r := range p.tracks {
		r.y, r.next = r.next, r.y
		r.k[0], r.k[last] = r.k[last], r.k[0]
		r.norm.commit()
	}
	if p.adjoint != nil && p.adaptive {
		p.quadrature.commit()
	}
	if p.ready > last && !p.jumps.has(p.t1) {
		p.ready = 1
	} else {
		p.ready = 0
	}
	p.t = p.t1
}

// interpolate writes the state at a time within the uncommitted step.
func (p *stepper) interpolate(t float64, y []float64) error {
	if t == p.t1 {
		copy(y, p.state.next)
		return nil
	}
	if err := p.reach(0, p.tab.denseStages); err != nil {
		return err
	}
	h, w := p.t1-p.t, p.weights[:p.tab.denseStages]
	p.tab.dense((t-p.t)/h, w)
	p.sum.combine(y, p.state.y, h, w, p.state.k[:])
	return nil
}

// checkSlope fails if the slope at the start of the step is not finite, which
// no shorter step can mend.
func (p *stepper) checkSlope() error {
	for _, r := range p.tracks {
		if !kernel.Finite(r.k[0]) {
			return nonFiniteSlope(p.t)
		}
	}
	return nil
}
