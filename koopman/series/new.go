package series

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// New copies trajectories into a Set. Each matrix has a sample in each row, step
// apart in time. The columns are named x1, x2 and so on.
func New(step float64, trajectories ...mat.Matrix) (*Set, error) {
	if !(step > 0) || !finite(step) {
		return nil, fmt.Errorf("series: the time step is %v; it must be positive", step)
	}
	width, err := commonWidth("trajectory", trajectories)
	if err != nil {
		return nil, err
	}
	sh := &sheet{values: newStore[float64](width), every: 1, clock: clock{step: step}}
	sh.step.size = step
	s := &Set{description: description{states: numbered("x", width), step: step, stepSource: "given"}}
	for _, m := range trajectories {
		rows, _ := m.Dims()
		s.runs = append(s.runs, run{sheet: sh, first: sh.values.rows})
		s.lengths = append(s.lengths, rows)
		for k := range rows {
			mat.Row(sh.values.add(), k, m)
		}
	}
	return s, nil
}

// Triples makes a Set of separate transitions: input u[k] takes state x[k] to
// y[k] in one step. Each becomes a trajectory of two rows. Without inputs, u is nil.
func Triples(step float64, x, u, y mat.Matrix) (*Set, error) {
	width, err := commonWidth("state matrix", []mat.Matrix{x, y})
	if err != nil {
		return nil, err
	}
	n, _ := x.Dims()
	if ny, _ := y.Dims(); ny != n {
		return nil, fmt.Errorf("series: x has %s but y has %d", count(n, "row"), ny)
	}
	pairs := make([]mat.Matrix, n)
	for k := range pairs {
		pair := mat.NewDense(2, width, nil)
		mat.Row(pair.RawRowView(0), k, x)
		mat.Row(pair.RawRowView(1), k, y)
		pairs[k] = pair
	}
	s, err := New(step, pairs...)
	if err != nil || isNil(u) {
		return s, err
	}
	nu, inputs := u.Dims()
	if nu != n || inputs == 0 {
		return nil, fmt.Errorf("series: x has %s but u is %d x %d", count(n, "row"), nu, inputs)
	}
	for k := range pairs {
		pairs[k] = mat.NewDense(1, inputs, mat.Row(nil, k, u))
	}
	return s.WithInputs(pairs...)
}

// WithInputs returns a copy of s with one matrix of inputs for each trajectory,
// in place of any that it had, named u1, u2 and so on. Input row k drives state
// k to state k+1, so a trajectory of n rows takes n or n-1; with n-1 the last
// input is held for the final row.
func (s *Set) WithInputs(inputs ...mat.Matrix) (*Set, error) {
	if len(inputs) != s.Len() {
		return nil, fmt.Errorf("series: inputs for %s, but the set has %d", count(len(inputs), "trajectory"), s.Len())
	}
	width, err := commonWidth("input matrix", inputs)
	if err != nil {
		return nil, err
	}
	states := len(s.states)
	out := &Set{description: s.description, runs: slices.Clone(s.runs)}
	out.inputs, out.units = numbered("u", width), s.Units()[:states]
	out.pairs = slices.DeleteFunc(s.ComplexPairs(), func(j int) bool { return j >= states })
	if s.periods != nil {
		out.periods = slices.Concat(s.periods[:states], make([]float64, width))
	}
	sheets := map[*sheet]*sheet{}
	for i, u := range inputs {
		rows, _ := u.Dims()
		if n := s.lengths[i]; rows != n && rows != n-1 {
			return nil, fmt.Errorf("series: trajectory %d has %s, so it takes %d or %d rows of inputs, not %d", i, count(n, "row"), n, n-1, rows)
		}
		r := &out.runs[i]
		if sheets[r.sheet] == nil {
			// Rows keep their places, by which the clock knows them.
			wider := *r.sheet
			wider.values = filledStore(states+width, r.values.rows)
			sheets[r.sheet] = &wider
		}
		r.sheet = sheets[r.sheet]
		for k := range s.lengths[i] {
			row := out.row(i, k)
			copy(row, s.row(i, k)[:states])
			mat.Row(row[states:], min(k, rows-1), u)
		}
	}
	return out, nil
}

// WithNames returns s with other column names: one for each state and then one
// for each input. The two Sets share their values.
func (s *Set) WithNames(names ...string) (*Set, error) {
	if len(names) != s.width() {
		return nil, fmt.Errorf("series: %s for %s and %s", count(len(names), "name"), count(len(s.states), "state"), count(len(s.inputs), "input"))
	}
	seen := map[string]bool{"": true}
	for _, name := range names {
		if seen[name] {
			return nil, fmt.Errorf("series: the column name %q is empty or repeated", name)
		}
		seen[name] = true
	}
	out := *s
	out.states, out.inputs = slices.Clone(names[:len(s.states)]), slices.Clone(names[len(s.states):])
	return &out, nil
}

// commonWidth checks that the matrices are finite, not empty and equally wide.
func commonWidth(what string, matrices []mat.Matrix) (width int, err error) {
	if len(matrices) == 0 {
		return 0, errors.New("series: no trajectories")
	}
	for i, m := range matrices {
		var rows, columns int
		if !isNil(m) {
			rows, columns = m.Dims()
		}
		if rows == 0 || columns == 0 {
			return 0, fmt.Errorf("series: %s %d is empty", what, i)
		}
		if i > 0 && columns != width {
			return 0, fmt.Errorf("series: %s %d has %s, but the first has %d", what, i, count(columns, "column"), width)
		}
		width = columns
		for k := range rows {
			for j := range columns {
				if v := m.At(k, j); !finite(v) {
					return 0, fmt.Errorf("series: %s %d has %v in row %d, column %d", what, i, v, k, j)
				}
			}
		}
	}
	return width, nil
}

// isNil also knows the nil that Trajectory and Inputs return.
func isNil(m mat.Matrix) bool {
	dense, ok := m.(*mat.Dense)
	return m == nil || ok && dense == nil
}

func finite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }
