package train

import (
	"context"
	"fmt"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// An unevenFitter fits data whose rows have times of their own. It has two kinds
// of candidate: vector fields, which take the states to be the whole state of the
// system, and a model with delays, which is fitted to the data resampled.
type unevenFitter struct {
	*fitter
	given                Settings // before their defaults
	whole, training, out *dataview.View
	linear               *koopman.Model // the linear field, once it is fitted
}

// A candidate is a model with its relative error on the held-out rows.
type candidate struct {
	model *koopman.Model
	err   float64
}

const (
	// leastHeldIntervals is the fewest held-out intervals that are worth validating on.
	leastHeldIntervals = 8
	// A field that leaves under wholeState of the error of repeating the last value lacks no hidden state.
	wholeState = 0.02
	// clearLead is the share of the error that a more complicated candidate must get below.
	clearLead = 0.9
	// trialSteps is about the number of steps in all forecasts of a validation.
	trialSteps = 10_000
)

func fitUneven(ctx context.Context, data koopman.Data, s Settings) (*koopman.Model, error) {
	u := &unevenFitter{fitter: &fitter{Settings: s.withDefaults()}, given: s}
	if err := u.load(ctx, data); err != nil {
		return nil, err
	}
	if *orDefault(u.Delays, 0) > 0 || u.Feedthrough {
		return u.finishDelayed(ctx, nil)
	}
	best, err := u.chooseField(ctx)
	if err != nil {
		return nil, err
	}
	score, err := u.evaluate(ctx, best.model, 1)
	if err != nil {
		return nil, err
	}
	if u.Delays == nil && u.out != nil && score.Relative > wholeState*score.Persistence.Relative {
		m, err := u.finishDelayed(ctx, best.model)
		if m != nil || err != nil {
			return m, err
		}
	}
	return u.finishField(ctx, best.model)
}

func (u *unevenFitter) load(ctx context.Context, data koopman.Data) (err error) {
	u.whole, err = dataview.Load(ctx, data)
	if err != nil {
		return err
	}
	u.training, u.out = u.whole.Split(*u.Validation)
	if u.out.After(1).Pairs(0) >= leastHeldIntervals && u.training.Pairs(0) >= 2*leastHeldIntervals {
		return nil
	}
	u.training, u.out = u.whole, nil
	if *u.Validation > 0 && u.whole.Pairs(0) > 0 {
		u.note("there are too few rows to hold any out, so the model has not been validated")
	}
	return nil
}

// evidence returns the held-out rows with some history before them, or failing those the training rows.
func (u *unevenFitter) evidence(history int) *dataview.View {
	if u.out == nil {
		return u.training
	}
	return u.out.After(history)
}

func (u *unevenFitter) layout(history int) koopman.Trial {
	horizon := max(1, min(u.Horizon, u.evidence(history).Longest()-history))
	return koopman.Trial{Horizon: horizon, Warmup: history, Stride: max(1, horizon/4), Limit: max(8, trialSteps/horizon)}
}

// evaluate scores a model at the rows' own times. Models with the same history forecast the same rows.
func (u *unevenFitter) evaluate(ctx context.Context, m *koopman.Model, history int) (*koopman.Score, error) {
	return m.On(u.Threads, nil).Evaluate(ctx, u.evidence(history), u.layout(history))
}

// history returns the rows from which a model with delays can start. Held-out ends
// take them from the training rows, whose rate may differ from their own.
func (u *unevenFitter) history(m *koopman.Model) (int, error) {
	own, err := u.whole.History(m.Delays())
	if err != nil {
		return 0, err
	}
	return max(m.Delays()+1, min(own, u.evidence(own).Longest()-1)), nil
}

// finishDelayed returns the model with delays, or nil if it does not beat a rival.
func (u *unevenFitter) finishDelayed(ctx context.Context, rival *koopman.Model) (*koopman.Model, error) {
	first, err := u.fitResampled(ctx, u.training, u.out == nil)
	if err != nil && rival != nil && ctx.Err() == nil {
		u.note(fmt.Sprintf("no model with delays could be fitted to the resampled data (%v)", err))
		return nil, nil
	}
	if err != nil || rival != nil && first.Delays() == 0 && !first.Feedthrough() {
		return nil, err
	}
	history, err := u.history(first)
	if err != nil {
		return nil, err
	}
	if rival != nil {
		leads, err := u.leads(ctx, first, rival, history)
		if err != nil || !leads {
			return nil, err
		}
	}
	u.note(fmt.Sprintf("the samples are uneven and the model has delays, so it was fitted to the data interpolated at steps of %.6g; its delays and its forecasts between steps are interpolated too", u.whole.TimeStep()))
	if u.out == nil {
		return u.recorded(first, first.Record().Validation), nil
	}
	first, validation, err := u.validate(ctx, first, history)
	if err != nil {
		return nil, err
	}
	m, err := u.fitResampled(ctx, u.whole, true)
	if err == nil {
		m, err = m.WithBandsOf(first)
	}
	if err != nil {
		return nil, err
	}
	u.note("the validation errors and the bands are at the rows' own times, for the same fit without the held-out rows")
	return u.recorded(m, validation), nil
}

func (u *unevenFitter) leads(ctx context.Context, delayed, field *koopman.Model, history int) (bool, error) {
	own, err := u.evaluate(ctx, delayed, history)
	if err != nil {
		return false, err
	}
	other, err := u.evaluate(ctx, field, history)
	if err != nil {
		return false, err
	}
	leads := own.Relative < clearLead*other.Relative
	if leads {
		u.note(fmt.Sprintf("delays forecast better than a vector field on the states alone (relative error %.3g against %.3g), so the states seem to be only part of the system's", own.Relative, other.Relative))
	}
	return leads, nil
}

// fitResampled is Fit on an even copy of some rows. Only the final fit gives notices and has a checkpoint.
func (u *unevenFitter) fitResampled(ctx context.Context, data *dataview.View, final bool) (*koopman.Model, error) {
	moments, err := u.training.Moments(ctx, u.pool())
	if err != nil {
		return nil, err
	}
	smoother, err := u.training.ChooseSmoother(moments.Deviation)
	if err != nil {
		return nil, err
	}
	even, err := data.Resampled(smoother)
	if err != nil {
		return nil, err
	}
	s := u.given
	if !final {
		s.Checkpoint, s.Resume = "", false
		s.Progress = func(p Progress) {
			if p.Notice == "" {
				p.Stage = "with delays: " + p.Stage
				u.report(p)
			}
		}
	}
	m, err := Fit(ctx, even, s)
	if err != nil {
		return nil, err
	}
	return m.Interpolating(u.training)
}

// validate returns the model with bands, and its errors beside those of its baselines.
func (u *unevenFitter) validate(ctx context.Context, m *koopman.Model, history int) (_ *koopman.Model, v koopman.Validation, err error) {
	baseline := u.linear
	if m.Delays() > 0 || u.linear == nil {
		baseline, err = m.Baseline()
	}
	if err != nil {
		return nil, v, err
	}
	base, err := u.evaluate(ctx, baseline, history)
	if err != nil {
		return nil, v, err
	}
	v = koopman.Validation{Horizon: len(base.ByStep), Mode: koopman.Relift, DMD: base.Misfit, DMDDelays: baseline.Delays(), Persistence: base.Persistence}
	if err := u.compareForecasts(ctx, m, u.evidence(history), u.layout(history), &v); err != nil {
		return nil, v, err
	}
	if v.Persistence.Relative < v.Model.Relative {
		u.note("repeating the last value beats the model on the validation data; do not trust it over this horizon")
	}
	m, err = m.Calibrate(ctx, u.evidence(history), max(100, min(u.Horizon, 1000)))
	return m, v, err
}

func (u *unevenFitter) recorded(m *koopman.Model, v koopman.Validation) *koopman.Model {
	r := m.Record()
	r.Validation, r.Notes = v, append(u.notes, r.Notes...)
	return m.WithRecord(r).On(u.Threads, nil)
}
