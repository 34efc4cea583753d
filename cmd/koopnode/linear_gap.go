package main

import (
	"context"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/koopman"
)

// linearGap holds the errors of a model's two forecasts, as shares of the states' spread.
type linearGap struct{ linear, relift float64 }

const (
	// farWorse is the ratio of errors from which the linear forecast is another class of result.
	farWorse = 10
	// negligibleError is rounding, beside which no ratio matters.
	negligibleError = 1e-6
)

func (g linearGap) warn(c *console, where string) {
	if g.linear > negligibleError && g.linear >= farWorse*g.relift {
		c.notef("warning: DO NOT RELY ON THE LINEAR FORECAST: %s its error is %s times that of the re-lifted one; use --mode relift, or fit with --loss linear",
			where, fmt.Sprintf("%.0f", g.linear/max(g.relift, 1e-16)))
	}
}

func measuredGap(ctx context.Context, m *koopman.Model, data koopman.Data, trial koopman.Trial) (linearGap, error) {
	trial.Mode = koopman.Linear
	linear, err := m.Evaluate(ctx, data, trial)
	if err != nil {
		return linearGap{}, err
	}
	trial.Mode = koopman.Relift
	relift, err := m.Evaluate(ctx, data, trial)
	if err != nil {
		return linearGap{}, err
	}
	return linearGap{linear.Relative, relift.Relative}, nil
}

func warnOfLinear(c *console, m *koopman.Model, data koopman.Data, steps int) {
	low, high := m.Range()
	size := func(mode koopman.Mode) float64 {
		bands, err := m.Bands(0.5, mode)
		if err != nil {
			return math.NaN()
		}
		rows, states := bands.Dims()
		rows = min(rows, steps)
		sum := 0.0
		for k := range rows {
			for j, width := range bands.RawRowView(k) {
				if high[j] > low[j] {
					sum += math.Pow(width/(high[j]-low[j]), 2)
				}
			}
		}
		return math.Sqrt(sum / float64(rows*states))
	}
	if gap := (linearGap{size(koopman.Linear), size(koopman.Relift)}); !math.IsNaN(gap.linear + gap.relift) {
		gap.warn(c, "on the validation data")
	} else if gap, err := measuredGap(c.ctx, m, data, koopman.Trial{Horizon: steps, Limit: 64}); data != nil && err == nil {
		gap.warn(c, "on this file")
	}
}
