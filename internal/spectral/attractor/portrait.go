package attractor

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dynamics"
)

// A Kind is a kind of invariant set.
type Kind int

// The kinds. An Unknown set is an orbit that is none of the others, such as a torus, or one of a family of cycles.
const (
	Unknown Kind = iota
	Equilibrium
	Cycle
	Chaotic
)

// A Set is an invariant set of a flow.
type Set struct {
	Kind Kind
	// Points are its z: one, one turn, or a stretch of an orbit.
	Points    [][]float64
	Period    float64
	Exponents []complex128
	// Neutral marks an equilibrium that neither attracts nor repels, as far as can be told.
	Stable, Neutral bool
	// Starts counts those that arrive.
	Starts int
	// Gap is the distance from the data, in standard deviations, if the set lies where there is none.
	Gap float64

	basin basin
}

// A Portrait is where a flow takes some starts.
type Portrait struct {
	Attractors, Unstable []*Set
	// RanOff and Unsettled count the starts that arrive nowhere.
	RanOff, Unsettled int

	flow  *dynamics.Operator
	drive []float64
	steps int // after which all that arrived had done so
}

const (
	// An orbit is followed for orbitRows/states steps, within bounds, which gives a
	// Lyapunov exponent to a per cent or two. Its first quarter is left to settle.
	orbitRows                   = 120_000
	shortestOrbit, longestOrbit = 4000, 40_000
	// leg is the number of steps between looks at whether an orbit has settled.
	leg = 500
	// The search ends at mostSets sets or mostUnknown of unknown kind, which
	// suggest a continuum, or after followBudget steps of the starts in all.
	mostSets     = 24
	mostUnknown  = 3
	followBudget = 8_000_000
	// pathPoints of a chaotic orbit are enough to draw it.
	pathPoints = 2000
)

// Find follows the starts, which it overwrites, under a held drive. data is a sample of the states that there is data for.
func Find(ctx context.Context, pool *cluster.Pool, flow *dynamics.Operator, drive []float64, starts, data [][]float64) (*Portrait, error) {
	s, err := newSystem(flow, drive)
	if err != nil {
		return nil, err
	}
	p := &Portrait{flow: flow, drive: drive}
	if len(s.moving) == 0 {
		p.Unsettled = len(starts)
		return p, nil
	}
	if err := p.followAll(ctx, s, newFollower(pool, flow, drive, false), starts); err != nil {
		return nil, err
	}
	spacing := s.spacing(data)
	if err := p.addEquilibria(ctx, s, data, spacing); err != nil {
		return nil, err
	}
	for _, set := range slices.Concat(p.Attractors, p.Unstable) {
		set.Gap = s.gap(set, data, spacing)
	}
	byPlace := func(a, b *Set) int { return slices.Compare(a.Points[0], b.Points[0]) }
	slices.SortFunc(p.Attractors, func(a, b *Set) int { return cmp.Or(b.Starts-a.Starts, byPlace(a, b)) })
	slices.SortFunc(p.Unstable, byPlace)
	return p, nil
}

// followAll takes turns at finding where one unsettled start goes, and following all to the sets found so far.
func (p *Portrait) followAll(ctx context.Context, s *system, f *follower, pending [][]float64) error {
	unknown, spent, steps := 0, 0, leg/4
	for len(pending) > 0 && spent < followBudget && p.steps < longestOrbit {
		var set *Set
		if len(p.Attractors) < mostSets && unknown < mostUnknown {
			var err error
			set, err = s.destination(ctx, pending[0], p.Attractors)
			if err != nil {
				return err
			}
		}
		if set == nil {
			steps *= 2
		} else {
			p.Attractors = append(p.Attractors, set)
			if set.Kind == Unknown {
				unknown++
			}
		}
		steps = min(steps, followBudget/len(pending))
		found, err := f.follow(ctx, p.Attractors, pending, p.steps, p.steps+steps)
		if err != nil {
			return err
		}
		spent += steps * len(pending)
		p.steps += steps
		pending = p.count(pending, found)
	}
	p.Unsettled = len(pending)
	return nil
}

// count tallies the starts that have arrived, and returns the others.
func (p *Portrait) count(starts [][]float64, found []Coordinate) (pending [][]float64) {
	for i, c := range found {
		switch c.Set {
		case Unsettled:
			pending = append(pending, starts[i])
		case RanOff:
			p.RanOff++
		default:
			p.Attractors[c.Set].Starts++
		}
	}
	return pending
}

