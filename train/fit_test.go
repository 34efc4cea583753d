package train

import (
	"math"
	"strings"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

func everyLoss() map[string]Settings {
	linear, paper := tiny(), Paper(NODE)
	linear.Network.Family, linear.Loss = MLP, koopman.LinearLoss{Huber: 0.01, Closure: 0.01}
	paper.Network.Width, paper.Network.FieldWidth, paper.Network.Features, paper.Iterations, paper.Threads = 8, 5, 4, 8, 1
	return map[string]Settings{"rollout": tiny(), "linear": linear, "paper": paper}
}

func TestThreadsChangeNoBitOfAFit(t *testing.T) {
	data := duffing(t, 80, 14)
	for name, s := range everyLoss() {
		s.Iterations = 8
		want := bits(fitted(t, data, s))
		for _, s.Threads = range []int{2, 7} {
			if bits(fitted(t, data, s)) != want {
				t.Errorf("%s: %d threads give another model", name, s.Threads)
			}
		}
		if s.Seed++; bits(fitted(t, data, s)) == want {
			t.Errorf("%s: another seed gives the same model", name)
		}
	}
}

// partner is one of two ranks in this process.
type partner struct {
	rank     int
	to, from chan []float64
}

func (p partner) Rank() int { return p.rank }
func (p partner) Size() int { return 2 }

func (p partner) Sum(values []float64) error {
	p.to <- append([]float64(nil), values...)
	floats.Add(values, <-p.from)
	return nil
}

func TestClusterOfTwoGivesTheSameModel(t *testing.T) {
	data := duffing(t, 80, 14)
	for name, s := range everyLoss() {
		s.Iterations = 8
		want := fitted(t, data, s).K()
		links := []chan []float64{make(chan []float64, 1), make(chan []float64, 1)}
		var ranks sync.WaitGroup
		for rank := range links {
			own := s
			own.Cluster = partner{rank, links[rank], links[1-rank]}
			ranks.Go(func() {
				if m, err := Fit(t.Context(), data, own); err != nil || !mat.EqualApprox(m.K(), want, 1e-9) {
					t.Errorf("%s: rank %d has another K (error %v)", name, rank, err)
				}
			})
		}
		ranks.Wait()
	}
}

func TestTrainingLowersTheValidationError(t *testing.T) {
	s := settled()
	s.Iterations = 150
	r := fitted(t, duffing(t, 40, 14), s).Record()
	if v := r.Validation; !(v.Model.Relative < r.Curve[0].Validation/2 && v.Model.Relative < v.DMD.Relative/2) {
		t.Errorf("from %g at the start, training gave %+v", r.Curve[0].Validation, v)
	}
}

func TestToleranceEndsTraining(t *testing.T) {
	data, s := duffing(t, 20, 10), everyLoss()["paper"]
	curve := fitted(t, data, s).Record().Curve
	s.Tolerance = curve[4].Loss
	if got := fitted(t, data, s).Record().Iterations; got != 4 {
		t.Errorf("it stopped at iteration %d of the curve %v", got, curve)
	}
}

func TestBlowUpLeadsToARetreat(t *testing.T) {
	s := everyLoss()["paper"]
	s.Rate, s.Iterations, s.Network.Solver.MaxSteps = 1e4, 20, 100
	notices := listen(&s)
	m := fitted(t, duffing(t, 10, 10), s)
	for _, text := range []string{notices.String(), strings.Join(m.Record().Notes, "\n")} {
		if !strings.Contains(text, "went back to its last good state, with a quarter of the rate") {
			t.Errorf("no word of a retreat in %q", text)
		}
	}
	if norm := mat.Norm(m.K(), 2); !(norm < math.Inf(1)) || m.Record().Iterations != 20 {
		t.Errorf("K has norm %g after %d iterations", norm, m.Record().Iterations)
	}
}

func TestDelaysAreChosenOnlyForAPartlyObservedSystem(t *testing.T) {
	if testing.Short() {
		t.Skip("trains many networks")
	}
	full := duffing(t, 40, 30)
	var positions []mat.Matrix
	for i := range full.Len() {
		positions = append(positions, full.Trajectory(i).Slice(0, 31, 0, 1))
	}
	network, poly, dmd := tiny(), tiny(), tiny()
	network.Network, network.Iterations = Network{Family: NODE, Features: 22, Width: 24, FieldWidth: 24}, 200
	poly.Dictionary, dmd.Dictionary = koopman.Polynomial{Degree: 5}, koopman.Identity{}
	for name, c := range map[string]struct {
		Settings
		full, part koopman.Data
	}{
		"network": {network, full, must(series.New(0.25, positions...))},
		"poly":    {poly, full, must(series.New(0.25, positions...))},
		"dmd":     {dmd, circle(200), waves(200, math.Cos)},
	} {
		if whole, part := fitted(t, c.full, c.Settings).Delays(), fitted(t, c.part, c.Settings).Delays(); whole != 0 || part == 0 {
			t.Errorf("%s: %d delays with all states, and %d with one", name, whole, part)
		}
	}
}

func TestDMDIsKeptWhenItWinsUnlessADictionaryIsNamed(t *testing.T) {
	for family, want := range map[Family][2]string{"": {"dmd", "so DMD is kept"}, NODE: {"node", "asked for by name"}} {
		// Two frequencies in one column take three delays, which DMD is free to choose.
		data, s := waves(300, func(k float64) float64 { return math.Sin(k) + math.Sin(k/3) }), tiny()
		s.Network.Family, s.Iterations = family, 3
		notices := listen(&s)
		if got := fitted(t, data, s).Record().Dictionary; got != want[0] || !strings.Contains(notices.String(), want[1]) {
			t.Errorf("family %q gave %s, with the notices %q", family, got, notices)
		}
	}
}

func TestFewRowsAreNotHeldOut(t *testing.T) {
	s := Settings{Dictionary: koopman.Identity{}}
	notices := listen(&s)
	if v := fitted(t, circle(12), s).Record().Validation; v.Horizon != 0 || !strings.Contains(notices.String(), "has not been validated") {
		t.Errorf("the validation is %+v, with the notices %q", v, notices)
	}
}

func TestBadSettingsAreRefused(t *testing.T) {
	for cause, s := range map[string]Settings{
		"rate is NaN":        {Rate: math.NaN()},
		"delays is -1":       {Delays: new(-1)},
		"at most 0.9":        {Validation: new(1.0)},
		"ridge":              {Ridge: new(-1.0)},
		"not an optimiser":   {Optimizer: "sgd"},
		"not a schedule":     {Schedule: "step"},
		"not a family":       {Network: Network{Family: "cnn"}},
		"over the limit":     {Network: Network{Width: 1 << 20}},
		"no checkpoint":      {Resume: true},
		"too few rows":       {Delays: new(100)},
		"feedthrough needs ": {Feedthrough: true},
		"not an effort":      {Effort: "huge"},
		"at most 1 allowed":  {Delays: new(2), MaxDelays: new(1)},
		"sets its own loss":  {Optimizer: GaussNewton, Iterations: 5},
	} {
		_, err := Fit(t.Context(), circle(50), s)
		refused(t, err, cause)
	}
	_, err := Fit(t.Context(), nil, Settings{})
	refused(t, err, "no data")
}

func TestScarceNoisyDataIsTrainedAgainOnAllRows(t *testing.T) {
	m := must(Fit(t.Context(), noisyLogistic(400), Settings{Delays: new(0), Horizon: 1, Iterations: 120}))
	if r := m.Record(); !strings.Contains(strings.Join(r.Notes, "\n"), "trained again on all rows") || r.Validation.Model.Relative > 0.5*r.Validation.DMD.Relative {
		t.Errorf("notes %q and errors %+v, want a second training and half of DMD's error", r.Notes, r.Validation)
	}
	if must(m.Spectrum()).HeldOut {
		t.Error("the residuals claim held-out pairs, but all were trained on")
	}
	// The noise on the state, magnified by the map's slope, and that on the truth.
	if width := must(m.Bands(0.9, koopman.Relift)).At(0, 0); width < 0.04 || width > 0.2 {
		t.Errorf("the 90%% band is ±%g, want about ±0.1", width)
	}
}

func TestSaturationIsReportedAndCanBeTurnedOff(t *testing.T) {
	rows := mat.NewDense(300, 1, nil)
	rows.Apply(func(i, _ int, _ float64) float64 { return min(math.Sin(float64(i)/7), 0.9) }, rows)
	for off, want := range map[bool]float64{false: 0.9, true: math.Inf(1)} {
		m := must(Fit(t.Context(), must(series.New(1, rows)), Settings{Network: Network{Family: MLP}, Delays: new(1), Ridge: new(1e-3), Iterations: 2, NoSaturation: off}))
		_, high := m.Limits()
		if said := strings.Contains(strings.Join(m.Record().Notes, "\n"), "saturates at 0.9"); high[0] != want || said == off {
			t.Errorf("turned off %v: the limit is %g and the notes are %q, want %g", off, high[0], m.Record().Notes, want)
		}
	}
}
