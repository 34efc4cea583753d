package train

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// A retrainer trains a model again on all rows, for data so scarce that the held-out ones are missed.
type retrainer func(ctx context.Context, first *koopman.Model) (*koopman.Model, error)

const againStage = "training again on all rows"

// finish sets the model against its baselines, and gives the one that is kept
// its residuals, bands and record. The rival and the retrainer may be nil.
func (f *fitter) finish(ctx context.Context, m, rival *koopman.Model, again retrainer) (_ *koopman.Model, err error) {
	var validation koopman.Validation
	var second *koopman.Model
	if f.validates() {
		if m, validation, err = f.compare(ctx, m, rival); err != nil {
			return nil, err
		}
		if again != nil && m != rival {
			if second, err = f.retrain(ctx, m, validation, again); err != nil {
				return nil, err
			}
		}
	}
	if m, err = f.complete(ctx, m, second, &validation); err != nil {
		return nil, err
	}
	f.remark(m)
	r := m.Record()
	r.Validation, r.Notes, r.Feedback = validation, f.notes, f.fedBack
	return m.WithRecord(r).On(f.Threads, nil), nil
}

// complete derives the linear model, and takes the bands and the residuals. A second model, unless nil, was
// trained on all rows and is the one returned, with the bands of the first.
func (f *fitter) complete(ctx context.Context, m, second *koopman.Model, v *koopman.Validation) (_ *koopman.Model, err error) {
	const fewestBandSteps, mostBandSteps = 100, 1000
	evidence := f.kept
	if f.validates() {
		evidence = f.held.After(m.Delays() + 1)
	}
	if m, err = f.linearise(ctx, m, f.kept, evidence); err != nil {
		return nil, err
	}
	if f.validates() {
		f.begin("calibrating the bands")
		held, trial := f.trial(max(m.Delays(), v.DMDDelays) + 1)
		if err := f.compareForecasts(ctx, m, held, trial, v); err != nil {
			return nil, err
		}
		if m, err = m.Calibrate(ctx, evidence, max(fewestBandSteps, min(f.Horizon, mostBandSteps))); err != nil {
			return nil, err
		}
	}
	if second != nil {
		if second, err = f.lineariseLike(ctx, second, m, f.whole); err != nil && !errors.Is(err, koopman.ErrBlowUp) {
			return nil, err
		}
	}
	f.begin("taking the residuals")
	if second == nil {
		return m.Verify(ctx, evidence, f.validates())
	}
	f.note("data is scarce, so the model was trained again on all rows; the validation errors and the bands are those of the model before")
	if second, err = second.WithBandsOf(m); err != nil {
		return nil, err
	}
	return second.Verify(ctx, f.whole, false)
}

// remark notes what a user must know of the finished model.
func (f *fitter) remark(m *koopman.Model) {
	if rank, collapsed := m.Rank(); collapsed {
		f.note(fmt.Sprintf("the dictionary has collapsed to rank %d of %d; if forecasts are poor, use a smaller ridge or another loss", rank, len(m.Functions())))
	}
	for _, name := range m.Constants() {
		f.note(name + " is constant within each run, so it is kept fixed as a parameter")
	}
	low, high := m.Limits()
	for j, name := range m.Schema().States {
		for _, limit := range []float64{low[j], high[j]} {
			if !math.IsInf(limit, 0) {
				f.note(fmt.Sprintf("%s saturates at %g in the data, so re-lifted forecasts do not pass that value; turn saturation off if it can", name, limit))
			}
		}
	}
}

// nearTheMean is the relative error from which a forecast explains under a fifth of the variance.
const nearTheMean = 0.9

