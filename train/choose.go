package train

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/koopman"
)

// A choice is a model's delays and its ridge for each pair, with its validation score.
type choice struct {
	Delays int     `json:"delays"`
	Ridge  float64 `json:"ridge"`
	Score  float64 `json:"score"`
	// Decay shrinks the weights at each step by that many times the rate.
	Decay float64 `json:"decay,omitempty"`
}

// Ridges for each pair. The first is preferred.
var (
	fixedRidges   = []float64{0, 1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2}
	learnedRidges = []float64{1e-8, 1e-5, 1e-3}
	// The linear loss closes only the features that the ridge lets it see.
	linearRidges = []float64{1e-11, 1e-8, 1e-5}
)

// Candidate delays, and the widest z that they may make.
var (
	linearDelays = []int{0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96}
	otherDelays  = []int{0, 1, 2, 4, 8, 16, 32}
)

const (
	widestLinear = 200
	widestOther  = 72
	// Delays are used only if they cut the error to this share, and not if it is already below goodEnough.
	clearGain  = 0.8
	goodEnough = 0.01
	// With fewer pairs than this a network is held back by weight decay.
	fewPairs = 2000
)

// remember returns the result of the next trial in a fit's fixed sequence of
// them, from the checkpoint if that has it.
func (f *fitter) remember(trial func() (choice, error)) (choice, error) {
	if f.trials == len(f.state.Choices) {
		c, err := trial()
		if errors.Is(err, koopman.ErrBlowUp) {
			c.Score = unscored
		} else if err != nil {
			return c, err
		}
		f.state.Choices, f.state.Descent = append(f.state.Choices, c), nil
		f.saveIfDue()
	}
	f.trials++
	return f.state.Choices[f.trials-1], nil
}

// candidates returns the delays that the data can afford: each trajectory must
// keep most of its length beyond the horizon, and z must be well determined.
func (f *fitter) candidates(all []int, widest int) []int {
	if f.Delays != nil || !f.validates() {
		return []int{*orDefault(f.Delays, 0)}
	}
	rows := f.kept.typicalRows()
	return slices.DeleteFunc(slices.Clone(all), func(delays int) bool {
		width := f.width(delays)
		return delays > 0 && (width > widest || 4*delays > rows-min(f.Horizon, rows*3/4+9) || 4*width > f.kept.pairs(delays) ||
			f.held.after(delays+1).pairs(delays) < leastHeldOut)
	})
}

// chooseDelays tries ever more delays, until `patience` in a row bring nothing.
// It takes the fewest that come within 5% of the best.
func (f *fitter) chooseDelays(candidates []int, patience int, floor float64, try func(delays, warmup int) (choice, error)) (choice, error) {
	var tried []choice
	best := 0
	for i, delays := range candidates {
		c, err := f.remember(func() (choice, error) { return try(delays, slices.Max(candidates)+1) })
		if err != nil {
			return c, err
		}
		if tried = append(tried, c); c.Score < tried[best].Score {
			best = i
		}
		if tried[0].Score <= floor || i-best >= patience && i >= 2*patience {
			break
		}
	}
	if tried[best].Score > clearGain*tried[0].Score {
		return tried[0], nil
	}
	return tried[slices.IndexFunc(tried, func(c choice) bool { return c.Score <= 1.05*tried[best].Score+1e-7 })], nil
}

