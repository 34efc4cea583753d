package shooting

import (
	"context"
	"math/rand/v2"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/parallel"
)

// tileWindows is the number of forecasts that advance together.
const tileWindows = 48

// A forecaster runs the mean of some steps through tiles of windows. It belongs to one goroutine.
type forecaster struct {
	data   *Record
	steps  []*Step
	passes []*pass
	// Row i of states is window i's history, of that many values, and then its forecast.
	history         int
	states, x, next kernel.Matrix
}

func (r *Record) newForecaster(steps ...*Step) *forecaster {
	f := &forecaster{data: r, steps: steps}
	for _, s := range steps {
		f.passes = append(f.passes, newNetwork(s.Shape, s.Linear.RawMatrix().Rows-1).newPass())
		f.history = max(f.history, (s.StateLags+1)*r.States)
	}
	return f
}

// run forecasts windows, of which the longest come first, from histories with noise of that deviation.
func (f *forecaster) run(windows []Span, jitter float64, draw uint64) {
	r, n := f.data, f.data.States
	states := resize(&f.states, len(windows), f.history+windows[0].Rows()*n)
	for i, w := range windows {
		history := states.Row(i)[:f.history]
		copy(history, r.Runs[w.Run].States[w.First*n-f.history:])
		if jitter > 0 {
			random := rand.New(rand.NewPCG(draw, uint64(w.Run)<<32+uint64(w.First)))
			for k := range history {
				history[k] += jitter * random.NormFloat64()
			}
		}
	}
	share := 1 / float64(len(f.steps))
	for step := range windows[0].Rows() {
		for windows[len(windows)-1].Rows() <= step {
			windows = windows[:len(windows)-1]
		}
		next := resize(&f.next, len(windows), n)
		clear(next.Data)
		for k, s := range f.steps {
			x := resize(&f.x, len(windows), s.Linear.RawMatrix().Rows)
			for i, w := range windows {
				r.gather(x.Row(i), s.Memory, states.Row(i)[:f.history+step*n], w.Run, w.First+step)
			}
			kernel.Mul(next, share, x, linalg.View(s.Linear), next)
			if s.Features != nil {
				features := f.passes[k].forward(s.Network, linalg.Columns(x, 0, x.Cols-1))
				kernel.Mul(next, share, features, linalg.View(s.Features), next)
			}
		}
		for i := range windows {
			out := states.Row(i)[f.history+step*n:]
			for j, v := range next.Row(i) {
				switch {
				case v < r.Low[j]:
					out[j] = r.Low[j]
				case v <= r.High[j]:
					out[j] = v
				default: // NaN too
					out[j] = r.High[j]
				}
			}
		}
	}
}

// forecast returns window i's forecast and the truth.
func (f *forecaster) forecast(i int, w Span) (forecast, truth []float64) {
	n := f.data.States
	return f.states.Row(i)[f.history:][:w.Rows()*n], f.data.Runs[w.Run].States[w.First*n : w.End*n]
}

func tiles(windows []Span) int { return (len(windows) + tileWindows - 1) / tileWindows }

func tile(windows []Span, i int) []Span {
	return windows[i*tileWindows : min((i+1)*tileWindows, len(windows))]
}

// Errors returns, for each window, the errors of the forecast by the mean of the steps, row by row.
func (r *Record) Errors(ctx context.Context, threads int, windows []Span, steps ...*Step) ([][]float64, error) {
	errs := make([][]float64, len(windows))
	forecasters := make([]*forecaster, threads)
	err := parallel.Run(ctx, threads, tiles(windows), func(worker, _, task int) error {
		if forecasters[worker] == nil {
			forecasters[worker] = r.newForecaster(steps...)
		}
		f, own := forecasters[worker], tile(windows, task)
		f.run(own, 0, 0)
		all := make([]float64, Rows(own)*r.States)
		for i, w := range own {
			forecast, truth := f.forecast(i, w)
			kernel.Combine(all[:len(truth)], forecast, []float64{-1}, [][]float64{truth})
			errs[task*tileWindows+i], all = all[:len(truth)], all[len(truth):]
		}
		return nil
	}, nil)
	return errs, err
}
