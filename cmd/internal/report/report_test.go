package report

import (
	"bytes"
	"context"
	"encoding/xml"
	"errors"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// tabulate returns one trajectory with a step of 0.5.
func tabulate(rows, columns int, f func(n, j float64) float64) *series.Set {
	m := mat.NewDense(rows, columns, nil)
	m.Apply(func(i, j int, _ float64) float64 { return f(float64(i), float64(j)) }, m)
	return must(series.New(0.5, m))
}

// rotation turns by an angle at each step, on the unit circle.
func rotation(rows int, angle, phase float64) *series.Set {
	return tabulate(rows, 2, func(n, j float64) float64 { return math.Sin(phase + angle*n + j*math.Pi/2) })
}

func fit(data koopman.Data, c koopman.Config) *koopman.Model {
	ctx := context.Background()
	return must(must(koopman.NewProblem(ctx, data, c)).Model(ctx, nil, koopman.Objective{Ridge: 1e-9}))
}

var notFinite = regexp.MustCompile(`\b(NaN|Inf)\b|%!`)

// pageText writes a page and returns its text. The page must be well formed,
// hold no script, refer to nothing outside itself, and show no NaN.
func pageText(t *testing.T, m *koopman.Model, data koopman.Data, o Options) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "page.html")
	headline, err := Write(t.Context(), path, m, data, o)
	if err != nil {
		t.Fatal(err)
	}
	raw := must(os.ReadFile(path))
	if len(raw) > 2<<20 || bytes.Contains(raw, []byte("url(")) || bytes.Contains(raw, []byte("@import")) {
		t.Errorf("the page has %d bytes, or its style loads something", len(raw))
	}
	var text strings.Builder
	for decoder := xml.NewDecoder(bytes.NewReader(raw)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.CharData:
			text.WriteString(string(token) + "\n")
		case xml.StartElement:
			if slices.Contains([]string{"script", "iframe", "img", "object"}, token.Name.Local) {
				t.Errorf("the page has a %s element", token.Name.Local)
			}
			for _, a := range token.Attr {
				if link := a.Name.Local == "href" || a.Name.Local == "src"; link && !strings.HasPrefix(a.Value, "data:") && !strings.HasPrefix(a.Value, "#") {
					t.Errorf("the page refers to %s", a.Value)
				}
			}
		}
	}
	if bad := notFinite.FindString(text.String()); bad != "" {
		t.Errorf("the page shows %s", bad)
	}
	wantAll(t, text.String(), headline)
	return text.String()
}

func wantAll(t *testing.T, text string, wanted ...string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
}

// A model that turns δ too little is 2·sin(nδ/2) away after n steps, which is
// also its relative error. For δ = 0.02 that passes 0.25 at n = 12.5. Standing
// still, with δ = 0.12, passes it at n = 2.1.
func TestVerdictOnAKnownDrift(t *testing.T) {
	m := fit(rotation(6284, 0.1, 0), koopman.Config{})
	wantAll(t, pageText(t, m, rotation(400, 0.12, 1), Options{}),
		"can be trusted for 12 steps (6 time units).", "Repeating the last value holds for 2 steps (1 time unit). At step 12 its error is 132%, worse than the model's 23.9%.",
		"is itself linear DMD", "does not look like the training data", "no training curve")
}

func TestVerdictAtBothEnds(t *testing.T) {
	m := fit(rotation(200, 0.1, 0), koopman.Config{})
	for want, c := range map[string]struct {
		data    *series.Set
		horizon int
	}{
		"at least 599 steps":  {rotation(3000, 0.1, 1), 0},
		"at least 7 steps":    {rotation(3000, 0.1, 1), 7},
		"at least 29 steps":   {rotation(30, 0.1, 1), 500},
		"even one step ahead": {rotation(200, 1, 1), 0},
	} {
		v := must(newTrial(t.Context(), m, c.data, c.horizon)).verdict(overlap{}, &koopman.Spectrum{})
		wantAll(t, v.Headline, want)
		if c.horizon == 500 {
			wantAll(t, strings.Join(v.Warnings, " "), "allows 29", "only 1 forecast")
		}
	}
}

func TestOverlap(t *testing.T) {
	noise := func(seed uint64, rows int, round func(float64) float64) *series.Set {
		r := rand.New(rand.NewPCG(seed, 0))
		return tabulate(rows, 3, func(_, _ float64) float64 { return round(4 * r.Float64()) })
	}
	fine, coarse := fit(noise(1, 200, math.Abs), koopman.Config{}), fit(noise(1, 200, math.Round), koopman.Config{})
	for want, o := range map[string]overlap{
		"very likely":   must(findOverlap(t.Context(), fine, noise(1, 300, math.Abs))),
		"likely part":   must(findOverlap(t.Context(), fine, noise(1, 100, math.Abs))),
		"does not look": must(findOverlap(t.Context(), fine, noise(2, 200, math.Abs))),
		"may be":        must(findOverlap(t.Context(), coarse, noise(2, 200, math.Round))),
	} {
		wantAll(t, o.String(), want)
	}
}

