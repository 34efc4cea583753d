package onnx_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/onnx"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func fit(t *testing.T, data koopman.Data, config koopman.Config) *koopman.Model {
	p := must(koopman.NewProblem(t.Context(), data, config))
	return must(p.Model(t.Context(), p.Start(), koopman.Objective{Ridge: 1e-4}))
}

func node(s odeint.Settings) koopman.Learned {
	return koopman.Learned{Layer: layers.NODE(8, 6, 3, 4, s)}
}

type form struct {
	model *koopman.Model
	data  *series.Set
}

// tank overflows at 1 and runs dry at 0.
func tank() *series.Set {
	x, u := mat.NewDense(400, 1, nil), mat.NewDense(400, 1, nil)
	for k := range 399 {
		u.Set(k, 0, math.Sin(float64(k)/9)+0.3*math.Sin(float64(k*k)))
		x.Set(k+1, 0, min(max(x.At(k, 0)+0.08*u.At(k, 0), 0), 1))
	}
	return must(must(series.New(1, x)).WithInputs(u))
}

// turning has a heading in degrees, a speed, and an input that is an angle in radians.
func turning() *series.Set {
	x, u := mat.NewDense(200, 2, nil), mat.NewDense(200, 1, nil)
	for k := range 199 {
		u.Set(k+1, 0, math.Remainder(float64(k*k), 2*math.Pi))
		x.SetRow(k+1, []float64{math.Mod(x.At(k, 0)+40+5*x.At(k, 1), 360), 0.8*x.At(k, 1) + math.Sin(u.At(k+1, 0))})
	}
	return must(must(must(series.New(1, x)).WithInputs(u)).WithAngles(360, 0, 2*math.Pi))
}

// forms are models of every kind that is written exactly.
func forms(t *testing.T) map[string]form {
	forced := must(systems.Simulate(t.Context(), systems.ForcedPendulum(), 20, 20, 1))
	free := must(systems.Simulate(t.Context(), systems.Duffing(), 20, 20, 1))
	mlp, rk4 := koopman.Learned{Layer: layers.MLP(8, 3, 4)}, node(odeint.Settings{Method: odeint.RK4, Steps: 2})
	var activations layers.Sequential
	for _, a := range []layers.Activation{layers.Sigmoid, layers.SiLU, layers.Softplus, layers.Sin, layers.ReLU} {
		activations = append(activations, layers.Residual{Layer: layers.Dense{Outputs: 2, Activation: a}})
	}
	timed := layers.ODE{
		Field: layers.Dense{Outputs: 3, Time: true, NoBias: true, Activation: layers.Tanh}, Augment: 1, Duration: 0.7,
		Settings: odeint.Settings{Method: odeint.Tsit5, Steps: 2},
	}
	all := map[string]form{}
	add := func(name string, data *series.Set, config koopman.Config) {
		all[name] = form{fit(t, data, config), data}
	}
	add("dmd", free, koopman.Config{})
	add("textbook dmd", free, koopman.Config{Dictionary: koopman.Identity{NoConstant: true}, Raw: true, Delays: 1})
	add("node", free, koopman.Config{Dictionary: rk4})
	add("node, delays and inputs", forced, koopman.Config{Dictionary: rk4, Delays: 2})
	add("mlp, feedthrough", forced, koopman.Config{Dictionary: mlp, Feedthrough: true})
	add("mlp, components", forced, koopman.Config{Dictionary: koopman.Learned{Layer: mlp.Layer, Components: 2}, Delays: 2, Feedthrough: true})
	add("ensemble that reads the drive", forced, koopman.Config{Dictionary: koopman.Driven{Dictionary: koopman.Concat{rk4, rk4, mlp}}, Delays: 1})
	add("activations", free, koopman.Config{Dictionary: koopman.Learned{Layer: layers.Repeat{Layer: activations, Count: 2}}})
	add("time in the field", free, koopman.Config{Dictionary: koopman.Learned{Layer: layers.Sequential{timed, layers.Tanh}}})
	add("poly, projected", forced, koopman.Config{Dictionary: koopman.Polynomial{Degree: 3}, Rank: 1, Delays: 1})
	add("products of leading components", forced, koopman.Config{Dictionary: koopman.Projected{Dictionary: koopman.Polynomial{Degree: 2}, Components: 3}, Delays: 2})
	add("rbf and fourier", forced, koopman.Config{Dictionary: koopman.Concat{koopman.RBF{Centres: 9}, koopman.Fourier{Features: 7}}})
	add("bilinear", forced, koopman.Config{Dictionary: koopman.Bilinear{Dictionary: koopman.Polynomial{Degree: 2}}, Delays: 1})
	add("limits", tank(), koopman.Config{Saturate: true})
	if low, high := all["limits"].model.Limits(); math.Abs(low[0]) > 1e-12 || math.Abs(high[0]-1) > 1e-12 {
		t.Fatalf("the tank's limits are %v and %v", low, high)
	}
	add("linear angles", turning(), koopman.Config{})
	add("angles", turning(), koopman.Config{Dictionary: mlp, Delays: 1, Feedthrough: true})
	for name, d := range map[string]koopman.Dictionary{"field": koopman.Driven{Dictionary: mlp}, "linear field": koopman.Identity{}} {
		rates := mat.NewDense(map[string]int{"field": 8, "linear field": 4}[name], 2, nil)
		rates.Apply(func(i, j int, _ float64) float64 { return 0.1 * math.Sin(float64(3*i+j)) }, rates)
		m := fit(t, forced, koopman.Config{Dictionary: d})
		all[name] = form{must(m.WithField(t.Context(), forced, koopman.Field{Rates: rates, Substep: 0.4})), forced}
	}
	for method := odeint.Dopri5; method <= odeint.Euler; method++ {
		add(method.String(), free, koopman.Config{Dictionary: node(odeint.Settings{Method: method, Steps: 1})})
	}
	return all
}

