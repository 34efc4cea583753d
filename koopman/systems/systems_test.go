package systems_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/koopman/systems"
)

func from(t *testing.T, sys systems.System, start []float64, steps int) *mat.Dense {
	t.Helper()
	set, err := systems.SimulateFrom(t.Context(), sys, mat.NewDense(1, len(start), start), steps)
	if err != nil {
		t.Fatal(err)
	}
	return set.Trajectory(0)
}

func TestAgreesWithReference(t *testing.T) {
	want := reference.Load[struct {
		Duffing reference.Array
		KS      map[string][]float64
	}](t, "systems.json")
	reference.Close(t, "duffing", from(t, systems.Duffing(), want.Duffing.Data[:2], 50).RawMatrix().Data, want.Duffing.Data, 1e-6)
	ks := from(t, systems.KS(), want.KS["u0"], 100)
	reference.Close(t, "ks step 1", ks.RawRowView(1), want.KS["step_1"], 1e-12)
	reference.Close(t, "ks step 100", ks.RawRowView(100), want.KS["step_100"], 1e-10)
}

func TestSlowManifoldHasItsEigenvalues(t *testing.T) {
	sys := systems.SlowManifold()
	x := from(t, sys, []float64{0.8, -0.6}, 1)
	eigenfunctions := func(x []float64) []float64 { return []float64{1, x[0], x[0] * x[0], x[1] - x[0]*x[0]/0.9} }
	want := eigenfunctions(x.RawRowView(0))
	for i, value := range sys.Eigenvalues() {
		want[i] *= real(value)
	}
	reference.Close(t, "eigenfunctions", eigenfunctions(x.RawRowView(1)), want, 1e-8)
	if got := systems.Duffing().Eigenvalues(); got != nil {
		t.Errorf("Duffing claims the eigenvalues %v", got)
	}
}

func TestPendulumKeepsItsEnergy(t *testing.T) {
	x := from(t, systems.Pendulum(), []float64{2, 1}, 200)
	energy := func(k int) []float64 { return []float64{x.At(k, 1)*x.At(k, 1)/2 - math.Cos(x.At(k, 0))} }
	reference.Close(t, "energy", energy(200), energy(0), 1e-6)
}

func TestVanDerPolPeriod(t *testing.T) {
	x := from(t, systems.VanDerPol(), []float64{2, 0}, 1000)
	var crossings []float64
	for k := 200; k < 1000; k++ {
		if a, b := x.At(k, 0), x.At(k+1, 0); a < 0 && b >= 0 {
			crossings = append(crossings, 0.1*(float64(k)+a/(a-b)))
		}
	}
	reference.Close(t, "period", []float64{(crossings[10] - crossings[0]) / 10}, []float64{6.66329}, 1e-4)
}

func TestLorenzRestsAtItsFixedPoint(t *testing.T) {
	point := []float64{math.Sqrt(72), math.Sqrt(72), 27}
	reference.Close(t, "fixed point", from(t, systems.Lorenz(), point, 100).RawRowView(100), point, 1e-9)
}

func TestSimulateDependsOnlyOnTheSeed(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	for _, name := range systems.Names() {
		sys, err := systems.ByName(strings.ToUpper(name))
		if err != nil || sys.Name() != name {
			t.Fatalf("ByName(%q) = %q, %v", name, sys.Name(), err)
		}
		last := func(threads, trajectories, steps int, seed uint64) []float64 {
			runtime.GOMAXPROCS(threads)
			set, err := systems.Simulate(t.Context(), sys, trajectories, steps, seed)
			if err != nil {
				t.Fatal(err)
			}
			if !slices.Equal(set.Lengths(), slices.Repeat([]int{steps + 1}, trajectories)) || set.TimeStep() != sys.TimeStep() {
				t.Errorf("%s: lengths %v, step %v", name, set.Lengths(), set.TimeStep())
			}
			lower, upper := sys.Box()
			for j, v := range set.Trajectory(39).RawRowView(0) {
				if v < lower[j] || v > upper[j] {
					t.Errorf("%s: state %d starts at %v, outside the box", name, j, v)
				}
			}
			return set.Trajectory(39).RawRowView(3)
		}
		if want := last(1, 40, 3, 7); !slices.Equal(last(4, 50, 5, 7), want) || slices.Equal(last(1, 40, 3, 8), want) {
			t.Errorf("%s: the result is not a function of the seed alone", name)
		}
	}
}

func TestRefusals(t *testing.T) {
	ctx, duffing := t.Context(), systems.Duffing()
	refuses := func(want string) func(any, error) {
		return func(_ any, err error) {
			t.Helper()
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want an error with %q", err, want)
			}
		}
	}
	refuses("duffing, ks, vanderpol, lorenz, pendulum, slow-manifold")(systems.ByName("rossler"))
	refuses("empty")(systems.Simulate(ctx, systems.System{}, 1, 1, 0))
	refuses("at least 1")(systems.Simulate(ctx, duffing, 0, 1, 0))
	refuses("negative")(systems.Simulate(ctx, duffing, 1, -1, 0))
	refuses("limit")(systems.Simulate(ctx, duffing, math.MaxInt, math.MaxInt, 0))
	refuses("no starts")(systems.SimulateFrom(ctx, duffing, nil, 1))
	refuses("3 columns")(systems.SimulateFrom(ctx, duffing, mat.NewDense(1, 3, nil), 1))
	refuses("not finite")(systems.SimulateFrom(ctx, duffing, mat.NewDense(1, 2, []float64{math.NaN(), 0}), 1))
	huge := mat.NewDense(1, 128, nil)
	huge.Set(0, 5, 1e200)
	refuses("overflowed")(systems.SimulateFrom(ctx, systems.KS(), huge, 1))

	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if _, err := systems.Simulate(cancelled, duffing, 10, 10, 0); !errors.Is(err, context.Canceled) {
		t.Errorf("after cancelling: %v", err)
	}
}

func BenchmarkKS(b *testing.B) {
	for b.Loop() {
		if _, err := systems.Simulate(b.Context(), systems.KS(), 10_000, 1, 1); err != nil {
			b.Fatal(err)
		}
	}
}

func ExampleSimulate() {
	set, err := systems.Simulate(context.Background(), systems.Duffing(), 1000, 10, 1)
	if err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(set.Summary())
	// Output:
	// 11000 rows in 1000 trajectories, step 0.25
	// 2 states: x1, x2; no inputs
}