// chooseFixed chooses for a dictionary without weights.
func (f *fitter) chooseFixed(ctx context.Context, d koopman.Dictionary) (choice, error) {
	candidates, patience, floor := f.candidates(linearDelays, widestLinear), len(linearDelays), 1e-6
	if _, linear := d.(koopman.Identity); !linear {
		candidates, patience, floor = f.candidates(otherDelays, widestOther), 2, goodEnough
	}
	if !f.validates() || len(candidates) == 1 && f.Ridge != nil {
		return choice{Delays: candidates[0], Ridge: fixedRidges[1]}, nil
	}
	return f.chooseDelays(candidates, patience, floor, func(delays, warmup int) (choice, error) {
		best := choice{Delays: delays, Score: unscored}
		if delays > candidates[0] && tooLarge(d, f.width(delays)) {
			return best, nil
		}
		p, err := f.problem(ctx, d, delays)
		if err != nil {
			return best, err
		}
		base, err := p.Model(ctx, nil, koopman.Objective{Batch: interimPairs})
		if err != nil {
			return best, err
		}
		for _, ridge := range fixedRidges {
			m, err := base.Refit(f.kStep(f.ridge(ridge, p) * min(1, interimPairs/float64(p.Pairs()))))
			if err != nil {
				return best, err
			}
			score, err := f.score(ctx, m, warmup)
			if err != nil {
				return best, err
			}
			if score.Relative < 0.97*best.Score {
				best.Ridge, best.Score = ridge, score.Relative
			}
			if f.Ridge != nil {
				break
			}
		}
		return best, nil
	})
}

// tooLarge reports a polynomial that is not worth trying on so wide a z.
func tooLarge(d koopman.Dictionary, width int) bool {
	switch d := d.(type) {
	case koopman.Concat:
		return slices.ContainsFunc(d, func(part koopman.Dictionary) bool { return tooLarge(part, width) })
	case koopman.Bilinear:
		return tooLarge(d.Dictionary, width)
	case koopman.Polynomial:
		terms := 1
		for k := 1; terms <= 500 && (k <= d.Degree || d.Degree == 0 && k <= 3); k++ {
			terms = terms * (width + k) / k
		}
		return terms > 500
	}
	return false
}

// chooseLearned chooses by short runs: the delays, the weight decay, then the ridge.
func (f *fitter) chooseLearned(ctx context.Context) (best choice, err error) {
	candidates := f.candidates(otherDelays, widestOther)
	ridges := learnedRidges
	if f.mode() == koopman.Linear {
		ridges = linearRidges
	}
	best = choice{Delays: candidates[0], Ridge: ridges[0]}
	if !f.validates() || len(candidates) == 1 && f.Ridge != nil {
		return best, nil
	}
	probe := func(stage string, c choice, warmup int) (choice, error) {
		if c.Delays > candidates[0] && tooLarge(f.Dictionary, f.width(c.Delays)) {
			return c, koopman.ErrBlowUp
		}
		j, err := f.job(ctx, stage, c, warmup, max(1, min(f.budget()/4, 250)))
		if err != nil {
			return c, err
		}
		d, err := f.descend(ctx, j, &f.state.Descent)
		if err == nil {
			c.Score = d.BestScore
		}
		return c, err
	}
	if f.kept.pairs(0) < fewPairs {
		best.Decay = 1
	}
	best, err = f.chooseDelays(candidates, 2, goodEnough, func(delays, warmup int) (choice, error) {
		return probe(fmt.Sprintf("trying %d delays", delays), choice{Delays: delays, Ridge: best.Ridge, Decay: best.Decay}, warmup)
	})
	// improve takes a change that cuts the error to that share.
	improve := func(stage string, c choice, share float64) bool {
		if err == nil {
			c, err = f.remember(func() (choice, error) { return probe(stage, c, slices.Max(candidates)+1) })
		}
		if err != nil || c.Score > share*best.Score {
			return false
		}
		best = c
		return true
	}
	if best.Decay > 0 { // so little validation can be believed only where it is emphatic
		improve("trying no weight decay", choice{Delays: best.Delays, Ridge: best.Ridge}, 0.5)
	}
	for _, ridge := range ridges[1:] {
		if f.Ridge != nil || !improve(fmt.Sprintf("trying a ridge of %g a pair", ridge), choice{Delays: best.Delays, Ridge: ridge, Decay: best.Decay}, 0.97) {
			break
		}
	}
	return best, err
}
