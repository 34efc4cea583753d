package plots

import (
	"bytes"
	"encoding/xml"
	"errors"
	"image"
	"image/color"
	"image/png"
	"io"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
)

func render(t *testing.T, f *Figure, format Format) []byte {
	t.Helper()
	var b bytes.Buffer
	if err := f.Write(&b, format); err != nil {
		t.Fatal(err)
	}
	return b.Bytes()
}

// texts returns the text of an SVG, which must be well formed, finite and made only of drawing elements.
func texts(t *testing.T, f *Figure) (all []string) {
	t.Helper()
	decoder := xml.NewDecoder(bytes.NewReader(render(t, f, SVG)))
	for {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if !slices.Contains([]string{"svg", "g", "path", "text", "image"}, token.Name.Local) {
				t.Fatalf("the SVG has a %s element", token.Name.Local)
			}
			for _, a := range token.Attr {
				if a.Name.Local != "href" && (strings.Contains(a.Value, "NaN") || strings.Contains(a.Value, "Inf")) {
					t.Fatalf("%s is %.80s", a.Name.Local, a.Value)
				}
			}
		case xml.CharData:
			if text := strings.TrimSpace(string(token)); text != "" {
				all = append(all, text)
			}
		}
	}
}

func picture(t *testing.T, f *Figure) image.Image {
	t.Helper()
	img, err := png.Decode(bytes.NewReader(render(t, f, PNG)))
	if err != nil {
		t.Fatal(err)
	}
	return img
}

// colourAt takes fractions of the width and of the height from the bottom.
func colourAt(img image.Image, u, v float64) color.Color {
	size := img.Bounds().Size()
	return color.NRGBAModel.Convert(img.At(int(u*float64(size.X)), int((1-v)*float64(size.Y))))
}

// everyKind makes each kind of figure from the same name and values.
func everyKind(name string, v []float64) map[string]*Figure {
	l, s := Labels{name, name, name}, Series{name, v, v, v, v}
	points := mat.NewDense(len(v), 2, slices.Concat(v, v))
	paths, field := Paths{name, []mat.Matrix{points}}, Field{Name: name, Values: points}
	spectrum, record, labels := &koopman.Spectrum{}, koopman.Record{}, make([]int, len(v))
	for i, x := range v {
		z := complex(x, x)
		spectrum.Pairs = append(spectrum.Pairs, koopman.Eigenpair{Value: z, Residual: x, Amplitude: x, Mode: []complex128{z}})
		record.Curve = append(record.Curve, koopman.Point{Iteration: i, Loss: x, Validation: x})
		labels[i] = i - 1
	}
	return map[string]*Figure{
		"Forecast": Forecast(l, s, s), "Phase": Phase(l, paths, paths), "Horizon": Horizon(l, v[0], s), "LogLog": LogLog(l, s),
		"Training": Training(name, record), "Eigenvalues": Eigenvalues(name, spectrum, &field), "Modes": Modes(name, spectrum, []string{name}, 0),
		"SpaceTime": SpaceTime(l, field), "Eigenfunction": Eigenfunction(l, field),
		"BasinGrid": BasinGrid(l, linspace(0, 1, len(v)), []float64{0}, labels, name), "BasinPoints": BasinPoints(l, points, labels, name),
	}
}

func TestAwkwardValuesAreDrawn(t *testing.T) {
	for name, values := range map[string][]float64{
		"mixed": {1, math.NaN(), 2, math.Inf(1), 0, -1, math.Inf(-1), 3}, "all NaN": {math.NaN(), math.NaN()},
		"zero": {0, 0}, "constant": {7, 7, 7}, "single": {1}, "extreme": {math.MaxFloat64, -math.MaxFloat64, 1e149, 5e-324},
		"tiny": {1e-320, 2e-320}, "close": {1, 1 + 1e-15}, "offset": {1e9, 1e9 + 0.01}, "wide": {1e-140, 1e140},
	} {
		t.Run(name, func(t *testing.T) {
			var all []*Figure
			for kind, f := range everyKind("name", values) {
				if all = append(all, f); !slices.Contains(texts(t, f.Resize(200, 120)), "name") {
					t.Errorf("%s lacks its title", kind)
				}
			}
			picture(t, Row(all...).Resize(1100, 100))
		})
	}
}

func TestNamesStayText(t *testing.T) {
	for name, want := range map[string]string{
		"<script>": "<script>", `$x$ \frac{`: `$x$ \frac{`, `a&b"]]>`: `a&b"]]>`, "温度 Жμ": "温度 Жμ", "a\nb\x00\xff": `a b\u0000` + "\ufffd",
	} {
		for kind, f := range everyKind(name, []float64{1, 2}) {
			if kind == "Forecast" || kind == "SpaceTime" || kind == "Modes" {
				if got := texts(t, f); len(slices.DeleteFunc(got, func(s string) bool { return s != want })) < 2 {
					t.Errorf("%s does not show %q as %q", kind, name, want)
				}
			}
		}
	}
}

