package train

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/shooting"
	"github.com/koopnode/koopnode/train/internal/tune"
)

const (
	// A Gauss-Newton step costs the cube of the weights, which grow with the states and with z.
	mostSearchedStates = 10
	mostSearchedWidth  = 250
	mostSearchedUnits  = 128
	mostSearchedLayers = 3
	// searchRidge, for each pair, steadies the K-step on the searched features. Forecasts do not use it.
	searchRidge = 1e-10
)

// searches reports whether the default search fits the model.
func (f *fitter) searches() bool {
	width, fewStates := f.width(max(1, *orDefault(f.Delays, 0))), f.states() <= mostSearchedStates
	narrow := width <= mostSearchedWidth || width*f.states() <= tune.MostLinearWeights
	small := fewStates && narrow && f.Network.Width <= mostSearchedUnits && f.Network.Depth <= mostSearchedLayers
	if f.Optimizer == GaussNewton && !small || f.open && fewStates && !narrow && width < koopman.MaxLifted {
		f.Optimizer = SOAP
		f.note("the model is too large for Gauss-Newton steps, so SOAP trains it")
	}
	return f.open && small
}

// search returns the model that package tune finds, and for scarce data what trains it on all rows.
func (f *fitter) search(ctx context.Context) (*koopman.Model, retrainer, error) {
	e, err := f.embedding(ctx)
	if err != nil {
		return nil, nil, err
	}
	record, kept, err := f.record(ctx, e)
	if err := f.pool.Exchange(nil, err); err != nil {
		return nil, nil, err
	}
	const thousandths = 1000
	f.state.journal.Added = f.saveIfDue
	job := tune.Job{
		Record: record, Spans: kept, Horizon: f.Horizon, FirstStep: f.firstStep, Delays: f.Delays, MaxDelays: f.MaxDelays,
		// Under feedback the next input gives the next state away, though it is the effect and not the cause.
		Feedthrough: f.Feedthrough, FindFeedthrough: len(f.fedBack) == 0,
		Names:  e.Names(f.kept.StateNames(), f.kept.InputNames())[:e.Reduced],
		Effort: f.Effort.search(), Seed: f.Seed, Pool: f.pool, Journal: &f.state.journal,
		Report: func(stage string, spent, errorSize float64) {
			f.report(Progress{Stage: stage, Iteration: int(spent * thousandths), Iterations: thousandths, Loss: errorSize, Searching: true})
		},
	}
	if *f.Validation == 0 && f.MaxDelays == nil && f.Delays == nil { // nothing was to be chosen that needs more rows to start from
		job.Delays = new(0)
		f.note("with nothing held out, delays are tried only if the most that are allowed is given")
	}
	if n := f.Network; n != (Network{}) {
		job.Shape = shooting.Shape{Width: cmp.Or(n.Width, 16), Depth: cmp.Or(n.Depth, 1), ODE: n.Family != MLP}
	}
	f.begin("trying linear models")
	plan, err := tune.Search(ctx, job)
	if errors.Is(err, tune.ErrOtherSearch) {
		err = f.mismatch("another version of the search")
	}
	if err != nil {
		return nil, nil, err
	}
	for _, reason := range plan.Reasons {
		f.note(reason)
	}
	m, err := f.assemble(ctx, plan, false)
	if !plan.Scarce {
		return m, nil, err
	}
	return m, func(ctx context.Context, _ *koopman.Model) (*koopman.Model, error) {
		if err := plan.Extend(ctx, againStage, record.Whole()); err != nil {
			return nil, err
		}
		return f.assemble(ctx, plan, true)
	}, err
}

// embedding returns the scales, the projection and the limits that any model of the training rows has.
func (f *fitter) embedding(ctx context.Context) (*lift.Embedding, error) {
	config := f.config(koopman.Identity{}, *orDefault(f.Delays, 0))
	config.Saturate = f.saturates(nil)
	p, err := koopman.NewProblem(ctx, f.kept, config)
	if err != nil {
		return nil, err
	}
	m, err := p.Model(ctx, nil, koopman.Objective{Batch: leastBatch})
	if err != nil {
		return nil, err
	}
	return dynamics.FlowOf(m).Embedding, nil
}

const (
	// recordRows bounds the rows that the search holds. Of more it takes pieces of pieceRows from all over the data.
	recordRows = 200_000
	pieceRows  = 10_000
)

