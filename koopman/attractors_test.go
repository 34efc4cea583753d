package koopman_test

import (
	"math"
	"math/cmplx"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
)

func kinds(all []koopman.Attractor) string {
	var names []string
	for _, a := range all {
		names = append(names, string(a.Kind))
	}
	return strings.Join(names, " ")
}

func portraitOf(t *testing.T, m *koopman.Model, data koopman.Data, attractors string) *koopman.Portrait {
	t.Helper()
	p := must(m.Attractors(ctx, data, nil))
	if kinds(p.Attractors) != attractors {
		t.Fatalf("the attractors are %q, want %q", kinds(p.Attractors), attractors)
	}
	return p
}

// evolves checks that isostables decay and phases turn by the exponent, step after step.
func evolves(t *testing.T, p *koopman.Portrait, data koopman.Data, exponent complex128, tolerance float64) {
	t.Helper()
	for _, path := range must(p.Coordinates(ctx, data)) {
		for k := 1; k < len(path); k++ {
			ratio := cmplx.Rect(path[k].Isostable/path[k-1].Isostable, path[k].Phase-path[k-1].Phase)
			within(t, "the error of a principal eigenfunction", cmplx.Abs(ratio-cmplx.Exp(exponent)), 0, tolerance)
		}
	}
}

func TestDuffingHasTwoWellsAndASaddle(t *testing.T) {
	data := duffing(200, 60, 5)
	p := portraitOf(t, duffingFlow(), data, "equilibrium equilibrium")
	right := 0.0
	for i := range data.Len() {
		if data.Trajectory(i).At(60, 0) > 0 {
			right += 1.0 / 200
		}
	}
	for _, a := range p.Attractors {
		x := a.Path.At(0, 0)
		within(t, "the well", math.Abs(x), 1, 1e-3)
		within(t, "the share", a.Share, 0.5+math.Copysign(1, x)*(right-0.5), 0.006)
		within(t, "the exponent's error", cmplx.Abs(a.Exponents[0]-4*cmplx.Log(well)), 0, 1e-3)
	}
	if kinds(p.Unstable) != "equilibrium" {
		t.Fatalf("the unstable sets are %q", kinds(p.Unstable))
	}
	within(t, "the saddle's exponent", real(p.Unstable[0].Exponents[0]), (math.Sqrt(17)-1)/4, 1e-3)
	evolves(t, p, duffing(5, 4, 6), cmplx.Log(well), 0.01)
}

func TestVanDerPolHasOneCycle(t *testing.T) {
	data := must(systems.Simulate(ctx, systems.VanDerPol(), 60, 50, 1))
	p := portraitOf(t, fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{Degree: 9}}, 0), data, "cycle")
	cycle := p.Attractors[0]
	within(t, "the period", cycle.Period, 6.66329, 2e-3)
	within(t, "the Floquet exponent", real(cycle.Exponents[1]), -1.0594, 0.005)
	within(t, "the share", cycle.Share, 1, 0)
	path := must(systems.SimulateFrom(ctx, systems.VanDerPol(), mat.NewDense(2, 2, []float64{0.5, 0, -2.5, 2}), 8))
	evolves(t, p, path, 0.1*complex(-1.0594, 2*math.Pi/6.66329), 0.05)
}

func TestMapsHaveTheirKnownExponents(t *testing.T) {
	logistic := func(r float64) koopman.Data {
		rows := mat.NewDense(300, 1, nil)
		for i, x := 0, 0.1; i < 300; i, x = i+1, r*x*(1-x) {
			rows.Set(i, 0, x)
		}
		return setOf(1, rows)
	}
	quadratic := koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}
	two := portraitOf(t, fitFixed(logistic(3.2), quadratic, 0), logistic(3.2), "cycle").Attractors[0]
	within(t, "the period", two.Period, 2, 0)
	within(t, "the exponent", real(two.Exponents[0]), math.Log(4+2*3.2-3.2*3.2)/2, 1e-6)
	four := portraitOf(t, fitFixed(logistic(3.5), quadratic, 0), logistic(3.5), "cycle")
	evolves(t, four, setOf(1, logistic(3.5).(*series.Set).Trajectory(0).Slice(0, 8, 0, 1)), complex(real(four.Attractors[0].Exponents[0]), math.Pi/2), 1e-9)

	rows := mat.NewDense(1000, 2, nil)
	for i := 1; i < 1000; i++ {
		x, y := rows.At(i-1, 0), rows.At(i-1, 1)
		rows.SetRow(i, []float64{1 - 1.4*x*x + y, 0.3 * x})
	}
	henon := portraitOf(t, fitFixed(setOf(1, rows), quadratic, 0), setOf(1, rows), "chaotic").Attractors[0]
	within(t, "Hénon's exponent", real(henon.Exponents[0]), 0.419, 0.01)
	within(t, "the sum of the exponents", real(henon.Exponents[0]+henon.Exponents[1]), math.Log(0.3), 1e-6)
}

func TestWhatCannotBeToldIsUnknown(t *testing.T) {
	for name, rows := range map[string]*mat.Dense{
		"an undamped oscillator":          orbit(rotation(1, 0.3), []float64{1, 0}, 100),
		"growth":                          orbit(rotation(1.02, 0.3), []float64{1, 0}, 100),
		"an equilibrium outside the data": orbit(row(0.99), []float64{1}, 50),
	} {
		p := must(fitFixed(setOf(1, rows), koopman.Config{}, 0).Attractors(ctx, setOf(1, rows), nil))
		share := 0.0
		for _, a := range p.Attractors {
			share += a.Share
			if a.Kind != koopman.Unknown || len(a.Warnings) == 0 {
				t.Errorf("%s is called %s, with the warnings %q", name, a.Kind, a.Warnings)
			}
		}
		within(t, "the shares of "+name, share, 1, 1e-12)
	}
}

func TestInputsAreHeld(t *testing.T) {
	data := withInput(forced(300, 0, 0, 1))
	m := fitFixed(data, koopman.Config{Delays: 1}, 0)
	p := must(m.Attractors(ctx, data, map[string]float64{"u1": 4}))
	within(t, "the equilibrium", p.Attractors[0].Path.At(0, 0), (1+0.3*4)/0.3, 1e-8)
	refused(t, failure(m.Attractors(ctx, data, map[string]float64{"v": 4})), `"u1"`)
}

func TestAnAngleThatKeepsTurningIsACycle(t *testing.T) {
	// This solves dθ/dt = 5/3 − 4/3·cos θ, whose period is 2π.
	rows := tabulated(300, func(k float64) []float64 { return []float64{2 * math.Atan(math.Tan(0.1*k/2)/3)} })
	data := must(must(series.New(0.1, rows)).WithAngles(2 * math.Pi))
	m := fitFixed(data, koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}}, 1e-9)
	stepper := must(m.NewStepper(rows.Slice(0, 1, 0, 1), koopman.Relift))
	for range 500 {
		must(stepper.Step(ctx, nil))
	}
	_, _, c := m.StateSpace()
	within(t, "the radius", mat.Norm(times(c, row(must(stepper.Lifted(ctx))...).T()), 2), 1, 1e-12)
	within(t, "the period", portraitOf(t, m, data, "cycle").Attractors[0].Period, 2*math.Pi, 0.01)
}
