package train

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// This file fits a model whose form or training was given, or which is too large for the search.

// ladder chooses on the held-out rows, or on the last few if there are too few to hold out.
func (f *fitter) ladder() tune.Ladder {
	return tune.Ladder{
		Kept: f.kept, Held: f.held, Horizon: f.Horizon, Delays: f.Delays, MaxDelays: f.MaxDelays, RidgeGiven: f.Ridge != nil,
		Width: f.width, Original: f.state.original(), Remember: f.remember,
	}
}

// remember returns the result of the next trial in a fit's fixed sequence of
// them, from the checkpoint if that has it.
func (f *fitter) remember(trial func() (tune.Choice, error)) (tune.Choice, error) {
	if f.trials == len(f.state.Choices) {
		c, err := trial()
		if errors.Is(err, koopman.ErrBlowUp) {
			c.Score = tune.Unscored
		} else if err != nil {
			return c, err
		}
		f.state.Choices, f.state.Descent = append(f.state.Choices, c), nil
		f.saveIfDue()
	}
	f.trials++
	return f.state.Choices[f.trials-1], nil
}

// problem takes a nil dictionary to mean the Network.
func (f *fitter) problem(ctx context.Context, d koopman.Dictionary, c tune.Choice) (*koopman.Problem, error) {
	config := f.config(d, c.Delays)
	if d == nil {
		network := f.Network
		network.Components = cmp.Or(network.Components, c.Components)
		config.Dictionary = network.dictionary(cmp.Or(c.Components, f.width(c.Delays)), f.mode() == koopman.Linear, f.Raw)
	}
	p, err := koopman.NewProblem(ctx, f.kept, config)
	if err == nil && p.Warning() != "" && !slices.Contains(f.notes, p.Warning()) {
		f.note(p.Warning())
	}
	return p, err
}

// ridge returns the ridge that was asked for, or else one for each pair times the pairs.
func (f *fitter) ridge(perPair float64, p *koopman.Problem) float64 {
	return *orDefault(f.Ridge, perPair*float64(p.Pairs()))
}

// model makes the final K-step, on all the training pairs.
func (f *fitter) model(ctx context.Context, p *koopman.Problem, weights []float64, ridge float64, r koopman.Record) (*koopman.Model, error) {
	f.begin("fitting K")
	m, err := p.Model(ctx, weights, koopman.Objective{Ridge: ridge})
	if err == nil && f.kStep(ridge) != m.KStep() {
		m, err = m.Refit(f.kStep(ridge))
	}
	if err != nil {
		return nil, err
	}
	return m.WithRecord(r).On(f.Threads, f.Cluster), nil
}

func (f *fitter) fitFixed(ctx context.Context, d koopman.Dictionary) (*koopman.Model, error) {
	c, err := f.chooseFixed(ctx, d)
	if err != nil {
		return nil, err
	}
	return f.fitChosen(ctx, d, c)
}

func (f *fitter) fitChosen(ctx context.Context, d koopman.Dictionary, c tune.Choice) (*koopman.Model, error) {
	p, err := f.problem(ctx, d, c)
	if err != nil {
		return nil, err
	}
	return f.model(ctx, p, nil, f.ridge(c.Ridge, p), koopman.Record{Dictionary: describe(d, false)})
}

// fitBestOf tries ever larger fixed dictionaries while they gain, and returns nil if there are none.
func (f *fitter) fitBestOf(ctx context.Context, ladder []koopman.Dictionary) (*koopman.Model, error) {
	var dictionary koopman.Dictionary
	var best tune.Choice
	for _, d := range ladder {
		c, err := f.chooseFixed(ctx, d)
		if err != nil {
			return nil, err
		}
		if dictionary != nil && !c.Beats(best) {
			break
		}
		dictionary, best = d, c
	}
	if dictionary == nil {
		return nil, nil
	}
	return f.fitChosen(ctx, dictionary, best)
}

// chooseFixed chooses for a dictionary without weights.
func (f *fitter) chooseFixed(ctx context.Context, d koopman.Dictionary) (tune.Choice, error) {
	if !f.validates() && *f.Validation > 0 && !f.state.original() {
		// Too few rows to spare for good can still be spared for the choice.
		kept, held := f.kept, f.held
		defer func() { f.kept, f.held = kept, held }()
		if most, rest := f.whole.Split(*f.Validation); most.Pairs(0) >= tune.LeastHeldOut && f.Delays == nil && rest.After(1).Pairs(0) > 1 {
			f.kept, f.held = most, rest
		}
	}
	_, linear := d.(koopman.Identity)
	f.begin("choosing the delays and the ridge of " + describe(d, false))
	return f.ladder().Fixed(linear, func(delays, warmup int) (func(float64) (float64, error), error) {
		if f.tooLarge(d, delays) {
			return nil, nil
		}
		p, err := f.problem(ctx, d, tune.Choice{Delays: delays})
		if err != nil {
			return nil, err
		}
		base, err := p.Model(ctx, nil, koopman.Objective{Batch: interimPairs})
		return func(ridge float64) (float64, error) {
			m, err := base.Refit(f.kStep(f.ridge(ridge, p) * min(1, interimPairs/float64(p.Pairs()))))
			if err != nil {
				return 0, err
			}
			return f.relativeError(ctx, m, warmup)
		}, err
	})
}

// mostTerms bounds a polynomial whose size was not asked for, since its eigenvalues take the cube in time.
const mostTerms = 500