// record reads the scaled data, and returns the spans of it that are kept for training.
// It takes in the held-out rows only if all rows fit, for the sake of scarce data.
func (f *fitter) record(ctx context.Context, e *lift.Embedding) (r *shooting.Record, kept []shooting.Span, err error) {
	r = &shooting.Record{States: e.Reduced, Inputs: e.Inputs}
	for j := range e.Reduced {
		fence := max(e.Reach(), 1)
		r.Low, r.High = append(r.Low, e.Limit(j, -fence)), append(r.High, e.Limit(j, fence))
	}
	keptRows := map[int]int{}
	view, pieces := f.kept, []shooting.Span(nil)
	if f.whole.Rows() <= recordRows {
		view = f.whole
		for i, rows := range f.kept.Lengths() {
			source, _ := f.kept.Locate(i)
			keptRows[source] = rows
		}
	}
	for i, rows := range view.Lengths() {
		pieces = append(pieces, shooting.Span{Run: i, End: rows})
	}
	if view != f.whole {
		pieces = shooting.Windows(pieces, pieceRows, pieceRows, recordRows, 0)
	}
	reader := lift.Reader{Embedding: e}
	for i, piece := range pieces {
		rows := make([]float64, piece.Rows()*e.RowWidth())
		if err := cmp.Or(ctx.Err(), reader.Read(view, piece.Run, piece.First, rows)); err != nil {
			return nil, nil, err
		}
		var run shooting.Run
		for row := range slices.Chunk(rows, e.RowWidth()) {
			run.States, run.Inputs = append(run.States, row[:e.Reduced]...), append(run.Inputs, row[e.Reduced:]...)
		}
		r.Runs = append(r.Runs, run)
		span := shooting.Span{Run: i, End: piece.Rows()}
		if view == f.whole {
			source, _ := view.Locate(i)
			span.End = keptRows[source]
		}
		kept = append(kept, span)
	}
	return r, shooting.After(kept, 0), nil
}

// assemble writes a plan as an ordinary model: its networks are the dictionary, and the mean of its steps the readout.
func (f *fitter) assemble(ctx context.Context, plan *tune.Plan, allRows bool) (*koopman.Model, error) {
	f.begin("fitting K")
	delays := *orDefault(f.Delays, 0)
	var networks koopman.Concat
	for _, step := range plan.Members {
		delays, f.Feedthrough = max(delays, step.Delays()), step.Feedthrough
		if step.Features != nil {
			networks = append(networks, koopman.Learned{Layer: step.Shape.Layer()})
		}
	}
	r := koopman.Record{Dictionary: "dmd", Loss: "rollout", Iterations: plan.Iterations, Best: plan.Best, Curve: plan.Curve}
	var dictionary koopman.Dictionary = koopman.Identity{}
	if len(networks) > 0 {
		dictionary, r.Dictionary = networks, string(MLP)
		if plan.Members[0].Shape.ODE {
			r.Dictionary = string(NODE)
		}
		if len(f.kept.InputNames()) > 0 {
			dictionary = koopman.Driven{Dictionary: networks}
		}
	}
	config := f.config(dictionary, delays)
	config.Saturate = f.saturates(nil)
	p, err := koopman.NewProblem(ctx, f.kept, config)
	if err != nil {
		return nil, err
	}
	weights, readouts := f.arrange(plan.Members, delays)
	m, err := p.Model(ctx, weights, koopman.Objective{Ridge: searchRidge * float64(p.Pairs())})
	if err == nil && allRows {
		m, err = m.On(f.Threads, f.Cluster).Update(ctx, f.held.After(delays+1), 1)
	}
	if err == nil {
		m, err = m.WithEnsemble(readouts...)
	}
	if err != nil {
		return nil, fmt.Errorf("writing the chosen model: %w", err)
	}
	return m.WithRecord(r).On(f.Threads, f.Cluster), nil
}

// arrange returns the networks' weights for the argument [z, drive], and each member's readout of [1, z, drive, features].
func (f *fitter) arrange(members []*shooting.Step, delays int) (weights []float64, readouts []*mat.Dense) {
	states, inputs, width := members[0].States, members[0].Inputs, f.width(delays)
	driveLag := 0
	if f.Feedthrough {
		driveLag = -1
	}
	state := func(lag, column int) int { return lag*states + column }
	input := func(lag, column int) int {
		if lag == driveLag {
			return width + column
		}
		return (delays+1)*states + (lag-driveLag-1)*inputs + column
	}
	constant := width + inputs
	regressors := constant + 1
	for _, step := range members {
		regressors += step.Shape.Width
	}
	firstFeature := constant + 1
	for _, step := range members {
		linear, network := step.Rearranged(constant+1, state, input)
		readout := mat.NewDense(regressors, states, nil)
		linalg.Place(readout, append(linalg.Span(1, constant+1), 0), linalg.Span(0, states), linear)
		if step.Features != nil {
			linalg.Block(readout, firstFeature, firstFeature+step.Shape.Width, 0, states).Copy(step.Features)
		}
		weights, readouts = append(weights, network...), append(readouts, readout)
		firstFeature += step.Shape.Width
	}
	return weights, readouts
}
