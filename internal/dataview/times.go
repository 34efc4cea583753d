package dataview

import (
	"fmt"
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// timed is data whose rows may have times of their own.
type timed interface {
	Uneven() bool
	ReadTimes(trajectory, first int, dst []float64) error
}

// Uneven reports whether the rows are not all one TimeStep apart.
func (o *origin) Uneven() bool { return o.uneven }

// sameStep is the share by which two steps may differ through rounding alone.
const sameStep = 1e-9

// InSteps returns the view with another TimeStep. Its rows keep their times, so it may become uneven.
func (v *View) InSteps(step float64) *View {
	o := *v.origin
	o.uneven = o.uneven || math.Abs(step-o.step) > sameStep*step
	o.step = step
	return &View{origin: &o, pieces: v.pieces, order: v.order}
}

// AsEven returns the view with its times hidden, for what measures only the values of rows.
func (v *View) AsEven() *View {
	o := *v.origin
	o.uneven = false
	return &View{origin: &o, pieces: v.pieces, order: v.order}
}

// ReadTimes fills dst with the times of a trajectory's rows from row first on.
func (v *View) ReadTimes(trajectory, first int, dst []float64) error {
	trajectory, offset := v.Locate(trajectory)
	first += offset
	d, ok := v.source.(timed)
	if !ok || !d.Uneven() {
		for k := range dst {
			dst[k] = float64(first+k) * v.source.TimeStep()
		}
		return nil
	}
	if err := d.ReadTimes(trajectory, first, dst); err != nil {
		return err
	}
	for k, t := range dst {
		if !linalg.Finite(t) || k > 0 && t <= dst[k-1] {
			return fmt.Errorf("trajectory %d has the time %v in row %d; times must be finite and rise", trajectory, t, first+k)
		}
	}
	return nil
}

// Samples are rows with their times, which rise and are counted in steps.
type Samples struct {
	Times  []float64
	Values kernel.Matrix
}

// Columns returns the samples of columns [from, to).
func (s Samples) Columns(from, to int) Samples {
	if from == to {
		return Samples{Times: s.Times}
	}
	return Samples{s.Times, linalg.Columns(s.Values, from, to)}
}

// Samples reads the rows [first, end) of a trajectory. Time is zero at the first.
func (v *View) Samples(trajectory, first, end int) (Samples, error) {
	times, err := v.times(trajectory, first, end)
	if err != nil {
		return Samples{}, err
	}
	values := kernel.Dense(make([]float64, (end-first)*v.Width()), end-first, v.Width())
	return Samples{times, values}, v.ReadRows(trajectory, first, values.Data)
}

func (v *View) times(trajectory, first, end int) ([]float64, error) {
	times := make([]float64, end-first)
	if err := v.ReadTimes(trajectory, first, times); err != nil {
		return nil, err
	}
	start := times[0]
	for k, t := range times {
		times[k] = (t - start) / v.step
	}
	return times, nil
}

// History returns the number of rows after which a forecast with that many delays
// can start in each trajectory that is long enough: they span as many steps.
func (v *View) History(delays int) (int, error) {
	if !v.uneven || delays == 0 {
		return delays + 1, nil
	}
	// A few rows more put a sample on each side of the earliest delay.
	const spare = neighbours / 2
	most := 0
	for trajectory, length := range v.Lengths() {
		times, err := v.times(trajectory, 0, length)
		if err != nil {
			return 0, err
		}
		for k, t := range times[:length-1] {
			if t >= float64(delays)-onStep {
				most = max(most, min(max(k, delays)+1+spare, length-1))
				break
			}
		}
	}
	if most == 0 {
		return 0, fmt.Errorf("too few rows: %d delays reach back a time of %.6g, and no trajectory is longer; give longer ones", delays, float64(delays)*v.step)
	}
	return max(most, delays+1), nil
}
