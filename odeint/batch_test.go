package odeint_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

// stack is so many samples of one two-component system.
type stack struct{ odeint.Differentiable }

func (s stack) Derivative(t float64, y, d vec) (err error) {
	for i := 0; i < len(y) && err == nil; i += 2 {
		err = s.Differentiable.Derivative(t, y[i:i+2], d[i:i+2])
	}
	return err
}

func (s stack) VJP(t float64, y, a, d, ay vec, weight float64, grad vec) (err error) {
	for i := 0; i < len(y) && err == nil; i += 2 {
		err = s.Differentiable.VJP(t, y[i:i+2], a[i:i+2], d[i:i+2], ay[i:i+2], weight, grad)
	}
	return err
}

func pendulums(samples int) problem {
	p := problem{stack{pendulum{2, 0.3, 0.8}}, 3, 0, make(vec, 2*samples), vec{0.5, 2}, make(vec, 4*samples)}
	for i := range p.y0 {
		p.y0[i] = math.Sin(float64(3 * i))
	}
	for i := range p.cotangents {
		p.cotangents[i] = math.Cos(float64(i))
	}
	return p
}

func (p problem) batch(tile, threads int) odeint.Batch {
	return odeint.Batch{System: func(int, int) odeint.System { return p.sys }, Width: 2, Tile: tile, Threads: threads}
}

// inTiles returns the states, the gradients and the errors of the two passes.
func (p problem) inTiles(t *testing.T, s *odeint.Solver, batch odeint.Batch) (vec, odeint.Gradients, [2]error) {
	t.Helper()
	solved := odeint.Solved{T0: p.t0, Y0: p.y0, Times: p.times, States: make(vec, len(p.cotangents))}
	g := odeint.Gradients{Y0: slices.Repeat(vec{7}, len(p.y0)), Params: make(vec, p.params), Times: slices.Repeat(vec{7}, 1+len(p.times))}
	_, forward := s.SolveBatch(t.Context(), batch, p.t0, p.y0, p.times, solved.States)
	_, backward := s.BackwardBatch(t.Context(), batch, solved, p.cotangents, g)
	return solved.States, g, [2]error{forward, backward}
}

func TestTilesAgreeWithOneSystemOnAnyThreads(t *testing.T) {
	p := pendulums(23)
	for _, mode := range gradients {
		settings := odeint.Settings{Gradient: mode, RelTol: 1e-9, AbsTols: vec{1e-10, 1e-11}}
		states, _ := solve(t, settings, p.sys, p.t0, p.y0, p.times)
		whole, s := p.gradient(t, settings), newSolver(t, settings)
		for _, tile := range []int{0, 5, 23, math.MaxInt} {
			serial, want, errs := p.inTiles(t, s, p.batch(tile, 1))
			if err := errors.Join(errs[:]...); err != nil {
				t.Fatal(err)
			}
			reference.Close(t, "states", serial, states, 1e-7)
			reference.Close(t, "gradients", flat(want), flat(whole), 1e-7)
			for _, threads := range []int{0, 3, 50} {
				out, got, _ := p.inTiles(t, s, p.batch(tile, threads))
				if !slices.Equal(out, serial) || !slices.Equal(flat(got), flat(want)) {
					t.Errorf("%v, tiles of %d: %d threads change the result", mode, tile, threads)
				}
			}
		}
	}
}

