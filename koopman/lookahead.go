package koopman

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/lookahead"
)

// A LookAhead asks for a linear model that is derived from the re-lifted
// forecast F. Its features are the leading combinations of the next Steps states
// that F forecasts, with any inputs at their mean, and its K is fitted to F's own
// rollouts. Within those steps a [Linear] forecast largely unpacks what Ψ
// computed. The gain is the spectrum, the modes, and what lies beyond.
type LookAhead struct {
	// Steps is L, and Functions the length of Ψ. Either is chosen if it is zero.
	Steps, Functions int
	// Horizon is the length of the forecasts that matter most. Zero means 10.
	Horizon int
}

// MaxLookAhead is the most Steps of a LookAhead.
const MaxLookAhead = lookahead.MaxSteps

const defaultHorizon = 10

// WithLookAhead returns the model with a look-ahead dictionary behind everything
// but its [Relift] forecasts: K, Lift, the Spectrum and all that follows from
// them. The rollouts start from the training data, and sizes are chosen by
// forecasts from the held-out data. If neither size is given and no such
// dictionary beats the trained one, the result has that one, and a LookAheadSteps of zero.
// As with [Model.Refit], the bands and the validation errors are dropped.
func (m *Model) WithLookAhead(ctx context.Context, training, heldOut Data, q LookAhead) (*Model, error) {
	if q.Horizon < 0 || q.Functions < 0 {
		return nil, fmt.Errorf("a horizon of %d and %d functions: neither may be negative", q.Horizon, q.Functions)
	}
	starts, err := m.pairs(ctx, training)
	if err != nil {
		return nil, err
	}
	trials, err := m.pairs(ctx, heldOut)
	if err != nil {
		return nil, err
	}
	c := *m
	c.recipe = nil
	trained, err := c.withFlow(m.flow())
	if err != nil {
		return nil, err
	}
	q.Horizon = min(cmp.Or(q.Horizon, defaultHorizon), MaxHorizon)
	// Each process derives it alike, but may be stopped alone.
	choice, err := lookahead.Choose(ctx, m.pool().Alone(), m.flow(), trained.linear, starts.Data, trials.Data, lookahead.Request(q))
	open := q.Steps == 0 && q.Functions == 0
	if open && (errors.Is(err, lookahead.ErrRunsOff) || errors.Is(err, ErrBlowUp)) {
		choice, err = &lookahead.Choice{}, nil
	}
	if err := m.pool().Exchange(nil, err); err != nil {
		return nil, err
	}
	if choice.Better || !open {
		trained.recipe, trained.linear = choice.Recipe, choice.Operator
	}
	return trained, nil
}

// LookAheadSteps returns the steps of the re-lifted forecast that Ψ sees, or zero for a trained or fixed dictionary.
func (m *Model) LookAheadSteps() int {
	if m.recipe == nil {
		return 0
	}
	return m.recipe.Steps
}

const (
	// A measurement of a look-ahead dictionary takes about liftBudget steps of the
	// flow, but lifts leastLifts states, which give a residual to about 5%.
	liftBudget = 100_000
	leastLifts = 480
)

// affordableLifts returns how many of n states a measurement should lift.
func (m *Model) affordableLifts(n int) int {
	if m.recipe == nil {
		return n
	}
	return min(n, max(leastLifts, liftBudget/m.recipe.Steps))
}

// AgreementGap is the root mean square difference, in standard deviations of the
// training data, within which two forecasts agree.
const AgreementGap = 0.05

// An Agreement says that the linear forecast stayed within [AgreementGap] of the
// re-lifted one for the first Steps of the steps that were Tried.
type Agreement struct {
	Steps int `json:"steps"`
	Tried int `json:"tried"`
}

// String says it in a sentence.
func (a Agreement) String() string {
	steps := fmt.Sprintf("%d of the %d steps tried", a.Steps, a.Tried)
	if a.Steps == a.Tried {
		steps = fmt.Sprintf("all %d steps tried", a.Tried)
	}
	return fmt.Sprintf("the linear and re-lifted forecasts agree, within %g%% of the states' deviation, for %s", 100*AgreementGap, steps)
}

// leastTried steps, and three times any look-ahead, show what K does on its own.
const leastTried = 200

// Agreement compares the two forecasts from starts in some data, over at least
// that many steps. Past the end of the data, any inputs rest at their mean.
func (m *Model) Agreement(ctx context.Context, data Data, steps int) (Agreement, error) {
	pairs, err := m.pairs(ctx, data)
	if err != nil {
		return Agreement{}, err
	}
	a := Agreement{Tried: max(min(steps, MaxHorizon), leastTried, 3*m.LookAheadSteps())}
	a.Steps, err = lookahead.Agreement(ctx, m.flow(), m.linear, pairs.Data, a.Tried, AgreementGap)
	return a, m.pool().Exchange(nil, err)
}
