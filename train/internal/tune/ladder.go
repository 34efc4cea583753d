package tune

import (
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
)

// A Choice is a rung of a Ladder: a model's delays and its ridge for each pair, with its validation score.
type Choice struct {
	Delays int     `json:"delays"`
	Ridge  float64 `json:"ridge"`
	Score  float64 `json:"score"`
	// Decay shrinks the weights at each step by that many times the rate.
	Decay float64 `json:"decay,omitempty"`
	// Components, unless zero, is the number of principal components that the network reads.
	Components int `json:"components,omitempty"`
}

// Beats reports whether c cuts another's error by enough to be worth more features.
func (c Choice) Beats(other Choice) bool { return nearBest*c.Score < other.Score }

// Unscored stands for the score of a model that could not be made.
const Unscored = 1e9

// LeastHeldOut is the fewest held-out pairs that are worth validating on.
const LeastHeldOut = 8

// A Ladder chooses what a model of a given form leaves open, by trying ever more
// delays and then ever larger ridges on held-out data.
type Ladder struct {
	// Held is empty if nothing is held out.
	Kept, Held *dataview.View
	Horizon    int
	// Delays and MaxDelays are those of a Job. RidgeGiven says that there is none to choose.
	Delays, MaxDelays *int
	RidgeGiven        bool
	// Width is the length of z with that many delays.
	Width func(delays int) int
	// Original keeps to the candidates of a version 1 checkpoint, whose results are known only by their order.
	Original bool
	// Remember runs the next trial, unless a checkpoint has its result.
	Remember func(trial func() (Choice, error)) (Choice, error)
}

// Ridges for each pair. The first is preferred.
var (
	fixedRidges   = []float64{0, 1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2}
	learnedRidges = []float64{1e-8, 1e-5, 1e-3}
	// The linear loss closes only the features that the ridge lets it see.
	linearRidges = []float64{1e-11, 1e-8, 1e-5}
)

const (
	// widestNonlinear bounds the z of a dictionary with features.
	widestNonlinear = 72
	// With fewer pairs than this a network is held back by weight decay.
	fewPairs = 2000
	// Scores within nearBest of the best are as good, and a larger ridge must cut the error to ridgeGain.
	nearBest  = 1.05
	ridgeGain = 0.97
	// pairsPerValue is the number of pairs for each value of z that determine K well.
	pairsPerValue = 4
)

// Candidates returns the delays that the data can afford a linear model, or one
// with features. Each trajectory must keep most of its length beyond the horizon,
// or, of many short ones, half of its length. And z must be well determined.
func (l Ladder) Candidates(linear bool) []int {
	all, widest := networkDelays, widestNonlinear
	if linear {
		all, widest = linearDelays, widestLinear
	}
	if l.Delays != nil {
		return []int{*l.Delays}
	}
	if l.Held.Rows() == 0 {
		return []int{0}
	}
	rows := l.Kept.TypicalRows()
	return slices.DeleteFunc(slices.Clone(all), func(delays int) bool {
		roomy := 4*delays <= rows-min(l.Horizon, rows*3/4+9)
		if !l.Original {
			roomy = roomy || l.Kept.Trajectories() >= manyRuns && 2*delays < rows || delays <= plantLags && 4*delays <= rows
		}
		determined := l.Width(delays) <= widest && pairsPerValue*l.Width(delays) <= l.Kept.Pairs(delays)
		allowed := l.MaxDelays == nil || delays <= *l.MaxDelays
		affordable := roomy && determined && allowed && l.Held.After(delays+1).Pairs(delays) >= l.leastHeldOut()
		return delays > 0 && !affordable
	})
}

// leastHeldOut lets a few rows choose the delays of data that has no more to spare.
func (l Ladder) leastHeldOut() int {
	if l.Original {
		return LeastHeldOut
	}
	return min(LeastHeldOut, l.Held.Rows())
}

