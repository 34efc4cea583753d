package koopman

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/spectral/attractor"
)

// An AttractorKind says what the states do in the long run.
type AttractorKind string

// The kinds. Unknown is all that cannot be told: a torus, a family of cycles, a
// set outside the training data, or starts that run off or never settle.
const (
	Equilibrium AttractorKind = "equilibrium"
	Cycle       AttractorKind = "cycle"
	Chaotic     AttractorKind = "chaotic"
	Unknown     AttractorKind = "unknown"
)

// An Attractor is a set that the [Relift] forecast never leaves. Times are in the data's unit.
type Attractor struct {
	Kind AttractorKind
	// Path has a state in each row: the equilibrium, one turn of the cycle from
	// where its first state is greatest, or a stretch of an orbit. It is nil for starts that arrive nowhere.
	Path *mat.Dense
	// Period is that of a cycle, and otherwise zero.
	Period float64
	// Share is that of the starts which end there.
	Share float64
	// Exponents are per unit of time, largest real part first: the logarithms of the
	// Jacobian's eigenvalues, a cycle's Floquet exponents, or else Lyapunov exponents.
	// Those of an orbit are at most the 16 leading ones.
	Exponents []complex128
	// Warnings say in sentences why it may mislead.
	Warnings []string
}

// A Portrait says where a model takes some states.
type Portrait struct {
	// Attractors come by falling share. Unstable are the other equilibria in the training range.
	Attractors, Unstable []Attractor
	// Starts is the number of states that were followed, and Inputs the values that were held.
	Starts int
	Inputs map[string]float64
	// Warnings bear on all of it.
	Warnings []string

	model *Model
	found *attractor.Portrait
}

const (
	// Of at least manyTrajectories, the starts are their first states, up to
	// mostStarts. Of fewer, they are fewStarts states from along them.
	manyTrajectories = 50
	mostStarts       = 2000
	fewStarts        = 200
	// sampledStates show where there is data.
	sampledStates = 4000
	// A set is outside the training range if over outsideShare of its path is.
	outsideShare = 0.05
	// poorModel is the relative validation error from which a model's long run means little.
	poorModel = 0.5
)

// Attractors follows states of the data by the re-lifted forecast, with the
// inputs held at the values given by name, and the others at their training mean.
// Jacobians come from automatic differentiation.
func (m *Model) Attractors(ctx context.Context, data Data, held map[string]float64) (*Portrait, error) {
	flow := m.flow()
	_, angles := m.schema.angles().Split(len(m.schema.States))
	inputs := make([]float64, len(m.schema.Inputs))
	angles.Close(inputs, flow.Columns.Mean[flow.States:])
	for _, name := range slices.Sorted(maps.Keys(held)) {
		if len(m.schema.Inputs) == 0 {
			return nil, fmt.Errorf("%q cannot be held, since the model has no inputs; leave it out", name)
		}
		j := slices.Index(m.schema.Inputs, name)
		if j < 0 || !linalg.Finite(held[name]) {
			return nil, fmt.Errorf("%q cannot be held at %g; give finite values to the model's inputs, which are %q", name, held[name], m.schema.Inputs)
		}
		inputs[j] = held[name]
	}
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	starts, sample, err := m.startsAndSample(view)
	if err != nil {
		return nil, err
	}
	p := &Portrait{Starts: len(starts), Inputs: map[string]float64{}, model: m}
	for j, name := range m.schema.Inputs {
		p.Inputs[name] = inputs[j]
	}
	drive := make([]float64, flow.Inputs)
	angles.Open(drive, inputs)
	flow.EncodeInputs(drive, drive)
	p.found, err = attractor.Find(ctx, m.pool().Alone(), flow, drive, starts, sample)
	if err != nil {
		return nil, err
	}
	for _, set := range p.found.Attractors {
		p.Attractors = append(p.Attractors, p.describe(set))
	}
	for _, set := range p.found.Unstable {
		// A model can rest inside an angle's circle, where the system has no state.
		if a := p.describe(set); a.Kind != Unknown || len(flow.Angles) == 0 {
			p.Unstable = append(p.Unstable, a)
		}
	}
	p.addUnknown(p.found.RanOff, "these starts run off, far beyond the training data")
	p.addUnknown(p.found.Unsettled, "these starts did not settle; the system may drift, settle very slowly, or have a continuum of orbits")
	p.Warnings = p.warnings()
	return p, nil
}

// startsAndSample returns the z that are followed, and some from all over the data.
func (m *Model) startsAndSample(view *dataview.View) (starts, sample [][]float64, err error) {
	lengths := view.Lengths()
	all := dataview.NewIndex(lengths, func(rows int) int { return rows - m.Delays() })
	if all.Total() == 0 {
		return nil, nil, fmt.Errorf("too few rows: the longest trajectory has %d, and %d delays take %d; give a longer one", view.Longest(), m.Delays(), m.Delays()+1)
	}
	from, count := dataview.NewIndex(lengths, func(rows int) int { return min(1, rows-m.Delays()) }), mostStarts
	if from.Total() < manyTrajectories {
		from, count = all, fewStarts
	}
	starts, err = m.readStates(view, from, count)
	if err != nil {
		return nil, nil, err
	}
	sample, err = m.readStates(view, all, sampledStates)
	return starts, sample, err
}

// readStates returns z for up to n of the rows that an index numbers, evenly spread.
func (m *Model) readStates(view *dataview.View, rows dataview.Index, n int) (states [][]float64, err error) {
	reader := lift.Reader{Embedding: m.flow().Embedding}
	n = min(n, rows.Total())
	for i := range n {
		trajectory, offset := rows.Locate(cluster.Evenly(i, n, rows.Total()))
		z := make([]float64, m.flow().Width())
		if _, err := reader.ReadState(view, trajectory, m.Delays()+offset, z); err != nil {
			return nil, err
		}
		states = append(states, z)
	}
	return states, nil
}

