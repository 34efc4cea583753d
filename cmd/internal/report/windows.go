package report

import (
	"fmt"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// windows are equally long stretches of other data, each the history and the
// truth of one forecast. Every step of the horizon is thus scored on the same starts.
type windows struct {
	koopman.Data
	clock            *dataview.View // of the data
	history, horizon int
	starts           []start
}

// A start is the last known row of a forecast.
type start struct{ trajectory, row int }

// countStarts returns the number of places at which a stretch of that many rows fits.
func countStarts(lengths []int, rows int) (n int) {
	for _, length := range lengths {
		n += max(0, length-rows+1)
	}
	return n
}

// enoughStretches is the number of forecasts, none overlapping, under which a
// verdict is rough. Forecasts from neighbouring rows tell much the same story.
const enoughStretches = 5

// countStretches returns the number of forecasts that fit back to back.
func countStretches(lengths []int, history, horizon int) (n int) {
	for _, length := range lengths {
		n += max(0, length-history) / horizon
	}
	return n
}

// usualHorizon is the longest, from 1 to most, that leaves enough stretches.
func usualHorizon(lengths []int, history, most int) int {
	return 1 + sort.Search(most-1, func(i int) bool { return countStretches(lengths, history, i+2) < enoughStretches })
}

func (w windows) stretches() int { return countStretches(w.Data.Lengths(), w.history, w.horizon) }

// newWindows takes at most limit windows, evenly spread.
func newWindows(data koopman.Data, history, horizon, limit int) windows {
	w, lengths := windows{Data: data, clock: dataview.Measured(data), history: history, horizon: horizon}, data.Lengths()
	total := countStarts(lengths, history+horizon)
	count, passed := min(total, limit), 0
	for trajectory := range lengths {
		here := countStarts(lengths[trajectory:trajectory+1], history+horizon)
		for len(w.starts) < count {
			next := len(w.starts)*total/count - passed
			if next >= here {
				break
			}
			w.starts = append(w.starts, start{trajectory, history - 1 + next})
		}
		passed += here
	}
	return w
}

func (w windows) Lengths() []int { return slices.Repeat([]int{w.history + w.horizon}, len(w.starts)) }

func (w windows) ReadRows(window, first int, dst []float64) error {
	s := w.starts[window]
	return w.Data.ReadRows(s.trajectory, s.row+1-w.history+first, dst)
}

// Uneven and ReadTimes pass on the data's own times.
func (w windows) Uneven() bool { return w.clock.Uneven() }

func (w windows) ReadTimes(window, first int, dst []float64) error {
	s := w.starts[window]
	return w.clock.ReadTimes(s.trajectory, s.row+1-w.history+first, dst)
}

// times returns those of the last n rows of a window, which may begin before it, counted from its last known row.
func (w windows) times(window, n int) ([]float64, error) {
	times := make([]float64, n)
	err := w.ReadTimes(window, w.history+w.horizon-n, times)
	floats.AddConst(-times[n-1-w.horizon], times)
	return times, err
}

// read returns a window with up to lead earlier rows before it.
func (w windows) read(window, lead int) (*mat.Dense, error) {
	lead = min(lead, w.starts[window].row+1-w.history)
	rows := mat.NewDense(lead+w.history+w.horizon, len(w.StateNames())+len(w.InputNames()), nil)
	return rows, w.ReadRows(window, -lead, rows.RawMatrix().Data)
}

// place says where a forecast starts, in the file's own terms if the data knows them.
func (w windows) place(window int) string {
	s := w.starts[window]
	when, name := fmt.Sprint("row ", s.row), fmt.Sprint(s.trajectory)
	if file, ok := w.Data.(interface {
		Label(trajectory int) string
		Stamp(trajectory, row int) string
	}); ok {
		when, name = "time "+file.Stamp(s.trajectory, s.row), file.Label(s.trajectory)
	}
	if len(w.Data.Lengths()) == 1 {
		return when
	}
	return when + " of trajectory " + name
}
