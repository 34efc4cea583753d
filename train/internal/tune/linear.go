package tune

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// linearDelays are the memories that linear models are tried with.
var linearDelays = []int{0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96}

const (
	// linearResolution hides only what rounding makes.
	linearResolution = 1e-12
	// plantLags is the memory of the states beside a long one of the inputs: a plant of low order behind a dead time.
	plantLags = 2
	// linearLessons are least squares, and then lessons on forecasts.
	linearLessons = 3
	refinedLinear = 4
	// A state may integrate if hiding its level raises the one-step error by less than unitRoot, as in the Dickey-Fuller test.
	unitRoot = 1.03
	// Delays cost the user rows to start from, so unless they were offered they must cut the error to clearGain.
	clearGain = 0.8
	// Feedthrough is tried if it cuts the linear one-step error to feedthroughSign, and kept if it cuts the validation error to clearGain.
	feedthroughSign = 0.97
)

// delays returns those of a list that the job allows, and the most that it does.
func (s *search) delays(all []int) []int {
	if s.Delays != nil {
		return []int{*s.Delays}
	}
	allowed := slices.DeleteFunc(slices.Clone(all), func(delays int) bool { return delays >= s.longest })
	if s.longest <= all[len(all)-1] {
		allowed = append(allowed, s.longest)
	}
	return allowed
}

// memory reads that many delays of the states and of any inputs.
func (s *search) memory(delays int, resolution float64) shooting.Memory {
	return shooting.Memory{StateLags: delays, InputLags: delays * min(s.Record.Inputs, 1), Feedthrough: s.Feedthrough, Resolution: resolution}
}

const linearStage = "trying linear models"

func (s *search) linearRun(m shooting.Memory) *run {
	return s.newRun(candidate{Memory: m, horizon: min(s.Horizon, longestLesson), rows: s.rows})
}

// chooseLinear returns the simplest linear model that no other clearly beats.
func (s *search) chooseLinear(ctx context.Context) (*run, error) {
	var runs []*run
	for _, delays := range s.delays(linearDelays) {
		m := s.memory(delays, linearResolution)
		if s.Record.Inputs > 0 && delays > 2*plantLags {
			lowOrder := m
			lowOrder.StateLags = plantLags
			runs = append(runs, s.linearRun(lowOrder))
		}
		runs = append(runs, s.linearRun(m))
	}
	if s.deadTime.Delays() > 0 {
		simpler := slices.IndexFunc(runs, func(r *run) bool { return r.Values(s.Record) > s.deadTime.Values(s.Record) })
		if simpler < 0 {
			simpler = len(runs)
		}
		runs = slices.Insert(runs, simpler, s.linearRun(s.deadTime))
	}
	if err := s.train(ctx, linearStage, runs, 1, s.budget); err != nil {
		return nil, err
	}
	// Only the best are refined on their forecasts.
	ranked := slices.Clone(runs)
	rank(ranked)
	if err := s.train(ctx, linearStage, ranked[:min(len(ranked), refinedLinear)], linearLessons, screeningShare*s.budget/2); err != nil {
		return nil, err
	}
	best := s.fewestDelays(runs)
	vary := func(change func(*shooting.Memory)) (*run, error) {
		m := best.Memory
		change(&m)
		r := s.linearRun(m)
		return r, s.train(ctx, linearStage, []*run{r}, linearLessons, s.budget)
	}
	if s.FindFeedthrough && !s.Feedthrough && s.Record.Inputs > 0 {
		r, err := vary(func(m *shooting.Memory) { m.Feedthrough = true })
		if err != nil {
			return nil, err
		}
		bent, err := s.feedsThroughNonlinearly(r)
		if err != nil {
			return nil, err
		}
		s.FindFeedthrough = (bent || r.best[0].oneStep < feedthroughSign*best.best[0].oneStep) && best.score.errorSize() > exactEnough
		if s.FindFeedthrough && (bent || clearlyLeads(r, best)) {
			best, s.Feedthrough = r, true
		}
	}
	for j := range s.Record.States {
		r, err := vary(func(m *shooting.Memory) { m.Integrating |= 1 << j })
		if err != nil {
			return nil, err
		}
		if r.best[0].oneStep < unitRoot*best.best[0].oneStep && r.StateLags > 0 || r.score.leads(best.score) {
			s.mayIntegrate |= 1 << j
		}
		if r.score.leads(best.score) {
			best = r
		}
	}
	s.runs = []*run{best}
	return best, nil
}

func clearlyLeads(r, other *run) bool {
	return r.score.leads(other.score) && r.score.errorSize() < clearGain*other.score.errorSize()
}

// ClearlyBelow reports an error that is worth a model which asks more of its user than another's.
func ClearlyBelow(own, other float64) bool { return own < clearGain*other && other > exactEnough }

// fewestDelays is simplest, for runs in the order of their memory, with the higher bar for any delays at all.
func (s *search) fewestDelays(runs []*run) *run {
	best := simplest(runs)
	if s.MaxDelays == nil && (!clearlyLeads(best, runs[0]) || runs[0].score.errorSize() < exactEnough) {
		return runs[0]
	}
	return best
}