func (p *Portrait) describe(set *attractor.Set) Attractor {
	flow, dt := p.model.flow(), p.model.schema.TimeStep
	kinds := map[attractor.Kind]AttractorKind{attractor.Equilibrium: Equilibrium, attractor.Cycle: Cycle, attractor.Chaotic: Chaotic, attractor.Unknown: Unknown}
	a := Attractor{Kind: kinds[set.Kind], Period: set.Period * dt, Share: float64(set.Starts) / float64(p.Starts), Path: mat.NewDense(len(set.Points), flow.States, nil)}
	outside := 0
	for i, z := range set.Points {
		flow.Decode(kernel.Dense(a.Path.RawRowView(i), 1, flow.States), kernel.Dense(z, 1, flow.Reduced))
		if flow.Outside(a.Path.RawRowView(i)) || !flow.Angles.OnCircle(a.Path.RawRowView(i)) {
			outside++
		}
	}
	a.Path = p.model.closeRows(a.Path)
	for _, exponent := range set.Exponents {
		a.Exponents = append(a.Exponents, exponent/complex(dt, 0))
	}
	slices.SortStableFunc(a.Exponents, func(x, y complex128) int { return cmp.Compare(real(y), real(x)) })
	switch {
	case float64(outside) > outsideShare*float64(len(set.Points)):
		a.Warnings = append(a.Warnings, fmt.Sprintf("the model settles outside the range of its training data, where it is guessing (%s); if the system had not settled yet, record it for longer", a.Kind))
		a.Kind, a.Period, a.Exponents = Unknown, 0, nil
	case set.Gap > 0:
		a.Warnings = append(a.Warnings, fmt.Sprintf("it lies %.2g standard deviations from the nearest state of the data, so it rests on extrapolation; add data near it", set.Gap))
	}
	if set.Kind == attractor.Unknown {
		a.Warnings = append(a.Warnings, "the orbit neither rests, nor is drawn to a cycle, nor is chaotic; it may be quasi-periodic, undamped or slowly drifting")
	}
	if set.Neutral {
		a.Warnings = append(a.Warnings, "it is neutral as far as the model can tell: it neither attracts nor repels")
	}
	return a
}

func (p *Portrait) addUnknown(starts int, why string) {
	if starts > 0 {
		p.Attractors = append(p.Attractors, Attractor{Kind: Unknown, Share: float64(starts) / float64(p.Starts), Warnings: []string{why}})
	}
}

func (p *Portrait) warnings() (all []string) {
	m := p.model
	low, high := m.Range()
	for j, name := range m.schema.Inputs {
		if k := len(m.schema.States) + j; p.Inputs[name] < low[k] || p.Inputs[name] > high[k] {
			all = append(all, fmt.Sprintf("%s is held at %g, outside its training range of %g to %g, where the model is guessing", name, p.Inputs[name], low[k], high[k]))
		}
	}
	if m.Delays() > 0 {
		all = append(all, "the model has delays, which add exponents that belong to the embedding and not to the system; trust only the leading ones")
	}
	if len(m.flow().Angles) > 0 {
		all = append(all, "each angle adds an exponent for the distance from its circle, which belongs to the model and not to the system")
	}
	if m.flow().Featureless() {
		all = append(all, "the model is linear, so it can have only one equilibrium, and no cycle or chaos, whatever the system has; "+
			"its spectrum gives the periods, and a fit with a named network or polynomial can find the rest")
	}
	if v := m.record.Validation; v.Model.Relative > poorModel {
		all = append(all, fmt.Sprintf("the model's validation error is %.2g standard deviations over %d steps, so its long run may not be the system's", v.Model.Relative, v.Horizon))
	}
	if len(m.record.Feedback) > 0 {
		all = append(all, dataview.FeedbackWarning(m.record.Feedback))
	}
	return all
}

// A Coordinate gives a state's principal eigenfunctions. The level sets of
// Attractor are the basins, those of Isostable the isostables, and those of Phase the isochrons.
type Coordinate struct {
	// Attractor is the index in the Portrait of the one that the state tends to, or −1 for none.
	Attractor int
	// Isostable is never negative, and decays exactly at the attractor's slowest
	// rate. Phase, from 0 to 2π, turns exactly at its frequency; at an equilibrium
	// that does not oscillate it is 0 or π, by the side from which the state arrives.
	// Both are NaN unless the attractor is an equilibrium or a cycle.
	Isostable, Phase float64
}

// Coordinates returns, for each trajectory of some data, one for each row that has Delays rows before it.
func (p *Portrait) Coordinates(ctx context.Context, data Data) ([][]Coordinate, error) {
	m := p.model
	if m == nil {
		return nil, errors.New("the portrait is empty; take one from Model.Attractors")
	}
	view, err := m.schema.view(data)
	if err != nil {
		return nil, err
	}
	rows := dataview.NewIndex(view.Lengths(), func(rows int) int { return rows - m.Delays() })
	states, err := m.readStates(view, rows, rows.Total())
	if err != nil {
		return nil, err
	}
	found, err := p.found.Coordinates(ctx, m.pool().Alone(), states)
	if err != nil {
		return nil, err
	}
	all := make([][]Coordinate, view.Trajectories())
	for i, c := range found {
		at := Coordinate{max(c.Set, -1), math.NaN(), math.NaN()}
		if c.Set >= 0 && p.Attractors[c.Set].Kind != Unknown {
			at.Isostable, at.Phase = c.Isostable, c.Phase
		}
		trajectory, _ := rows.Locate(i)
		all[trajectory] = append(all[trajectory], at)
	}
	return all, nil
}
