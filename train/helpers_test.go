package train

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func duffing(t testing.TB, trajectories, steps int) *series.Set {
	return must(systems.Simulate(t.Context(), systems.Duffing(), trajectories, steps, 1))
}

// waves is one trajectory whose columns are the given functions of the row.
func waves(rows int, columns ...func(k float64) float64) *series.Set {
	m := mat.NewDense(rows, len(columns), nil)
	m.Apply(func(i, j int, _ float64) float64 { return columns[j](float64(i)) }, m)
	return must(series.New(1, m))
}

// noisyLogistic is one chaotic run of x ↦ 3.9x(1 − x), measured with noise of deviation 0.02.
func noisyLogistic(rows int) *series.Set {
	random, x := rand.New(rand.NewPCG(3, 4)), 0.3
	return waves(rows, func(float64) float64 {
		x = 3.9 * x * (1 - x)
		return x + 0.02*random.NormFloat64()
	})
}

func circle(rows int) *series.Set { return waves(rows, math.Cos, math.Sin) }

// tiny leaves only the delays and the ridge to be chosen.
func tiny() Settings {
	return Settings{
		Network: Network{Family: NODE, Features: 4, Width: 8, FieldWidth: 8, Depth: 3},
		Loss:    koopman.RolloutLoss{Huber: 0.1, Closure: 0.25}, Horizon: 3, Validation: new(0.2),
		Iterations: 30, Optimizer: SOAP, Rate: 0.003, Schedule: Cosine, Clip: new(2.0), Batch: new(480), Threads: 1, LookAhead: new(0),
	}
}

// settled is tiny with nothing to choose.
func settled() Settings {
	s := tiny()
	s.Delays, s.Ridge = new(0), new(1e-6)
	return s
}

func fitted(t testing.TB, data koopman.Data, s Settings) *koopman.Model {
	t.Helper()
	m, err := Fit(t.Context(), data, s)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

// bits spells a model's K, which depends on every weight, and its record, to the last digit.
func bits(m *koopman.Model) string { return fmt.Sprint(m.K().RawMatrix().Data, m.Record()) }

// listen collects the notices of the fits that use s.
func listen(s *Settings) *strings.Builder {
	var notices strings.Builder
	s.Progress = func(p Progress) {
		if p.Notice != "" {
			notices.WriteString(p.Notice + "\n")
		}
	}
	return &notices
}

func refused(t testing.TB, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("the error %v lacks %q", err, word)
		}
	}
}
