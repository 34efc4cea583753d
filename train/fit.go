package train

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/koopnode/koopnode/koopman"
)

// leastHeldOut is the fewest held-out pairs that are worth validating on.
const leastHeldOut = 8

type fitter struct {
	Settings
	kept, held portion
	longest    int    // rows in a training trajectory
	chosen     choice // for the learned dictionary
	notes      []string

	state  state
	trials int // those of state.Choices that have been passed
	saved  time.Time
}

// Fit learns a model of the data. If ctx ends first it writes the checkpoint,
// if there is one, and returns the context's error.
func Fit(ctx context.Context, data koopman.Data, s Settings) (*koopman.Model, error) {
	f := &fitter{Settings: s.withDefaults(), saved: time.Now()}
	if err := f.check(); err != nil {
		return nil, err
	}
	if data == nil || len(data.Lengths()) == 0 {
		return nil, errors.New("there is no data: read some with package series")
	}
	f.divide(data)
	if err := f.openCheckpoint(ctx, data); err != nil {
		return nil, err
	}
	m, err := f.fit(ctx)
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		err = errors.Join(err, f.save())
	}
	return m, err
}

func (f *fitter) divide(data koopman.Data) {
	delays := *orDefault(f.Delays, 0)
	f.kept, f.held = split(data, *f.Validation)
	if *f.Validation > 0 && (f.held.after(delays+1).pairs(delays) < leastHeldOut || f.kept.pairs(delays) < max(2*leastHeldOut, f.kept.pairs(0)/4)) {
		f.kept, f.held = split(data, 0)
		if f.kept.pairs(delays) > 0 {
			f.note("there are too few rows to hold any out, so the model has not been validated")
		}
	}
	f.longest = slices.Max(append(f.kept.Lengths(), 0))
}

func (f *fitter) validates() bool { return len(f.held.pieces) > 0 }

func (f *fitter) report(p Progress) {
	if f.Progress != nil {
		f.Progress(p)
	}
}

func (f *fitter) note(text string) {
	f.notes = append(f.notes, text)
	f.report(Progress{Notice: text})
}

// width is the length of z.
func (f *fitter) width(delays int) int {
	states, inputs := cmp.Or(f.Rank, len(f.kept.StateNames())), len(f.kept.InputNames())
	if f.Feedthrough {
		return (states + inputs) * (delays + 1)
	}
	return states*(delays+1) + inputs*delays
}

// problem takes a nil dictionary to mean the Network.
func (f *fitter) problem(ctx context.Context, d koopman.Dictionary, delays int) (*koopman.Problem, error) {
	config := koopman.Config{Dictionary: d, Delays: delays, Feedthrough: f.Feedthrough, Rank: f.Rank, Raw: f.Raw, Seed: f.Seed, Threads: f.Threads, Cluster: f.Cluster}
	_, rollout := f.Loss.(koopman.RolloutLoss)
	config.Saturate = rollout && learns(d) && !f.NoSaturation
	if d == nil {
		config.Dictionary = f.Network.dictionary(f.width(delays), f.mode() == koopman.Linear, f.Raw)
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

// mode is the forecast that the loss is for.
func (f *fitter) mode() koopman.Mode {
	if _, linear := f.Loss.(koopman.LinearLoss); linear {
		return koopman.Linear
	}
	return koopman.Relift
}

// score validates a model. Models scored with the same warm-up forecast the same rows.
func (f *fitter) score(ctx context.Context, m *koopman.Model, warmup int) (*koopman.Score, error) {
	held, trial := f.trial(warmup)
	return m.On(f.Threads, f.Cluster).Evaluate(ctx, held, trial)
}

func (f *fitter) trial(warmup int) (koopman.Data, koopman.Trial) {
	const steps = 20_000 // about, over all forecasts
	held := f.held.after(warmup)
	horizon := min(f.Horizon, slices.Max(held.Lengths())-warmup)
	return held, koopman.Trial{Mode: f.mode(), Horizon: horizon, Warmup: warmup, Stride: max(1, horizon/4), Limit: max(8, steps/horizon)}
}

// A batch must determine K well, or the features are trained for the wrong one.
const leastBatch, batchPerFunction = 3840, 100

// budget gives little data fewer iterations, since it is soon learned by heart.
func (f *fitter) budget() int { return cmp.Or(f.Iterations, min(max(f.kept.pairs(0), 500), 2000)) }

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

func (f *fitter) job(ctx context.Context, stage string, c choice, warmup, iterations int) (job, error) {
	p, err := f.problem(ctx, f.Dictionary, c.Delays)
	if err != nil {
		return job{}, err
	}
	j := job{stage: stage, problem: p, ridge: f.ridge(c.Ridge, p), iterations: iterations, rate: f.rate(p), decay: c.Decay}
	j.batch = *orDefault(f.Batch, max(leastBatch, batchPerFunction*(1+f.width(c.Delays)+cmp.Or(f.Network.Features, defaultFeatures))))
	if f.validates() {
		j.validate = func(ctx context.Context, m *koopman.Model) (float64, error) {
			score, err := f.score(ctx, m, warmup)
			if err != nil {
				return 0, err
			}
			return score.Relative, nil
		}
	}
	return j, nil
}

func (f *fitter) fit(ctx context.Context) (m *koopman.Model, err error) {
	var linear *koopman.Model
	if _, same := f.Dictionary.(koopman.Identity); f.validates() && !same {
		if linear, err = f.fitFixed(ctx, koopman.Identity{}); err != nil {
			return nil, err
		}
	}
	if learns(f.Dictionary) {
		m, err = f.fitLearned(ctx)
	} else {
		m, err = f.fitFixed(ctx, f.Dictionary)
	}
	if err != nil {
		return nil, err
	}
	f.notePrecision(m)
	return f.finish(ctx, m, cmp.Or(linear, m))
}

// model makes the final K-step, on all the training pairs.
func (f *fitter) model(ctx context.Context, p *koopman.Problem, weights []float64, ridge float64, r koopman.Record) (*koopman.Model, error) {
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
	p, err := f.problem(ctx, d, c.Delays)
	if err != nil {
		return nil, err
	}
	return f.model(ctx, p, nil, f.ridge(c.Ridge, p), koopman.Record{Dictionary: describe(d, false)})
}

func (f *fitter) fitLearned(ctx context.Context) (*koopman.Model, error) {
	c, err := f.chooseLearned(ctx)
	if err != nil {
		return nil, err
	}
	f.chosen = c
	return f.train(ctx, "training", f.budget(), &f.state.Descent)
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

func lossName(l koopman.Loss) string {
	switch l.(type) {
	case koopman.Paper:
		return "paper"
	case koopman.LinearLoss:
		return "linear"
	case koopman.RolloutLoss:
		return "rollout"
	}
	return "custom"
}
