package main

import (
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
)

// smootherRows, beyond those that the delays take, are enough to choose an interpolation by.
const smootherRows = 300

// acrossGaps returns the model and the ends from which to forecast. Where a gap leaves a
// last piece too short for the delays, they interpolate the rows that are missing.
func acrossGaps(c *console, m *koopman.Model, ends *series.Ends) (*koopman.Model, *series.Ends, error) {
	if slices.Min(ends.Lengths()) > m.Delays() {
		return m, ends, nil
	}
	bridged := ends.Bridged(m.Delays() + 1 + smootherRows)
	if bridged == nil || slices.Min(bridged.Lengths()) <= m.Delays() {
		return m, ends, nil
	}
	c.notef("note: the model looks back %s, across a gap, so the missing rows are interpolated", counted(m.Delays(), "row"))
	m, err := m.Interpolating(bridged)
	return m, bridged, err
}