func TestBadSampleFailsAloneInItsTile(t *testing.T) {
	for _, mode := range gradients {
		s := newSolver(t, odeint.Settings{Gradient: mode, RelTol: 1e-9})
		sound, spoilt := pendulums(7), pendulums(7)
		for _, i := range []int{8, 9, 22, 23} { // sample 4 at both times
			sound.cotangents[i], spoilt.cotangents[i] = 0, math.NaN()
		}
		spoilt.y0[8] = math.Inf(1)
		wantStates, want, _ := sound.inTiles(t, s, sound.batch(3, 2))
		states, got, errs := spoilt.inTiles(t, s, spoilt.batch(3, 2))
		for _, err := range errs {
			wantMessage(t, err, "in sample 4; 1 of 7 samples failed")
			if !errors.Is(err, odeint.ErrNonFinite) {
				t.Errorf("%v does not wrap the sample's error", err)
			}
		}
		for i, v := range states {
			if math.IsNaN(spoilt.cotangents[i]) != math.IsNaN(v) || math.Abs(v-wantStates[i]) > 1e-7 {
				t.Errorf("state %d is %g; in a sound batch %g", i, v, wantStates[i])
			}
		}
		reference.Close(t, mode.String(), flat(got), flat(want), 1e-7)
	}
}

func TestBatchInPlaceSurvivesAFailedTile(t *testing.T) {
	singular := odeint.Func(func(_ float64, y, d vec) {
		for i, v := range y {
			d[i] = v * v
		}
	})
	batch := odeint.Batch{System: func(int, int) odeint.System { return singular }, Width: 1, Tile: 3}
	y := vec{0.5, 2, -1}
	statuses, _ := newSolver(t, odeint.Settings{}).SolveBatch(t.Context(), batch, 0, y, vec{1}, y)
	if statuses[0].Err != nil || !errors.Is(statuses[1].Err, odeint.ErrStepTooSmall) || statuses[2].Err != nil {
		t.Errorf("statuses %+v", statuses)
	}
	reference.Close(t, "the others", vec{y[0], y[2]}, vec{1, -0.5}, 1e-6)
}

func TestBatchRefusesBadInput(t *testing.T) {
	p := pendulums(4)
	s := newSolver(t, odeint.Settings{})
	check := func(s *odeint.Solver, batch odeint.Batch, want string) {
		t.Helper()
		_, g, errs := p.inTiles(t, s, batch)
		wantMessage(t, errs[0], want)
		wantMessage(t, errs[1], want)
		if g.Y0[0] != 7 || g.Params[0] != 0 || g.Times[0] != 7 {
			t.Errorf("%s: the gradients were written: %v", want, g)
		}
	}
	for want, spoil := range map[string]func(*odeint.Batch){
		"System is nil": func(b *odeint.Batch) { b.System = nil },
		"system is nil": func(b *odeint.Batch) { b.System = func(int, int) odeint.System { return nil } },
		"Width is 0":    func(b *odeint.Batch) { b.Width = 0 },
		"Width is 3":    func(b *odeint.Batch) { b.Width = 3 },
		"Tile is -1":    func(b *odeint.Batch) { b.Tile = -1 },
		"Threads -1":    func(b *odeint.Batch) { b.Threads = -1 },
	} {
		batch := p.batch(2, 2)
		spoil(&batch)
		check(s, batch, want)
	}
	check(new(odeint.Solver), p.batch(2, 2), "NewSolver")
	check(newSolver(t, odeint.Settings{AbsTols: vec{1, 1, 1, 1}}), p.batch(2, 2), "4 tolerances for 2 components")

	_, _, errs := p.inTiles(t, s, odeint.Batch{System: func(int, int) odeint.System { return circle }, Width: 2})
	wantMessage(t, errs[1], "not Differentiable")
}

func TestCancellationEndsTheBatch(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	tiles := 0
	batch := odeint.Batch{Width: 1, Tile: 2, Threads: 1, System: func(int, int) odeint.System {
		if tiles++; tiles == 2 {
			cancel()
		}
		return growth
	}}
	statuses, err := newSolver(t, odeint.Settings{}).SolveBatch(ctx, batch, 0, make(vec, 10), vec{1}, make(vec, 10))
	if !errors.Is(err, context.Canceled) || statuses != nil || tiles != 2 {
		t.Errorf("%v, %v after %d tiles", statuses, err, tiles)
	}
}
