package odeint

import (
	"context"
	"sort"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A tape holds the stages of a few consecutive steps and differentiates them.
// The cotangent of the state is the stepper's costate.
type tape struct {
	stepper *stepper
	march   *march
	sys     Differentiable

	times, cotangents []float64
	pending           int // outputs whose cotangents have not been taken up

	grid      []float64 // the ends of the adaptive steps, t0 first
	capacity  int
	slots     [][maxStages][]float64 // step i is in slot i mod capacity
	snapshots [][]float64
	dense     []float64 // the weights of the outputs inside one step, a row each
}

func (tp *tape) reset(s *Solver, sys Differentiable, times, cotangents []float64) {
	tp.stepper, tp.march, tp.sys = &s.stepper, &s.march, sys
	tp.times, tp.cotangents, tp.pending = times, cotangents, len(times)
	tp.capacity = s.settings.Checkpoints
	tp.grid = append(tp.grid[:0], s.march.start)
}

// time returns the time after i steps.
func (tp *tape) time(i int) float64 {
	if tp.stepper.adaptive {
		return tp.grid[i]
	}
	return tp.march.gridTime(i)
}

// inside returns the range of the outputs strictly between t and t1, and how
// many stages of that step the loss depends on.
func (tp *tape) inside(t, t1 float64) (lo, hi, stages int) {
	lo = sort.Search(len(tp.times), func(i int) bool { return tp.march.before(t, tp.times[i]) })
	hi = lo
	for hi < len(tp.times) && tp.march.before(tp.times[hi], t1) {
		hi++
	}
	if lo == hi {
		return lo, hi, tp.stepper.tab.stages
	}
	return lo, hi, tp.stepper.tab.denseStages
}

func (p *stepper) startRecording() {
	p.recording = true
	for i := 1; i < p.tab.denseStages; i++ {
		if i != p.tab.stages {
			resize(&p.recorded[i], len(p.state.y))
		}
	}
}

// record commits the open step, which is step i, and takes its stages in
// exchange for spare buffers.
func (tp *tape) record(i int) error {
	p := tp.stepper
	_, _, stages := tp.inside(p.t, p.t1)
	if err := p.reach(stages, 0); err != nil {
		return err
	}
	for len(tp.slots) <= i%tp.capacity {
		tp.slots = append(tp.slots, [maxStages][]float64{})
	}
	slot := tp.slots[i%tp.capacity][:stages]
	resizeAll(slot, len(p.state.y))
	p.commit()
	slot[0], p.state.next = p.state.next, slot[0]
	for j := 1; j < stages; j++ {
		if j == p.tab.stages {
			copy(slot[j], p.state.y) // the next step needs it too
		} else {
			slot[j], p.recorded[j] = p.recorded[j], slot[j]
		}
	}
	return nil
}

// pull takes the cotangent back through the recorded steps lo to hi−1.
func (tp *tape) pull(ctx context.Context, lo, hi int) error {
	for i := hi - 1; i >= lo; i-- {
		t, t1 := tp.time(i), tp.time(i+1)
		if err := interrupted(ctx, t1); err != nil {
			return err
		}
		if err := tp.pullStep(t, t1, &tp.slots[i%tp.capacity]); err != nil {
			return err
		}
	}
	return nil
}

// pullStep transposes one step. With a the cotangent of the new state, g those
// of the outputs inside the step, w their weights and Ȳⱼ that of stage j,
//
//	k̄ᵢ = h·(bᵢ·a + Σⱼ aⱼᵢ·Ȳⱼ + Σ wᵢ·g),   Ȳᵢ = k̄ᵢᵀ∂f/∂y,
//
// and the cotangent of the old state is a + Σ Ȳᵢ + Σ g.
func (tp *tape) pullStep(t, t1 float64, slot *[maxStages][]float64) error {
	p := tp.stepper
	tab, h := p.tab, t1-t
	a, slopeBar, stageBar := p.costate.y, p.costate.scratch, p.costate.k[:]
	tp.pending = p.absorb(t1, tp.times, tp.cotangents, tp.pending)
	lo, hi, stages := tp.inside(t, t1)
	weights := resize(&tp.dense, (hi-lo)*stages)
	for o := lo; o < hi; o++ {
		tab.dense((tp.times[o]-t)/h, row(weights, o-lo, stages))
	}

	for i := stages - 1; i >= 0; i-- {
		if i < tab.stages {
			p.sum.add(h*tab.a[tab.stages][i], a)
		}
		for j := i + 1; j < stages; j++ {
			p.sum.add(h*tab.a[j][i], stageBar[j])
		}
		p.sum.flush(slopeBar, nil)
		for o := lo; o < hi; o++ {
			if w := row(weights, o-lo, stages)[i]; w != 0 {
				kernel.Axpy(slopeBar, h*w, row(tp.cotangents, o, len(a)))
			}
		}
		err := p.vjp(tp.sys, p.jumps.stageTime(t, t1, tab.c[i]), slot[i], slopeBar, p.state.scratch, stageBar[i], 1, p.quadrature.total)
		if err != nil {
			return err
		}
	}

	for _, term := range stageBar[:stages] {
		p.sum.add(1, term)
	}
	p.sum.flush(a, a)
	for o := lo; o < hi; o++ {
		kernel.Axpy(a, 1, row(tp.cotangents, o, len(a)))
	}
	tp.pending -= hi - lo
	return nil
}