func TestWindowsAreWholeAndEvenlySpread(t *testing.T) {
	data := must(series.New(1, mat.NewDense(7, 1, nil), mat.NewDense(3, 1, nil), mat.NewDense(7, 1, nil)))
	if got, want := newWindows(data, 2, 3, 4).starts, []start{{0, 1}, {0, 2}, {2, 1}, {2, 2}}; !slices.Equal(got, want) {
		t.Errorf("the starts are %v, want %v", got, want)
	}
}

func TestNamesStayText(t *testing.T) {
	names := []string{"<script>alert(1)</script>", `温度 $x$ "&`}
	data := must(rotation(60, 0.3, 0).WithNames(names...))
	m := fit(data, koopman.Config{}).WithRecord(koopman.Record{Dictionary: "<img src=x>", Notes: []string{"see </li><iframe>", ""}})
	wantAll(t, pageText(t, m, data, Options{Model: "</title><script>", Data: "<object>"}), append(names, "<img src=x>", "see </li><iframe>", "<object>")...)
}

func TestEveryKindOfModel(t *testing.T) {
	ctx := t.Context()
	duffing := must(systems.Simulate(ctx, systems.Duffing(), 60, 12, 1))
	lorenz := must(systems.Simulate(ctx, systems.Lorenz(), 1, 150, 1))
	wave := tabulate(60, 128, func(n, j float64) float64 { return math.Sin(j/10-n/5) + math.Cos(j/3+n/2)/2 })
	single := tabulate(120, 1, func(n, _ float64) float64 { return math.Sin(n / 3) })
	driven := must(single.WithInputs(tabulate(120, 1, func(n, _ float64) float64 { return math.Sin(n * n) }).Trajectory(0)))
	ramp := tabulate(40, 2, func(n, j float64) float64 { return math.Pow(n, j+1) })
	still := tabulate(20, 2, func(_, _ float64) float64 { return 3 })
	doubling := tabulate(10, 1, func(n, _ float64) float64 { return math.Pow(2, n) })
	for name, c := range map[string]struct {
		model *koopman.Model
		data  koopman.Data
		want  []string
	}{
		"learned": {
			must(train.Fit(ctx, duffing, train.Settings{Network: train.Network{Family: train.NODE, Features: 3, Width: 8, FieldWidth: 8}, Delays: new(0), Ridge: new(1e-4), Iterations: 10})), duffing,
			[]string{"Training curve", "The band held 90%", "Phase plane: DMD", "Linear DMD, with", "linear forecast", "The maps cover", "very likely the training data", "Grey is the pseudospectrum"},
		},
		"delays":    {fit(single, koopman.Config{Delays: 1}), single, []string{"at least", "along the data", "1 (constant)", "9.42"}},
		"inputs":    {fit(driven, koopman.Config{Delays: 2, Feedthrough: true}), driven, []string{"true future inputs", "u1, with feedthrough"}},
		"projected": {fit(wave, koopman.Config{Rank: 4}), wave, []string{"Error: model", "x128 (128)", "state number"}},
		"large":     {fit(lorenz, koopman.Config{Dictionary: koopman.Fourier{Features: 210}}), lorenz, []string{"pseudospectrum is left out"}},
		"defective": {fit(ramp, koopman.Config{}), ramp, []string{"condition number"}},
		"constant":  {fit(still, koopman.Config{}), still, []string{"cannot tell"}},
		"diverging": {fit(doubling, koopman.Config{}), tabulate(600, 1, math.Hypot), []string{"diverged within", "grow without bound"}},
		"short":     {fit(single, koopman.Config{}), tabulate(2, 1, math.Hypot), []string{"The only forecast"}},
		"long":      {fit(single, koopman.Config{}), tabulate(1_000_000, 1, func(n, _ float64) float64 { return math.Sin(n) }), []string{"1000 forecasts", "1000000 rows"}},
	} {
		t.Run(name, func(t *testing.T) { wantAll(t, pageText(t, c.model, c.data, Options{}), c.want...) })
	}
}

func TestARefusalLeavesTheOldPage(t *testing.T) {
	data, path := rotation(50, 0.1, 0), filepath.Join(t.TempDir(), "page.html")
	m := fit(data, koopman.Config{Delays: 3})
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	stopped, stop := context.WithCancel(t.Context())
	stop()
	refusal := func(ctx context.Context, data koopman.Data, horizon int) error {
		_, err := Write(ctx, path, m, data, Options{Horizon: horizon})
		return err
	}
	for want, err := range map[string]error{
		"too few rows":    refusal(t.Context(), rotation(4, 0.1, 0), 0),
		"from 1 to 10000": refusal(t.Context(), data, -1),
		"state":           refusal(t.Context(), tabulate(50, 3, math.Hypot), 0),
		"canceled":        refusal(stopped, data, 0),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if got := string(must(os.ReadFile(path))); got != "old" {
		t.Errorf("the page became %.20q", got)
	}
}

func TestOnlyAFlowsCycleHasAnExponentOfZeroToLeaveOut(t *testing.T) {
	for want, exponents := range map[string][]complex128{"-0.5": {1e-6, -0.5}, "-0.25": {-0.25, -1}} {
		if got := spellExponent(koopman.Attractor{Kind: koopman.Cycle, Period: 4, Exponents: exponents}); strings.ReplaceAll(got, "−", "-") != want {
			t.Errorf("of %v the report shows %s, want %s", exponents, got, want)
		}
	}
}
