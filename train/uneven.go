package train

import (
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// An unevenFitter fits data whose rows have times of their own. It has two kinds
// of candidate: vector fields, which take the states to be the whole state of the
// system, and a model with delays, which is fitted to the data resampled.
type unevenFitter struct {
	*fitter
	given   Settings       // before their defaults
	remarks []string       // notes that hold only if a field is kept
	linear  *koopman.Model // the linear field, once it is fitted
}

// A candidate is a model with its relative error on the held-out rows.
type candidate struct {
	model *koopman.Model
	err   float64
	// onlyNoise marks a field whose long forecasts leave no more than its short ones.
	onlyNoise bool
}

const (
	// A field that leaves under wholeState of the error of repeating the last value lacks no hidden state.
	wholeState = 0.02
	// clearLead is the share of the error that a more complicated candidate must get below.
	clearLead = 0.9
	// Delays average the noise of a start away, which gains up to √2 with no hidden state
	// at all. To beat a field that leaves only noise, they must get below this share.
	leadOverNoise = 0.65
	// trialSteps is about the number of steps in all forecasts of a validation.
	trialSteps = 10_000
)

func (f *fitter) fitUneven(ctx context.Context, whole *dataview.View, given Settings) (*koopman.Model, error) {
	u := &unevenFitter{fitter: f, given: given}
	u.divide(whole)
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
	if u.Delays == nil && *orDefault(u.MaxDelays, 1) > 0 && u.validates() && score.Relative > wholeState*score.Persistence.Relative {
		m, err := u.finishDelayed(ctx, &best)
		if m != nil || err != nil {
			return m, err
		}
	}
	return u.finishField(ctx, best.model)
}

// evidence returns the held-out rows with some history before them, or failing those the training rows.
func (u *unevenFitter) evidence(history int) *dataview.View {
	if !u.validates() {
		return u.kept
	}
	return u.held.After(history)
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
func (u *unevenFitter) finishDelayed(ctx context.Context, rival *candidate) (*koopman.Model, error) {
	first, err := u.fitResampled(ctx, u.kept, !u.validates())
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
	if !u.validates() {
		return u.recorded(first, first.Record().Validation), nil
	}
	first, validation, err := u.validate(ctx, first, history)
	if err != nil {
		return nil, err
	}
	u.given.Delays, u.given.Feedthrough = new(first.Delays()), first.Feedthrough()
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

func (u *unevenFitter) leads(ctx context.Context, delayed *koopman.Model, field *candidate, history int) (bool, error) {
	own, err := u.evaluate(ctx, delayed, history)
	if err != nil {
		return false, err
	}
	other, err := u.evaluate(ctx, field.model, history)
	if err != nil {
		return false, err
	}
	share := clearLead
	if field.onlyNoise {
		share = leadOverNoise
	}
	leads := own.Relative < share*other.Relative
	if leads {
		u.note(fmt.Sprintf("delays forecast better than a vector field on the states alone (relative error %.3g against %.3g), so the states seem to be only part of the system's", own.Relative, other.Relative))
	}
	return leads, nil
}

// fitResampled is Fit on an even copy of some rows. Only the final fit has a checkpoint.
// Its notes are given once its model is kept.
func (u *unevenFitter) fitResampled(ctx context.Context, data *dataview.View, final bool) (*koopman.Model, error) {
	moments, err := u.kept.Moments(ctx, u.alone())
	if err != nil {
		return nil, err
	}
	smoother, err := u.kept.ChooseSmoother(moments.Deviation)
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
	}
	s.Progress = func(p Progress) {
		if p.Notice == "" {
			p.Stage = "with delays: " + p.Stage
			u.report(p)
		}
	}
	m, err := Fit(ctx, even, s)
	if err != nil {
		return nil, err
	}
	return m.Interpolating(u.kept)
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
	for _, note := range r.Notes {
		if !slices.Contains(u.notes, note) {
			u.note(note)
		}
	}
	r.Validation, r.Notes = v, u.notes
	return m.WithRecord(r).On(u.Threads, nil)
}
