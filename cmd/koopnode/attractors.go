package main

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

// holdFlags set the inputs under which attractors are found.
type holdFlags struct {
	Hold []string `placeholder:"NAME=VALUE" needs:"held" help:"Values at which inputs are held (default: their mean in training)."`
}

type attractorsCommand struct {
	Model string   `arg:"" help:"A model file."`
	Files []string `arg:"" name:"file" help:"The states to start from."`
	holdFlags
	JSON bool `help:"Print one JSON object."`
	dataFlags
}

// portrait finds the attractors, and prints the warnings about them.
func (h *holdFlags) portrait(c *console, m *koopman.Model, data dataset) (*koopman.Portrait, error) {
	r := &flagReader{}
	held := byName(r, "hold", h.Hold, parseValue)
	if r.err != nil {
		return nil, r.err
	}
	p, err := m.Attractors(c.ctx, data, held)
	if err != nil {
		return nil, err
	}
	for _, w := range p.Warnings {
		c.notef("warning: %s", w)
	}
	for i, a := range slices.Concat(p.Attractors, p.Unstable) {
		for _, w := range a.Warnings {
			c.notef("warning: %s: %s", setName(p, i), w)
		}
	}
	return p, nil
}

// setName names entry i of the attractors followed by the unstable equilibria.
func setName(p *koopman.Portrait, i int) string {
	if i < len(p.Attractors) {
		return fmt.Sprint("attractor ", i+1)
	}
	return fmt.Sprint("unstable ", i+1-len(p.Attractors))
}

type exponent struct {
	Re number `json:"re"`
	Im number `json:"im"`
}

type attractorEntry struct {
	Kind      koopman.AttractorKind `json:"kind"`
	State     []float64             `json:"state"`
	Period    float64               `json:"period,omitempty"`
	Share     float64               `json:"share"`
	Exponents []exponent            `json:"exponents"`
	Warnings  []string              `json:"warnings,omitempty"`
}

type attractorListing struct {
	Attractors []attractorEntry   `json:"attractors"`
	Unstable   []attractorEntry   `json:"unstable"`
	States     []string           `json:"states"`
	Starts     int                `json:"starts"`
	Inputs     map[string]float64 `json:"inputs,omitempty"`
	TimeUnit   string             `json:"time_unit"`
	Warnings   []string           `json:"warnings,omitempty"`
}

func attractorEntries(all []koopman.Attractor) []attractorEntry {
	entries := []attractorEntry{}
	for _, a := range all {
		e := attractorEntry{Kind: a.Kind, State: []float64{}, Period: a.Period, Share: a.Share, Exponents: []exponent{}, Warnings: a.Warnings}
		if a.Path != nil {
			e.State = a.Path.RawRowView(0)
		}
		for _, x := range a.Exponents {
			e.Exponents = append(e.Exponents, exponent{number(real(x)), number(imag(x))})
		}
		entries = append(entries, e)
	}
	return entries
}

func (a *attractorsCommand) Run(c *console) error {
	c.require("held", true, "")
	return a.withModelAndData(c, a.Model, a.Files, func(m *koopman.Model, data dataset) error {
		p, err := a.portrait(c, m, data)
		if err != nil {
			return err
		}
		schema := m.Schema()
		l := attractorListing{attractorEntries(p.Attractors), attractorEntries(p.Unstable), schema.States, p.Starts, p.Inputs, schema.TimeUnit, p.Warnings}
		if a.JSON {
			return printJSON(c.out, l)
		}
		t := table{{"", "kind", "share", "state (" + shortList(schema.States) + ")", "period", "exponents"}}
		for i, e := range slices.Concat(l.Attractors, l.Unstable) {
			t.row(setName(p, i), e.Kind, fmt.Sprintf("%.1f%%", 100*e.Share), spellState(e.State), number(cmp.Or(e.Period, math.NaN())), spellExponents(e.Exponents))
		}
		note := fmt.Sprintf("Shares are of %s. Unit of time: %s.", counted(p.Starts, "start"), cmp.Or(schema.TimeUnit, "the data's"))
		for _, name := range schema.Inputs {
			note += fmt.Sprintf(" %s is held at %.5g.", name, p.Inputs[name])
		}
		t.row(note)
		return t.print(c.out)
	})
}

func spellState(state []float64) string {
	var values []string
	for _, v := range state {
		values = append(values, number(v).String())
	}
	return cmp.Or(shortList(values), "-")
}

// spellExponents gives the first few, and each conjugate pair once.
func spellExponents(exponents []exponent) string {
	const shown = 6
	var all []string
	for _, x := range exponents {
		switch {
		case x.Im == 0:
			all = append(all, x.Re.String())
		case !slices.ContainsFunc(exponents, func(y exponent) bool { return y.Im == -x.Im }): // a negative multiplier
			all = append(all, fmt.Sprintf("%v + %vi", x.Re, number(math.Abs(float64(x.Im)))))
		case x.Im > 0:
			all = append(all, fmt.Sprintf("%v ± %vi", x.Re, x.Im))
		}
	}
	if len(all) > shown {
		all = append(all[:shown], "...")
	}
	return cmp.Or(strings.Join(all, ", "), "-")
}

// principalSheet has the attractor, the isostable and the phase of each row.
func (h *holdFlags) principalSheet(c *console, m *koopman.Model, data dataset) (*sheet, error) {
	p, err := h.portrait(c, m, data)
	if err != nil {
		return nil, err
	}
	all, err := p.Coordinates(c.ctx, data)
	s := &sheet{labelNames: []string{"trajectory", "t"}, names: []string{"attractor", "isostable", "phase"}}
	for i, coordinates := range all {
		for k, at := range coordinates {
			s.add([]string{data.Label(i), data.Stamp(i, m.Delays()+k)}, float64(at.Attractor+1), at.Isostable, at.Phase)
		}
	}
	return s, err
}
