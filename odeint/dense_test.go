package odeint_test

import (
	"errors"
	"math"
	"slices"
	"sync"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func at(t fataler, solution *odeint.Solution, time float64, n int) vec {
	t.Helper()
	y := make(vec, n)
	if err := solution.At(time, y); err != nil {
		t.Fatal(err)
	}
	return y
}

func TestSolutionOutlivesItsSolverAndIsShared(t *testing.T) {
	s, y0 := newSolver(t, odeint.Settings{}), spiralAt(0)
	solution, stats, err := s.SolveDense(t.Context(), odeint.Func(spiral), 0, y0, 3)
	if err != nil {
		t.Fatal(err)
	}
	if _, _, err := s.SolveDense(t.Context(), growth, 0, y0, 1); err != nil {
		t.Fatal(err)
	}
	clear(y0)
	clear(solution.Times())
	if times := solution.Times(); len(times) != stats.Accepted+1 || times[stats.Accepted] != 3 || !slices.IsSorted(times) {
		t.Errorf("%+v with times %v", stats, times)
	}
	var group sync.WaitGroup
	for _, time := range (vec{0, 0.01, 1.234, 2.999, 3}) {
		group.Go(func() {
			y := make(vec, 2)
			if err := solution.At(time, y); err != nil {
				t.Error(err)
			}
			reference.Close(t, "state", y, spiralAt(time), 1e-6)
		})
	}
	group.Wait()
}

func TestSolutionKeepsWhatPrecedesAFailure(t *testing.T) {
	singular := odeint.Func(func(_ float64, y, d vec) { d[0] = y[0] * y[0] })
	solution, _, err := newSolver(t, odeint.Settings{}).SolveDense(t.Context(), singular, 0, vec{1}, 2)
	if !errors.Is(err, odeint.ErrStepTooSmall) {
		t.Fatal(err)
	}
	reference.Close(t, "before the pole", at(t, solution, 0.9, 1), vec{10}, 1e-5)
	wantMessage(t, solution.At(1.5, vec{0}), "outside the solution")
}

func TestDenseRefusesBadInput(t *testing.T) {
	s := newSolver(t, odeint.Settings{})
	for _, end := range (vec{1, -1, 0}) {
		solution, _, err := s.SolveDense(t.Context(), growth, 0, vec{1}, end)
		if err != nil {
			t.Fatal(err)
		}
		reference.Close(t, "the end", at(t, solution, end, 1), vec{math.Exp(end)}, 1e-6)
		for _, time := range (vec{1.01, -1.01, math.NaN(), -end + 1e-9}) {
			wantMessage(t, solution.At(time, vec{0}), "outside the solution")
		}
		wantMessage(t, solution.At(0, nil), "want 1")
	}
	solution, _, err := s.SolveDense(t.Context(), growth, 0, vec{1}, math.Inf(1))
	wantMessage(t, err, "must be finite")
	wantMessage(t, solution.At(0, vec{0}), "empty")
	_, _, err = s.SolveDense(t.Context(), growth, 0, vec{math.NaN()}, 1)
	wantMessage(t, err, "initial state")
	_, _, err = s.SolveDense(t.Context(), nil, 0, vec{1}, 1)
	wantMessage(t, err, "system is nil")
}
