package attractor

import (
	"cmp"
	"context"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// Periods of up to shortPeriod steps, as a map has, are found as exact repeats.
	shortPeriod = 16
	exactRepeat = 1e-8
	// A crossing of a section is a return if it is within returnShare of the orbit's size, beside the error of interpolating.
	returnShare = 2e-3
	// Returns must number leastReturns, and their intervals agree to steadyShare of the period or to half a step.
	leastReturns = 3
	steadyShare  = 0.005
	// AlongCycle bounds a perturbation's change in a period along a cycle. Across
	// it, one must shrink by acrossCycle, or the cycle may be one of a family.
	AlongCycle  = 0.02
	acrossCycle = 0.01
)

// period returns the steps after which an orbit repeats, or zero.
func (s *system) period(orbit [][]float64) float64 {
	last := len(orbit) - 1
	for n := 2; n <= min(shortPeriod, last); n++ {
		if s.distance(orbit[last], orbit[last-n]) < exactRepeat {
			return float64(n)
		}
	}
	returns := s.returns(orbit)
	if len(returns) < leastReturns {
		return 0
	}
	period := (returns[len(returns)-1] - returns[0]) / float64(len(returns)-1)
	for i := 1; i < len(returns); i++ {
		if math.Abs(returns[i]-returns[i-1]-period) > max(steadyShare*period, 0.5) {
			return 0
		}
	}
	// They must go on through the whole orbit, or it is still spiralling.
	if returns[0] > 2*period {
		return 0
	}
	return period
}

// returns lists the times at which an orbit comes back through a Poincaré
// section. That is laid across its straightest part, where interpolation errs least.
func (s *system) returns(orbit [][]float64) (times []float64) {
	n := s.flow.PastStates()
	mean := func(a, b []float64, share float64) []float64 {
		return floats.AddScaledTo(make([]float64, n), a[:n], share, floats.SubTo(make([]float64, n), b[:n], a[:n]))
	}
	bend := func(t int) float64 { return s.distance(mean(orbit[t-1], orbit[t+1], 0.5), orbit[t]) }
	at, straightest, size := 0, math.Inf(1), 0.0
	for t := len(orbit) / 2; t < len(orbit)-1; t++ {
		size = max(size, s.distance(orbit[t], orbit[len(orbit)-1]))
		if share := bend(t) / s.distance(orbit[t-1], orbit[t+1]); share < straightest {
			at, straightest = t, share
		}
	}
	if at < 2 || size < captured {
		return nil
	}
	origin, tolerance := orbit[at][:n], returnShare*size+max(bend(at-1), bend(at), bend(min(at+1, len(orbit)-2)))
	normal := floats.SubTo(make([]float64, n), orbit[at+1][:n], orbit[at-1][:n])
	side := func(t int) float64 { return floats.Dot(normal, orbit[t][:n]) - floats.Dot(normal, origin) }
	for t := range len(orbit) - 1 {
		if before, after := side(t), side(t+1); before < 0 && after >= 0 {
			share := before / (before - after)
			if s.distance(mean(orbit[t], orbit[t+1], share), origin) <= tolerance {
				times = append(times, float64(t)+share)
			}
		}
	}
	return times
}

// cycle describes a periodic orbit. It returns nil if that does not attract.
func (s *system) cycle(ctx context.Context, orbit [][]float64, all stretches, period float64) (*Set, error) {
	// Over whole periods the mean stretches are the real parts of the Floquet exponents.
	steps := min(len(all), int(math.Round(period*math.Floor(float64(len(all))/period))))
	orbit, all = orbit[len(orbit)-steps:], all[len(all)-steps:]
	rates, across := all.exponents(), 0
	if math.Abs(rates[0]*period) < AlongCycle {
		across = 1
	}
	if across == len(rates) || rates[across]*period > -acrossCycle {
		return nil, nil
	}
	// Phase zero is where the first state is greatest.
	turn, peak := int(math.Round(period)), 0
	for t, z := range orbit[:min(len(orbit), max(turn, tablePoints))] {
		if z[0] > orbit[peak][0] {
			peak = t
		}
	}
	path, _, err := s.extend(ctx, orbit[peak:][:1:1], turn)
	if err != nil {
		return nil, err
	}
	angles, err := s.floquetAngles(ctx, path[:len(path)-1])
	if err != nil {
		return nil, err
	}
	set := &Set{Kind: Cycle, Stable: true, Period: period, Points: path, basin: s.newCycleBasin(orbit, all, period, peak, across, rates[across])}
	for i, rate := range rates {
		if i < across || i >= len(angles) {
			set.Exponents = append(set.Exponents, complex(rate, 0))
		} else {
			set.Exponents = append(set.Exponents, complex(rate, angles[i]/period))
		}
	}
	return set, nil
}