// destination follows one start to its end. It returns nil if that is a known set, or infinity.
func (s *system) destination(ctx context.Context, start []float64, known []*Set) (*Set, error) {
	length := min(max(orbitRows/s.flow.Reduced, shortestOrbit), longestOrbit)
	orbit := [][]float64{slices.Clone(start)}
	for len(orbit) <= length {
		longer, lost, err := s.extend(ctx, orbit, leg)
		if err != nil || lost {
			return nil, err
		}
		orbit = longer
		end := orbit[len(orbit)-1]
		for _, set := range known {
			if _, arrived := set.basin.locate(s, end, len(orbit), false); arrived {
				return nil, nil
			}
		}
		set, err := s.settling(ctx, orbit[len(orbit)-1-leg:])
		if err != nil || set != nil && slices.ContainsFunc(known, s.sameAs(set)) {
			return nil, err
		}
		if set != nil {
			return set, nil
		}
	}
	return s.classify(ctx, orbit[length/4:])
}

// settling returns the stable equilibrium that a stretch of an orbit is closing in on, if there is one.
func (s *system) settling(ctx context.Context, orbit [][]float64) (*Set, error) {
	const closingIn = 0.05 // standard deviations, within which a flow is nearly linear
	end := orbit[len(orbit)-1]
	set, err := s.equilibrium(ctx, end)
	if set == nil || !set.Stable {
		return nil, err
	}
	if left := s.distance(end, set.Points[0]); left < captured || left < min(closingIn, s.distance(orbit[0], set.Points[0])) {
		return set, nil
	}
	return nil, nil
}

// sameAs returns a test for an equilibrium at the same place.
func (s *system) sameAs(set *Set) func(*Set) bool {
	return func(other *Set) bool {
		return other.Kind == Equilibrium && s.distance(other.Points[0], set.Points[0]) < captured
	}
}

// classify tells what an orbit is that has not come to rest.
func (s *system) classify(ctx context.Context, orbit [][]float64) (*Set, error) {
	all, err := s.stretch(ctx, orbit)
	if err != nil {
		return nil, err
	}
	aligning := len(orbit) / 20 // steps in which the perturbations find their directions
	orbit, all = orbit[aligning:], all[aligning:]
	set := &Set{Kind: Unknown, Points: orbit[max(0, len(orbit)-pathPoints):]}
	if all.chaotic() {
		set.Kind, set.Stable = Chaotic, true
	} else if period := s.period(orbit); period > 0 {
		cycle, err := s.cycle(ctx, orbit, all, period)
		if cycle != nil || err != nil {
			return cycle, err
		}
	}
	for _, rate := range all.exponents() {
		set.Exponents = append(set.Exponents, complex(rate, 0))
	}
	set.basin = s.newCloudBasin(orbit)
	return set, nil
}

// addEquilibria runs Newton's method from states all over the data. A stable
// equilibrium that no start reaches is added only where there is data.
func (p *Portrait) addEquilibria(ctx context.Context, s *system, data [][]float64, spacing float64) error {
	const tries, fewTries, manyStates = 96, 8, 16 // each step costs the cube of the states
	starts := spaced(data, tries)
	if len(s.moving) > manyStates {
		starts = spaced(data, fewTries)
	}
	for _, start := range starts {
		set, err := s.equilibrium(ctx, start)
		if err != nil {
			return err
		}
		known := slices.Concat(p.Attractors, p.Unstable)
		switch {
		case set == nil || len(known) >= 2*mostSets || slices.ContainsFunc(known, s.sameAs(set)) || s.flow.OutsideScaled(set.Points[0]):
		case !set.Stable:
			p.Unstable = append(p.Unstable, set)
		case s.gap(set, data, spacing) == 0:
			p.Attractors = append(p.Attractors, set)
		}
	}
	return nil
}

const (
	// A set lies where there is no data if it is further from it than both
	// leastGap standard deviations and gapSpacings times the data's own spacing.
	leastGap    = 0.15
	gapSpacings = 2
	// Distances are taken from gapProbes points, of which mostPoints must be near.
	gapProbes  = 100
	mostPoints = 0.9
)

// spacing is the distance within which most states of the data have another.
func (s *system) spacing(data [][]float64) float64 {
	var gaps []float64
	for i := range min(gapProbes, len(data)) {
		k := i * len(data) / min(gapProbes, len(data))
		gaps = append(gaps, min(s.nearest(data[k], data[:k]), s.nearest(data[k], data[k+1:])))
	}
	if spacing := quantile(gaps, mostPoints); !math.IsInf(spacing, 1) {
		return spacing
	}
	return 0
}

func (s *system) gap(set *Set, data [][]float64, spacing float64) float64 {
	var gaps []float64
	for _, z := range spaced(set.Points, gapProbes) {
		gaps = append(gaps, s.nearest(z, data))
	}
	if gap := quantile(gaps, mostPoints); gap > max(leastGap, gapSpacings*spacing) {
		return gap
	}
	return 0
}

// Coordinates places states, which it overwrites, in the basins of the Attractors.
func (p *Portrait) Coordinates(ctx context.Context, pool *cluster.Pool, states [][]float64) ([]Coordinate, error) {
	// Coming close enough to measure takes a few times as long as being captured.
	const patience = 4
	return newFollower(pool, p.flow, p.drive, true).follow(ctx, p.Attractors, states, 0, patience*max(p.steps, leg))
}
