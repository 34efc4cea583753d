package graph

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/parallel"
	"github.com/koopnode/koopnode/odeint"
)

// integrator solves a batch in tiles. All that a backward solve needs is in the
// record that the forward solve returns, so the clones of a graph, which share
// their ops, can run at once.
type integrator struct {
	ctx      context.Context
	field    *fused.Field
	path     Path
	settings odeint.Settings
	span     fused.Span // if timed, only the number of times counts
	timed    bool
	ownTimes bool   // each row has its own times
	event    *event // nil if the solve runs to its last time

	rows, tileRows, threads int
	shared                  int   // the length of the parameters that all rows share
	rowWidths               []int // of the others

	// anyBatch reports whether the field is the same for every number of rows. A
	// fused field is right without that, so it is worked out only when asked.
	anyBatch func() bool

	// evaluationField replaces field under gorgonia.EvalMode. It is nil if no op has modes.
	evaluationField *fused.Field
	evaluating      atomic.Bool

	mutex  sync.Mutex
	idle   []*workspace
	latest outcome
}

// outcome is how a run went.
type outcome struct {
	forward, backward odeint.Stats
	err               error
}

// caller is who runs an op: a Gorgonia machine, or the replay of an enclosing function.
type caller struct {
	ctx     context.Context // nil for a machine
	nested  bool            // the caller already has the threads
	probing bool            // rows must not even share their steps
}

// SetTraining implements gorgonia.TrainModeOp.
func (it *integrator) SetTraining(training bool) error {
	it.evaluating.Store(!training)
	return nil
}

// fusable reports whether a fused program can take the solve for one of its steps.
func (it *integrator) fusable() bool {
	return !it.path.WholeBatch && !it.timed && len(it.rowWidths) == 0 && it.tileRows == fused.TileRows && it.event == nil
}

// A workspace serves one call at a time.
type workspace struct {
	field   *fused.Field
	workers []worker
	results []tileResult
}

type worker struct {
	flow           *fused.Flow
	event          *eventWorker
	loaded         bool
	params, states []float64
}

type tileResult struct {
	stats         odeint.Stats
	params, times []float64
}

// borrow returns a workspace for the field. Hand it back with release.
func (it *integrator) borrow(field *fused.Field) *workspace {
	it.mutex.Lock()
	defer it.mutex.Unlock()
	i := slices.IndexFunc(it.idle, func(s *workspace) bool { return s.field == field })
	if i < 0 {
		return &workspace{field: field}
	}
	space := it.idle[i]
	it.idle = slices.Delete(it.idle, i, i+1)
	return space
}

func (it *integrator) release(space *workspace) {
	it.mutex.Lock()
	defer it.mutex.Unlock()
	it.idle = append(it.idle, space)
}

// eachTile runs work on every tile, with a worker that has the tile's
// parameters, and then gather, in order.
func (it *integrator) eachTile(c caller, rec record, work func(context.Context, *worker, tile, *tileResult) error, gather func(*tileResult)) (total odeint.Stats, err error) {
	field := it.field
	if rec.evaluating[0] != 0 {
		field = it.evaluationField
	}
	space := it.borrow(field)
	defer it.release(space)

	ctx, threads, rows := it.ctx, it.threads, min(it.tileRows, it.rows)
	if c.nested {
		ctx, threads = c.ctx, 1
	}
	if c.probing && it.event == nil {
		rows = 1
	}
	tiles := (it.rows + rows - 1) / rows
	threads = min(threads, tiles)
	if len(space.workers) < threads {
		space.workers, space.results = make([]worker, threads), make([]tileResult, parallel.Slots(threads))
	}
	for i := range space.workers {
		space.workers[i].loaded = false
	}
	err = parallel.Run(ctx, threads, tiles, func(w, slot, task int) error {
		t := tile{task * rows, min((task+1)*rows, it.rows)}
		err := it.prepare(&space.workers[w], field, rec.arguments, t)
		if err == nil {
			err = work(ctx, &space.workers[w], t, &space.results[slot])
		}
		if err != nil && tiles > 1 {
			return fmt.Errorf("in rows %d to %d: %w", t.first, t.end-1, err)
		}
		return err
	}, func(slot, _ int) {
		r := &space.results[slot]
		total.Evaluations += r.stats.Evaluations
		total.Accepted += r.stats.Accepted
		total.Rejected += r.stats.Rejected
		total.Warning = cmp.Or(total.Warning, r.stats.Warning)
		gather(r)
	})
	return total, err
}

func (it *integrator) prepare(w *worker, field *fused.Field, args arguments, t tile) (err error) {
	if w.flow == nil {
		if w.flow, err = fused.NewFlow(field, it.settings); err != nil {
			return err
		}
	}
	if it.event != nil && w.event == nil {
		w.event = it.event.newWorker()
	}
	if !w.loaded || len(it.rowWidths) > 0 {
		w.params = append(w.params[:0], args.shared...)
		rest := args.perRow
		for _, width := range it.rowWidths {
			w.params, rest = append(w.params, t.of(rest, width)...), rest[it.rows*width:]
		}
		w.flow.Load(w.params)
		if w.event != nil {
			w.event.load(w.params)
		}
		w.loaded = true
	}
	w.states = kernel.Grow(w.states, len(it.span.Times)*(t.end-t.first)*it.field.Width)
	return nil
}

