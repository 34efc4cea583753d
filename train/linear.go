package train

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/lookahead"
	"github.com/koopnode/koopnode/koopman"
)

// looksAhead reports whether a linear model is derived from m's flow. Unless it
// is asked for, that is done for a default model and for a network trained on rollouts,
// whose own K describes it poorly, and whose K-step was not chosen for its spectrum.
func (f *fitter) looksAhead(m *koopman.Model) bool {
	if f.LookAhead != nil {
		return *f.LookAhead > 0
	}
	_, rollout := f.Loss.(koopman.RolloutLoss)
	plainStep := f.Truncate == 0 && (f.Estimator == "" || f.Estimator == koopman.LeastSquares)
	return f.LinearFunctions > 0 || rollout && plainStep && m.Parameters() > 0 || f.open && m.Record().Dictionary != "dmd"
}

// linearise gives a trained model its look-ahead dictionary, chosen on the evidence.
func (f *fitter) linearise(ctx context.Context, m *koopman.Model, training, evidence koopman.Data) (*koopman.Model, error) {
	if !f.looksAhead(m) {
		return m, nil
	}
	f.begin("deriving the linear model")
	q := koopman.LookAhead{Steps: *orDefault(f.LookAhead, 0), Functions: f.LinearFunctions, Horizon: f.Horizon}
	ahead, err := m.WithLookAhead(ctx, training, evidence, q)
	if errors.Is(err, lookahead.ErrSize) { // that shows only once the delays are chosen, and the training must not be lost
		f.note(fmt.Sprintf("warning: %v; a size was chosen instead", err))
		q.Functions = 0
		ahead, err = m.WithLookAhead(ctx, training, evidence, q)
	}
	if err == nil && ahead.LookAheadSteps() == 0 {
		f.note("no look-ahead dictionary forecasts better than the trained one, so the linear model and the spectrum are those of the trained K")
	}
	return ahead, err
}

// lineariseLike gives a model that was trained again a look-ahead dictionary of the first one's size.
func (f *fitter) lineariseLike(ctx context.Context, m, first *koopman.Model, data koopman.Data) (*koopman.Model, error) {
	if first.LookAheadSteps() == 0 {
		return m, nil
	}
	q := koopman.LookAhead{Steps: first.LookAheadSteps(), Functions: len(first.Functions()), Horizon: f.Horizon}
	m, err := m.WithLookAhead(ctx, data, data, q)
	if err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w: %w", koopman.ErrBlowUp, err) // so that the first model is kept
	}
	return m, err
}

// compareForecasts adds to a validation the errors of both forecasts in a trial, and how long they agree.
func (f *fitter) compareForecasts(ctx context.Context, m *koopman.Model, held koopman.Data, t koopman.Trial, v *koopman.Validation) (err error) {
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		t.Mode = mode
		score, err := m.Evaluate(ctx, held, t)
		if err != nil {
			return err
		}
		if mode == koopman.Relift {
			v.Relift = score.Misfit
		} else {
			v.Linear = score.Misfit
		}
		if mode == v.Mode {
			v.Model = score.Misfit
		}
	}
	v.Agreement, err = m.Agreement(ctx, held, f.Horizon)
	return err
}
