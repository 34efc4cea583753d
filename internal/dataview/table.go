package dataview

import "gonum.org/v1/gonum/mat"

// Table returns a view of one trajectory with a sample in each row of a matrix.
func Table(states, inputs []string, rows mat.Matrix) *View {
	return TableInSteps(states, inputs, 1, rows)
}

// TableInSteps is Table with another time step than 1.
func TableInSteps(states, inputs []string, step float64, rows mat.Matrix) *View {
	return Of(table{states, inputs, step, rows})
}

type table struct {
	states, inputs []string
	step           float64
	rows           mat.Matrix
}

func (t table) StateNames() []string { return t.states }
func (t table) InputNames() []string { return t.inputs }
func (t table) TimeStep() float64    { return t.step }
func (table) TimeUnit() string       { return "" }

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
