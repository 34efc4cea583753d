// Package score lays forecasts over known data, and sums up their errors.
package score

import (
	"context"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Trial is a forecaster and the windows that it is tried on.
type Trial struct {
	*dataview.Windows
	Operator *dynamics.Operator
	Linear   bool
}

// outcome is one step of one window, in the data's units and with angles as they
// were measured. forecast is nil once that has diverged.
type outcome struct {
	window, row, step     int     // row is the window's place in its tile
	final, outside        bool    // outside marks a forecast beyond the training range
	elapsed               float64 // the time since the start, in steps
	forecast, truth, last []float64
}

type worker struct {
	*dynamics.Forecaster
	truth, last []float64
	closed      []float64
}

// run makes the forecasts in tiles, and sums what the visitors add to size values. Each tile gets a new visitor.
func (t Trial) run(ctx context.Context, pool *cluster.Pool, size int, visitor func(part []float64) func(*outcome)) ([]float64, error) {
	workers := cluster.NewPerThread(pool, func() (*worker, error) {
		f, err := t.Operator.NewForecaster(t.Linear)
		return &worker{Forecaster: f}, err
	})
	tile := t.Operator.TileRows
	return pool.Sum(ctx, cluster.Tasks(t.Count, tile), size, func(thread, task int, part []float64) error {
		w, err := workers.Get(thread)
		if err != nil {
			return err
		}
		w.Begin(min(tile, t.Count-task*tile), 0)
		visit := w.onCircle(visitor(part))
		if t.Data.Uneven() {
			return w.follow(ctx, t.Windows, task*tile, visit)
		}
		return w.run(ctx, t.Windows, task*tile, visit)
	})
}

func (w *worker) run(ctx context.Context, windows *dataview.Windows, first int, visit func(*outcome)) error {
	width, rows := w.RawWidth(), w.Rows()
	chunk := min(windows.Horizon, max(1, dataview.BufferValues/width/rows)) // steps read at a time
	truth, known := linalg.Reuse(&w.truth, rows, (chunk+1)*width), linalg.Reuse(&w.last, rows, width)
	lengths, longest := make([]int, rows), 0
	for i := range lengths {
		trajectory, last, steps := windows.At(first + i)
		if err := w.Start(i, windows.Data, trajectory, last); err != nil {
			return err
		}
		lengths[i], longest = steps, max(longest, steps)
	}
	var o outcome
	for step := range longest {
		at := step % chunk
		if at == 0 {
			if err := readAhead(ctx, windows, first, step, truth); err != nil {
				return err
			}
		}
		for i, steps := range lengths {
			if step == 0 {
				copy(known.Row(i), truth.Row(i))
			}
			if step < steps {
				w.EncodeInputs(w.Drive(i), truth.Row(i)[(at+w.Feedthrough)*width+w.States:][:w.Inputs])
			}
		}
		states, err := w.Advance(ctx)
		if err != nil {
			return err
		}
		for i, steps := range lengths {
			if step >= steps {
				continue
			}
			o = outcome{first + i, i, step, step == steps-1, false, float64(step + 1), states.Row(i), truth.Row(i)[(at+1)*width:][:w.States], known.Row(i)[:w.States]}
			if w.Lost[i] {
				o.forecast = nil
			}
			visit(&o)
		}
	}
	return nil
}

// readAhead fills each row of truth with a window's rows from the given step on, as far as it goes.
func readAhead(ctx context.Context, windows *dataview.Windows, first, step int, truth kernel.Matrix) error {
	for i := range truth.Rows {
		trajectory, last, steps := windows.At(first + i)
		if step >= steps {
			continue
		}
		values := min(truth.Cols, (steps-step+1)*windows.Data.Width())
		if err := windows.Data.ReadRows(trajectory, last+step, truth.Row(i)[:values]); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// follow is run for uneven data, which it forecasts at the rows' own times.
func (w *worker) follow(ctx context.Context, windows *dataview.Windows, first int, visit func(*outcome)) (err error) {
	known, courses := make([]dataview.Samples, w.Rows()), make([]dataview.Samples, w.Rows())
	for i := range known {
		trajectory, last, steps := windows.At(first + i)
		if err := w.Start(i, windows.Data, trajectory, last); err != nil {
			return err
		}
		known[i], err = windows.Data.Samples(trajectory, last, last+steps+1)
		if err != nil {
			return err
		}
		courses[i] = known[i].Columns(w.States, w.RawWidth())
	}
	return w.Follow(ctx, courses, func(i, step int, state []float64) {
		times, rows := known[i].Times, known[i].Values
		visit(&outcome{first + i, i, step, step+2 == len(times), false, times[step+1], state, rows.Row(step + 1)[:w.States], rows.Row(0)[:w.States]})
	})
}

// onCircle returns a visitor that marks forecasts outside the range, and then turns
// cosines and sines back into angles, each the shorter way round from the truth.
func (w *worker) onCircle(visit func(*outcome)) func(*outcome) {
	closed := linalg.Reuse(&w.closed, 3, w.Measured())
	return func(o *outcome) {
		o.outside = o.forecast != nil && w.Outside(o.forecast)
		if len(w.Angles) > 0 {
			for k, row := range []*[]float64{&o.truth, &o.last, &o.forecast} {
				if *row != nil {
					w.Angles.Close(closed.Row(k), *row)
					w.Angles.Near(closed.Row(k), closed.Row(0))
					*row = closed.Row(k)
				}
			}
		}
		visit(o)
	}
}
