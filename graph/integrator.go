package graph

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/fused"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/parallel"
	"github.com/koopnode/koopnode/odeint"
)

// integrator solves a batch in tiles, and keeps what the backward solve needs.
// Its inputs, laid end to end, are the state, the shared parameters, the per-row
// ones and, if it is timed, the times. Its packed gradient has the same layout.
type integrator struct {
	ctx      context.Context
	field    *fused.Field
	path     Path
	settings odeint.Settings
	span     fused.Span
	timed    bool

	rows, tileRows, threads int
	shared                  int
	rowWidths               []int

	// Private copies: Gorgonia may overwrite a value before the backward op runs.
	inputs, memo []float64
	solved       bool

	workers                     []worker
	results                     []tileResult
	forwardStats, backwardStats odeint.Stats
	err                         error
}

type worker struct {
	flow           *fused.Flow
	loaded         bool
	params, states []float64
}

type tileResult struct {
	stats         odeint.Stats
	params, times []float64
}

// caller is who runs an op: a Gorgonia machine, or the replay of an enclosing function.
type caller struct {
	ctx     context.Context // nil for a machine
	nested  bool            // the caller already has the threads
	probing bool            // rows must not even share their steps
}

func (it *integrator) split(packed []float64) (state, shared, rest []float64) {
	n := it.rows * it.field.Width
	return packed[:n], packed[n:][:it.shared], packed[n+it.shared:]
}

// eachTile runs work on every tile, with a flow that has the tile's parameters,
// and then gather, in order.
func (it *integrator) eachTile(c caller, total *odeint.Stats, work func(context.Context, *worker, tile, *tileResult) error, gather func(*tileResult)) error {
	ctx, threads, rows := it.ctx, it.threads, min(it.tileRows, it.rows)
	if c.nested {
		ctx, threads = c.ctx, 1
	}
	if c.probing {
		rows = 1
	}
	tiles := (it.rows + rows - 1) / rows
	threads = min(threads, tiles)
	if len(it.workers) < threads {
		it.workers, it.results = make([]worker, threads), make([]tileResult, parallel.Slots(threads))
	}
	return parallel.Run(ctx, threads, tiles, func(w, slot, task int) error {
		t := tile{task * rows, min((task+1)*rows, it.rows)}
		err := it.prepare(&it.workers[w], t)
		if err == nil {
			err = work(ctx, &it.workers[w], t, &it.results[slot])
		}
		if err != nil && tiles > 1 {
			return fmt.Errorf("in rows %d to %d: %w", t.first, t.end-1, err)
		}
		return err
	}, func(slot, _ int) {
		r := &it.results[slot]
		total.Evaluations += r.stats.Evaluations
		total.Accepted += r.stats.Accepted
		total.Rejected += r.stats.Rejected
		gather(r)
	})
}

func (it *integrator) prepare(w *worker, t tile) (err error) {
	if w.flow == nil {
		if w.flow, err = fused.NewFlow(it.field, it.settings); err != nil {
			return err
		}
	}
	if !w.loaded || len(it.rowWidths) > 0 {
		_, shared, rest := it.split(it.inputs)
		w.params = append(w.params[:0], shared...)
		for _, width := range it.rowWidths {
			w.params, rest = append(w.params, t.of(rest, width)...), rest[it.rows*width:]
		}
		w.flow.Load(w.params)
		w.loaded = true
	}
	w.states = kernel.Grow(w.states, len(it.span.Times)*(t.end-t.first)*it.field.Width)
	return nil
}

func (it *integrator) memoWidth() int { return len(it.span.Times) * it.field.StateWidth() }

func (it *integrator) forward(c caller, states []float64, inputs [][]float64) error {
	it.inputs = it.inputs[:0]
	for _, in := range inputs {
		it.inputs = append(it.inputs, in...)
	}
	if it.timed {
		times := inputs[len(inputs)-1]
		it.span.Start = times[0]
		copy(it.span.Times, times[1:])
	}
	for i := range it.workers {
		it.workers[i].loaded = false
	}
	it.memo = kernel.Grow(it.memo, it.rows*it.memoWidth())
	it.forwardStats, it.backwardStats = odeint.Stats{}, odeint.Stats{}
	h0, _, _ := it.split(it.inputs)
	width := it.field.Width
	err := it.eachTile(c, &it.forwardStats, func(ctx context.Context, w *worker, t tile, r *tileResult) (err error) {
		if !kernel.Finite(t.of(h0, width)) {
			return fmt.Errorf("%w in the initial state: check the data and whatever computed it", odeint.ErrNonFinite)
		}
		if r.stats, err = w.flow.Solve(ctx, it.span, t.of(h0, width), t.of(it.memo, it.memoWidth()), w.states); err != nil {
			return err
		}
		for i, from := 0, w.states; len(from) > 0; i++ {
			from = from[copy(t.of(states[i*len(h0):], width), from):]
		}
		return nil
	}, func(*tileResult) {})
	it.solved = err == nil
	return it.finish("solve", err)
}

func (it *integrator) backward(c caller, packed, cotangents []float64) error {
	if !it.solved {
		return it.finish("backward solve", errors.New("no forward solve has succeeded"))
	}
	clear(packed)
	it.backwardStats = odeint.Stats{}
	h0, _, _ := it.split(it.inputs)
	dh0, dShared, dRest := it.split(packed)
	width, times := it.field.Width, 0
	if it.timed {
		times = 1 + len(it.span.Times)
	}
	err := it.eachTile(c, &it.backwardStats, func(ctx context.Context, w *worker, t tile, r *tileResult) (err error) {
		for i, to := 0, w.states; len(to) > 0; i++ {
			to = to[copy(to, t.of(cotangents[i*len(h0):], width)):]
		}
		r.params, r.times = kernel.Grow(r.params, len(w.params)), kernel.Grow(r.times, times)
		clear(r.params)
		into := odeint.Gradients{Y0: t.of(dh0, width), Params: r.params, Times: r.times}
		r.stats, err = w.flow.Backward(ctx, it.span, t.of(h0, width), t.of(it.memo, it.memoWidth()), w.states, into)
		from, to := r.params[it.shared:], dRest
		for _, width := range it.rowWidths {
			from, to = from[copy(t.of(to, width), from):], to[it.rows*width:]
		}
		return err
	}, func(r *tileResult) {
		kernel.Axpy(dShared, 1, r.params[:it.shared])
		kernel.Axpy(packed[len(packed)-times:], 1, r.times)
	})
	return it.finish("backward solve", err)
}

func (it *integrator) finish(what string, err error) error {
	if it.err = nil; err != nil {
		it.err = fmt.Errorf("graph: the ODE's %s failed: %w", what, err)
	}
	return it.err
}