func TestTheGraphIsTheModelsStep(t *testing.T) {
	for name, f := range forms(t) {
		export, err := onnx.New(t.Context(), f.model)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if !(export.Difference < 1e-10) || (export.Notes != nil) != (name == "linear angles") {
			t.Errorf("%s: the difference is %g, with the notes %q", name, export.Difference, export.Notes)
		}
	}
}

func adaptive(t *testing.T) form {
	data := must(systems.Simulate(t.Context(), systems.Duffing(), 20, 20, 1))
	field := layers.Dense{Outputs: 2, Activation: layers.Tanh, Init: layers.Normal(2)}
	return form{fit(t, data, koopman.Config{Dictionary: koopman.Learned{Layer: layers.ODE{Field: field}}}), data}
}

func TestAnAdaptiveSolverBecomesFixedSteps(t *testing.T) {
	export := must(onnx.New(t.Context(), adaptive(t).model))
	if !(export.Difference > 0 && export.Difference < 1e-6) || !strings.Contains(strings.Join(export.Notes, ""), fmt.Sprintf("%.2g", export.Difference)) {
		t.Errorf("the difference is %g, with the notes %q", export.Difference, export.Notes)
	}
}

func TestGoCodeIsRefusedByName(t *testing.T) {
	own := layers.Func(func(_ *layers.Scope, x *G.Node) (*G.Node, error) { return G.Square(x) })
	m := fit(t, adaptive(t).data, koopman.Config{Dictionary: koopman.Learned{Layer: layers.Sequential{layers.Dense{Outputs: 3}, own}}})
	if _, err := onnx.New(t.Context(), m); !errors.Is(err, onnx.ErrUnsupported) || !strings.Contains(err.Error(), "layer 1 is a layers.Func") {
		t.Errorf("the error is %v", err)
	}
}

