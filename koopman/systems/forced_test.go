package systems_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/koopman/systems"
)

func TestAConstantInputHoldsItsEquilibrium(t *testing.T) {
	const x = 0.6
	for name, u := range map[string]float64{"forced-duffing": x*x*x - x, "forced-pendulum": math.Tan(x), "forced-vanderpol": x} {
		sys, _ := systems.ByName(name)
		next, err := sys.Step(t.Context(), []float64{x, 0}, []float64{u})
		if err != nil {
			t.Fatal(err)
		}
		reference.Close(t, name, next, []float64{x, 0}, 1e-12)
		if _, err := sys.Step(t.Context(), []float64{x, 0}, nil); err == nil {
			t.Errorf("%s took a step without its input", name)
		}
	}
}

func TestTheRecordedInputsDriveTheRecordedStates(t *testing.T) {
	sys := systems.ForcedPendulum()
	set, err := systems.Simulate(t.Context(), sys, 2, 30, 1)
	if err != nil || !slices.Equal(set.InputNames(), []string{"u"}) {
		t.Fatalf("the data is %v, %v", set, err)
	}
	x, u := set.Trajectory(1), set.Inputs(1)
	if mat.Min(u) < -1 || mat.Max(u) > 1 || mat.Max(u)-mat.Min(u) < 1 || mat.Equal(u, set.Inputs(0)) {
		t.Errorf("the inputs are not spread over [−1, 1], or not the trajectory's own: %v", u.RawMatrix().Data)
	}
	for k := range 30 {
		next, err := sys.Step(t.Context(), x.RawRowView(k), u.RawRowView(k))
		if err != nil || !slices.Equal(next, x.RawRowView(k+1)) {
			t.Fatalf("row %d leads to %v (%v), and the data has %v", k, next, err, x.RawRowView(k+1))
		}
	}
}
