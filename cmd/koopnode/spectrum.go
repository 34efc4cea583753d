package main

import (
	"cmp"
	"fmt"
	"math/cmplx"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman"
)

type spectrumCommand struct {
	Model       string   `arg:"" help:"A model file."`
	Files       []string `arg:"" optional:"" name:"file" help:"Data on which to take the residuals (default: those stored), or with --bags the training data."`
	MaxResidual *float64 `placeholder:"X" help:"List only eigenvalues whose residual is at most X."`
	Bags        int      `placeholder:"N" help:"Give each eigenvalue its spread over N resamples of the files."`
	Seed        uint64   `placeholder:"S" needs:"bags" help:"Seed of the resamples."`
	JSON        bool     `help:"Print one JSON object."`
	dataFlags
}

const mostBags = 10_000

type eigenvalue struct {
	Mode      int     `json:"mode"`
	Re        number  `json:"re"`
	Im        number  `json:"im"`
	Modulus   number  `json:"modulus"`
	Rate      number  `json:"rate"`
	Frequency number  `json:"frequency"`
	Period    number  `json:"period"`
	HalfLife  number  `json:"half_life"`
	Amplitude number  `json:"amplitude"`
	Residual  number  `json:"residual"`
	Doubtful  bool    `json:"doubtful"`
	ProductOf []int   `json:"product_of,omitempty"`
	Spread    *number `json:"spread,omitempty"`
}

type spectrumListing struct {
	Eigenvalues []eigenvalue `json:"eigenvalues"`
	TimeStep    float64      `json:"time_step"`
	TimeUnit    string       `json:"time_unit"`
	ResidualsOn string       `json:"residuals_on"`
	Condition   number       `json:"condition"`
	Warnings    []string     `json:"warnings,omitempty"`
}

func (s *spectrumCommand) Run(c *console) error {
	if s.Bags != 0 && (len(s.Files) == 0 || s.Bags < 2 || s.Bags > mostBags) {
		return usagef("--bags takes from 2 to its limit of %d, and the training files after the model", mostBags)
	}
	c.require("bags", s.Bags > 0, "nothing is resampled without --bags")
	c.require("files", len(s.Files) > 0, "no data file is given")
	return s.withModelAndData(c, s.Model, s.Files, func(m *koopman.Model, data dataset) error {
		listing, err := s.list(c, m, data)
		if err != nil {
			return err
		}
		for _, w := range listing.Warnings {
			c.notef("warning: %s", w)
		}
		if s.JSON {
			return printJSON(c.out, listing)
		}
		return s.print(c, listing)
	})
}

func (s *spectrumCommand) list(c *console, m *koopman.Model, data dataset) (l spectrumListing, err error) {
	var spreads []float64
	if s.Bags > 0 {
		spreads, err = m.Bag(c.ctx, data, s.Bags, s.Seed)
	} else if data != nil {
		m, err = m.Verify(c.ctx, data, true)
		l.ResidualsOn = "the files given"
	}
	if err != nil {
		return l, err
	}
	spectrum, err := m.Spectrum()
	if err != nil {
		return l, err
	}
	l.ResidualsOn = cmp.Or(l.ResidualsOn, map[bool]string{true: "held-out pairs", false: "training pairs"}[spectrum.HeldOut])
	l.TimeStep, l.TimeUnit, l.Condition, l.Warnings = m.Schema().TimeStep, m.Schema().TimeUnit, number(spectrum.Condition), spectrum.Warnings
	l.Eigenvalues = []eigenvalue{}
	order := spectrum.Leading()
	if s.JSON && m.LookAheadSteps() == 0 { // programs may count on the order of the modes' numbers
		slices.Sort(order)
	}
	for _, i := range order {
		p := spectrum.Pairs[i]
		e := eigenvalue{
			i + 1, number(real(p.Value)), number(imag(p.Value)), number(cmplx.Abs(p.Value)), number(p.Rate), number(p.Frequency),
			number(p.Period), number(p.HalfLife), number(p.Amplitude), number(p.Residual), p.Doubtful, nil, nil,
		}
		for _, factor := range p.Factors {
			e.ProductOf = append(e.ProductOf, factor+1)
		}
		if spreads != nil {
			e.Spread = new(number(spreads[i]))
		}
		if s.MaxResidual == nil || p.Residual <= *s.MaxResidual {
			l.Eigenvalues = append(l.Eigenvalues, e)
		}
	}
	return l, nil
}

func (s *spectrumCommand) print(c *console, l spectrumListing) error {
	t := table{{"mode", "eigenvalue", "rate", "frequency", "period", "half-life", "amplitude", "residual"}}
	if s.Bags > 0 {
		t[0] = append(t[0], "spread")
	}
	for _, e := range l.Eigenvalues {
		cells := []any{e.Mode, fmt.Sprintf("% .6f%+.6fi", e.Re, e.Im), e.Rate, e.Frequency, e.Period, e.HalfLife, e.Amplitude, fmt.Sprintf("%.2g", float64(e.Residual))}
		if e.Spread != nil {
			cells = append(cells, fmt.Sprintf("%.2g", float64(*e.Spread)))
		}
		if e.Doubtful {
			cells = append(cells, "doubtful")
		}
		if e.ProductOf != nil {
			cells = append(cells, "product of "+strings.ReplaceAll(strings.Trim(fmt.Sprint(e.ProductOf), "[]"), " ", ", "))
		}
		t.row(cells...)
	}
	t.row(fmt.Sprintf("Unit of time: %s; step %g. Residuals are on %s; above %g times |eigenvalue| is doubtful.", cmp.Or(l.TimeUnit, "the data's"), l.TimeStep, l.ResidualsOn, koopman.DoubtfulResidual))
	return t.print(c.out)
}
