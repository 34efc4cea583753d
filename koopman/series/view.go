package series

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// A view sees an array as trajectories x rows x columns.
type view struct {
	*ndarray.Array
	trajectories, rows, columns int
	strides                     [3]int

	frame   []int // the shape that the columns make, if they are frames
	offsets []int // of each column, where no one stride gives them
}

func checkFilled(a *ndarray.Array) error {
	size, err := a.Bytes()
	if err == nil && size == 0 {
		err = fmt.Errorf("is an empty array, of shape %v; save it again with its numbers", a.Shape)
	}
	return err
}

func newView(a *ndarray.Array, along Axis) (view, error) {
	v := view{Array: a}
	if err := checkFilled(a); err != nil {
		return v, err
	}
	shape := [3]int{1, 1, 1}
	switch n := len(a.Shape); n {
	case 0:
		return v, errors.New("is a single number; save an array with a sample in each row")
	case 1:
		shape[1], v.strides[1] = a.Shape[0], 1
	case 2, 3:
		copy(shape[3-n:], a.Shape)
		copy(v.strides[3-n:], a.Strides())
		if along == AlongColumns {
			shape[1], shape[2], v.strides[1], v.strides[2] = shape[2], shape[1], v.strides[2], v.strides[1]
		}
	default:
		return v, fmt.Errorf("has the shape %v; give --frames if it is time x height x width x channel, or reshape it to time x state or trajectory x time x state", a.Shape)
	}
	v.trajectories, v.rows, v.columns = shape[0], shape[1], shape[2]
	return v, v.checkSize()
}

func (v *view) checkSize() error {
	switch {
	case v.columns > limit.Columns:
		return limit.ErrColumns
	case v.trajectories > limit.Trajectories:
		return fmt.Errorf("has more than the limit of %d trajectories; split it into several files", limit.Trajectories)
	}
	return nil
}

// index returns the position of a number in the order of storage.
func (v *view) index(trajectory, row, column int) int {
	start := trajectory*v.strides[0] + row*v.strides[1]
	if v.offsets != nil {
		return start + v.offsets[column]
	}
	return start + column*v.strides[2]
}

// orientArrays tells along which axis time runs in the arrays of one variable.
func (r *request) orientArrays(arrays []ndarray.Array) (Axis, []string, error) {
	first := arrays[0].Shape
	if r.TimeAlong == "" && len(first) == 3 && r.Match == nil {
		return "", []string{fmt.Sprintf("the array of %s is taken as trajectory x time x state; give --frames for time x height x width, or --time-along columns for trajectory x state x time", spellShape(first))}, nil
	}
	if r.TimeAlong != "" || len(first) != 2 || first[0] == 0 {
		return r.TimeAlong, nil, nil
	}
	for _, a := range arrays { // trajectories differ in length, never in width
		if len(a.Shape) == 2 && a.Shape[0] != first[0] {
			return AlongRows, nil, nil
		} else if len(a.Shape) == 2 && a.Shape[1] != first[1] {
			return AlongColumns, nil, nil
		}
	}
	if first[0] == 1 && r.Match == nil {
		return AlongColumns, nil, nil
	}
	if arrays[0].Imag != nil && r.Match != nil && 2*first[0] == len(r.Match.States) && first[0] != first[1] {
		return AlongColumns, nil, nil
	}
	return r.orient(first[0], first[1])
}

// arrayPlace names a number in an array, with rows from 0 as --rows counts them.
func arrayPlace(several bool, trajectory, row int, column string) string {
	place := "row " + strconv.Itoa(row) + ", column " + show(column)
	if several {
		return "trajectory " + strconv.Itoa(trajectory) + ", " + place
	}
	return place
}

func notFinite(place string, v float64) error {
	return fmt.Errorf("%s: %v is not a finite number; correct it, or give --missing %v to leave the row out", place, v, v)
}

// isSignal reports whether an array is state x 1 x time, as Simulink logs a vector.
// As a list of trajectories it would have one row in each, as only starts have.
func (r *request) isSignal(a *ndarray.Array) bool {
	if len(a.Shape) != 3 || !a.ColumnMajor || a.Shape[1] != 1 || r.TimeAlong != "" {
		return false
	}
	return r.Match == nil || a.Shape[2] != len(r.Match.States)+len(r.Match.Inputs)
}

// signalView sees an array of state x 1 x time as one trajectory.
func signalView(a *ndarray.Array, _ Axis) (view, error) {
	flat := *a
	if len(a.Shape) == 3 && a.Shape[1] == 1 {
		flat.Shape = []int{a.Shape[0], a.Shape[2]}
	}
	return newView(&flat, AlongColumns)
}
