package train

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

type fitter struct {
	Settings
	// open says that the settings leave the model's form and training to the fit, and
	// firstStep that they name no horizon.
	open, firstStep bool
	pool            *cluster.Pool
	*reporter

	whole, kept, held *dataview.View
	fedBack           []string
	// spanned says that the Rank was found and not given.
	spanned bool
	chosen  tune.Choice // for a dictionary that gradient steps train
	probed  map[probing]tune.Choice
	notes   []string

	state  *state
	trials int // those of state.Choices that have been passed
	saved  time.Time
}

func newFitter(s Settings) *fitter {
	return &fitter{
		Settings: s.withDefaults(), open: s.leavesFormOpen(), firstStep: s.Horizon == 0, pool: cluster.NewPool(s.Threads, s.Cluster),
		reporter: &reporter{to: s.Progress}, state: &state{Rules: presentRules}, saved: time.Now(), probed: map[probing]tune.Choice{},
	}
}

// Fit learns a model of the data. If ctx ends first it writes the checkpoint,
// if there is one, and returns the context's error.
func Fit(ctx context.Context, data koopman.Data, s Settings) (*koopman.Model, error) {
	f := newFitter(s)
	if err := f.check(); err != nil {
		return nil, err
	}
	if f.Optimizer == GaussNewton && !f.open {
		return nil, errors.New("the gauss-newton optimiser sets its own loss, ridge and steps, and takes only a network's family, width and depth; leave out the other settings, or use soap")
	}
	if data == nil || len(data.Lengths()) == 0 {
		return nil, errors.New("there is no data: read some with package series")
	}
	defer f.watch()()
	f.begin("reading the data")
	whole, err := dataview.Load(ctx, data)
	if err := f.pool.Exchange(nil, err); err != nil {
		return nil, err
	}
	if whole.Uneven() {
		return f.fitUneven(ctx, whole, s)
	}
	if err := f.openCheckpoint(ctx, whole); err != nil {
		return nil, err
	}
	f.divide(whole)
	m, err := f.fit(ctx)
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		err = errors.Join(err, f.save())
	}
	return m, err
}

func (f *fitter) divide(whole *dataview.View) {
	delays := *orDefault(f.Delays, 0)
	f.whole = whole
	f.kept, f.held = whole.Split(*f.Validation)
	enough := f.held.After(delays+1).Pairs(delays) >= tune.LeastHeldOut && f.kept.Pairs(delays) >= max(2*tune.LeastHeldOut, f.kept.Pairs(0)/4)
	if *f.Validation > 0 && !enough {
		f.kept, f.held = whole.Split(0)
		if f.kept.Pairs(delays) > 0 {
			f.note("there are too few rows to hold any out, so the model has not been validated")
		}
	}
}

func (f *fitter) validates() bool { return f.held.Rows() > 0 }

func (f *fitter) note(text string) {
	f.notes = append(f.notes, text)
	f.report(Progress{Notice: text})
}

func (f *fitter) fit(ctx context.Context) (*koopman.Model, error) {
	if err := f.survey(ctx); err != nil {
		return nil, err
	}
	if f.searches() {
		m, again, err := f.search(ctx)
		if err == nil {
			m, again, err = f.acrossParameters(ctx, m, again)
		}
		if err == nil {
			return f.finish(ctx, m, nil, again)
		}
		if !errors.Is(err, tune.ErrTooFewRows) {
			return nil, err
		}
		f.Dictionary = koopman.Identity{}
		f.note("there are too few rows to train a network, so the model is DMD")
	}
	// A learned dictionary that was not named gives way to DMD with the same settings, if that does better.
	var rival, m *koopman.Model
	var err error
	_, linear := f.Dictionary.(koopman.Identity)
	if f.validates() && !linear && (f.state.original() || f.Dictionary == nil && f.Network.Family == "") {
		if rival, err = f.fitFixed(ctx, koopman.Identity{}); err != nil {
			return nil, err
		}
		if rival, err = f.tryFeedthrough(ctx, rival); err != nil {
			return nil, err
		}
	}
	switch {
	case f.open && f.Dictionary == nil && f.Network == (Network{}) && f.validates():
		m, err = f.fitWide(ctx)
	case learns(f.Dictionary):
		m, err = f.fitLearned(ctx)
	default:
		m, err = f.fitFixed(ctx, f.Dictionary)
	}
	if err != nil {
		return nil, err
	}
	f.notePrecision(m)
	if f.chosen.Decay == 0 {
		return f.finish(ctx, m, rival, nil)
	}
	return f.finish(ctx, m, rival, f.trainAgain)
}

// survey learns what holds of the data whatever the model: its feedback, its span and its limits.
func (f *fitter) survey(ctx context.Context) (err error) {
	f.begin("measuring the data")
	f.fedBack, err = f.whole.FedBack(ctx, f.Feedthrough)
	if err := f.pool.Exchange(nil, err); err != nil {
		return err
	}
	if len(f.fedBack) > 0 {
		f.note(dataview.FeedbackWarning(f.fedBack))
	}
	if f.state.original() {
		f.open = false
		return nil
	}
	if err := f.findSpan(ctx); err != nil {
		return err
	}
	return f.testLimits(ctx)
}

// states is the number of states that the model works with.
func (f *fitter) states() int {
	all := len(f.kept.StateNames())
	return max(f.Rank, min(all, cmp.Or(f.Rank*f.partsOfState(), all)))
}

// partsOfState is 2 for complex states, of which a rank counts the complex directions.
func (f *fitter) partsOfState() int {
	if f.kept.AllComplex() {
		return 2
	}
	return 1
}

// width is the length of z.
func (f *fitter) width(delays int) int {
	inputs := len(f.kept.InputNames())
	if f.Feedthrough {
		return (f.states() + inputs) * (delays + 1)
	}
	return f.states()*(delays+1) + inputs*delays
}

// config takes a nil dictionary to mean a network.
func (f *fitter) config(d koopman.Dictionary, delays int) koopman.Config {
	return koopman.Config{
		Dictionary: d, Delays: delays, Feedthrough: f.Feedthrough, Rank: f.Rank, Raw: f.Raw, Saturate: f.saturates(d),
		Seed: f.Seed, Threads: f.Threads, Cluster: f.Cluster,
	}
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
	held := f.held.After(warmup)
	horizon := max(1, min(f.Horizon, held.Longest()-warmup))
	return held, koopman.Trial{Mode: f.mode(), Horizon: horizon, Warmup: warmup, Stride: max(1, horizon/4), Limit: max(8, steps/horizon)}
}

func (f *fitter) relativeError(ctx context.Context, m *koopman.Model, warmup int) (float64, error) {
	score, err := f.score(ctx, m, warmup)
	if err != nil {
		return 0, err
	}
	return score.Relative, nil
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
