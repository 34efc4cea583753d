package tune

import (
	"cmp"
	"context"
	"slices"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

var (
	// networkDelays are the memories that networks are tried with, beside the best linear model's.
	networkDelays = []int{0, 1, 2, 4, 8, 16, 32}

	// firstShape is small enough to be trained many times, and makes the sharp bends of
	// friction, a collapse or an overflow. It is widened once it has won.
	firstShape = shooting.Shape{Width: 12, Depth: 2, ODE: true}
	// gentleShape bends less, which suits noisy data.
	gentleShape = shooting.Shape{Width: 12, Depth: 1, ODE: true}
	// shallowShape converges sooner where a smooth map of few values is to be matched to many digits.
	shallowShape = shooting.Shape{Width: 32, Depth: 1}
)

const (
	// Many lags of scarce or unforced data start with the coarse resolution, which keeps a model from leaning on their small differences.
	coarse = 3e-3
	fine   = 1e-5
	// Scarce forced data whose linear one-step error is above noisy starts coarser still.
	coarsest = 2e-2
	noisy    = 0.015
	// A finer one still is taken where it leaves aboveNoise times the variance that the linear model cannot explain.
	aboveNoise = 10
	// A network is tried only with this many rows for each value that it reads.
	rowsPerValue  = 8
	roomyHandicap = 1 + 2.0/rowsPerValue
	// longestLesson bounds the training forecasts until longer ones have proved better.
	longestLesson = 100
	// Without inputs nothing pulls a forecast back to the data, so those in training start this much shorter than the horizon.
	unforcedShare = 6
	shortHorizon  = 4
	// All candidates get firstLessons, and each half that is kept moreLessons, down to lastRivals.
	firstLessons = 3
	moreLessons  = 2
	lastRivals   = 3
	farBehind    = 1.4
	rivalLessons = 6
	// A state that a network forecasts within wholeState, with no delays, needs none.
	wholeState = 0.01
	// That network is trained on while a lesson cuts its error to stillFalling, for at most mostLessons.
	stillFalling = 0.85
	mostLessons  = 14
)

// chooseNetworks returns the finalists, best first.
func (s *search) chooseNetworks(ctx context.Context, linear *run) ([]*run, error) {
	runs := s.firstCandidates(linear)
	if s.Delays == nil && s.MaxDelays == nil {
		whole, err := s.stateIsWhole(ctx, runs[0])
		if err != nil {
			return nil, err
		}
		if whole {
			s.say("a network forecasts well from the present row alone, so no delays were tried")
			s.Delays, s.longest, runs = new(0), 0, runs[:1]
		}
	}
	rivals, err := s.halve(ctx, "trying networks", runs, lastRivals, screeningShare*s.budget)
	if err != nil {
		return nil, err
	}
	if s.Delays == nil && s.MaxDelays == nil {
		// The run without delays gets as many lessons as the others before it is given up.
		if err := s.train(ctx, "trying networks", runs[:1], rivals[0].lessons, s.budget); err != nil {
			return nil, err
		}
		if !clearlyLeads(rivals[0], runs[0]) {
			s.Delays, s.longest, runs, rivals = new(0), 0, runs[:1], runs[:1]
		}
	}
	// Variations are compared at a fixed stage, which says little while the rivals are still gaining fast.
	if err := s.train(ctx, "trying networks", rivals, rivalLessons, variationShare*s.budget); err != nil {
		return nil, err
	}
	rivals = plainest(rivals)
	limit := s.variationLimit(rivals[0])
	for range s.Effort.Passes {
		var varied []*run
		for _, c := range s.variations(rivals[0].candidate) {
			if !slices.ContainsFunc(slices.Concat(runs, varied), func(r *run) bool { return r.candidate == c }) {
				varied = append(varied, s.newRun(c))
			}
		}
		// Those that the budget has room for come first in the list.
		room := int((limit - s.spent) / (rivals[0].work * float64(rivals[0].lessons)) * 1.5)
		varied = varied[:min(len(varied), max(room, 0))]
		if len(varied) == 0 {
			break
		}
		runs = append(runs, varied...)
		best, err := s.halve(ctx, "varying the best network", varied, (len(varied)+1)/2, limit)
		if err == nil {
			err = s.train(ctx, "varying the best network", best, rivals[0].lessons, limit)
		}
		if err != nil {
			return nil, err
		}
		rivals = plainest(slices.Concat(rivals, best))
	}
	s.tried = len(runs)
	// Any run near the leader may add to a mean, while one far behind would only take from the budget.
	leader := rivals[0]
	rank(runs)
	rivals = slices.DeleteFunc(runs, func(r *run) bool {
		return r == leader || r.Feedthrough != leader.Feedthrough || r.readsMoreThan(leader.candidate) || r.score.errorSize() > farBehind*leader.score.errorSize()
	})
	rivals = slices.Insert(rivals, 0, leader)[:min(s.finalists(), len(rivals)+1)]
	s.runs = append(slices.Clone(rivals), linear)
	return rivals, nil
}

// plainest ranks the runs, without those that give the inputs more freedom than another and do not clearly lead it.
func plainest(runs []*run) []*run {
	kept := slices.DeleteFunc(slices.Clone(runs), func(r *run) bool {
		return slices.ContainsFunc(runs, func(other *run) bool {
			return r.readsMoreThan(other.candidate) && !other.readsMoreThan(r.candidate) && !clearlyLeads(r, other)
		})
	})
	rank(kept)
	return kept
}

// variationLimit is the spending at which variations of the leader must end.
func (s *search) variationLimit(leader *run) float64 {
	switch {
	case !s.scarce, leader.converging(): // one network has much to learn, and the forms differ little
		return learningVariationShare * s.budget
	case !leader.gaining(): // more lessons would only learn the noise, and more forms make a better mean
		return noisyVariationShare * s.budget
	}
	return variationShare * s.budget
}

// firstCandidates starts with the one that has the fewest delays.
func (s *search) firstCandidates(linear *run) (runs []*run) {
	first := candidate{Shape: cmp.Or(s.Shape, firstShape), horizon: min(s.Horizon, longestLesson), rows: s.rows}
	if s.Record.Inputs == 0 {
		first.horizon = max(first.horizon/unforcedShare, min(first.horizon, shortHorizon))
	}
	noise := linear.best[0].oneStep
	add := func(m shooting.Memory) {
		c := first
		c.Memory, c.jitter = m, s.Record.Inputs == 0 && m.Delays() > 0
		c.Resolution = min(fine, max(aboveNoise*noise*noise, linearResolution))
		if m.StateLags > plantLags && (s.scarce || s.Record.Inputs == 0) {
			c.Resolution = coarse
		}
		if m.StateLags > plantLags && s.scarce && s.Record.Inputs > 0 && noise > noisy {
			c.Resolution = coarsest
		}
		if m.Integrating != 0 && s.Record.Inputs > 0 { // only long forecasts show its drift
			s.stretch(&c, longestRun)
		}
		if !slices.ContainsFunc(runs, func(r *run) bool { return r.candidate == c }) {
			runs = append(runs, s.newRun(c))
		}
	}
	rows := shooting.Rows(s.Spans)
	for i, delays := range s.delays(networkDelays) {
		if s.MaxDelays != nil && delays < linear.StateLags/8 && s.Record.States == 1 && delays < 2 {
			continue // a lone state that wants many delays does not do with these
		}
		if i > 0 && rows < rowsPerValue*(delays+1)*(s.Record.States+s.Record.Inputs) {
			break
		}
		if i > 0 && linear.Dead > delays {
			continue // the inputs' effect comes later
		}
		m := s.memory(delays, 0)
		add(m)
		if s.Record.Inputs > 0 && (delays == 2 || delays == 8 || s.Delays != nil) {
			// An integrator sums up any error in how the inputs act, so they start with the least freedom.
			m.Integrating, m.Affine = s.mayIntegrate, s.mayIntegrate != 0
			add(m)
		}
	}
	if s.Record.Inputs > 0 && linear.handicap < roomyHandicap || linear.Integrating != 0 { // the linear model knows of any dead time or drift
		add(linear.Memory)
	}
	if s.deadTime.Delays() > 0 { // a linear model misses an input that acts by its square
		m := s.deadTime
		m.Feedthrough = s.Feedthrough
		add(m)
	}
	return runs
}

// stateIsWhole trains the network without delays for as long as it gains fast, and reports whether it is good enough.
func (s *search) stateIsWhole(ctx context.Context, r *run) (bool, error) {
	for before := worstError * 1.0; r.lessons < mostLessons; before = r.score.errorSize() {
		if err := s.train(ctx, "trying no delays", []*run{r}, max(firstLessons, r.lessons+moreLessons), s.budget); err != nil {
			return false, err
		}
		if now := r.score.errorSize(); now < wholeState || now > stillFalling*before {
			break
		}
	}
	return r.score.errorSize() < wholeState, nil
}

// halve trains the runs a little, drops the worse half, and so on until few are left. It returns those, best first.
func (s *search) halve(ctx context.Context, stage string, runs []*run, few int, limit float64) ([]*run, error) {
	runs = slices.Clone(runs)
	if err := s.train(ctx, stage, runs, firstLessons, s.budget); err != nil {
		return nil, err
	}
	for lessons := firstLessons + moreLessons; ; lessons += moreLessons {
		rank(runs)
		runs = runs[:max(min(few, len(runs)), (len(runs)+1)/2)]
		if err := s.train(ctx, stage, runs, lessons, limit); err != nil {
			return nil, err
		}
		if len(runs) <= few {
			rank(runs)
			return runs, nil
		}
	}
}

// variations returns candidates that differ from one in a single way.
func (s *search) variations(from candidate) (all []candidate) {
	vary := func(change func(c *candidate)) {
		c := from
		change(&c)
		if c.Delays() <= max(s.longest, from.Delays()) {
			all = append(all, c)
		}
	}
	const resolutionStep, horizonStep = 15, 4
	// The lags around a dead time were found, and are not varied.
	hasDeadTime := from.Dead > 0 || from.InputLags > s.longest
	forced, free := s.Record.Inputs > 0, s.Delays == nil && !hasDeadTime
	if forced && s.FindFeedthrough {
		vary(func(c *candidate) { c.Feedthrough = true })
	}
	if forced && from.Integrating != 0 {
		vary(func(c *candidate) { c.Affine = !c.Affine })
	}
	if s.Shape.Width == 0 {
		vary(func(c *candidate) { c.Shape = gentleShape })
	}
	if s.Shape.Width == 0 && from.Delays() == 0 {
		vary(func(c *candidate) { c.Shape = shallowShape })
	}
	if forced && s.scarce {
		vary(func(c *candidate) { c.horizon = max(1, c.horizon/(2*horizonStep)) })
	}
	finer := func(c *candidate) { c.Resolution /= resolutionStep }
	coarser := func(c *candidate) { c.Resolution *= resolutionStep }
	if from.Delays() > 0 && from.Resolution >= coarse {
		vary(finer)
	}
	if from.Delays() > 0 && from.Resolution <= coarse {
		vary(coarser)
	}
	if from.Delays() > 0 && !forced {
		vary(func(c *candidate) { c.jitter = !c.jitter })
	}
	if free {
		vary(func(c *candidate) {
			c.StateLags, c.InputLags = min(c.StateLags*3/2, s.longest), min(c.InputLags*3/2, s.longest)
		})
	}
	if free && forced {
		vary(func(c *candidate) { c.StateLags, c.InputLags = (c.StateLags+1)/2, min(c.InputLags*3/2, s.longest) })
	}
	if s.Delays == nil && hasDeadTime { // a plant of higher order behind the dead time
		vary(func(c *candidate) { c.StateLags = min(3*c.StateLags, s.longest) })
	}
	vary(func(c *candidate) { c.horizon = max(1, c.horizon/horizonStep) })
	if free {
		vary(func(c *candidate) { c.StateLags, c.InputLags = c.StateLags*3/4, c.InputLags*3/4 })
	}
	if from.Delays() > 0 {
		vary(func(c *candidate) { c.Integrating ^= s.mayIntegrate })
		vary(finer)
	}
	if s.Effort.Passes > 1 {
		vary(func(c *candidate) { c.restart++ })
		vary(func(c *candidate) { c.horizon = min(c.horizon*horizonStep, longestRun) })
	}
	if s.Effort.Passes > 1 && s.Shape.Width == 0 {
		vary(func(c *candidate) { c.Shape = shooting.Shape{Width: firstShape.Width, Depth: 3, ODE: true} })
	}
	return all
}
