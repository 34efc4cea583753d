package fused

import (
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// An Entry adds Weight times the value at place From of a row to place To of the result's.
type Entry struct {
	From, To int
	Weight   float64
}

// A Source is a value and what is taken from it.
type Source struct {
	Value   Value
	Entries []Entry
}

// A run is count entries of one weight, at even steps.
type run struct {
	from, to, count  int
	fromStep, toStep int
	weight           float64
}

func (r run) contiguous() bool { return r.fromStep == 1 && r.toStep == 1 }

func (r run) reversed() run { return run{r.to, r.from, r.count, r.toStep, r.fromStep, r.weight} }

// runsOf joins neighbouring entries.
func runsOf(entries []Entry) (runs []run) {
	for _, e := range entries {
		if len(runs) > 0 {
			last := &runs[len(runs)-1]
			if last.count == 1 && last.weight == e.Weight {
				last.fromStep, last.toStep = e.From-last.from, e.To-last.to
			}
			if last.weight == e.Weight && e.From == last.from+last.count*last.fromStep && e.To == last.to+last.count*last.toStep {
				last.count++
				continue
			}
		}
		runs = append(runs, run{from: e.From, to: e.To, count: 1, weight: e.Weight})
	}
	return runs
}

// move is a fixed sparse linear map of each row. Slices, concatenations,
// transposes, repeats and sums are all moves.
type move struct {
	runs    [][]run // for each operand
	assigns bool    // whether every place of the result is a copy of one value
}

// Move returns rows of the given width, each the sum of the sources' entries.
func (b *Builder) Move(width int, sources ...Source) Value {
	m, writers := &move{assigns: true}, make([]int, width)
	var in []Value
	for _, s := range sources {
		in, m.runs = append(in, s.Value), append(m.runs, runsOf(s.Entries))
		for _, e := range s.Entries {
			writers[e.To]++
			m.assigns = m.assigns && e.Weight == 1
		}
	}
	m.assigns = m.assigns && slices.Min(writers) == 1 && slices.Max(writers) == 1
	if v, ok := b.Number(in[0]); ok && m.assigns && len(in) == 1 {
		return b.add(number(v), width)
	}
	return b.add(m, width, in...)
}

// Gather returns rows whose place i holds place from(i) of v.
func (b *Builder) Gather(v Value, width int, from func(i int) int) Value {
	entries := make([]Entry, width)
	for i := range entries {
		entries[i] = Entry{from(i), i, 1}
	}
	return b.Move(width, Source{v, entries})
}

// Concat cuts the row of each value into that many equal pieces, and lays the
// values' first pieces end to end, then their second ones, and so on.
func (b *Builder) Concat(pieces int, values ...Value) Value {
	sources, width := make([]Source, len(values)), 0
	for piece := range pieces {
		for i, v := range values {
			length := b.Width(v) / pieces
			for j := range length {
				sources[i] = Source{v, append(sources[i].Entries, Entry{piece*length + j, width + j, 1})}
			}
			width += length
		}
	}
	return b.Move(width, sources...)
}

type mover[F kernel.Float] struct{ *move }

func (m mover[F]) forward(r *runner[F], c *cell[F]) error {
	if !m.assigns {
		clear(c.value)
	}
	for i, operand := range c.operands {
		for row := range r.rowsOf(c) {
			dst, src := c.value[row*c.width:], operand.value
			if !operand.shared {
				src = src[row*operand.width:]
			}
			for _, run := range m.runs[i] {
				if m.assigns {
					copyRun(dst, src, run)
				} else {
					addRun(dst, src, run)
				}
			}
		}
	}
	return nil
}

func (m mover[F]) backward(r *runner[F], c *cell[F]) error {
	for i, operand := range c.operands {
		if !r.wants(operand) {
			continue
		}
		d := c.cotangent
		if operand.shared && !c.shared {
			r.scratch = kernel.Resize(r.scratch, c.width)
			kernel.Mul(matrix(r.scratch, c.width), r.scale(c), r.summer(r.rows), matrix(d, c.width), kernel.MatrixOf[F]{})
			d = r.scratch
		}
		into, filled := r.receive(operand)
		if !filled {
			clear(into)
		}
		for row := range r.rowsOf(operand) {
			for _, run := range m.runs[i] {
				addRun(into[row*operand.width:], d[row*c.width:], run.reversed())
			}
		}
	}
	return nil
}

func copyRun[F kernel.Float](dst, src []F, r run) {
	if r.contiguous() {
		copy(dst[r.to:][:r.count], src[r.from:])
		return
	}
	for i := range r.count {
		dst[r.to+i*r.toStep] = src[r.from+i*r.fromStep]
	}
}

// worthAKernel is the length from which a run repays the call of a vector kernel.
const worthAKernel = 24

func addRun[F kernel.Float](dst, src []F, r run) {
	switch {
	case r.contiguous() && r.weight == 1 && r.count >= worthAKernel:
		into := dst[r.to:][:r.count]
		kernel.Apply(kernel.OpAdd, into, into, src[r.from:], nil)
	case r.toStep == 0:
		var even, odd F // two sums overlap their additions
		i := 0
		for ; i+1 < r.count; i += 2 {
			even += src[r.from+i*r.fromStep]
			odd += src[r.from+(i+1)*r.fromStep]
		}
		if i < r.count {
			even += src[r.from+i*r.fromStep]
		}
		dst[r.to] += F(r.weight) * (even + odd)
	default:
		for i := range r.count {
			dst[r.to+i*r.toStep] += F(r.weight) * src[r.from+i*r.fromStep]
		}
	}
}
