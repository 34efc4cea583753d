package koopman

import (
	"context"
	"errors"
	"fmt"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/score"
)

// bandForecasts place a 99% quantile well enough; more only take time.
const bandForecasts = 1500

// Calibrate returns the model with [Model.Bands] for both modes, from forecasts
// of up to `steps` steps on data that was not used in training. The bands stop
// at the last step that 20 forecasts reach.
func (m *Model) Calibrate(ctx context.Context, heldOut Data, steps int) (*Model, error) {
	if steps < 1 {
		return nil, fmt.Errorf("bands for %d steps were asked for; give at least 1", steps)
	}
	view, err := m.schema.view(heldOut)
	if err != nil {
		return nil, err
	}
	c := *m
	c.bands = map[Mode]*score.Bands{}
	for _, mode := range []Mode{Relift, Linear} {
		o, linear, _ := m.operator(mode)
		forecasts := bandForecasts
		if linear {
			forecasts = min(forecasts, m.affordableLifts(forecasts))
		}
		bands, err := score.Calibrate(ctx, m.pool(), o, linear, view, steps, forecasts)
		if err != nil {
			return nil, err
		}
		if bands != nil {
			c.bands[mode] = bands
		}
	}
	return &c, nil
}

// WithBandsOf returns the model with the bands of another of the same states,
// such as one that was fitted alike to part of its data.
func (m *Model) WithBandsOf(other *Model) (*Model, error) {
	if other == nil || other.linear.Measured() != m.linear.Measured() {
		return nil, errors.New("the bands are for another number of states; take them from a model of the same data")
	}
	c := *m
	c.bands = other.bands
	return &c, nil
}

// Bands returns, for each calibrated step and each state, the half-width of the
// band about a forecast that held that share of the held-out truth. Row k is for
// k+1 time steps ahead, on uneven data too.
func (m *Model) Bands(level float64, mode Mode) (*mat.Dense, error) {
	mode, err := mode.resolve()
	if err != nil {
		return nil, err
	}
	if top := score.Levels[len(score.Levels)-1]; !(level > 0 && level <= top) {
		return nil, fmt.Errorf("the interval is %g; give a share above 0 and at most %g, such as 0.9", level, top)
	}
	c := m.bands[mode]
	if c == nil {
		return nil, errors.New("the model has no bands, which take at least 20 held-out forecasts made with its present K; fit it with a validation part")
	}
	return c.Widths(level), nil
}
