package koopman

import (
	"errors"
	"math/cmplx"
	"slices"
	"strings"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
)

// An Angle is a column that wraps. A model works with its cosine and its sine.
type Angle struct {
	// Column is counted from 0, through the states and then the inputs.
	Column int     `json:"column"`
	Period float64 `json:"period"`
	// Start is the least value that a forecast takes: zero, or minus half the period.
	Start float64 `json:"start"`
}

func (s Schema) angles() (angles dataview.Angles) {
	for _, a := range s.Angles {
		angles = append(angles, dataview.Angle(a))
	}
	return angles
}

// Coordinates returns the names of the states and the inputs as a model works
// with them. They are the columns, but with a cosine and a sine for each angle.
func (s Schema) Coordinates() (states, inputs []string) {
	ofStates, ofInputs := s.angles().Split(len(s.States))
	return ofStates.Names(s.States), ofInputs.Names(s.Inputs)
}

// checkKinds refuses a stored schema whose angles, complex values or frame do not fit its columns.
func (s Schema) checkKinds() error {
	columns, free := len(s.States)+len(s.Inputs), 0
	for _, a := range s.Angles {
		if a.Column < free || a.Column >= columns || a.Period <= 0 {
			return errors.New("an angle is out of place, or has no period")
		}
		free = a.Column + 1
	}
	free = 0
	for _, column := range s.Complex {
		if column < free || column >= columns-1 || column == len(s.States)-1 {
			return errors.New("a complex value is out of place")
		}
		free = column + 2
	}
	points := 1.0
	for _, n := range s.Frame {
		points *= float64(max(n, 0))
	}
	if names, _ := s.values(); len(s.Frame) > 0 && (len(s.Frame) < 2 || len(s.Frame) > 3 || points != float64(len(names))) {
		return errors.New("its states do not fill its frame")
	}
	return nil
}

// values returns the name and the first column of each state, taking the two parts of a complex one together.
func (s Schema) values() (names []string, columns []int) {
	for j := 0; j < len(s.States); j++ {
		name := s.States[j]
		columns = append(columns, j)
		if s.isComplex(j) {
			name = strings.TrimSuffix(name, "_re")
			j++
		}
		names = append(names, name)
	}
	return names, columns
}

func (s Schema) isComplex(column int) bool {
	_, found := slices.BinarySearch(s.Complex, column)
	return found
}

// openInputs returns matrices of inputs with their angles opened.
func (s Schema) openInputs(measured []mat.Matrix) []mat.Matrix {
	_, angles := s.angles().Split(len(s.States))
	if len(angles) == 0 {
		return measured
	}
	opened := slices.Clone(measured)
	for k, m := range measured {
		if _, err := (Schema{Inputs: s.Inputs}).table("future", m); err != nil {
			continue // it is not needed, or it would have been refused
		}
		rows, columns := m.Dims()
		wide := mat.NewDense(rows, columns+len(angles), nil)
		for i := range rows {
			angles.Open(wide.RawRowView(i), mat.Row(nil, i, m))
		}
		opened[k] = wide
	}
	return opened
}

// withAngles returns a value for each measured column: that of the opened one, or for an angle its own.
func withAngles(angles dataview.Angles, opened []float64, own func(dataview.Angle) float64) []float64 {
	closed := make([]float64, len(opened)-len(angles))
	dataview.CloseEach(angles, closed, opened, func(a dataview.Angle, _, _ float64) float64 { return own(a) })
	return closed
}

// closeRows returns states as they were measured.
func (m *Model) closeRows(opened *mat.Dense) *mat.Dense {
	closed := mat.NewDense(opened.RawMatrix().Rows, m.linear.Measured(), nil)
	for i := range opened.RawMatrix().Rows {
		m.linear.Angles.Close(closed.RawRowView(i), opened.RawRowView(i))
	}
	return closed
}

// closeMode returns a mode with the entry of exp(iθ) = cos θ + i·sin θ for each angle.
func (m *Model) closeMode(opened []complex128) []complex128 {
	closed := make([]complex128, m.linear.Measured())
	dataview.CloseEach(m.linear.Angles, closed, opened, func(_ dataview.Angle, cos, sin complex128) complex128 { return cos + 1i*sin })
	return closed
}

// completeMode makes the mode v of each complex state stand as v for its real
// part and −i·v for its imaginary part. Only the constant's mode does not already, since the offsets are real.
func (m *Model) completeMode(p *Eigenpair) {
	for j := 0; m.linear.Constant == 1 && j < len(p.Mode); j += 2 {
		p.Mode[j] += 1i * cmplx.Conj(p.Left[0]) * complex(m.linear.Offset[j+1], 0)
		p.Mode[j+1] = -1i * p.Mode[j]
	}
}

// Modes returns a row for each pair of the Spectrum, with the mode of each
// measured value: the two columns of a complex state count as one. For frames, a
// row is a picture of the shape [Schema.Frame] in row-major order.
func (m *Model) Modes() (names []string, modes *mat.CDense, err error) {
	s, err := m.Spectrum()
	if err != nil {
		return nil, nil, err
	}
	names, columns := m.schema.values()
	modes = mat.NewCDense(len(s.Pairs), len(names), nil)
	for i := range s.Pairs {
		mode := s.Pairs[i].Mode
		for k, j := range columns {
			v := mode[j]
			if m.schema.isComplex(j) && !s.Complex {
				v += 1i * mode[j+1]
			}
			modes.Set(i, k, v)
		}
	}
	return names, modes, nil
}
