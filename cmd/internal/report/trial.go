package report

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// limit is the relative error up to which a forecast is trusted.
const limit = 0.25

// A trial is the scores of a model and its baselines on the same forecasts.
type trial struct {
	model *koopman.Model
	units
	windows windows
	// asked is the horizon that the user gave, or zero.
	asked int
	// history is the number of rows before a forecast.
	history int
	// own is the model's default forecast. linear is nil if the dictionary adds
	// no features, and dmd is nil if the model is DMD itself.
	own, linear, dmd, persistence *contender
	agreement                     koopman.Agreement // of own and linear
}

// A contender is one way to forecast. Persistence has no model.
type contender struct {
	name   string
	model  *koopman.Model
	mode   koopman.Mode
	score  *koopman.Score
	total  koopman.Misfit
	byStep []koopman.Misfit
}

// trusted is the number of steps before the first whose error is over the limit.
func (c *contender) trusted() int {
	if step := slices.IndexFunc(c.byStep, func(m koopman.Misfit) bool { return !(m.Relative <= limit) }); step >= 0 {
		return step
	}
	return len(c.byStep)
}

func present(all ...*contender) []*contender {
	return slices.DeleteFunc(all, func(c *contender) bool { return c == nil })
}

func newTrial(ctx context.Context, m *koopman.Model, data koopman.Data, asked int) (*trial, error) {
	if asked < 0 || asked > MaxHorizon {
		return nil, fmt.Errorf("the horizon is %d steps; give from 1 to %d", asked, MaxHorizon)
	}
	lengths, history, schema := data.Lengths(), m.Delays()+1, m.Schema()
	if schema.Uneven { // delays take a time, not a number of rows, and the page's steps are the data's
		rows, err := dataview.Measured(data).InSteps(schema.TimeStep).History(m.Delays())
		if err != nil {
			return nil, err
		}
		history, schema.TimeStep = rows, data.TimeStep()
	}
	longest := slices.Max(append([]int{0}, lengths...))
	if longest <= history {
		return nil, fmt.Errorf("too few rows: the longest trajectory has %d, and a forecast to compare takes %d; give more rows", longest, history+1)
	}
	t := &trial{model: m, units: units{schema}, asked: asked, history: history}
	if err := t.scoreOwn(ctx, data, min(cmp.Or(asked, usualHorizon(lengths, history, 100)), longest-history)); err != nil {
		return nil, err
	}
	if longer := usualHorizon(lengths, history, 1000); asked == 0 && t.own.trusted() == t.windows.horizon && longer > t.windows.horizon {
		if err := t.scoreOwn(ctx, data, longer); err != nil {
			return nil, err
		}
	}
	t.persistence = &contender{name: "last value", total: t.own.score.Persistence, byStep: t.own.score.PersistenceByStep}

	baseline, err := m.Baseline()
	if err != nil {
		return nil, err
	}
	if len(m.Functions()) > len(baseline.Functions()) || m.Parameters() > 0 {
		t.own.name = "model, relift"
		if t.linear, err = t.score(ctx, "model, linear", m, koopman.Linear); err != nil {
			return nil, err
		}
		t.agreement, err = m.Agreement(ctx, data, t.windows.horizon)
		if err != nil {
			return nil, err
		}
	}
	// A ridge alone leaves a linear model DMD.
	if step := m.KStep(); t.linear != nil || step != (koopman.KStep{Ridge: step.Ridge}) {
		t.dmd, err = t.score(ctx, "DMD", baseline, koopman.Linear)
	}
	return t, err
}

// scoreOwn lays as many forecasts as take about a second, and scores the model on them.
func (t *trial) scoreOwn(ctx context.Context, data koopman.Data, horizon int) (err error) {
	const operations = 4e9
	size := float64(len(t.model.Functions()))
	perStep := 2000 + 20*float64(t.model.Parameters()) + 10*size*size
	t.windows = newWindows(data, t.history, horizon, min(max(int(operations/perStep)/horizon, 20), 1000))
	t.own, err = t.score(ctx, "model", t.model, koopman.Relift)
	return err
}

func (t *trial) score(ctx context.Context, name string, m *koopman.Model, mode koopman.Mode) (*contender, error) {
	score, err := m.Evaluate(ctx, t.windows, koopman.Trial{Mode: mode, Warmup: t.history})
	if err != nil {
		return nil, err
	}
	return &contender{name, m, mode, score, score.Misfit, score.ByStep}, nil
}

// ranked returns the windows from the model's best forecast to its worst.
func (t *trial) ranked() []int {
	errs := t.own.score.EReconByForecast
	order := make([]int, len(errs))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return cmp.Compare(errs[a], errs[b]) })
	return order
}

// typical returns the window with the median error.
func (t *trial) typical() int { return t.ranked()[(len(t.windows.starts)-1)/2] }
