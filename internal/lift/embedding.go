// Package lift composes Ψ: a row of data is scaled, perhaps projected, joined
// with its delays into z, and given features. It alone knows where each of those
// lies in a lifted state.
package lift

import (
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// An Embedding turns rows of data into the dictionary's argument. With s the
// scaled and perhaps projected states, v the scaled inputs, D the delays, and
// f = 1 under feedthrough and 0 otherwise,
//
//	zₙ = [sₙ, …, sₙ₋D, vₙ₋₁₊f, …, vₙ₋D],
//
// and vₙ₊f, the drive, takes zₙ to zₙ₊₁. It does not change once it is in a Map.
type Embedding struct {
	States, Inputs int // columns of the data
	Reduced        int // the length of s
	Delays         int
	Feedthrough    int // f

	Offset, Scale []float64        // of each column
	Columns       dataview.Moments // of the training data
	Limits        []float64        // the least and then the greatest scaled states; nil if none saturates
	Parameters    []int            // the states that keep their value through a trajectory
	Axes          []float64        // States × Reduced, orthonormal; nil without projection

	Angles   dataview.Angles   // among the measured states; each is two of the States
	Complex  bool              // whether s is pairs of a real and an imaginary part, which share a scale
	Smoother dataview.Smoother // by which delays are read off uneven data

	project, restore *kernel.Packed // Axes and its transpose
}

// NewEmbedding checks the sizes, and returns an embedding that does not scale.
// A rank of zero means no projection.
func NewEmbedding(states, inputs, delays, rank int, feedthrough bool) (*Embedding, error) {
	switch {
	case delays < 0 || rank < 0:
		return nil, fmt.Errorf("%d delays and a rank of %d: neither may be negative", delays, rank)
	case rank > states:
		return nil, fmt.Errorf("the rank is %d but there are only %d states; give a lower one", rank, states)
	case feedthrough && inputs == 0:
		return nil, fmt.Errorf("feedthrough needs inputs, and the data has none; name the input columns")
	}
	e := &Embedding{States: states, Inputs: inputs, Reduced: states, Delays: delays}
	if feedthrough {
		e.Feedthrough = 1
	}
	if rank > 0 {
		e.Reduced = rank
	}
	e.Offset, e.Scale = make([]float64, e.RawWidth()), slices.Repeat([]float64{1}, e.RawWidth())
	return e, CheckSize(max(delays, inputs, e.Width()))
}

// SetAxes sets the projection.
func (e *Embedding) SetAxes(axes []float64, rank int) {
	m := kernel.Dense(axes, e.States, rank)
	e.Axes, e.Reduced = axes, rank
	e.project, e.restore = linalg.Pack(m), linalg.Pack(m.T())
}

// Measured is the number of states as they were measured, with one column for each angle.
func (e *Embedding) Measured() int { return e.States - len(e.Angles) }

// RawWidth is the length of a row of data.
func (e *Embedding) RawWidth() int { return e.States + e.Inputs }

// RowWidth is the length of a scaled row, [s, v].
func (e *Embedding) RowWidth() int { return e.Reduced + e.Inputs }

// PastStates is the length of the part of z that holds states.
func (e *Embedding) PastStates() int { return e.Reduced * (e.Delays + 1) }

// Width is the length of z.
func (e *Embedding) Width() int { return e.PastStates() + e.Inputs*(e.Delays+e.Feedthrough) }

// A Reader fetches scaled rows. It belongs to one goroutine.
type Reader struct {
	Embedding *Embedding
	raw, rows []float64
}

// Read fills dst with scaled rows of a trajectory from row first on.
func (r *Reader) Read(data *dataview.View, trajectory, first int, dst []float64) error {
	e := r.Embedding
	most := max(1, dataview.BufferValues/e.RawWidth())
	for run := range slices.Chunk(dst, most*e.RowWidth()) {
		r.raw = kernel.Grow(r.raw, len(run)/e.RowWidth()*e.RawWidth())
		if err := data.ReadRows(trajectory, first, r.raw); err != nil {
			return err
		}
		e.Encode(run, r.raw)
		first += most
	}
	return nil
}

// ReadState writes z for row `last` of a trajectory. It returns that row's
// scaled inputs, in a slice that the next call reuses.
func (r *Reader) ReadState(data *dataview.View, trajectory, last int, z []float64) (inputs []float64, err error) {
	e := r.Embedding
	r.rows = kernel.Grow(r.rows, (e.Delays+1)*e.RowWidth())
	if data.Uneven() {
		r.raw = kernel.Grow(r.raw, (e.Delays+1)*e.RawWidth())
		_, err = data.ReadEven(e.Smoother, trajectory, last, r.raw)
		e.Encode(r.rows, r.raw)
	} else {
		err = r.Read(data, trajectory, last-e.Delays, r.rows)
	}
	if err != nil {
		return nil, err
	}
	e.Embed(z, r.rows, e.Delays)
	return r.rows[len(r.rows)-e.Inputs:], nil
}

// StateOf writes z for the last of Delays+1 measured rows that are laid end to end, and have those angles.
func (r *Reader) StateOf(measured []float64, angles dataview.Angles, z []float64) {
	e := r.Embedding
	opened, width := linalg.Reuse(&r.raw, e.Delays+1, e.RawWidth()), e.RawWidth()-len(angles)
	for i := range opened.Rows {
		angles.Open(opened.Row(i), measured[i*width:][:width])
	}
	r.rows = kernel.Grow(r.rows, (e.Delays+1)*e.RowWidth())
	e.Encode(r.rows, r.raw)
	e.Embed(z, r.rows, e.Delays)
}

// ReadStep writes [z, drive] for row `last` of a trajectory, which must have a row after it.
func (r *Reader) ReadStep(data *dataview.View, trajectory, last int, dst []float64) error {
	e := r.Embedding
	r.rows = kernel.Grow(r.rows, (e.Delays+1+e.Feedthrough)*e.RowWidth())
	if err := r.Read(data, trajectory, last-e.Delays, r.rows); err != nil {
		return err
	}
	e.Embed(dst[:e.Width()], r.rows, e.Delays)
	copy(dst[e.Width():], e.Drive(r.rows, e.Delays))
	return nil
}

// Encode scales the rows of raw, which it overwrites, into dst.
func (e *Embedding) Encode(dst, raw []float64) {
	width := e.RawWidth()
	scaled := dst
	if e.Axes != nil {
		scaled = raw
	}
	for at := 0; at < len(raw); at += width {
		for j, v := range raw[at:][:width] {
			scaled[at+j] = (v - e.Offset[j]) / e.Scale[j]
		}
	}
	if e.Axes == nil {
		return
	}
	rows := len(raw) / width
	in, out := kernel.Dense(raw, rows, width), kernel.Dense(dst, rows, e.RowWidth())
	kernel.MulPacked(linalg.Columns(out, 0, e.Reduced), 1, linalg.Columns(in, 0, e.States), e.project, kernel.Matrix{})
	for i := range rows {
		copy(out.Row(i)[e.Reduced:], in.Row(i)[e.States:])
	}
}

// EncodeInputs scales one row of inputs.
func (e *Embedding) EncodeInputs(dst, raw []float64) {
	for j, v := range raw {
		dst[j] = (v - e.Offset[e.States+j]) / e.Scale[e.States+j]
	}
}

// Decode writes the states, in the data's units, that the rows of s stand for.
func (e *Embedding) Decode(dst, s kernel.Matrix) {
	if e.Axes != nil {
		kernel.MulPacked(dst, 1, s, e.restore, kernel.Matrix{})
		s = dst
	}
	for i := range dst.Rows {
		out := dst.Row(i)
		for j, v := range s.Row(i) {
			out[j] = v*e.Scale[j] + e.Offset[j]
		}
	}
}

// Embed writes z for row `at` of the scaled rows.
func (e *Embedding) Embed(z, rows []float64, at int) {
	for lag := range e.Delays + 1 {
		z = z[copy(z, e.State(rows, at-lag)):]
	}
	for lag := 1; len(z) > 0; lag++ {
		z = z[copy(z, e.Drive(rows, at-lag)):]
	}
}

// State returns s in row `at` of the scaled rows.
func (e *Embedding) State(rows []float64, at int) []float64 {
	return rows[at*e.RowWidth():][:e.Reduced]
}

// Drive returns the inputs that take row `at` of the scaled rows to the next.
func (e *Embedding) Drive(rows []float64, at int) []float64 {
	return rows[(at+e.Feedthrough)*e.RowWidth()+e.Reduced:][:e.Inputs]
}

// Shift writes the z that follows z, given the next state and the drive. next may be z.
func (e *Embedding) Shift(next, z, state, drive []float64) {
	past := e.PastStates()
	copy(next[e.Reduced:past], z)
	copy(next, state)
	if len(z) > past {
		copy(next[past+e.Inputs:], z[past:])
		copy(next[past:], drive)
	}
}

// Unshift is the transpose of Shift. It turns dz, the cotangent of the next z,
// into that of z, and overwrites ddrive. The next state's is dz[:Reduced] beforehand.
func (e *Embedding) Unshift(dz, ddrive []float64) {
	states, inputs := dz[:e.PastStates()], dz[e.PastStates():]
	clear(states[copy(states, states[e.Reduced:]):])
	clear(ddrive)
	if len(inputs) > 0 {
		copy(ddrive, inputs)
		clear(inputs[copy(inputs, inputs[e.Inputs:]):])
	}
}

// Names returns the name of each entry of z.
func (e *Embedding) Names(states, inputs []string) (names []string) {
	if e.Axes != nil {
		states = Numbered("pc", e.Reduced)
	}
	add := func(columns []string, lag int) {
		for _, name := range columns {
			if lag > 0 {
				name = fmt.Sprintf("%s[-%d]", name, lag)
			}
			names = append(names, name)
		}
	}
	for lag := range e.Delays + 1 {
		add(states, lag)
	}
	for lag := 1 - e.Feedthrough; lag <= e.Delays; lag++ {
		add(inputs, lag)
	}
	return names
}

// Numbered returns prefix1 to prefixN.
func Numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i+1)
	}
	return names
}
