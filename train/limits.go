package train

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// saturates reports whether a model with that dictionary, nil for a network, holds states at their limits.
func (f *fitter) saturates(d koopman.Dictionary) bool {
	_, rollout := f.Loss.(koopman.RolloutLoss)
	return rollout && learns(d) && !f.NoSaturation
}

// testLimits turns saturation off unless other rows bear out each limit that the
// training rows suggest. The held-out rows must not pass it, and must reach it, or
// else each half of the training rows must reach it by itself.
func (f *fitter) testLimits(ctx context.Context) error {
	if !f.saturates(f.Dictionary) || f.Rank > 0 || f.kept.Rows() == 0 {
		return nil
	}
	own, err := f.kept.Moments(ctx, f.pool)
	if err != nil {
		return err
	}
	saturated, err := f.kept.Saturated(ctx, f.pool, own)
	if err != nil || !slices.Contains(saturated, true) {
		return err
	}
	// extremes are the negated least states and then the greatest, so that further out is always more.
	n := len(saturated) / 2
	var extremes [][]float64
	early, late := f.kept.Split(0.5)
	for _, part := range []*dataview.View{f.kept, f.held, early, late} {
		if part.Rows() == 0 {
			part = early
		}
		m, err := part.Moments(ctx, f.pool)
		if err != nil {
			return err
		}
		outwards := slices.Concat(m.Low[:n], m.High[:n])
		for j := range n {
			outwards[j] = -outwards[j]
		}
		extremes = append(extremes, outwards)
	}
	for k, limit := range extremes[0] {
		held, halves := extremes[1][k], min(extremes[2][k], extremes[3][k])
		if borneOut := f.validates() && held == limit || held <= limit && halves == limit; saturated[k] && !borneOut {
			f.NoSaturation = true
		}
	}
	return nil
}
