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
}

func newView(a *ndarray.Array, along Axis) (view, error) {
	v := view{Array: a}
	if size, err := a.Bytes(); err != nil {
		return v, err
	} else if size == 0 {
		return v, fmt.Errorf("is an empty array, of shape %v; save it again with its numbers", a.Shape)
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
		return v, fmt.Errorf("has the shape %v; reshape it to time x state or trajectory x time x state", a.Shape)
	}
	v.trajectories, v.rows, v.columns = shape[0], shape[1], shape[2]
	switch {
	case v.columns > limit.Columns:
		return v, limit.ErrColumns
	case v.trajectories > limit.Trajectories:
		return v, fmt.Errorf("has more than the limit of %d trajectories; split it into several files", limit.Trajectories)
	}
	return v, nil
}

// index returns the position of a number in the order of storage.
func (v *view) index(trajectory, row, column int) int {
	return trajectory*v.strides[0] + row*v.strides[1] + column*v.strides[2]
}

// orientArrays tells along which axis time runs in the arrays of one variable.
func (r *request) orientArrays(arrays []ndarray.Array) (Axis, []string, error) {
	first := arrays[0].Shape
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
	return fmt.Errorf("%s: %v is not a finite number; correct it, or give --missing %v to split the trajectory there", place, v, v)
}
