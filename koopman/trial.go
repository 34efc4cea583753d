package koopman

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Trial lays forecasts over known data. The zero value is one re-lifted free
// run through each trajectory.
type Trial struct {
	Mode Mode
	// Horizon is the length of a forecast; the last in a trajectory may be
	// shorter. Zero means to the trajectory's end.
	Horizon int
	// Warmup is the number of rows before a trajectory's first forecast. Zero
	// means the least that the model needs, which is one more than its delays.
	Warmup int
	// Stride is the number of rows from one start to the next. Zero lays forecasts back to back.
	Stride int
	// Limit, if positive, takes at most that many forecasts, evenly spread.
	Limit int
}

// windows are the forecasts of a Trial.
type windows struct {
	Trial
	data    Data
	lengths []int
	starts  index
	count   int
}

func (m *Model) newWindows(data Data, t Trial) (*windows, error) {
	if err := m.schema.check(data); err != nil {
		return nil, err
	}
	w := &windows{Trial: t, data: data, lengths: data.Lengths()}
	longest := slices.Max(append([]int{0}, w.lengths...))
	w.Warmup = cmp.Or(t.Warmup, m.delays+1)
	switch {
	case t.Horizon < 0 || t.Stride < 0:
		return nil, fmt.Errorf("a horizon of %d and a stride of %d: neither may be negative", t.Horizon, t.Stride)
	case w.Warmup <= m.delays:
		return nil, fmt.Errorf("the warm-up is %d rows, and the model's %d delays take %d; give at least that", w.Warmup, m.delays, m.delays+1)
	case longest <= w.Warmup:
		return nil, fmt.Errorf("too few rows: the longest trajectory has %d, and a forecast to compare takes %d; give more rows or a shorter warm-up", longest, w.Warmup+1)
	}
	w.Horizon = min(cmp.Or(t.Horizon, math.MaxInt), longest-w.Warmup)
	w.Stride = min(cmp.Or(t.Stride, w.Horizon), longest)
	w.starts = newIndex(w.lengths, func(rows int) int { return ceilDiv(rows-w.Warmup, w.Stride) })
	if w.count = w.starts.total(); t.Limit > 0 {
		w.count = min(w.count, t.Limit)
	}
	return w, nil
}

// at returns where window i lies: its trajectory, its last known row and its steps.
func (w *windows) at(i int) (trajectory, last, steps int) {
	trajectory, k := w.starts.locate(evenly(i, w.count, w.starts.total()))
	last = w.Warmup - 1 + k*w.Stride
	return trajectory, last, min(w.Horizon, w.lengths[trajectory]-1-last)
}

// outcome is one step of one window. forecast is nil once that has diverged.
type outcome struct {
	window, row, step     int // row is the window's place in its tile
	final                 bool
	forecast, truth, last []float64
}

type trialWorker struct {
	*roller
	truth, last []float64
}

// run makes the forecasts in tiles, and sums what the visitors add to size values. Each tile gets a new visitor.
func (m *Model) run(ctx context.Context, c *crew, w *windows, size int, visitor func(part []float64) func(*outcome)) ([]float64, error) {
	workers := newPerWorker(c, func() (*trialWorker, error) {
		r, err := m.newRoller(w.Mode)
		return &trialWorker{roller: r}, err
	})
	return c.sum(ctx, ceilDiv(w.count, m.tileRows), size, func(worker, task int, part []float64) error {
		t, err := workers.get(worker)
		if err != nil {
			return err
		}
		t.resize(min(m.tileRows, w.count-task*m.tileRows))
		return t.run(ctx, w, task*m.tileRows, visitor(part))
	})
}

func (t *trialWorker) run(ctx context.Context, w *windows, first int, visit func(*outcome)) error {
	width := t.rawWidth()
	piece := min(w.Horizon, max(1, rawValues/width/t.rows)) // steps read at a time
	t.truth, t.last = kernel.Grow(t.truth, t.rows*(piece+1)*width), kernel.Grow(t.last, t.rows*width)
	truth, known := kernel.Dense(t.truth, t.rows, (piece+1)*width), kernel.Dense(t.last, t.rows, width)
	lengths, longest := make([]int, t.rows), 0
	for i := range lengths {
		trajectory, last, steps := w.at(first + i)
		if err := t.start(i, w.data, trajectory, last); err != nil {
			return err
		}
		lengths[i], longest = steps, max(longest, steps)
	}
	var o outcome
	for step := range longest {
		at := step % piece
		for i, steps := range lengths {
			if step >= steps {
				continue
			}
			if at == 0 {
				trajectory, last, _ := w.at(first + i)
				if err := cmp.Or(ctx.Err(), readFinite(w.data, trajectory, last+step, truth.Row(i)[:(min(piece, steps-step)+1)*width])); err != nil {
					return err
				}
			}
			if step == 0 {
				copy(known.Row(i), truth.Row(i))
			}
			t.encodeInputs(t.input(i), truth.Row(i)[(at+t.feedthrough)*width+t.states:][:t.inputs])
		}
		states, err := t.step(ctx)
		if err != nil {
			return err
		}
		for i, steps := range lengths {
			if step < steps {
				o = outcome{first + i, i, step, step == steps-1, states.Row(i), truth.Row(i)[(at+1)*width:][:t.states], known.Row(i)[:t.states]}
				if t.lost[i] {
					o.forecast = nil
				}
				visit(&o)
			}
		}
	}
	return nil
}
