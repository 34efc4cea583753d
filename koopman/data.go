package koopman

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Data is a list of trajectories, such as a series.Set. It is
// read piece by piece from several goroutines, and need not fit in memory.
//
// A Model takes the columns by name where the data has the model's names, in
// any order. Columns with other names are taken as they stand, unless one of
// the model's names is out of place among them, which is an error.
//
// Data may also have these methods, with the meanings that series.Set gives them:
// Units, Periods, ComplexPairs, FrameShape, and Uneven together with ReadTimes.
type Data interface {
	StateNames() []string
	InputNames() []string
	TimeStep() float64
	TimeUnit() string
	// Lengths returns the number of rows in each trajectory.
	Lengths() []int
	// ReadRows fills dst with whole rows of a trajectory from row first on,
	// each its states and then its inputs.
	ReadRows(trajectory, first int, dst []float64) error
}

// Schema describes the data that a model was fitted to.
type Schema struct {
	States   []string `json:"states"`
	Inputs   []string `json:"inputs,omitempty"`
	Units    []string `json:"units,omitempty"` // of the states, then the inputs; may be empty
	TimeStep float64  `json:"time_step"`
	TimeUnit string   `json:"time_unit,omitempty"`
	// Uneven marks a model that takes samples at any times. TimeStep is then the typical interval.
	Uneven bool    `json:"uneven,omitempty"`
	Angles []Angle `json:"angles,omitempty"`
	// Complex lists the columns, counted through the states and then the inputs,
	// that hold a real part. The next holds the imaginary part.
	Complex []int `json:"complex,omitempty"`
	// Frame is the height, the width and any number of channels of the picture that the states make.
	Frame []int `json:"frame,omitempty"`
}

func schemaOf(data Data) (Schema, error) {
	if data == nil {
		return Schema{}, errors.New("there is no data: read some with package series")
	}
	v := dataview.Measured(data)
	s := Schema{States: v.StateNames(), Inputs: v.InputNames(), Units: v.Units(), TimeStep: v.TimeStep(), TimeUnit: v.TimeUnit(), Complex: v.Complex, Frame: v.Frame}
	if len(v.Angles) > 0 {
		s.States, s.Inputs, s.Units = v.States, v.Inputs, v.Kind.Units
	}
	for _, a := range v.Angles {
		s.Angles = append(s.Angles, Angle(a))
	}
	if len(s.States) == 0 || !(s.TimeStep > 0) || !linalg.Finite(s.TimeStep) {
		return s, fmt.Errorf("the data has %d states and a time step of %g; both must be positive and finite", len(s.States), s.TimeStep)
	}
	return s.clone(), nil
}

func (s Schema) clone() Schema {
	s.States, s.Inputs, s.Units = slices.Clone(s.States), slices.Clone(s.Inputs), slices.Clone(s.Units)
	s.Angles, s.Complex, s.Frame = slices.Clone(s.Angles), slices.Clone(s.Complex), slices.Clone(s.Frame)
	return s
}

// view returns data with the schema's columns, its angles opened and its time counted in the schema's steps.
func (s Schema) view(data Data) (*dataview.View, error) {
	if _, err := schemaOf(data); err != nil {
		return nil, err
	}
	v := dataview.Measured(data)
	if s.Uneven {
		v = v.InSteps(s.TimeStep)
	} else if v.Uneven() {
		return nil, errors.New("the data is unevenly sampled, and the model was fitted to even samples; fit a model to this data, or forecast at its times with Request.Times")
	}
	if len(v.Angles) > 0 {
		return v.Match(s.Coordinates())
	}
	v, err := v.Match(s.States, s.Inputs)
	if err != nil {
		return nil, err
	}
	return v.Open(s.angles()), nil
}

// table presents a matrix with the schema's columns as one trajectory.
func (s Schema) table(what string, rows mat.Matrix) (*dataview.View, error) {
	if dense, ok := rows.(*mat.Dense); rows == nil || ok && dense == nil {
		return nil, fmt.Errorf("the %s is missing: give a matrix with a sample in each row", what)
	}
	if _, c := rows.Dims(); c != len(s.States)+len(s.Inputs) {
		return nil, fmt.Errorf("the %s has %d columns; give %d states and then %d inputs in each row", what, c, len(s.States), len(s.Inputs))
	}
	return dataview.TableInSteps(s.States, s.Inputs, s.TimeStep, rows).Open(s.angles()), nil
}

// pairs returns the pairs of some data, one step apart, that the model's delays leave.
func (m *Model) pairs(ctx context.Context, data Data) (dataview.Pairs, error) {
	v, err := m.schema.view(data)
	if err != nil {
		return dataview.Pairs{}, err
	}
	return m.flow().EvenPairs(ctx, v)
}

// history presents rows from which a forecast can start.
func (m *Model) history(rows mat.Matrix) (*dataview.View, error) {
	v, err := m.schema.table("history", rows)
	if err == nil && v.Rows() <= m.Delays() {
		err = fmt.Errorf("too few rows: the history has %d, and %d delays take %d; give a longer one", v.Rows(), m.Delays(), m.Delays()+1)
	}
	return v, err
}

// A Cluster is a group of processes that make the same calls on the same data,
// each working through its own share. Package train/mpi implements it.
type Cluster interface {
	// Rank numbers this process, from 0 to Size()−1.
	Rank() int
	Size() int
	// Sum replaces values, in every process alike, with their sums over all.
	Sum(values []float64) error
}

// MaxThreads is the largest number of threads that is started.
const MaxThreads = cluster.MaxThreads
