package koopman

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Mode is a way to forecast. The zero value is Relift.
type Mode string

// The two forecasts.
const (
	// Relift reads the state off after each step and lifts it again, within any
	// [Model.Limits]. It is the more accurate.
	Relift Mode = "relift"
	// Linear lifts once and multiplies by K at each step. It is the one that the spectrum explains.
	Linear Mode = "linear"
)

func (mode Mode) resolve() (Mode, error) {
	switch mode {
	case "", Relift:
		return Relift, nil
	case Linear:
		return Linear, nil
	}
	return "", fmt.Errorf("%q is not a way to forecast; use relift or linear", mode)
}

// ErrDiverged reports a forecast that has run off to a million times the size of the training data.
var ErrDiverged = errors.New("the forecast diverged")

// roller advances a tile of forecasts. It belongs to one goroutine.
type roller struct {
	*lifter
	factors factors
	reader  reader
	mode    Mode
	runaway float64

	rows            int
	fresh           bool   // whether x holds the lift of the present z
	lost            []bool // the forecasts that have diverged, which are held at zero
	z, x, next, out []float64
	past            []float64
}

func (m *Model) newRoller(mode Mode) (*roller, error) {
	mode, err := mode.resolve()
	if err != nil {
		return nil, err
	}
	l, err := m.newLifter()
	return &roller{lifter: l, factors: m.derived.factors(), reader: reader{embedding: m.embedding}, mode: mode, runaway: 1e6 * math.Max(m.fence(), 1)}, err
}

func (r *roller) resize(rows int) {
	r.rows, r.fresh = rows, false
	r.z, r.x = kernel.Grow(r.z, rows*r.width()), kernel.Grow(r.x, rows*r.regressors())
	r.next, r.out = kernel.Grow(r.next, rows*r.lifted), kernel.Grow(r.out, rows*r.states)
	r.lost = append(r.lost[:0], make([]bool, rows)...)
	clear(r.x)
}

// start sets forecast i to go on from row `last` of a trajectory. Without
// feedthrough that row also holds its first drive.
func (r *roller) start(i int, data Data, trajectory, last int) error {
	r.past = kernel.Grow(r.past, (r.delays+1)*r.rowWidth())
	if err := r.reader.read(data, trajectory, last-r.delays, r.past); err != nil {
		return err
	}
	r.embed(r.z[i*r.width():][:r.width()], r.past, r.delays)
	copy(r.input(i), r.past[len(r.past)-r.inputs:])
	return nil
}

// input is where the scaled drive of forecast i goes before a step.
func (r *roller) input(i int) []float64 { return r.x[i*r.regressors()+r.lifted:][:r.inputs] }

func (r *roller) relift(ctx context.Context) error {
	if r.fresh {
		return nil
	}
	err := r.lift(ctx, r.z, kernel.Dense(r.x, r.rows, r.regressors()), nil)
	r.fresh = err == nil
	return err
}

// step returns the next states, in the data's units.
func (r *roller) step(ctx context.Context) (kernel.Matrix, error) {
	x, out := kernel.Dense(r.x, r.rows, r.regressors()), kernel.Dense(r.out, r.rows, r.states)
	if err := r.relift(ctx); err != nil {
		return out, err
	}
	next, k := kernel.Dense(r.next, r.rows, r.reduced), r.factors.states
	states := next
	if r.mode == Linear {
		next, k = kernel.Dense(r.next, r.rows, r.lifted), r.factors.all
		states = r.stateColumns(next)
	}
	kernel.MulPacked(next, 1, x, k, kernel.Matrix{})
	for i := range r.rows {
		for j, v := range states.Row(i) {
			if r.lost[i] = r.lost[i] || !(math.Abs(v) <= r.runaway); r.mode == Relift {
				states.Row(i)[j] = r.limit(j, v)
			}
		}
		if r.lost[i] {
			clear(next.Row(i))
		}
		if z := r.z[i*r.width():][:r.width()]; r.mode == Linear {
			copy(x.Row(i), next.Row(i))
		} else {
			r.shift(z, z, states.Row(i), r.input(i))
		}
	}
	r.fresh = r.mode == Linear
	r.decode(out, states)
	return out, nil
}

// outside reports whether a state lies beyond the training range by over a tenth of that range.
func (e *embedding) outside(state []float64) bool {
	for j, v := range state {
		low, high := e.columns.low[j], e.columns.high[j]
		if margin := 0.1*(high-low) + 1e-6*math.Abs(high) + 1e-9*e.scale[j]; v < low-margin || v > high+margin {
			return true
		}
	}
	return false
}
