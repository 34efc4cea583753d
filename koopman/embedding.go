package koopman

import (
	"fmt"

	"github.com/koopnode/koopnode/internal/kernel"
)

// embedding turns rows of data into the dictionary's argument. With s the scaled
// and perhaps projected states, v the scaled inputs, D the delays, and f = 1
// under feedthrough and 0 otherwise,
//
//	zₙ = [sₙ, …, sₙ₋D, vₙ₋₁₊f, …, vₙ₋D],
//
// and vₙ₊f, the drive, takes zₙ to zₙ₊₁.
type embedding struct {
	states, inputs int // columns of the data
	reduced        int // the length of s
	delays         int
	feedthrough    int

	mean, scale []float64 // of each column
	columns     moments   // of the training data
	limits      []float64 // the least and then the greatest scaled states; nil if none saturates
	axes        []float64 // states × reduced, orthonormal; nil without projection
	to, from    *kernel.Packed
}

func (e *embedding) setAxes(axes []float64, rank int) {
	m := kernel.Dense(axes, e.states, rank)
	e.axes, e.reduced, e.to, e.from = axes, rank, pack(m), pack(m.T())
}

func (e *embedding) rawWidth() int   { return e.states + e.inputs }
func (e *embedding) rowWidth() int   { return e.reduced + e.inputs }
func (e *embedding) pastStates() int { return e.reduced * (e.delays + 1) }
func (e *embedding) width() int      { return e.pastStates() + e.inputs*(e.delays+e.feedthrough) }

// rawValues bounds the unscaled values that are held at once.
const rawValues = 1 << 16

// reader fetches scaled rows, [s, v]. It belongs to one goroutine.
type reader struct {
	*embedding
	raw []float64
}

func (r *reader) read(data Data, trajectory, first int, dst []float64) error {
	for most := max(1, rawValues/r.rawWidth()); len(dst) > 0; {
		rows := min(most, len(dst)/r.rowWidth())
		if err := r.readRaw(data, trajectory, first, rows); err != nil {
			return err
		}
		r.encode(dst[:rows*r.rowWidth()], r.raw)
		first, dst = first+rows, dst[rows*r.rowWidth():]
	}
	return nil
}

func (r *reader) readRaw(data Data, trajectory, first, rows int) error {
	r.raw = kernel.Grow(r.raw, rows*r.rawWidth())
	return readFinite(data, trajectory, first, r.raw)
}

func readFinite(data Data, trajectory, first int, dst []float64) error {
	if err := data.ReadRows(trajectory, first, dst); err != nil {
		return err
	}
	if !kernel.Finite(dst) {
		return fmt.Errorf("trajectory %d holds NaN or an infinity in or after row %d; remove it, or split the trajectory there", trajectory, first)
	}
	return nil
}

// encode scales the rows of raw, which it overwrites, into dst.
func (e *embedding) encode(dst, raw []float64) {
	width := e.rawWidth()
	scaled := dst
	if e.axes != nil {
		scaled = raw
	}
	for at := 0; at < len(raw); at += width {
		for j, v := range raw[at:][:width] {
			scaled[at+j] = (v - e.mean[j]) / e.scale[j]
		}
	}
	if e.axes == nil {
		return
	}
	rows := len(raw) / width
	in, out := kernel.Dense(raw, rows, width), kernel.Dense(dst, rows, e.rowWidth())
	kernel.MulPacked(out.Slice(0, rows, 0, e.reduced), 1, in.Slice(0, rows, 0, e.states), e.to, kernel.Matrix{})
	for i := range rows {
		copy(out.Row(i)[e.reduced:], in.Row(i)[e.states:])
	}
}

func (e *embedding) encodeInputs(dst, raw []float64) {
	for j, v := range raw {
		dst[j] = (v - e.mean[e.states+j]) / e.scale[e.states+j]
	}
}

// decode writes the states, in the data's units, that the rows of s stand for.
func (e *embedding) decode(dst, s kernel.Matrix) {
	if e.axes != nil {
		kernel.MulPacked(dst, 1, s, e.from, kernel.Matrix{})
		s = dst
	}
	for i := range dst.Rows {
		out := dst.Row(i)
		for j, v := range s.Row(i) {
			out[j] = v*e.scale[j] + e.mean[j]
		}
	}
}

// embed writes z for row `at` of the scaled rows.
func (e *embedding) embed(z, rows []float64, at int) {
	for lag := range e.delays + 1 {
		z = z[copy(z, e.state(rows, at-lag)):]
	}
	for lag := 1; len(z) > 0; lag++ {
		z = z[copy(z, e.drive(rows, at-lag)):]
	}
}

func (e *embedding) state(rows []float64, at int) []float64 {
	return rows[at*e.rowWidth():][:e.reduced]
}

// drive returns the inputs that take row `at` to the next.
func (e *embedding) drive(rows []float64, at int) []float64 {
	return rows[(at+e.feedthrough)*e.rowWidth()+e.reduced:][:e.inputs]
}

// shift writes the z that follows z, given the next state and the drive. next may be z.
func (e *embedding) shift(next, z, state, drive []float64) {
	past := e.pastStates()
	copy(next[e.reduced:past], z)
	copy(next, state)
	if len(z) > past {
		copy(next[past+e.inputs:], z[past:])
		copy(next[past:], drive)
	}
}

// names returns the name of each entry of z.
func (e *embedding) names(schema Schema) []string {
	states := schema.States
	if e.axes != nil {
		states = numbered("pc", e.reduced)
	}
	var names []string
	add := func(columns []string, lag int) {
		for _, name := range columns {
			if lag > 0 {
				name = fmt.Sprintf("%s[-%d]", name, lag)
			}
			names = append(names, name)
		}
	}
	for lag := range e.delays + 1 {
		add(states, lag)
	}
	for lag := 1 - e.feedthrough; lag <= e.delays; lag++ {
		add(schema.Inputs, lag)
	}
	return names
}

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i+1)
	}
	return names
}
