package report

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/spectral/attractor"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

const (
	// drawnStates fill a panel, and take about a second to follow.
	drawnStates = 3000
	listedSets  = 12
)

// longRun describes where the model takes the data's states.
type longRun struct {
	*trial
	data koopman.Data
}

func (r longRun) section(ctx context.Context) (*section, error) {
	s := &section{ID: "attractors", Title: "Attractors and basins"}
	p, err := r.model.Attractors(ctx, r.data, nil)
	if err != nil {
		return nil, err
	}
	s.sayf("The model was run on from %s of the data, until each came to rest, onto a cycle or into chaos.", counted(p.Starts, "state"))
	if len(r.Inputs) > 0 {
		s.sayf("The inputs were held at their mean.")
	}
	for _, w := range p.Warnings {
		s.sayf("%s", sentence(w))
	}
	r.list(s, p)
	if slices.ContainsFunc(p.Attractors, func(a koopman.Attractor) bool { return a.Kind != koopman.Unknown }) {
		err = r.draw(ctx, s, p)
	}
	return s, err
}

func (r longRun) list(s *section, p *koopman.Portrait) {
	s.Table = &table{
		Caption: "The share of the starts, a state in the set, and its leading exponent: the rate at which a small disturbance grows, or shrinks if it is negative. A cycle's is that across it. Time is in " + r.timeUnit() + ".",
		Head:    []string{"set", "share", "state", "period", "exponent"},
		Wraps:   true,
	}
	all := slices.Concat(p.Attractors, p.Unstable)
	for i, a := range all[:min(len(all), listedSets)] {
		name, share := fmt.Sprintf("%d, %s", i+1, a.Kind), percent(a.Share)
		if i >= len(p.Attractors) {
			name, share = "unstable", "–"
		}
		period := math.NaN()
		if a.Kind == koopman.Cycle {
			period = a.Period
		}
		s.Table.Rows = append(s.Table.Rows, []string{name, share, spellState(a), digits(period, 5), spellExponent(a)})
		for _, w := range a.Warnings {
			s.sayf("Row %d of the table: %s.", i+1, w)
		}
	}
}

func spellState(a koopman.Attractor) string {
	const shown = 3
	if a.Path == nil {
		return "–"
	}
	var values []string
	for _, v := range a.Path.RawRowView(0) {
		values = append(values, number(v))
	}
	if len(values) > shown {
		values = append(values[:shown-1], "…")
	}
	return strings.Join(values, ", ")
}

func spellExponent(a koopman.Attractor) string {
	exponents := a.Exponents
	if a.Kind == koopman.Cycle && len(exponents) > 1 && math.Abs(real(exponents[0]))*a.Period < attractor.AlongCycle {
		exponents = exponents[1:] // a flow's first is zero, along the cycle
	}
	switch {
	case len(exponents) == 0:
		return "–"
	case imag(exponents[0]) == 0:
		return digits(real(exponents[0]), 4)
	}
	return digits(real(exponents[0]), 4) + " ± " + digits(math.Abs(imag(exponents[0])), 4) + "i"
}

// draw shows the principal eigenfunctions over a sample of the data.
func (r longRun) draw(ctx context.Context, s *section, p *koopman.Portrait) error {
	sample := newWindows(r.data, r.model.Delays()+1, 0, drawnStates)
	coordinates, err := p.Coordinates(ctx, sample)
	if err != nil {
		return err
	}
	view := r.plane()
	points := mat.NewDense(len(coordinates), 2, nil)
	var basins []int
	var isostables, phases []float64
	for i, c := range coordinates {
		history, err := sample.read(i, 0)
		if err != nil {
			return err
		}
		points.SetRow(i, view.point(history, sample.history-1))
		basins = append(basins, c[0].Attractor)
		isostables = append(isostables, math.Log10(c[0].Isostable))
		phases = append(phases, c[0].Phase)
	}
	raiseFloor(isostables)
	var names []string
	var sets []mat.Matrix
	turns := false
	for i, a := range p.Attractors {
		names = append(names, fmt.Sprintf("%d, %s", i+1, a.Kind))
		if a.Kind == koopman.Equilibrium || a.Kind == koopman.Cycle {
			sets = append(sets, view.path(a.Path))
			turns = turns || a.Kind == koopman.Cycle || len(a.Exponents) > 0 && imag(a.Exponents[0]) != 0
		}
	}
	if view.flat {
		s.sayf("The model reads one state and no delays, so the pictures show the state against itself.")
	}
	if len(p.Attractors) > 1 || sets == nil {
		s.show(plots.BasinPoints(view.labels("Basins"), points, basins, names...), "Each state of the data, in the colour of the attractor that it tends to.")
	}
	if sets != nil {
		s.show(plots.Levels(view.labels("Isostables"), plots.Scatter{Name: "log10 of the isostable", Points: points, Values: isostables, Sets: sets}),
			"States of one colour are equally far from their attractor, which is black, in the time that they need to settle.")
	}
	if turns {
		s.show(plots.Levels(view.labels("Isochrons"), plots.Scatter{Name: "phase (radians)", Points: points, Values: phases, Angles: true, Sets: sets}),
			"States of one colour, in one basin, come to oscillate in step with one another.")
	}
	return nil
}

// raiseFloor keeps the states that have all but settled from taking up the colours.
func raiseFloor(logs []float64) {
	const decades, mostStates = 2, 0.95
	known := slices.DeleteFunc(slices.Sorted(slices.Values(logs)), math.IsNaN)
	for i := 0; len(known) > 0 && i < len(logs); i++ {
		logs[i] = max(logs[i], known[int(mostStates*float64(len(known)-1))]-decades)
	}
}

// A plane shows states by their first two columns, or one state against its earlier value.
type plane struct {
	x, y string
	lag  int
	flat bool
}

func (r longRun) plane() plane {
	if len(r.States) > 1 {
		return plane{x: r.state(0), y: r.state(1)}
	}
	lag := (r.model.Delays() + 1) / 2
	return plane{x: r.state(0), y: r.state(0) + ", " + counted(lag, "step") + " earlier", lag: lag, flat: lag == 0}
}

func (p plane) labels(title string) plots.Labels { return plots.Labels{Title: title, X: p.x, Y: p.y} }

// point places row i. Rows before the first wrap round, as they do on a cycle.
func (p plane) point(rows *mat.Dense, i int) []float64 {
	if p.lag == 0 && !p.flat {
		return rows.RawRowView(i)[:2]
	}
	turn := max(1, rows.RawMatrix().Rows-1)
	earlier := i - p.lag
	for earlier < 0 {
		earlier += turn
	}
	return []float64{rows.At(i, 0), rows.At(earlier, 0)}
}

func (p plane) path(states *mat.Dense) mat.Matrix {
	path := mat.NewDense(states.RawMatrix().Rows, 2, nil)
	for i := range states.RawMatrix().Rows {
		path.SetRow(i, p.point(states, i))
	}
	return path
}