// floquetAngles returns the angles of the multipliers, largest first: the
// eigenvalues of the product of the Jacobians round the cycle. It leaves out
// those that rounding error and the fraction of a step in the period would swamp.
func (s *system) floquetAngles(ctx context.Context, turn [][]float64) (angles []float64, err error) {
	const leastMultiplier = 1e-6
	monodromy := linalg.Identity(len(s.moving))
	for states := range slices.Chunk(turn, s.flow.TileRows) {
		_, jacobians, err := s.linearise(ctx, states)
		if err != nil {
			return nil, err
		}
		for _, jacobian := range jacobians {
			monodromy = linalg.Product(jacobian, monodromy)
		}
	}
	e, err := linalg.Decompose(monodromy, linalg.Span(0, len(s.moving)))
	for i := 0; err == nil && i < len(e.Values) && cmplx.Abs(e.Values[i]) > leastMultiplier; i++ {
		angles = append(angles, cmplx.Phase(e.Values[i]))
	}
	return angles, err
}

// cycleBasin is the neighbourhood of a cycle. Its table has the points of many
// turns in the order of their phases, which traces the cycle far more finely than one turn.
type cycleBasin struct {
	table        []cyclePoint
	period, rate float64 // rate is that of the slowest perturbation across the cycle
	near         float64
	// isolated marks a map's cycle, which has nothing between its points.
	isolated bool
}

// A cyclePoint's gauge is the size there of that perturbation, less its mean decay.
type cyclePoint struct {
	z            []float64
	phase, gauge float64
}

const (
	tablePoints = 2048
	// nearCycle is the distance at which a state's phase is that of its nearest point, to about as much.
	nearCycle = 2e-3
)

func (s *system) newCycleBasin(orbit [][]float64, all stretches, period float64, peak, across int, rate float64) *cycleBasin {
	b := &cycleBasin{period: period, rate: rate, near: nearCycle, isolated: across == 0}
	points := min(len(orbit), max(int(period)+1, tablePoints))
	if period <= shortPeriod && period == math.Trunc(period) {
		points = int(period)
	}
	logGauge := 0.0
	for t, z := range orbit[:points] {
		b.table = append(b.table, cyclePoint{z, wrapped(2 * math.Pi * float64(t-peak) / period), math.Exp(logGauge)})
		logGauge += all[t][across] - rate
	}
	slices.SortFunc(b.table, func(p, q cyclePoint) int { return cmp.Compare(p.phase, q.phase) })
	// A table that traces the cycle roughly must accept states from further off.
	for _, z := range spaced(orbit[points/2:], 100) {
		distance, _ := b.project(s, z)
		b.near = max(b.near, 3*distance)
	}
	return b
}

// interval lets a perturbation shrink by under half between looks.
func (b *cycleBasin) interval() int { return int(min(max(0.5/-b.rate, 1), 1+b.period/8)) }

// project returns the distance from z to the cycle, and the nearest point's phase and gauge.
func (b *cycleBasin) project(s *system, z []float64) (distance float64, nearest cyclePoint) {
	n, best, least := len(b.table), 0, math.Inf(1)
	look := func(from, to, stride int) {
		for i := from; i < to; i += stride {
			if d := s.distance(z, b.table[(i+n)%n].z); d < least {
				best, least = (i+n)%n, d
			}
		}
	}
	stride := max(1, n/64)
	look(0, n, stride)
	look(best-stride, best+stride+1, 1)
	if b.isolated {
		return least, b.table[best]
	}
	// The foot of z on the chord between that point's neighbours.
	before, here, after := b.table[(best+n-1)%n], b.table[best], b.table[(best+1)%n]
	var along, length float64
	for _, j := range s.moving {
		along += (z[j] - here.z[j]) * (after.z[j] - before.z[j])
		length += (after.z[j] - before.z[j]) * (after.z[j] - before.z[j])
	}
	share := min(max(along/max(length, math.SmallestNonzeroFloat32), -1), 1)
	removed := (2*share*along - share*share*length) / (float64(s.flow.PastStates()) * s.variance)
	here.phase += share * wrapped(after.phase-before.phase)
	return math.Sqrt(max(least*least-removed, 0)), here
}

// locate gives the asymptotic phase, and the isostable: the distance from the
// cycle in units of the gauge, with the decay of the steps taken undone.
func (b *cycleBasin) locate(s *system, z []float64, steps int, _ bool) (Coordinate, bool) {
	distance, foot := b.project(s, z)
	size := distance / foot.gauge * math.Exp(-b.rate*float64(steps))
	return Coordinate{Isostable: size, Phase: wrapped(foot.phase - 2*math.Pi*float64(steps)/b.period)}, distance <= b.near
}
