package koopman_test

import (
	"context"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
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

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// alike compares matrices entry by entry, relative to 1 plus the size of the entry.
func alike(t testing.TB, what string, got, want mat.Matrix, tolerance float64) {
	t.Helper()
	rows, cols := want.Dims()
	if r, c := got.Dims(); r != rows || c != cols {
		t.Fatalf("%s is %d × %d, want %d × %d", what, r, c, rows, cols)
	}
	for i := range rows {
		for j := range cols {
			if g, w := got.At(i, j), want.At(i, j); !(math.Abs(g-w) <= tolerance*(1+math.Abs(w))) {
				t.Fatalf("%s at (%d, %d) is %.14g, want %.14g", what, i, j, g, w)
			}
		}
	}
}

func refused(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("the error is %v, want one with %q", err, words)
	}
}

func failure[T any](_ T, err error) error { return err }

func setOf(step float64, trajectories ...mat.Matrix) *series.Set {
	return must(series.New(step, trajectories...))
}

func row(values ...float64) *mat.Dense { return mat.NewDense(1, len(values), values) }

func times(a, b mat.Matrix) *mat.Dense {
	var c mat.Dense
	c.Mul(a, b)
	return &c
}

// mapped returns one-step trajectories of a map from starts uniform in [−1, 1].
func mapped(pairs, states int, seed uint64, f func(x []float64) []float64) *series.Set {
	random := rand.New(rand.NewPCG(seed, 2))
	x, y := mat.NewDense(pairs, states, nil), mat.NewDense(pairs, states, nil)
	x.Apply(func(int, int, float64) float64 { return 2*random.Float64() - 1 }, x)
	for i := range pairs {
		y.SetRow(i, f(x.RawRowView(i)))
	}
	return must(series.Triples(1, x, nil, y))
}

func withNoise(m *mat.Dense, deviation float64, random *rand.Rand) *mat.Dense {
	var noisy mat.Dense
	noisy.Apply(func(_, _ int, v float64) float64 { return v + deviation*random.NormFloat64() }, m)
	return &noisy
}

func pairNear(m *koopman.Model, mu complex128) koopman.Eigenpair {
	s := must(m.Spectrum())
	return s.Pairs[nearestPair(s, mu)]
}

// measured returns the path of a file of measured data that is not in the repository.
func measured(t *testing.T, name string) string {
	t.Helper()
	folder := os.Getenv("KOOPNODE_DATA")
	if folder == "" {
		t.Skip("skipped: KOOPNODE_DATA does not name the folder of measured data")
	}
	return filepath.Join(folder, name)
}
