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
	// Noisy data does best with the coarse resolution, and clean data with the fine one.
	resolutions = []float64{3e-3, 1e-5}

	// firstShape is small enough to be trained many times. It is widened once it has won.
	firstShape = shooting.Shape{Width: 12, Depth: 1, ODE: true}
	// shallowShape converges sooner where a smooth map of few values is to be matched to many digits.
	shallowShape = shooting.Shape{Width: 32, Depth: 1}
)

const (
	// longestLesson bounds the training forecasts until longer ones have proved better.
	longestLesson = 100
	// Without inputs nothing pulls a forecast back to the data, so those in training start this much shorter than the horizon.
	unforcedShare = 4
	// All candidates get firstLessons, and each half that is kept moreLessons, down to lastRivals.
	firstLessons = 3
	moreLessons  = 2
	lastRivals   = 3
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
	for range s.Effort.Passes {
		var varied []*run
		for _, c := range s.variations(rivals[0].candidate) {
			if !slices.ContainsFunc(slices.Concat(runs, varied), func(r *run) bool { return r.candidate == c }) {
				varied = append(varied, s.newRun(c))
			}
		}
		if len(varied) == 0 || s.spent >= variationShare*s.budget {
			break
		}
		runs = append(runs, varied...)
		best, err := s.halve(ctx, "varying the best network", varied, lastRivals, variationShare*s.budget)
		if err == nil {
			err = s.train(ctx, "varying the best network", best, rivals[0].lessons, variationShare*s.budget)
		}
		if err != nil {
			return nil, err
		}
		leader := rivals[0]
		rivals = slices.DeleteFunc(append(slices.Clone(rivals), best...), func(r *run) bool {
			return r.Feedthrough && !leader.Feedthrough && !clearlyLeads(r, leader)
		})
		rank(rivals)
	}
	count := s.Effort.Finalists
	if s.scarce {
		count = s.Effort.ScarceFinalists
	}
	s.tried = len(runs)
	rivals = slices.DeleteFunc(slices.Clone(rivals), func(r *run) bool { return r.Feedthrough != rivals[0].Feedthrough })
	rivals = rivals[:min(count, len(rivals))]
	s.runs = append(slices.Clone(rivals), linear)
	return rivals, nil
}

// firstCandidates starts with the one that has the fewest delays.
func (s *search) firstCandidates(linear *run) (runs []*run) {
	first := candidate{Shape: cmp.Or(s.Shape, firstShape), horizon: min(s.Horizon, longestLesson), rows: s.rows}
	if s.Record.Inputs == 0 {
		first.horizon = max(first.horizon/unforcedShare, min(first.horizon, firstHorizon))
	}
	add := func(m shooting.Memory) {
		c := first
		c.Memory, c.jitter = m, s.Record.Inputs == 0 && m.Delays() > 0
		if !slices.ContainsFunc(runs, func(r *run) bool { return r.candidate == c }) {
			runs = append(runs, s.newRun(c))
		}
	}
	coarse, fine := resolutions[0], resolutions[1]
	for _, delays := range s.delays(networkDelays) {
		add(s.memory(delays, fine))
		if delays > 1 {
			add(s.memory(delays, coarse))
		}
		if m := s.memory(delays, fine); s.mayIntegrate != 0 && (delays == 2 || delays == 8 || s.Delays != nil) {
			m.Integrating = s.mayIntegrate
			add(m)
		}
	}
	if s.Record.Inputs > 0 { // the linear model knows of any dead time
		m := linear.Memory
		m.Resolution = coarse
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
		last := len(runs) <= few
		runs = runs[:max(min(few, len(runs)), (len(runs)+1)/2)]
		if err := s.train(ctx, stage, runs, lessons, limit); err != nil {
			return nil, err
		}
		if last {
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
		if c.Delays() <= s.longest {
			all = append(all, c)
		}
	}
	const resolutionStep, horizonStep = 10, 4
	if from.Delays() > 0 {
		vary(func(c *candidate) { c.Resolution *= resolutionStep })
		vary(func(c *candidate) { c.Resolution /= resolutionStep })
		vary(func(c *candidate) { c.jitter = !c.jitter })
	}
	vary(func(c *candidate) { c.horizon = max(1, c.horizon/horizonStep) })
	if s.Delays == nil {
		vary(func(c *candidate) {
			c.StateLags, c.InputLags = min(c.StateLags*3/2, s.longest), min(c.InputLags*3/2, s.longest)
		})
		vary(func(c *candidate) { c.StateLags, c.InputLags = c.StateLags*3/4, c.InputLags*3/4 })
	}
	if s.Record.Inputs > 0 && s.Delays == nil {
		vary(func(c *candidate) { c.StateLags, c.InputLags = (c.StateLags+1)/2, min(2*c.InputLags, s.longest) })
	}
	if s.Record.Inputs > 0 && s.FindFeedthrough {
		vary(func(c *candidate) { c.Feedthrough = true })
	}
	if from.Integrating != s.mayIntegrate || from.Integrating != 0 {
		vary(func(c *candidate) { c.Integrating ^= s.mayIntegrate })
	}
	if s.Shape.Width == 0 && from.Delays() == 0 {
		vary(func(c *candidate) { c.Shape = shallowShape })
	}
	if s.Effort.Passes > 1 {
		vary(func(c *candidate) { c.restart++ })
		vary(func(c *candidate) { c.horizon = min(c.horizon*horizonStep, longestRun) })
	}
	if s.Effort.Passes > 1 && s.Shape.Width == 0 {
		vary(func(c *candidate) { c.Shape = shooting.Shape{Width: firstShape.Width, Depth: 2, ODE: true} })
	}
	return all
}
