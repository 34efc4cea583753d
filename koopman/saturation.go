package koopman

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// noLimit stands for infinity, which a model file cannot hold.
const noLimit = math.MaxFloat64

// findLimits looks for states that saturate, as a full tank or a clipped sensor
// does: they sit at exactly their extreme from one row to the next, in 1% to 25%
// of the rows and at least 5. A value held for longer is more likely a state of rest.
func (e *embedding) findLimits(ctx context.Context, c *crew, data Data) error {
	n := e.states
	extremes := slices.Concat(e.columns.low[:n], e.columns.high[:n])
	counts, err := scan(ctx, c, data, e.rawWidth(), 2*n+1, func(_ int, rows kernel.Matrix, part []float64) {
		for i := 1; i < rows.Rows; i++ {
			for j, v := range rows.Row(i)[:n] {
				if side := slices.Index([]float64{extremes[j], extremes[n+j]}, v); side >= 0 && v == rows.Row(i - 1)[j] {
					part[side*n+j]++
				}
			}
		}
		part[2*n] = float64(rows.Rows)
	})
	if err != nil {
		return err
	}
	for k, held := range counts[:2*n] {
		if held < max(5, 0.01*counts[2*n]) || held > 0.25*counts[2*n] {
			continue
		}
		if e.limits == nil {
			e.limits = slices.Concat(slices.Repeat([]float64{-noLimit}, n), slices.Repeat([]float64{noLimit}, n))
		}
		e.limits[k] = (extremes[k] - e.mean[k%n]) / e.scale[k%n]
	}
	return nil
}

// limit holds entry j of a scaled state within its limits.
func (e *embedding) limit(j int, v float64) float64 {
	if e.limits == nil {
		return v
	}
	return min(max(v, e.limits[j]), e.limits[e.states+j])
}

// atLimit reports whether entry j of a scaled state is at or beyond a limit.
func (e *embedding) atLimit(j int, v float64) bool {
	return e.limits != nil && (v <= e.limits[j] || v >= e.limits[e.states+j])
}

// Limits returns the values at which re-lifted forecasts hold each state, which
// are infinite unless [Config.Saturate] found that it saturates.
func (m *Model) Limits() (low, high []float64) {
	for j := range m.states {
		low, high = append(low, math.Inf(-1)), append(high, math.Inf(1))
		if m.limits != nil && m.limits[j] > -noLimit {
			low[j] = m.columns.low[j]
		}
		if m.limits != nil && m.limits[m.states+j] < noLimit {
			high[j] = m.columns.high[j]
		}
	}
	return low, high
}
