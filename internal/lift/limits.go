package lift

import (
	"context"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
)

// NoLimit stands for infinity, which a model file cannot hold.
const NoLimit = math.MaxFloat64

// FindLimits sets a limit at each extreme at which a state seems to saturate.
func (e *Embedding) FindLimits(ctx context.Context, pool *cluster.Pool, data *dataview.View) error {
	saturated, err := data.Saturated(ctx, pool, e.Columns)
	if err != nil || !slices.Contains(saturated, true) {
		return err
	}
	n := e.States
	e.Limits = slices.Concat(slices.Repeat([]float64{-NoLimit}, n), slices.Repeat([]float64{NoLimit}, n))
	for k, extreme := range slices.Concat(e.Columns.Low[:n], e.Columns.High[:n]) {
		if saturated[k] {
			e.Limits[k] = (extreme - e.Offset[k%n]) / e.Scale[k%n]
		}
	}
	return nil
}

// Unlimited returns the embedding without its limits.
func (e Embedding) Unlimited() *Embedding {
	e.Limits = nil
	return &e
}

// Limit holds entry j of a scaled state within its limits.
func (e *Embedding) Limit(j int, v float64) float64 {
	if e.Limits == nil {
		return v
	}
	return min(max(v, e.Limits[j]), e.Limits[e.States+j])
}

// AtLimit reports whether entry j of a scaled state is at or beyond a limit.
func (e *Embedding) AtLimit(j int, v float64) bool {
	return e.Limits != nil && (v <= e.Limits[j] || v >= e.Limits[e.States+j])
}

// RawLimits returns the limits in the data's units, with infinities for none.
func (e *Embedding) RawLimits() (low, high []float64) {
	low, high = slices.Repeat([]float64{math.Inf(-1)}, e.States), slices.Repeat([]float64{math.Inf(1)}, e.States)
	for j := 0; e.Limits != nil && j < e.States; j++ {
		if e.Limits[j] > -NoLimit {
			low[j] = e.Columns.Low[j]
		}
		if e.Limits[e.States+j] < NoLimit {
			high[j] = e.Columns.High[j]
		}
	}
	return low, high
}

// Widened returns the embedding after it has seen more data. The range grows; a
// limit that the data passes is none, and neither is a parameter that it changes.
func (e *Embedding) Widened(ctx context.Context, pool *cluster.Pool, data *dataview.View) (*Embedding, error) {
	seen, err := data.Moments(ctx, pool)
	if err != nil {
		return nil, err
	}
	wide := *e
	wide.Limits, wide.Columns.Low, wide.Columns.High = slices.Clone(e.Limits), slices.Clone(e.Columns.Low), slices.Clone(e.Columns.High)
	for j := range e.RawWidth() {
		limited := e.Limits != nil && j < e.States
		if limited && seen.Low[j] < e.Columns.Low[j] {
			wide.Limits[j] = -NoLimit
		}
		if limited && seen.High[j] > e.Columns.High[j] {
			wide.Limits[e.States+j] = NoLimit
		}
		wide.Columns.Low[j] = min(seen.Low[j], e.Columns.Low[j])
		wide.Columns.High[j] = max(seen.High[j], e.Columns.High[j])
	}
	wide.Parameters, err = data.Unchanging(ctx, e.Parameters)
	return &wide, err
}

// reachFactor leaves room for a forecast to overshoot the data and come back.
const reachFactor = 3

// Reach is a size that no sound forecast's scaled state comes near: a few times
// the length of the farthest corner of the training range.
func (e *Embedding) Reach() (size float64) {
	for j := range e.States {
		farthest := max(math.Abs(e.Columns.High[j]-e.Offset[j]), math.Abs(e.Columns.Low[j]-e.Offset[j]))
		size = math.Hypot(size, farthest/e.Scale[j])
	}
	return reachFactor * size
}

const (
	// rangeMargin is the share of its range by which new data commonly passes the old.
	rangeMargin = 0.1
	// A constant column has no range, and is allowed these shares of its value and its scale for rounding.
	valueRounding = 1e-6
	scaleRounding = 1e-9
)

// Outside reports whether a state, in the data's units, lies clearly beyond the training range.
func (e *Embedding) Outside(state []float64) bool {
	for j, v := range state {
		low, high := e.Columns.Low[j], e.Columns.High[j]
		margin := rangeMargin*(high-low) + valueRounding*math.Abs(high) + scaleRounding*e.Scale[j]
		if v < low-margin || v > high+margin {
			return true
		}
	}
	return false
}

// OutsideScaled is Outside for the present state of a z.
func (e *Embedding) OutsideScaled(z []float64) bool {
	state := kernel.Dense(make([]float64, e.States), 1, e.States)
	e.Decode(state, kernel.Dense(z, 1, e.Reduced))
	return e.Outside(state.Data)
}
