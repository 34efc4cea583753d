package koopman

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"gonum.org/v1/gonum/mat"
)

// Data is a list of evenly sampled trajectories, such as a series.Set. It is
// read piece by piece from several goroutines, and need not fit in memory.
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
}

func schemaOf(data Data) (Schema, error) {
	if data == nil {
		return Schema{}, errors.New("there is no data: read some with package series")
	}
	s := Schema{States: data.StateNames(), Inputs: data.InputNames(), TimeStep: data.TimeStep(), TimeUnit: data.TimeUnit()}
	if d, ok := data.(interface{ Units() []string }); ok {
		s.Units = d.Units()
	}
	if len(s.States) == 0 || !(s.TimeStep > 0) || !finite(s.TimeStep) {
		return s, fmt.Errorf("the data has %d states and a time step of %g; both must be positive and finite", len(s.States), s.TimeStep)
	}
	return s.clone(), nil
}

func (s Schema) clone() Schema {
	s.States, s.Inputs, s.Units = slices.Clone(s.States), slices.Clone(s.Inputs), slices.Clone(s.Units)
	return s
}

func (s Schema) check(data Data) error {
	other, err := schemaOf(data)
	if err == nil && (len(other.States) != len(s.States) || len(other.Inputs) != len(s.Inputs)) {
		err = fmt.Errorf("the data has %d states and %d inputs where the model has %d and %d; give the columns it was fitted to",
			len(other.States), len(other.Inputs), len(s.States), len(s.Inputs))
	}
	return err
}

// index numbers the items of all trajectories, such as their pairs, in one
// sequence. Entry i is the number of items before trajectory i.
type index []int

func newIndex(lengths []int, items func(rows int) int) index {
	x := make(index, len(lengths)+1)
	for i, rows := range lengths {
		x[i+1] = x[i] + max(0, items(rows))
	}
	return x
}

func (x index) total() int { return x[len(x)-1] }

func (x index) count(trajectory int) int { return x[trajectory+1] - x[trajectory] }

func (x index) locate(item int) (trajectory, offset int) {
	trajectory = sort.SearchInts(x, item+1) - 1
	return trajectory, item - x[trajectory]
}

// evenly returns the i-th of n items spread evenly over total.
func evenly(i, n, total int) int { return i*(total/n) + i*(total%n)/n }

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// table presents a matrix as one trajectory.
type table struct {
	schema Schema
	rows   mat.Matrix
}

func (s Schema) table(what string, rows mat.Matrix) (table, error) {
	if dense, ok := rows.(*mat.Dense); rows == nil || ok && dense == nil {
		return table{}, fmt.Errorf("the %s is missing: give a matrix with a sample in each row", what)
	}
	if _, c := rows.Dims(); c != len(s.States)+len(s.Inputs) {
		return table{}, fmt.Errorf("the %s has %d columns; give %d states and then %d inputs in each row", what, c, len(s.States), len(s.Inputs))
	}
	return table{s, rows}, nil
}

func (t table) StateNames() []string { return t.schema.States }
func (t table) InputNames() []string { return t.schema.Inputs }
func (t table) TimeStep() float64    { return t.schema.TimeStep }
func (t table) TimeUnit() string     { return t.schema.TimeUnit }

func (t table) Lengths() []int {
	rows, _ := t.rows.Dims()
	return []int{rows}
}

func (t table) ReadRows(_, first int, dst []float64) error {
	_, cols := t.rows.Dims()
	for i := range dst {
		dst[i] = t.rows.At(first+i/cols, i%cols)
	}
	return nil
}
