package main

import "github.com/koopnode/koopnode/koopman"

func warnOfGap(c *console, gap koopman.LinearGap, where string) {
	if gap.Wide() {
		c.notef("warning: do not rely on the linear forecast: %s its error is %.0f times that of the re-lifted one; use --mode relift, or for a system without inputs fit with a longer --look-ahead",
			where, gap.Ratio())
	}
}

// gapForecasts are enough to see a factor of ten.
const gapForecasts = 64

// warnOfLinear is for a command that uses the linear model. It goes by the
// validation data, or failing that by the data at hand, which may be nil.
func warnOfLinear(c *console, m *koopman.Model, data koopman.Data, steps int) {
	if gap, known := m.HeldOutGap(steps); known {
		warnOfGap(c, gap, "on the validation data")
		return
	}
	// An error means that the data is too short to tell.
	if gap, err := m.LinearGap(c.ctx, data, koopman.Trial{Horizon: steps, Limit: gapForecasts}); err == nil {
		warnOfGap(c, gap, "on this file")
	}
}