func TestBlocksThatFixedStepsCannotStandFor(t *testing.T) {
	// The field of this block is dh/dt = −10⁵·h, on which 64 explicit steps overflow.
	stiff := layers.ODE{Field: layers.Dense{Outputs: 2, Init: layers.Fill(-5e4)}, Settings: odeint.Settings{Method: odeint.Radau5}}
	cut := layers.ODE{Field: layers.Tanh, Settings: odeint.Settings{Method: odeint.Dopri5, Steps: 2, Jumps: []float64{0.2}}}
	for cause, block := range map[string]layers.ODE{"adaptive solver": stiff, "layer 0 has Jumps": cut} {
		m := fit(t, adaptive(t).data, koopman.Config{Dictionary: koopman.Learned{Layer: layers.Sequential{block, layers.Sin}}})
		if _, err := onnx.New(t.Context(), m); !errors.Is(err, onnx.ErrUnsupported) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

// A loose tolerance never lets the difference become negligible, so the doubling meets the limit on operators.
func TestADeepLooseSolverKeepsTheStepsThatFit(t *testing.T) {
	field := layers.Repeat{Layer: layers.Dense{Outputs: 2, Activation: layers.Softplus, Init: layers.Normal(0.7)}, Count: 20}
	block := layers.ODE{Field: layers.Sequential{layers.Residual{Layer: field}, layers.Sin}, Settings: odeint.Settings{Method: odeint.Bosh3, RelTol: 0.01, AbsTol: 0.01}}
	export, err := onnx.New(t.Context(), fit(t, adaptive(t).data, koopman.Config{Dictionary: koopman.Learned{Layer: block}}))
	if err != nil || len(export.Notes) != 1 {
		t.Errorf("the error is %v", err)
	}
}

// TestRuntimeAgrees needs KOOPNODE_PYTHON, the path of a Python with onnx and onnxruntime.
func TestRuntimeAgrees(t *testing.T) {
	python := os.Getenv("KOOPNODE_PYTHON")
	if python == "" {
		t.Skip("KOOPNODE_PYTHON is not set")
	}
	const batch = 5
	type job struct {
		Path              string
		Histories, Future [][]float64
		want              [][]float64
	}
	var jobs []job
	all := forms(t)
	all["adaptive"] = adaptive(t)
	for name, f := range all {
		j, inputs := job{Path: filepath.Join(t.TempDir(), name)}, len(f.data.InputNames())
		if err := must(onnx.New(t.Context(), f.model)).Save(j.Path); err != nil {
			t.Fatal(err)
		}
		steps := 10
		if name == "linear angles" { // as the export's note says
			steps = 1
		}
		request, future := koopman.Request{Steps: steps}, make([]float64, steps*inputs)
		for k := range steps {
			row := future[k*inputs:][:inputs]
			floats.AddConst(math.Cos(float64(k)/4), row)
			j.Future = append(j.Future, row)
		}
		if inputs > 0 {
			request.Future = []mat.Matrix{mat.NewDense(steps, inputs, future)}
		}
		for i := range batch {
			history := mat.NewDense(f.model.Delays()+1, len(f.data.StateNames())+inputs, nil)
			if err := f.data.ReadRows(0, 3*i, history.RawMatrix().Data); err != nil {
				t.Fatal(err)
			}
			j.Histories = append(j.Histories, history.RawMatrix().Data)
			j.want = append(j.want, must(f.model.Forecast(t.Context(), history, request)).RawMatrix().Data)
		}
		jobs = append(jobs, j)
	}
	runtime := exec.CommandContext(t.Context(), python, "testdata/forecast.py")
	runtime.Stdin, runtime.Stderr = bytes.NewReader(must(json.Marshal(jobs))), t.Output()
	var got [][][]float64
	if err := json.Unmarshal(must(runtime.Output()), &got); err != nil {
		t.Fatal(err)
	}
	for n, j := range jobs {
		name, gap, tolerance := filepath.Base(j.Path), 0.0, 1e-8
		for i, want := range j.want {
			gap = max(gap, floats.Distance(got[n][i], want, math.Inf(1)))
		}
		if name == "adaptive" { // the solver's own tolerance is 1e-7
			tolerance = 1e-5
		}
		t.Logf("%.1e over %d steps: %s", gap, len(j.Future), name)
		if !(gap <= tolerance) {
			t.Errorf("%s: the runtime differs by %g", name, gap)
		}
	}
}
