package tune

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

const (
	// Lags under shortLag need no search: every memory that is tried soon covers them.
	shortLag = 10
	// A dead time is looked for up to mostDeadTime rows, while the model's z stays under widestDeadTime values.
	mostDeadTime   = 500
	widestDeadTime = 1100
	// An input that repeats itself echoes again in each period, so the first echo this near the loudest is taken.
	nearLoudest = 0.5
	// deadMargin rows on either side of the echoes are read too.
	deadMargin = 4
)

// findDeadTime returns a memory that reads the inputs only around the lags at which they
// show in the states, or the zero Memory if they all show soon or not at all.
func (s *search) findDeadTime() (shooting.Memory, error) {
	r := s.Record
	if r.Inputs == 0 || s.Delays != nil {
		return shooting.Memory{}, nil
	}
	most := min(mostDeadTime, widestDeadTime/(r.States+r.Inputs))
	for most > 0 && !s.leavesRows(most) {
		most--
	}
	if most < shortLag {
		return shooting.Memory{}, nil
	}
	plant := shooting.Memory{StateLags: plantLags, Feedthrough: s.Feedthrough, Resolution: linearResolution}
	basis, err := shooting.NewBasis(r, s.Spans, plant)
	if err != nil {
		return shooting.Memory{}, err
	}
	var lags []int
	for _, shares := range basis.Echoes(s.Spans, 0, most) {
		if loudest := slices.Max(shares); loudest > 0 {
			lags = append(lags, slices.IndexFunc(shares, func(v float64) bool { return v >= nearLoudest*loudest }))
		}
	}
	if lags == nil || slices.Max(lags) < shortLag {
		return shooting.Memory{}, nil
	}
	if s.MaxDelays != nil {
		most = min(most, *s.MaxDelays)
	}
	if slices.Max(lags) > most {
		s.say("an input seems to act only after %d rows, which is more delays than are allowed", slices.Max(lags))
		return shooting.Memory{}, nil
	}
	plant.Dead, plant.InputLags = max(0, slices.Min(lags)-deadMargin), min(most, slices.Max(lags)+deadMargin)
	return plant, nil
}

const (
	// A model without inputs that takes this share of the delays that were tried may want more, up to longMemory.
	wantsMore  = 0.6
	longMemory = 400
)

// lookFurtherBack returns a linear model with a far longer memory, as a slow season
// in noisy data needs, if that clearly beats the best so far. The folds then make room for it.
func (s *search) lookFurtherBack(ctx context.Context, best *run) (*run, error) {
	if s.Record.Inputs > 0 || float64(best.StateLags) < wantsMore*float64(s.longest) || best.best[0].oneStep < noisy {
		return best, nil
	}
	most := s.affordableDelays(longMemory, MostLinearWeights)
	if most < 3*s.longest/2 { // too little more to be worth new folds
		return best, nil
	}
	before := s.history - 1
	if err := s.divide(most); err != nil {
		return nil, err
	}
	runs := []*run{s.linearRun(best.Memory)}
	for _, delays := range []int{most / 2, most} {
		if delays > s.longest {
			runs = append(runs, s.linearRun(s.memory(delays, linearResolution)))
		}
	}
	// So many weights are left at least squares, and their rival is refined as before.
	if err := s.train(ctx, linearStage, runs, 1, s.budget); err != nil {
		return nil, err
	}
	if err := s.train(ctx, linearStage, runs[:1], best.lessons, s.budget); err != nil {
		return nil, err
	}
	if far := simplest(runs); clearlyLeads(far, runs[0]) {
		s.runs = []*run{far}
		return far, nil
	}
	s.runs = []*run{best}
	return best, s.divide(before)
}

// feedsThroughNonlinearly reports that the next row's inputs show in what a linear model that reads them gets wrong.
func (s *search) feedsThroughNonlinearly(linear *run) (bool, error) {
	basis, err := s.basis(linear.Memory, 0)
	if err != nil {
		return false, err
	}
	const clearShare = 1 - clearGain*clearGain // of the variance
	return slices.ContainsFunc(basis.Echoes(s.folds[0].train, -1, -1), func(shares []float64) bool { return shares[0] > clearShare }), nil
}
