package series

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// WithFrames returns s with its states marked as frames of height × width, or of
// height × width × channels, in row-major order. The two Sets share their values.
func (s *Set) WithFrames(shape ...int) (*Set, error) {
	out := *s
	out.frame = slices.Clone(shape)
	if len(shape) < 2 || len(shape) > 3 || slices.Min(shape) < 1 || !out.statesFillFrame() {
		return nil, fmt.Errorf("series: %s do not make frames of shape %v; give a height, a width and perhaps a number of channels", count(len(s.states), "state"), shape)
	}
	return &out, nil
}

func (d *description) statesFillFrame() bool {
	size := 1.0
	for _, n := range d.frame {
		size *= float64(n)
	}
	return size == float64(len(d.states)-countFunc(d.pairs, func(j int) bool { return j < len(d.states) }))
}

// readsFrames reports whether an array is to be read as frames.
func (r *request) readsFrames(a *ndarray.Array) bool {
	return len(a.Shape) > 2 && !r.InputsOnly && (r.Frames || r.Match != nil && r.Match.Frame != nil)
}

// frameView sees an array as one frame after another. Time is the first axis, or
// the last one with AlongColumns. Of five axes, the first counts trajectories.
func frameView(a *ndarray.Array, along Axis) (view, error) {
	v := view{Array: a, trajectories: 1}
	if err := checkFilled(a); err != nil {
		return v, err
	}
	shape, strides := a.Shape, a.Strides()
	if len(shape) < 3 || len(shape) > 5 {
		return v, fmt.Errorf("has the shape %v; for --frames, reshape it to time x height x width, or that x channel", a.Shape)
	}
	if len(shape) == 5 {
		v.trajectories, v.strides[0], shape, strides = shape[0], strides[0], shape[1:], strides[1:]
	}
	if last := len(shape) - 1; along == AlongColumns {
		v.rows, v.strides[1], v.frame, strides = shape[last], strides[last], shape[:last], strides[:last]
	} else {
		v.rows, v.strides[1], v.frame, strides = shape[0], strides[0], shape[1:], strides[1:]
	}
	v.columns, v.strides[2] = 1, 1
	for _, n := range v.frame {
		v.columns *= n
	}
	if v.columns > limit.Columns {
		return v, fmt.Errorf("has frames of %v, more than the limit of %d values; save them at a lower resolution", v.frame, limit.Columns)
	}
	if a.ColumnMajor || along == AlongColumns {
		v.offsets = make([]int, v.columns)
		for j := range v.offsets {
			for axis, rest := len(v.frame)-1, j; axis >= 0; axis-- {
				v.offsets[j] += rest % v.frame[axis] * strides[axis]
				rest /= v.frame[axis]
			}
		}
	}
	return v, v.checkSize()
}

// setFrame gives a plan the shape of the frames that its states come from.
func (p *plan) setFrame(r *request, frame []int) error {
	p.frame = slices.Clone(frame)
	switch {
	case frame == nil && r.Frames && !r.InputsOnly && r.Match == nil:
		return errNoFrames
	case frame == nil:
		return nil
	case r.Match != nil && r.Match.Frame != nil && !slices.Equal(frame, r.Match.Frame):
		return fmt.Errorf("has frames of %s, but %s has %s; give frames of the same shape", spellShape(frame), r.matched, spellShape(r.Match.Frame))
	case !p.statesFillFrame() && !r.Frames:
		p.frame = nil
	case !p.statesFillFrame():
		return errors.New("--frames takes each frame whole as the state; leave out --columns, and give inputs and times as arrays of their own")
	}
	return nil
}

var errNoFrames = errors.New("has no frames; for --frames, save an array of time x height x width, or that x channel")

// fillMask sets to 0 the points of a frame that never have a value, such as land
// in a map of the sea, so that the frame keeps its shape.
func (c *collector) fillMask() {
	masked := 0
	for j := range c.states {
		if c.filled[j] > 0 {
			continue
		}
		masked++
		c.firstsEmpty[j] = 0
		for row := range c.values.rows {
			c.values.row(row)[j] = 0
		}
	}
	if masked == len(c.states) { // nothing is left, which cut reports
		for row := range c.values.rows {
			c.values.row(row)[0] = math.NaN()
		}
	} else if masked > 0 {
		c.note("%s of the frame never filled, and set to 0", count(masked, "point"))
	}
}
