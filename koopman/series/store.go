package series

import "math/bits"

// chunkValues is about the size of one allocation of a store.
const chunkValues = 1 << 14

// A store is a list of equally wide rows that grows by chunks. Growing copies
// nothing and leaves no garbage, so peak memory is the size of the rows.
type store[T float64 | int32] struct {
	width, rows int
	shift       int // a chunk holds 1<<shift rows
	chunks      [][]T
}

func newStore[T float64 | int32](width int) *store[T] {
	return &store[T]{width: width, shift: max(0, bits.Len(uint(chunkValues/width))-1)}
}

// add appends a row of zeros and returns it.
func (s *store[T]) add() []T {
	if s.rows>>s.shift == len(s.chunks) {
		s.chunks = append(s.chunks, make([]T, s.width<<s.shift))
	}
	s.rows++
	return s.row(s.rows - 1)
}

// from returns row i and the rest of its chunk.
func (s *store[T]) from(i int) []T {
	return s.chunks[i>>s.shift][(i&(1<<s.shift-1))*s.width:]
}

func (s *store[T]) row(i int) []T { return s.from(i)[:s.width] }

// at returns the first value of row i.
func (s *store[T]) at(i int) T { return s.from(i)[0] }

func (s *store[T]) swap(i, j int) {
	a, b := s.row(i), s.row(j)
	for k := range a {
		a[k], b[k] = b[k], a[k]
	}
}

// narrow keeps only the given columns, which must be in ascending order.
func (s *store[T]) narrow(keep []int) {
	for _, chunk := range s.chunks {
		for i := range 1 << s.shift {
			for k, j := range keep {
				chunk[i*len(keep)+k] = chunk[i*s.width+j]
			}
		}
	}
	s.width = len(keep)
	for i, chunk := range s.chunks {
		s.chunks[i] = chunk[:s.width<<s.shift]
	}
}

// filledStore returns a store of rows of zeros.
func filledStore(width, rows int) *store[float64] {
	s := newStore[float64](width)
	for range rows {
		s.add()
	}
	return s
}
