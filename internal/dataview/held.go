package dataview

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Unchanging returns those of the given columns that keep one value through
// each trajectory. It stops reading once none is left, which is usually at once.
func (v *View) Unchanging(ctx context.Context, columns []int) ([]int, error) {
	columns = slices.Clone(columns)
	var buffer, start []float64
	each := max(1, BufferValues/v.Width())
	for trajectory, length := range v.Lengths() {
		for first := 0; first < length && len(columns) > 0; first += each {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			rows := linalg.Reuse(&buffer, min(each, length-first), v.Width())
			if err := v.ReadRows(trajectory, first, buffer); err != nil {
				return nil, err
			}
			if first == 0 {
				start = append(start[:0], rows.Row(0)...)
			}
			for i := range rows.Rows {
				columns = slices.DeleteFunc(columns, func(j int) bool { return rows.Row(i)[j] != start[j] })
			}
		}
	}
	return columns, nil
}

// Parameters returns the states that differ between trajectories but never within one.
func (v *View) Parameters(ctx context.Context, m Moments) ([]int, error) {
	varying := slices.DeleteFunc(linalg.Span(0, v.states), func(j int) bool { return m.Low[j] == m.High[j] })
	return v.Unchanging(ctx, varying)
}

const (
	// A saturating state stays at its extreme from one row to the next at least
	// leastHeld times, and in leastHeldShare of the rows: fewer may be chance.
	leastHeld      = 5
	leastHeldShare = 0.01
	// A value held for more than mostHeldShare of the rows is more likely a state of rest.
	mostHeldShare = 0.25
	// A rounded oscillation lingers at its turning point too, but for at most
	// 1/(√2 − 1) = 2.4 times as long as at the next level. A limit piles up more.
	leastPileUp = 4
)

// Saturated reports for each state whether it may saturate at its least value,
// and then for each at its greatest, as a full tank or a clipped sensor does.
func (v *View) Saturated(ctx context.Context, pool *cluster.Pool, m Moments) ([]bool, error) {
	n, rows := v.states, float64(v.Rows())
	visits, stays, err := v.countLevels(ctx, pool, m.Low, m.High)
	if err != nil {
		return nil, err
	}
	saturated := make([]bool, 2*n)
	for k, held := range stays {
		saturated[k] = held >= max(leastHeld, leastHeldShare*rows) && held <= mostHeldShare*rows
	}
	if !slices.Contains(saturated, true) {
		return saturated, nil
	}
	parameters, err := v.Parameters(ctx, m)
	if err != nil {
		return nil, err
	}
	_, nextLow, nextHigh, err := v.extremes(ctx, pool, m.Low, m.High)
	if err != nil {
		return nil, err
	}
	neighbours, _, err := v.countLevels(ctx, pool, nextLow, nextHigh)
	if err != nil {
		return nil, err
	}
	for k := range saturated {
		saturated[k] = saturated[k] && visits[k] >= leastPileUp*neighbours[k] && !slices.Contains(parameters, k%n)
	}
	return saturated, nil
}

// countLevels counts the rows in which each state is at its low level, then
// those at its high level, and of both the rows that repeat the one before.
func (v *View) countLevels(ctx context.Context, pool *cluster.Pool, low, high []float64) (visits, stays []float64, err error) {
	n := v.states
	levels := slices.Concat(low[:n], high[:n])
	counts, err := v.Scan(ctx, pool, 4*n, func(_ int, rows kernel.Matrix, part []float64) {
		for i := range rows.Rows {
			for k, level := range levels {
				if rows.Row(i)[k%n] != level {
					continue
				}
				part[k]++
				if i > 0 && rows.Row(i - 1)[k%n] == level {
					part[2*n+k]++
				}
			}
		}
	})
	return counts[:2*n], counts[2*n:], err
}
