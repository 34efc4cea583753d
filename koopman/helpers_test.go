package koopman_test

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

var ctx = context.Background()

// must panics on an error, which fails the test with its stack.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fitFixed(data koopman.Data, config koopman.Config, ridge float64) *koopman.Model {
	p := must(koopman.NewProblem(ctx, data, config))
	return must(p.Model(ctx, p.Start(), koopman.Objective{Ridge: ridge}))
}

func duffing(trajectories, steps int, seed uint64) *series.Set {
	return must(systems.Simulate(ctx, systems.Duffing(), trajectories, steps, seed))
}

func smallNODE() koopman.Dictionary {
	return koopman.Learned{Layer: layers.NODE(6, 5, 3, 3, odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed})}
}

// orbit iterates x ← x·a.
func orbit(a mat.Matrix, start []float64, rows int) *mat.Dense {
	out := mat.NewDense(rows, len(start), nil)
	out.SetRow(0, start)
	for i := 1; i < rows; i++ {
		out.Slice(i, i+1, 0, len(start)).(*mat.Dense).Mul(mat.DenseCopyOf(out.Slice(i-1, i, 0, len(start))), a)
	}
	return out
}

func rotation(size, angle float64) *mat.Dense {
	c, s := size*math.Cos(angle), size*math.Sin(angle)
	return mat.NewDense(2, 2, []float64{c, s, -s, c})
}

// forced returns rows [y, u] of yₙ₊₁ = 1 + 1.2yₙ − 0.5yₙ₋₁ + 0.3uₙ + direct·uₙ₊₁ + bend·sin(yₙ).
func forced(rows int, direct, bend float64, seed uint64) *mat.Dense {
	random, m := rand.New(rand.NewPCG(seed, 1)), mat.NewDense(rows, 2, nil)
	for i := range rows {
		m.Set(i, 1, 5+2*random.NormFloat64())
		if i >= 2 {
			y := m.At(i-1, 0)
			m.Set(i, 0, 1+1.2*y-0.5*m.At(i-2, 0)+0.3*m.At(i-1, 1)+direct*m.At(i, 1)+bend*math.Sin(y))
		}
	}
	return rowsOf(m, 2, rows)
}

func withInput(tables ...*mat.Dense) *series.Set {
	var states, inputs []mat.Matrix
	for _, m := range tables {
		states, inputs = append(states, m.ColView(0)), append(inputs, m.ColView(1))
	}
	return must(must(series.New(1, states...)).WithInputs(inputs...))
}

func rowsOf(m *mat.Dense, from, to int) *mat.Dense {
	return m.Slice(from, to, 0, m.RawMatrix().Cols).(*mat.Dense)
}

func flat(m mat.Matrix) []float64 { return mat.DenseCopyOf(m).RawMatrix().Data }

func within(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %.10g, want %.10g ± %g", what, got, want, tolerance)
	}
}
