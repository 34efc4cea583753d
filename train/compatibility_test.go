package train

import (
	"encoding/json"
	"flag"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/odeint"
)

var create = flag.Bool("create", false, "make the files in testdata that are missing")

// logistic is x ↦ 3x(1 − x) in whole numbers, so that its digest is the same on every machine.
func logistic() koopman.Data {
	const one = 1 << 24
	var all []mat.Matrix
	for random := rand.NewPCG(1, 2); len(all) < 40; {
		rows := make([]float64, 6)
		for i, x := 0, random.Uint64()%one; i < len(rows); i, x = i+1, 3*x*(one-x)/one {
			rows[i] = float64(x) / one
		}
		all = append(all, mat.NewDense(len(rows), 1, rows))
	}
	return must(series.New(1, all...))
}

// versionOne leaves nothing to the defaults, and must stay as it is.
func versionOne() Settings {
	return Settings{
		Network: Network{Family: NODE, Features: 3, Width: 4, FieldWidth: 4, Depth: 2, Solver: &odeint.Settings{Method: odeint.RK4, Steps: 2, Gradient: odeint.Checkpointed}},
		Delays:  new(0), Ridge: new(1e-8), Loss: koopman.Paper{}, Horizon: 2, Validation: new(0.2),
		Iterations: 40, Optimizer: SOAP, Rate: 0.01, Schedule: Cosine, Clip: new(2.0), Batch: new(0),
	}
}

// copyOf returns a copy of a file in testdata, which under -create it may first make.
func copyOf(t *testing.T, name string, makeAt func(path string)) string {
	original, path := filepath.Join("testdata", name), filepath.Join(t.TempDir(), name)
	if _, err := os.Stat(original); err != nil && *create {
		makeAt(original)
	}
	if err := os.WriteFile(path, must(os.ReadFile(original)), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestVersionOneCheckpointResumes(t *testing.T) {
	s := versionOne()
	s.Checkpoint, s.Resume = copyOf(t, "checkpoint-v1.safetensors", func(path string) {
		s.Checkpoint = path
		stopAfter(t, logistic(), s, 20)
	}), true
	notices := listen(&s)
	if v := fitted(t, logistic(), s).Record().Validation; !strings.Contains(notices.String(), "at iteration 20") || !(v.Model.Relative < v.DMD.Relative/5) {
		t.Errorf("the validation is %+v, with the notices %q", v, notices)
	}
}

func TestVersionOneJournalGoesOn(t *testing.T) {
	p := Plan{Settings: versionOne(), Networks: []Network{versionOne().Network}, Seeds: 1, Trial: koopman.Trial{Horizon: 2}}
	p.Journal = copyOf(t, "sweep-v1.safetensors", func(path string) {
		p.Journal = path
		must(Sweep(t.Context(), logistic(), p))
	})
	p.Seeds = 2
	p.Settings.Progress = func(now Progress) {
		if strings.Contains(now.Stage, "seed 0") {
			t.Fatal("the journal's fit is repeated")
		}
	}
	runs, err := Sweep(t.Context(), logistic(), p)
	if err != nil || len(runs) != 2 || !(runs[0].RMSE < 0.01 && runs[1].RMSE < 0.01) {
		t.Fatalf("the runs are %+v, with the error %v", runs, err)
	}
	if sizes := Sizes(runs); len(sizes) != 1 || Fewest(sizes, NODE, 0.01) != runs[0].Parameters || Fewest(sizes, MLP, 1) != 0 {
		t.Errorf("the runs are summed up as %+v", sizes)
	}
	p.Settings.Rate *= 2
	_, err = Sweep(t.Context(), logistic(), p)
	refused(t, err, p.Journal, "differs in its rate")
}

// A later search must still retrace this one's journal.
func TestVersionTwoCheckpointResumes(t *testing.T) {
	s := Settings{Effort: Quick, Horizon: 2, Delays: new(0), LookAhead: new(0), Threads: 1}
	s.Checkpoint, s.Resume = copyOf(t, "checkpoint-v2.safetensors", func(path string) {
		s.Checkpoint = path
		stopAfter(t, logistic(), s, 20)
	}), true
	var reports, unbroken int
	s.Progress = func(p Progress) {
		if p.Searching {
			reports++
		}
	}
	v := fitted(t, logistic(), s).Record().Validation
	resumed := reports
	s.Checkpoint, s.Resume = "", false
	fitted(t, logistic(), s)
	unbroken = reports - resumed
	if resumed >= unbroken || !(v.Model.Relative < v.DMD.Relative/5) {
		t.Errorf("the resumed fit made %d trainings and a new one %d, and its validation is %+v", resumed, unbroken, v)
	}
}

// The file is a mean of networks that read an input, with a delay and a look-ahead
// dictionary. Neither it nor the values beside it may ever be made again.
func TestVersionTwoModelKeepsItsForecasts(t *testing.T) {
	next := func(y, u []float64, k int) float64 {
		return 0.7*y[k-1] - 0.2*y[k-2] + (0.5+0.4*math.Sin(2*y[k-1]))*u[k-1]
	}
	m := must(koopman.Load(copyOf(t, "model-v2.safetensors", func(path string) {
		s := Settings{Effort: Quick, Delays: new(1), LookAhead: new(3), LinearFunctions: 6, Optimizer: GaussNewton, Network: Network{Width: 4}}
		if err := fitted(t, plant(150, 1, 0.01, next), s).Save(path); err != nil {
			t.Fatal(err)
		}
	})))
	var got []float64
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		q := koopman.Request{Steps: 3, Mode: mode, Future: []mat.Matrix{mat.NewDense(3, 1, []float64{0.5, -0.3, 0.1})}}
		got = append(got, must(m.Forecast(t.Context(), mat.NewDense(2, 2, []float64{0.1, 0.4, 0.3, -0.8}), q)).RawMatrix().Data...)
	}
	var want []float64
	stored := copyOf(t, "model-v2.json", func(path string) { _ = os.WriteFile(path, must(json.Marshal(got)), 0o600) })
	if err := json.Unmarshal(must(os.ReadFile(stored)), &want); err != nil || !floats.EqualApprox(got, want, 1e-9) || m.LookAheadSteps() != 3 {
		t.Errorf("the forecasts are %v, want %v (error %v)", got, want, err)
	}
}