func TestLongNamesAreShortened(t *testing.T) {
	title := texts(t, LogLog(Labels{Title: strings.Repeat("long ", 1000)}))[0]
	if !strings.HasSuffix(title, "…") || titleStyle().Width(title) > panelWidth {
		t.Errorf("the title is %q", title)
	}
}

func TestPDFTextIsUnicode(t *testing.T) {
	canvas := newPDF(panelWidth, panelHeight)
	canvas.doc.SetCompression(false)
	f := LogLog(Labels{Title: "μЖ <b> $x$ 温😀"})
	f.draw(canvas, false)
	var b bytes.Buffer
	if _, err := canvas.WriteTo(&b); err != nil {
		t.Fatal(err)
	}
	var want []byte
	for _, unit := range utf16.Encode([]rune(`μЖ <b> $x$ \u6e29\U0001f600`)) {
		want = append(want, byte(unit>>8), byte(unit))
	}
	if !bytes.Contains(b.Bytes(), bytes.ReplaceAll(want, []byte(`\`), []byte(`\\`))) {
		t.Error("the title is not in the PDF")
	}
}

func TestSaveFollowsTheExtension(t *testing.T) {
	f, dir := everyKind("x", []float64{1, 2})["SpaceTime"], t.TempDir()
	for name, magic := range map[string]string{"a.PNG": "\x89PNG", "a.svg": "<?xml", "a.pdf": "%PDF"} {
		if err := f.Save(filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
		if got, _ := os.ReadFile(filepath.Join(dir, name)); !bytes.HasPrefix(got, []byte(magic)) {
			t.Errorf("%s starts with %.8q", name, got)
		}
	}
	if err := f.Save(filepath.Join(dir, "a.gif")); err == nil || !strings.Contains(err.Error(), "png, svg or pdf") {
		t.Errorf("a GIF gave %v", err)
	}
}

func TestUnfitArgumentsAreReported(t *testing.T) {
	one, two, good := []float64{1}, []float64{2, 1}, LogLog(Labels{})
	square := mat.NewDense(2, 2, nil)
	for want, f := range map[string]*Figure{
		"one Y for each X":     Row(good, Forecast(Labels{}, Series{X: one, Y: two})),
		"values of Low":        LogLog(Labels{}, Series{X: one, Y: one, Low: one}).Resize(200, 200),
		"takes two":            Phase(Labels{}, Paths{Trajectories: []mat.Matrix{mat.NewDense(1, 1, nil)}}),
		"has no values":        SpaceTime(Labels{}, Field{Values: (*mat.Dense)(nil)}),
		"rise strictly":        SpaceTime(Labels{}, Field{X: two, Values: square}),
		"a row for each Y":     ShareScale(Eigenfunction(Labels{}, Field{Y: one, Values: square}))[0],
		"one for each point":   BasinGrid(Labels{}, one, one, nil),
		"label for each point": BasinPoints(Labels{}, square, nil),
		"no training curve":    Training("", koopman.Record{}),
		"spectrum is nil":      Eigenvalues("", nil, nil),
		"not among":            Modes("", &koopman.Spectrum{}, nil, 0),
		"at least 1":           Grid(0, good),
		"is empty":             Row(),
		"with a constructor":   nil,
		"resize it":            good.Resize(math.NaN(), 200),
	} {
		if err := f.Write(io.Discard, SVG); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestGridsLieTheRightWayUp(t *testing.T) {
	side := []float64{0, 1}
	basins := picture(t, BasinGrid(Labels{}, side, side, []int{0, 1, -1, 2}))
	field := picture(t, SpaceTime(Labels{}, Field{Values: mat.NewDense(2, 2, []float64{0, 1, math.NaN(), 1})}))
	for i, at := range [][2]float64{{0.25, 0.25}, {0.7, 0.25}, {0.25, 0.75}, {0.7, 0.75}} {
		if got, want := colourAt(basins, at[0], at[1]), []color.NRGBA{okabeIto[0], okabeIto[1], missing, okabeIto[2]}[i]; got != want {
			t.Errorf("the basin at %v is %v, want %v", at, got, want)
		}
		if got, want := colourAt(field, at[0], at[1]), []color.NRGBA{viridis.at(0), viridis.at(1), missing, viridis.at(1)}[i]; got != want {
			t.Errorf("the field at %v is %v, want %v", at, got, want)
		}
	}
}

func TestShareScale(t *testing.T) {
	field := func(top float64) *Figure {
		return SpaceTime(Labels{}, Field{Values: mat.NewDense(1, 2, []float64{0, top})})
	}
	small := field(1)
	shared := ShareScale(small, field(1000))
	if got := colourAt(picture(t, shared[0]), 0.6, 0.5); got != viridis.at(0) {
		t.Errorf("1 of 1000 is %v, want the darkest colour", got)
	}
	if got := colourAt(picture(t, small), 0.6, 0.5); got != viridis.at(1) {
		t.Errorf("the original changed to %v", got)
	}
}

func TestADivergingForecastLeavesThePanel(t *testing.T) {
	x := []float64{0, 1, 2}
	y := Forecast(Labels{}, Series{X: x, Y: []float64{0, 1, 0}}, Series{X: x, Y: []float64{0, 10, 1e9}}, Series{X: x, Y: []float64{0, -1, 0}}).tiles[0].panel.y
	if y.low != -1 || y.high != 1.2 {
		t.Errorf("the axis runs from %g to %g, want −1 to 1.2", y.low, y.high)
	}
}

func TestTicks(t *testing.T) {
	for want, a := range map[string]axis{
		"−0.2 0 0.2 0.4 0.6":     {low: -0.3, high: 0.7},
		"0 1 2":                  {low: 0, high: 2, whole: true},
		"1e−5 0.0001 0.001 0.01": {low: -5, high: -2, log: true},
		"10 20 50 100":           {low: 1, high: 2, log: true},
	} {
		var labels []string
		for _, tick := range a.ticks(5) {
			if !tick.IsMinor() {
				labels = append(labels, tick.Label)
			}
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestALongCurveIsThinnedAndKeepsItsPeak(t *testing.T) {
	x := linspace(0, 1, 200_000)
	y := make([]float64, len(x))
	flat := picture(t, Forecast(Labels{}, Series{X: []float64{0, 0, 1}, Y: []float64{1, 0, 0}}))
	y[0], y[100_001] = 1, 1
	f := Forecast(Labels{}, Series{X: x, Y: y})
	if size := len(render(t, f, SVG)); size > 100_000 {
		t.Errorf("the SVG has %d bytes", size)
	}
	peaked := picture(t, f)
	if !slices.ContainsFunc(linspace(0.4, 0.6, 100), func(u float64) bool { return colourAt(peaked, u, 0.7) != colourAt(flat, u, 0.7) }) {
		t.Error("the peak is lost")
	}
}

func TestConcurrentWritesAgree(t *testing.T) {
	f := everyKind("μ", []float64{1, 2})["Forecast"]
	want := render(t, f, SVG)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			var b bytes.Buffer
			if err := errors.Join(f.Write(&b, SVG), f.Write(io.Discard, PDF)); err != nil || !bytes.Equal(b.Bytes(), want) {
				t.Errorf("a write differs (error %v)", err)
			}
		})
	}
	group.Wait()
}

func TestSamplesMatchAKnownSpectrum(t *testing.T) {
	ctx := t.Context()
	data, err := systems.Simulate(ctx, systems.SlowManifold(), 50, 10, 1)
	if err != nil {
		t.Fatal(err)
	}
	fit := func(c koopman.Config) *koopman.Model {
		problem, err := koopman.NewProblem(ctx, data, c)
		if err != nil {
			t.Fatal(err)
		}
		m, err := problem.Model(ctx, nil, koopman.Objective{})
		if err != nil {
			t.Fatal(err)
		}
		return m
	}
	m := fit(koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}})

	// The slowest eigenfunction after the constant is x₁.
	phi, err := SampleEigenfunction(ctx, m, 1)
	if err != nil {
		t.Fatal(err)
	}
	slope := phi.Values.At(0, 0) / phi.X[0]
	for _, at := range [][2]int{{0, 80}, {80, 0}, {13, 57}} {
		if got := phi.Values.At(at[0], at[1]); math.Abs(got-slope*phi.X[at[1]]) > 1e-5 || math.Abs(slope) < 0.9 {
			t.Errorf("φ at %v is %g, with slope %g", at, got, slope)
		}
	}
	under, err := SamplePseudospectrum(ctx, m)
	if err != nil {
		t.Fatal(err)
	}
	r, err := newRaster(*under)
	if err != nil || r.interpolated(1, 0) > 0.01 || r.interpolated(-1, 0) < 1 {
		t.Errorf("the pseudospectrum is %g at 1 and %g at −1 (error %v)", r.interpolated(1, 0), r.interpolated(-1, 0), err)
	}

	if _, err := SampleEigenfunction(ctx, m, 6); err == nil {
		t.Error("a seventh pair of six was accepted")
	}
	if _, err := SampleEigenfunction(ctx, fit(koopman.Config{Delays: 1}), 0); err == nil {
		t.Error("a model with delays was accepted")
	}
}
