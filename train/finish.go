package train

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/koopman"
)

// finish sets the model against its baselines, and gives the one that is kept
// its residuals, bands and record.
func (f *fitter) finish(ctx context.Context, m, linear *koopman.Model) (_ *koopman.Model, err error) {
	var validation koopman.Validation
	evidence := f.kept
	if f.validates() {
		if m, validation, err = f.compare(ctx, m, linear); err != nil {
			return nil, err
		}
		evidence = f.held.after(m.Delays() + 1)
	}
	m, err = f.linearise(ctx, m, f.kept, evidence)
	if err != nil {
		return nil, err
	}
	if f.validates() {
		held, trial := f.trial(max(m.Delays(), linear.Delays()) + 1)
		if err := f.compareForecasts(ctx, m, held, trial, &validation); err != nil {
			return nil, err
		}
		if m, err = m.Calibrate(ctx, evidence, max(100, min(f.Horizon, 1000))); err != nil {
			return nil, err
		}
	}
	if f.chosen.Decay > 0 && m.Parameters() > 0 {
		m, err = f.retrain(ctx, m, evidence, validation)
	} else {
		m, err = m.Verify(ctx, evidence, f.validates())
	}
	if err != nil {
		return nil, err
	}
	if rank, collapsed := m.Rank(); collapsed {
		f.note(fmt.Sprintf("the dictionary has collapsed to rank %d of %d; if forecasts are poor, use a smaller ridge or another loss", rank, len(m.Functions())))
	}
	low, high := m.Limits()
	for j, name := range m.Schema().States {
		for _, limit := range []float64{low[j], high[j]} {
			if !math.IsInf(limit, 0) {
				f.note(fmt.Sprintf("%s saturates at %g in the data, so re-lifted forecasts do not pass that value; turn saturation off if it can", name, limit))
			}
		}
	}
	r := m.Record()
	r.Validation, r.Notes = validation, f.notes
	return m.WithRecord(r).On(f.Threads, nil), nil
}

func (f *fitter) compare(ctx context.Context, m, linear *koopman.Model) (*koopman.Model, koopman.Validation, error) {
	warmup := max(m.Delays(), linear.Delays()) + 1
	own, err := f.score(ctx, m, warmup)
	if err != nil {
		return nil, koopman.Validation{}, err
	}
	base, err := f.score(ctx, linear, warmup)
	if err != nil {
		return nil, koopman.Validation{}, err
	}
	if base.Relative < own.Relative {
		text := fmt.Sprintf("the %s model loses to linear DMD on the validation data (relative error %.3g against %.3g)", m.Record().Dictionary, own.Relative, base.Relative)
		if f.Dictionary == nil && f.Network.Family == "" {
			m, own = linear, base
			f.note(text + ", so DMD is kept")
		} else {
			f.note(text + ", and is kept because it was asked for by name")
		}
	}
	if own.Persistence.Relative < own.Relative {
		f.note("repeating the last value beats the model on the validation data; do not trust it over this horizon")
	}
	if own.Diverged > 0 {
		f.note(fmt.Sprintf("%d of %d validation forecasts diverged", own.Diverged, own.Forecasts))
	}
	return m, koopman.Validation{
		Horizon: len(own.ByStep), Mode: f.mode(), Model: own.Misfit, DMD: base.Misfit, DMDDelays: linear.Delays(), Persistence: own.Persistence,
	}, nil
}

// retrain is for data so scarce that the held-out rows are missed. It trains
// again on all rows, for as long as validation found useful. The first model's
// validation errors and bands stand for the second, which has no held-out pairs.
func (f *fitter) retrain(ctx context.Context, first *koopman.Model, held portion, v koopman.Validation) (*koopman.Model, error) {
	iterations, heldBefore := max(first.Record().Best, f.budget()/4, 1), f.held
	f.kept, f.held = split(f.kept.Data, 0)
	m, err := f.train(ctx, "training again on all rows", iterations, &f.state.Again)
	f.held = heldBefore
	if err == nil {
		m, err = f.lineariseLike(ctx, m, first, f.kept)
	}
	var score *koopman.Score
	if err == nil {
		score, err = f.score(ctx, m, max(m.Delays(), v.DMDDelays)+1)
	}
	if errors.Is(err, koopman.ErrBlowUp) || err == nil && score.Relative > asGood*v.Model.Relative {
		return first.Verify(ctx, held, true)
	}
	if err == nil {
		m, err = m.WithBandsOf(first)
	}
	if err != nil {
		return nil, err
	}
	f.note("data is scarce, so the model was trained again on all rows; the validation errors and the bands are those of the model before")
	return m.Verify(ctx, f.kept, false)
}
