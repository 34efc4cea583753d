package report

import (
	"bytes"
	"context"
	_ "embed"
	"fmt"
	"html/template"
	"strings"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

// MaxHorizon is the longest horizon, past which a [koopman.Score] does not split its errors by step.
const MaxHorizon = 10_000

// Options say what a page is about.
type Options struct {
	// Model and Data are their names for people.
	Model, Data string
	// Horizon is the length of the forecasts. Zero means 100 steps, or 1000 if
	// the model holds for all of those, as far as the data allows.
	Horizon int
}

// Write replaces the file at path with the page, and returns the first sentence of its verdict.
func Write(ctx context.Context, path string, m *koopman.Model, data koopman.Data, o Options) (headline string, err error) {
	p, err := build(ctx, m, data, o)
	if err != nil {
		return "", err
	}
	var b bytes.Buffer
	if err := layout.Execute(&b, p); err != nil {
		return "", err
	}
	return p.Verdict.Headline, store.WriteFile(path, b.Bytes())
}

//go:embed page.html
var pageTemplate string

var layout = template.Must(template.New("page").Parse(pageTemplate))

type page struct {
	Options
	Verdict  verdict
	Sections []*section
	Facts    [][2]string
}

type section struct {
	ID, Title string
	Text      []string
	Figures   []figure
	Table     *table
	err       error // the first from drawing a figure
}

type figure struct {
	SVG     template.HTML
	Caption string
}

// A table has a heading at the start of each row.
type table struct {
	Caption string
	Head    []string
	Rows    [][]string
	// Wraps lets cells of several numbers break, so that the table fits its panel.
	Wraps bool
}

func (s *section) sayf(format string, args ...any) {
	s.Text = append(s.Text, fmt.Sprintf(format, args...))
}

func (s *section) show(f *plots.Figure, caption string) {
	var b strings.Builder
	if err := f.Write(&b, plots.SVG); err != nil && s.err == nil {
		s.err = err
	}
	// Package plots escapes all text. The XML prologue has no place in HTML.
	if _, svg, ok := strings.Cut(b.String(), "<svg"); ok {
		s.Figures = append(s.Figures, figure{template.HTML("<svg" + svg), caption})
	}
}

func build(ctx context.Context, m *koopman.Model, data koopman.Data, o Options) (*page, error) {
	t, err := newTrial(ctx, m, data, o.Horizon)
	if err != nil {
		return nil, err
	}
	overlap, err := findOverlap(ctx, m, data)
	if err != nil {
		return nil, err
	}
	spectrum, err := m.Spectrum()
	if err != nil {
		return nil, err
	}
	e, err := newExplanation(ctx, t, spectrum)
	if err != nil {
		return nil, err
	}
	a := longRun{t, data}
	p := &page{Options: o, Verdict: t.verdict(overlap, spectrum), Facts: facts(m, data)}
	for _, write := range []func(context.Context) (*section, error){t.forecastSection, t.errorSection, t.trainingSection, e.spectrumSection, e.modeSection, a.section} {
		s, err := write(ctx)
		if err == nil {
			err = s.err
		}
		if err != nil {
			return nil, err
		}
		p.Sections = append(p.Sections, s)
	}
	return p, ctx.Err()
}

func facts(m *koopman.Model, data koopman.Data) [][2]string {
	schema, record := m.Schema(), m.Record()
	rank, _ := m.Rank()
	rows := 0
	for _, n := range data.Lengths() {
		rows += n
	}
	inputs := list(schema.Inputs)
	if m.Feedthrough() {
		inputs += ", with feedthrough"
	}
	all := [][2]string{
		{"Data", counted(rows, "row") + " in " + counted(len(data.Lengths()), "trajectory")},
		{"Time step", units{schema}.duration(schema.TimeStep, 6)},
		{"States", list(schema.States)},
		{"Inputs", inputs},
		{"Delays", fmt.Sprint(m.Delays())},
		{"Functions in Ψ", fmt.Sprintf("%d, of effective rank %d", len(m.Functions()), rank)},
		{"Parameters", fmt.Sprint(m.Parameters())},
		{"Ridge", number(m.KStep().Ridge)},
	}
	if schema.Uneven {
		all[1][0] = "Typical time step"
	}
	if steps := m.LookAheadSteps(); steps > 0 {
		all = append(all, [2]string{"Look-ahead", counted(steps, "step")})
	}
	if record.Dictionary != "" {
		all = append(all, [2]string{"Dictionary", record.Dictionary})
	}
	return all
}