// timesOf returns the part of the times, or of their gradient, that is a tile's.
func (it *integrator) timesOf(times []float64, t tile) []float64 {
	if it.ownTimes {
		return t.of(times, 1+len(it.span.Times))
	}
	return times
}

// tileSolve returns the arguments of a tile's solve.
func (it *integrator) tileSolve(rec record, t tile) tileSolve {
	s := tileSolve{span: it.span, h0: t.of(rec.h0, it.field.Width), memo: t.of(rec.memo, it.memoWidth())}
	if it.timed {
		times := it.timesOf(rec.times, t)
		s.span = fused.Span{Start: times[0], Times: times[1:]}
	}
	return s
}

type tileSolve struct {
	span     fused.Span
	h0, memo []float64
}

// forward solves from the inputs, and writes a record to out.
func (it *integrator) forward(c caller, out []float64, inputs [][]float64) error {
	rec, width := it.record(out), it.field.Width
	to := rec.inputs
	for _, in := range inputs {
		to = to[copy(to, in):]
	}
	rec.evaluating[0] = 0
	if it.evaluationField != nil && it.evaluating.Load() {
		rec.evaluating[0] = 1
	}
	stats, err := it.eachTile(c, rec, func(ctx context.Context, w *worker, t tile, r *tileResult) (err error) {
		s := it.tileSolve(rec, t)
		if !kernel.Finite(s.h0) {
			return fmt.Errorf("%w in the initial state: check the data and whatever computed it", odeint.ErrNonFinite)
		}
		if w.event != nil {
			r.stats, err = w.event.solve(ctx, w.flow, s, w.states, rec.stop(t.first/it.tileRows))
		} else {
			r.stats, err = w.flow.Solve(ctx, s.span, s.h0, s.memo, w.states)
		}
		if err != nil {
			return err
		}
		for i, from := 0, w.states; len(from) > 0; i++ {
			from = from[copy(t.of(rec.results[i*len(rec.h0):], width), from):]
		}
		return nil
	}, func(*tileResult) {})
	err = solveFailed("solve", err)

	it.mutex.Lock()
	defer it.mutex.Unlock()
	it.latest = outcome{forward: stats, err: err}
	return err
}

// backward takes the cotangent of a record's results to its inputs, whose
// gradients it writes to packed, end to end.
func (it *integrator) backward(c caller, packed, recorded, cotangents []float64) error {
	clear(packed)
	rec, d, width := it.record(recorded), it.arguments(packed), it.field.Width
	stats, err := it.eachTile(c, rec, func(ctx context.Context, w *worker, t tile, r *tileResult) (err error) {
		for i, to := 0, w.states; len(to) > 0; i++ {
			to = to[copy(to, t.of(cotangents[i*len(rec.h0):], width)):]
		}
		r.params, r.times = kernel.Grow(r.params, len(w.params)), kernel.Grow(r.times, len(it.timesOf(d.times, t)))
		clear(r.params)
		s, into := it.tileSolve(rec, t), odeint.Gradients{Y0: t.of(d.h0, width), Params: r.params, Times: r.times}
		if number := t.first / it.tileRows; w.event != nil {
			r.stats, err = w.event.backward(ctx, w.flow, s, rec.stop(number), w.states, cotangents[it.stateCount()+number], into)
		} else {
			r.stats, err = w.flow.Backward(ctx, s.span, s.h0, s.memo, w.states, into)
		}
		from, to := r.params[it.shared:], d.perRow
		for _, width := range it.rowWidths {
			from, to = from[copy(t.of(to, width), from):], to[it.rows*width:]
		}
		if it.ownTimes {
			copy(it.timesOf(d.times, t), r.times)
		}
		return err
	}, func(r *tileResult) {
		kernel.Axpy(d.shared, 1, r.params[:it.shared])
		if !it.ownTimes {
			kernel.Axpy(d.times, 1, r.times)
		}
	})
	err = solveFailed("backward solve", err)

	it.mutex.Lock()
	defer it.mutex.Unlock()
	it.latest.backward, it.latest.err = stats, err
	return err
}

func (it *integrator) latestOutcome() outcome {
	it.mutex.Lock()
	defer it.mutex.Unlock()
	return it.latest
}

// A solveError is the failure of a solve, which NewMachine picks out of
// Gorgonia's account of where it happened.
type solveError struct{ error }

func (e solveError) Unwrap() error { return e.error }

func solveFailed(what string, err error) error {
	if err == nil {
		return nil
	}
	return solveError{fmt.Errorf("graph: the ODE's %s failed: %w", what, err)}
}