// climb tries ever more delays, until `patience` in a row bring nothing. It takes the
// fewest that come near the best, and none if the error without is below the floor.
func (l Ladder) climb(candidates []int, patience int, floor float64, try func(delays, warmup int) (Choice, error)) (Choice, error) {
	var tried []Choice
	best := 0
	for i, delays := range candidates {
		c, err := l.Remember(func() (Choice, error) { return try(delays, slices.Max(candidates)+1) })
		if err != nil {
			return c, err
		}
		tried = append(tried, c)
		if c.Score < tried[best].Score {
			best = i
		}
		if tried[0].Score <= floor || i-best >= patience && i >= 2*patience {
			break
		}
	}
	if tried[best].Score > clearGain*tried[0].Score {
		return tried[0], nil
	}
	const rounding = 1e-7
	return tried[slices.IndexFunc(tried, func(c Choice) bool { return c.Score <= nearBest*tried[best].Score+rounding })], nil
}

// A Scorer prepares a dictionary without weights with that many delays, and returns
// what scores it with a ridge, on forecasts that start after the warm-up. It returns nil for one not worth trying.
type Scorer func(delays, warmup int) (func(ridge float64) (float64, error), error)

// Fixed chooses for a dictionary without weights.
func (l Ladder) Fixed(linear bool, scorer Scorer) (Choice, error) {
	candidates, patience, floor := l.Candidates(linear), 2, wholeState
	if linear {
		patience, floor = len(linearDelays), exactEnough
	}
	if l.Held.Rows() == 0 || len(candidates) == 1 && l.RidgeGiven {
		return Choice{Delays: candidates[0], Ridge: fixedRidges[1]}, nil
	}
	return l.climb(candidates, patience, floor, func(delays, warmup int) (Choice, error) {
		best := Choice{Delays: delays, Score: Unscored}
		scoreWith, err := scorer(delays, warmup)
		if err != nil || scoreWith == nil {
			return best, err
		}
		for _, ridge := range fixedRidges {
			score, err := scoreWith(ridge)
			if err != nil {
				return best, err
			}
			if score < ridgeGain*best.Score {
				best.Ridge, best.Score = ridge, score
			}
			if l.RidgeGiven {
				break
			}
		}
		return best, nil
	})
}

// A Probe scores a choice by a short run of gradient steps.
type Probe func(stage string, c Choice, warmup int) (Choice, error)

func ridgesFor(linearLoss bool) []float64 {
	if linearLoss {
		return linearRidges
	}
	return learnedRidges
}

// First is the choice that Learned starts from.
func (l Ladder) First(linearLoss bool, components []int) Choice {
	first := Choice{Delays: l.Candidates(false)[0], Ridge: ridgesFor(linearLoss)[0], Components: components[0]}
	if l.Kept.Pairs(0) < fewPairs {
		first.Decay = 1
	}
	return first
}

// Warmup is the rows after which every model with features can start a forecast.
func (l Ladder) Warmup() int { return slices.Max(l.Candidates(false)) + 1 }

// Learned chooses for a network: the delays, what it reads among the given
// numbers of components, the weight decay, then the ridge.
func (l Ladder) Learned(linearLoss bool, components []int, probe Probe) (Choice, error) {
	candidates, ridges := l.Candidates(false), ridgesFor(linearLoss)
	first := l.First(linearLoss, components)
	if l.Held.Rows() == 0 || len(candidates) == 1 && l.RidgeGiven {
		first.Decay = 0 // nothing is tried that could show it to be harmful
		return first, nil
	}
	best, err := l.climb(candidates, 2, wholeState, func(delays, warmup int) (Choice, error) {
		c := first
		c.Delays = delays
		return probe(fmt.Sprintf("trying %d delays", delays), c, warmup)
	})
	// improve takes a change that cuts the error to that share.
	improve := func(stage string, share float64, change func(*Choice)) bool {
		if err != nil {
			return false
		}
		c := best
		change(&c)
		c, err = l.Remember(func() (Choice, error) { return probe(stage, c, l.Warmup()) })
		if err != nil || c.Score > share*best.Score {
			return false
		}
		best = c
		return true
	}
	for _, count := range components[1:] {
		improve("trying other components", ridgeGain, func(c *Choice) { c.Components = count })
	}
	if best.Decay > 0 { // so little validation can be believed only where it is emphatic
		improve("trying no weight decay", 0.5, func(c *Choice) { c.Decay = 0 })
	}
	for _, ridge := range ridges[1:] {
		if l.RidgeGiven || !improve(fmt.Sprintf("trying a ridge of %g a pair", ridge), ridgeGain, func(c *Choice) { c.Ridge = ridge }) {
			break
		}
	}
	return best, err
}
