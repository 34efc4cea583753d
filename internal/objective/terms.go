package objective

import (
	"context"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
)

// Sum is a loss that is the sum of others.
type Sum []Loss

func (s Sum) rowsAhead() (rows int) {
	for _, term := range s {
		rows = max(rows, term.rowsAhead())
	}
	return rows
}

func (s Sum) measure(ctx context.Context, e *evaluation) (total float64, err error) {
	for _, term := range s {
		value, err := term.measure(ctx, e)
		if err != nil {
			return 0, err
		}
		total += value
	}
	return total, nil
}

// networkPenalty is the networks' own penalty, averaged over the first states of the pairs.
type networkPenalty struct{}

func (networkPenalty) rowsAhead() int { return 0 }

func (networkPenalty) measure(ctx context.Context, e *evaluation) (float64, error) {
	sum, err := e.pass(ctx, false, 1+len(e.grad), func(_ int, w *worker, b *lift.Block, part []float64) error {
		joined, err := w.Join(ctx, b)
		if err != nil {
			return err
		}
		var grad []float64
		if e.grad != nil {
			grad = part[1:]
		}
		part[0], err = w.Penalty(ctx, joined, grad)
		return err
	})
	if err != nil {
		return 0, err
	}
	kernel.Axpy(e.grad, 1/e.gram.Pairs, sum[1:])
	return sum[0] / e.gram.Pairs, nil
}