// compare returns the model or its rival, with its errors beside the baselines'.
func (f *fitter) compare(ctx context.Context, m, rival *koopman.Model) (_ *koopman.Model, v koopman.Validation, err error) {
	baseline := rival
	if baseline == nil && f.state.original() {
		baseline = m
	} else if !f.state.original() {
		if baseline, err = f.baseline(ctx); err != nil {
			return nil, v, err
		}
	}
	f.begin("validating")
	warmup := max(m.Delays(), baseline.Delays()) + 1
	if rival != nil {
		warmup = max(warmup, rival.Delays()+1)
	}
	own, err := f.score(ctx, m, warmup)
	if err != nil {
		return nil, v, err
	}
	base, err := f.score(ctx, baseline, warmup)
	if err != nil {
		return nil, v, err
	}
	loses := func(to *koopman.Score) string {
		return fmt.Sprintf("the %s model loses to linear DMD on the validation data (relative error %.3g against %.3g)", m.Record().Dictionary, own.Relative, to.Relative)
	}
	switch named := f.Dictionary != nil || f.Network.Family != ""; {
	case rival != nil && !named:
		theirs, err := f.score(ctx, rival, warmup)
		if err != nil {
			return nil, v, err
		}
		if theirs.Relative < own.Relative {
			f.note(loses(theirs) + ", so DMD is kept")
			m, own = rival, theirs
		}
	case m.Record().Dictionary == "dmd" && f.open && m.Delays() > baseline.Delays() && tune.ClearlyBelow(base.Relative, own.Relative):
		f.note(fmt.Sprintf("plain DMD with %d delays does better on the validation data (relative error %.3g against %.3g), though this model won on the rows "+
			"that it was chosen by; the system may have changed, so give fewer delays", baseline.Delays(), base.Relative, own.Relative))
	case m.Record().Dictionary == "dmd" || own.Relative <= base.Relative:
	case named:
		f.note(loses(base) + ", and is kept because it was asked for by name")
	default:
		f.note(loses(base) + ", though it won on the rows that it was chosen by; trust it no further than DMD")
	}
	if own.Persistence.Relative < own.Relative {
		f.note("repeating the last value beats the model on the validation data; do not trust it over this horizon")
	} else if own.Relative > nearTheMean {
		f.note("on the validation data the model forecasts hardly better than the mean; the data may be noise, the horizon too long, or a cause missing from the columns or further back than the delays")
	}
	if own.Diverged > 0 {
		f.note(fmt.Sprintf("%d of %d validation forecasts diverged", own.Diverged, own.Forecasts))
	}
	return m, koopman.Validation{
		Horizon: len(own.ByStep), Mode: f.mode(), Model: own.Misfit, DMD: base.Misfit, DMDDelays: baseline.Delays(), Persistence: own.Persistence,
	}, nil
}

// baseline is [koopman.Model.Baseline] with the delays that suit it. Of the
// settings it takes only those that say what a forecast is given and how far it goes.
func (f *fitter) baseline(ctx context.Context) (*koopman.Model, error) {
	plain := *f
	plain.Settings = Settings{
		Ridge: new(0.0), Feedthrough: f.Feedthrough, Delays: f.Delays, MaxDelays: f.MaxDelays, Horizon: f.Horizon, Validation: f.Validation,
		Threads: f.Threads, Cluster: f.Cluster,
	}
	if len(f.kept.StateNames()) > mostPlainStates || f.spanned {
		plain.Rank = f.Rank
	}
	// Its trials come after a descent, which the checkpoint must keep, so they are not remembered.
	plain.state, plain.trials = &state{Rules: presentRules}, 0
	m, err := plain.fitFixed(ctx, koopman.Identity{})
	if err != nil {
		return nil, err
	}
	return m.Baseline()
}

// mostPlainStates is the number of states beyond which the baseline too is projected, since it would cost more than the model.
const mostPlainStates = 500

// retrain returns a model trained on all rows, or nil if that does worse on the held-out ones, which it has now seen.
func (f *fitter) retrain(ctx context.Context, first *koopman.Model, v koopman.Validation, again retrainer) (*koopman.Model, error) {
	m, err := again(ctx, first)
	var relative float64
	if err == nil {
		relative, err = f.relativeError(ctx, m, max(m.Delays(), v.DMDDelays)+1)
	}
	if errors.Is(err, koopman.ErrBlowUp) || err == nil && relative > nearLeast*v.Model.Relative {
		f.note("training again on all rows did harm, so the model is the one without the held-out rows")
		return nil, nil
	}
	return m, err
}
