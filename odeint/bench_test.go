package odeint_test

import (
	"testing"

	"github.com/koopnode/koopnode/odeint"
)

// BenchmarkLorenz is the solve that cmd/internal/bench times beside SciPy.
func BenchmarkLorenz(b *testing.B) {
	s := newSolver(b, odeint.Settings{RelTol: 1e-7, AbsTol: 1e-9})
	y0, times, out := vec{1, 1, 1}, vec{10}, make(vec, 3)
	var stats odeint.Stats
	b.ReportAllocs()
	for b.Loop() {
		var err error
		if stats, err = s.Solve(b.Context(), odeint.Func(lorenz), 0, y0, times, out); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(stats.Evaluations), "evaluations/op")
}
