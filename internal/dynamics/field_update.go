package dynamics

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// An update takes at most mostUpdateSteps steps, and stops at one that gains under leastUpdateGain.
	mostUpdateSteps = 60
	leastUpdateGain = 1e-4
	// shortestUpdate is the share of a step below which halving it is given up.
	shortestUpdate = 1.0 / 64
	// updateRidge, for each pair, keeps the rates still in directions that no data excites.
	updateRidge = 1e-10
)

// updatedField moves a field's rates by the Δ that minimises the squared error over
// the new intervals plus forget·‖XΔ‖², which is about what Δ would cost the old pairs X.
func (o *Operator) updatedField(ctx context.Context, pool *cluster.Pool, data *dataview.View, forget float64) (*Operator, error) {
	intervals, err := o.intervalsOf(data)
	if err != nil {
		return nil, err
	}
	fresh, err := Continuous(ctx, pool, o.Map, o.Field, data, o.KStep)
	if err != nil {
		return nil, err
	}
	old := o.HeldOut.Plus(1, o.Training)
	both := old.Plus(forget, fresh.Training)
	curvature, err := linalg.NewInverse(both.XX(), updateRidge*both.Pairs)
	if err != nil {
		return nil, err
	}
	objective := func(rates *mat.Dense) (cost float64, slope *mat.Dense, err error) {
		cost, slope, err = Solving(o.Map, NewField(rates, o.Field.Substep)).misfit(ctx, intervals)
		if err != nil {
			return 0, nil, err
		}
		var change mat.Dense
		change.Sub(rates, o.Field.Rates)
		linalg.AddProduct(slope, forget, old.XX(), &change)
		ConstrainRates(o.Map, slope)
		return cost + forget*mat.Trace(linalg.Sandwich(old.XX(), &change)), slope, nil
	}
	rates := o.Field.Rates
	cost, slope, err := objective(rates)
	if err != nil {
		return nil, err
	}
	if math.IsInf(cost, 0) {
		return nil, fmt.Errorf("%w: the model runs off within one interval of the new data; check its units, or fit a new model", linalg.ErrBlowUp)
	}
	for step, length := 0, 1.0; step < mostUpdateSteps && length >= shortestUpdate; step++ {
		tried := curvature.Times(slope)
		ConstrainRates(o.Map, tried)
		tried.Scale(-length, tried)
		tried.Add(tried, rates)
		triedCost, triedSlope, err := objective(tried)
		if err != nil {
			return nil, err
		}
		if !(triedCost < cost) {
			length /= 2
			continue
		}
		gain := 1 - triedCost/cost
		rates, cost, slope = tried, triedCost, triedSlope
		if gain < leastUpdateGain {
			break
		}
	}
	e, err := o.Widened(ctx, pool, data)
	if err != nil {
		return nil, err
	}
	updated, err := Continuous(ctx, pool, lift.NewMap(e, o.Constant, o.Parts), NewField(rates, o.Field.Substep), data, o.KStep)
	if err != nil {
		return nil, err
	}
	updated.Training = old.Plus(forget, updated.Training)
	return updated.withFieldK(o.KStep)
}

// ConstrainRates is Constrain for a field, in which a parameter has no rate.
func ConstrainRates(m *lift.Map, rates *mat.Dense) {
	Constrain(m, rates)
	for _, j := range m.Parameters {
		rates.SetCol(j, make([]float64, m.Regressors()))
	}
}

// misfit returns the squared error of the scaled states at the ends of some intervals, and half its slope in the rates.
func (o *Operator) misfit(ctx context.Context, intervals []dataview.Samples) (cost float64, slope *mat.Dense, err error) {
	f, err := o.NewForecaster(false)
	if err != nil {
		return 0, nil, err
	}
	slope = mat.NewDense(o.Regressors(), o.Reduced, nil)
	for tile := range slices.Chunk(intervals, o.TileRows) {
		f.Begin(len(tile), 1)
		f.Intervals = make([]float64, len(tile))
		for i, s := range tile {
			start := f.scaled(s.Values.Row(0))
			copy(f.State().Row(i), start)
			copy(f.Drive(i), start[o.Reduced:])
			f.Intervals[i] = s.Times[1]
		}
		errs, err := f.Step(ctx)
		if err != nil || slices.Contains(f.Lost, true) {
			return math.Inf(1), slope, err
		}
		for i, s := range tile {
			kernel.Axpy(errs.Row(i), -1, f.scaled(s.Values.Row(1))[:o.Reduced])
			cost += floats.Dot(errs.Row(i), errs.Row(i))
		}
		if err := f.Back(ctx, errs, Slopes{Readout: linalg.View(slope)}); err != nil {
			return 0, nil, err
		}
	}
	return cost, slope, nil
}