// tooLarge reports a polynomial that is not worth trying with delays that were not asked for.
func (f *fitter) tooLarge(d koopman.Dictionary, delays int) bool {
	const defaultDegree = 3
	switch d := d.(type) {
	case koopman.Concat:
		return slices.ContainsFunc(d, func(part koopman.Dictionary) bool { return f.tooLarge(part, delays) })
	case koopman.Bilinear:
		return f.tooLarge(d.Dictionary, delays)
	case koopman.Polynomial:
		terms := 1
		for k := 1; terms <= mostTerms && k <= cmp.Or(d.Degree, defaultDegree); k++ {
			terms = terms * (f.width(delays) + k) / k
		}
		return terms > mostTerms && delays > 0 && f.Delays == nil
	}
	return false
}

func (f *fitter) fitLearned(ctx context.Context) (*koopman.Model, error) {
	c, err := f.chooseLearned(ctx)
	if err != nil {
		return nil, err
	}
	f.chosen = c
	return f.train(ctx, "training", f.budget(), &f.state.Descent)
}

// components lists how many principal components a network may read. Zero is all values.
func (f *fitter) components() []int {
	if f.isWide() {
		return wideComponents
	}
	return []int{0}
}

// chooseLearned chooses by short runs.
func (f *fitter) chooseLearned(ctx context.Context) (tune.Choice, error) {
	return f.ladder().Learned(f.mode() == koopman.Linear, f.components(), func(stage string, c tune.Choice, warmup int) (tune.Choice, error) {
		return f.probe(ctx, stage, c, warmup)
	})
}

// A probing is all that the score of a short run depends on within one fit.
type probing struct {
	choice tune.Choice
	warmup int
}

// probe scores a choice by a short run, unless that has been made already.
func (f *fitter) probe(ctx context.Context, stage string, c tune.Choice, warmup int) (tune.Choice, error) {
	const mostProbeIterations = 250
	if f.tooLarge(f.Dictionary, c.Delays) {
		return c, koopman.ErrBlowUp
	}
	asked := probing{c, warmup}
	if scored, ok := f.probed[asked]; ok {
		return scored, nil
	}
	j, err := f.job(ctx, stage, c, warmup, max(1, min(f.budget()/4, mostProbeIterations)))
	if err != nil {
		return c, err
	}
	d, err := f.descend(ctx, j, &f.state.Descent)
	if err == nil {
		c.Score = d.BestScore
		f.probed[asked] = c
	}
	return c, err
}

// A batch must determine K well, or the features are trained for the wrong one.
const leastBatch, batchPerFunction = 3840, 100

// budget gives little data fewer iterations, since it is soon learned by heart.
func (f *fitter) budget() int {
	fewest, most := 500, 2000
	if f.isWide() { // each step costs much, and the linear part has done most of the work
		fewest, most = 200, 400
	}
	return cmp.Or(f.Iterations, int(f.Effort.iterations()*float64(min(max(f.kept.Pairs(0), fewest), most))))
}

// rate allows for the length of a SOAP step, which grows with the root of a matrix's width.
func (f *fitter) rate(p *koopman.Problem) float64 {
	if f.Optimizer == Adam {
		return cmp.Or(f.Rate, 0.003)
	}
	widest := 24
	for _, shape := range p.Shapes() {
		widest = max(widest, slices.Max(append(shape[min(1, len(shape)):], 1)))
	}
	return cmp.Or(f.Rate, 0.05/math.Sqrt(float64(widest)))
}

func (f *fitter) job(ctx context.Context, stage string, c tune.Choice, warmup, iterations int) (job, error) {
	f.begin(stage)
	p, err := f.problem(ctx, f.Dictionary, c)
	if err != nil {
		return job{}, err
	}
	j := job{stage: stage, problem: p, ridge: f.ridge(c.Ridge, p), iterations: iterations, rate: f.rate(p), decay: c.Decay}
	j.batch = *orDefault(f.Batch, max(leastBatch, batchPerFunction*(1+f.width(c.Delays)+cmp.Or(f.Network.Features, defaultFeatures))))
	if f.validates() {
		j.validate = func(ctx context.Context, m *koopman.Model) (float64, error) { return f.relativeError(ctx, m, warmup) }
	}
	return j, nil
}

func (f *fitter) train(ctx context.Context, stage string, iterations int, saved **descent) (*koopman.Model, error) {
	j, err := f.job(ctx, stage, f.chosen, f.chosen.Delays+1, iterations)
	if err != nil {
		return nil, err
	}
	d, err := f.descend(ctx, j, saved)
	if err != nil {
		return nil, err
	}
	f.notes = append(f.notes, d.Notes...)
	r := koopman.Record{Dictionary: string(cmp.Or(f.Network.Family, NODE)), Loss: lossName(f.Loss), Iterations: d.Iteration, Best: d.Best, Curve: d.Curve}
	if f.Dictionary != nil {
		r.Dictionary = describe(f.Dictionary, false)
	}
	return f.model(ctx, j.problem, d.best, j.ridge, r)
}

// trainAgain trains on all rows, for as long as validation found useful.
func (f *fitter) trainAgain(ctx context.Context, first *koopman.Model) (*koopman.Model, error) {
	iterations, kept, held := max(first.Record().Best, f.budget()/4, 1), f.kept, f.held
	defer func() { f.kept, f.held = kept, held }()
	f.kept, f.held = f.whole.Split(0)
	return f.train(ctx, againStage, iterations, &f.state.Again)
}
