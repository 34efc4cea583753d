// Package limit states how much a file may ask of the readers.
package limit

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// The limits, each far above real use.
const (
	Columns      = 1 << 20  // in one table or array
	Line         = 32 << 20 // bytes in one line of text
	ArrayBytes   = 8 << 30  // declared size of an array that is loaded whole
	Trajectories = 1 << 27  // in one array
	Header       = 64 << 10 // bytes in the header of a .npy file
	Nesting      = 16       // cells, structs and groups within each other
	Layers       = 2        // of compression around a file
	Arrays       = 1 << 20  // variables, cells and fields in one file

	// A compressed file may expand to freeBytes plus ratio times its size.
	freeBytes = 16 << 20
	ratio     = 200
)

// The errors for passing a limit.
var (
	ErrColumns   = fmt.Errorf("more than the limit of %d columns; if time runs along the columns, save it transposed", Columns)
	ErrNesting   = fmt.Errorf("has cells, structs or groups nested deeper than the limit of %d; save the arrays as plain variables", Nesting)
	ErrArrays    = fmt.Errorf("has more than the limit of %d variables, cells and fields; save equal trajectories as one 3-D array", Arrays)
	ErrExpansion = fmt.Errorf("expands to more than the limit of %d MiB plus %d times its compressed size; if it is genuine, save it uncompressed", freeBytes>>20, ratio)
)

// A Budget bounds what one file expands to through all its layers of compression.
// It also ends the work when a context is done.
type Budget struct {
	ctx            context.Context
	read, expanded int64
}

// NewBudget returns the budget for one file.
func NewBudget(ctx context.Context) *Budget { return &Budget{ctx: ctx} }

// Spend accounts for n expanded bytes before they are allocated.
func (b *Budget) Spend(n uint64) error {
	if left := freeBytes + ratio*b.read - b.expanded; n > uint64(max(left, 0)) {
		return ErrExpansion
	}
	b.expanded += int64(n)
	return b.ctx.Err()
}

// Source wraps the file itself: each byte read from it adds to the budget.
func (b *Budget) Source(r io.Reader) io.Reader {
	return meter{r, func(n int) error { b.read += int64(n); return b.ctx.Err() }}
}

// Expanded wraps a decompressor: each byte read from it is spent.
func (b *Budget) Expanded(r io.Reader) io.Reader {
	return meter{r, func(n int) error { return b.Spend(uint64(n)) }}
}

type meter struct {
	r     io.Reader
	count func(n int) error
}

func (m meter) Read(p []byte) (int, error) {
	n, err := m.r.Read(p)
	if over := m.count(n); over != nil {
		return 0, over
	}
	return n, err
}

// ReadDeclared reads the n bytes that a header promises. Memory grows with the
// bytes that arrive, so a false promise costs little.
func ReadDeclared(r io.Reader, n int64) ([]byte, error) {
	if err := CheckArray(n); err != nil {
		return nil, err
	}
	var data []byte
	for have := int64(0); have < n; have = int64(len(data)) {
		size := n
		for size > max(8*have, 1<<20) {
			size = (size + 7) / 8
		}
		grown := make([]byte, size)
		copy(grown, data)
		got, err := io.ReadFull(r, grown[have:])
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, CutShort(n, have+int64(got))
		} else if err != nil {
			return nil, err
		}
		data = grown
	}
	return data, nil
}

// CutShort is the error for data that ends before its declared size.
func CutShort(declared, found int64) error {
	return fmt.Errorf("is cut short: its header declares %d bytes but %d follow; copy or save it again", declared, found)
}

// CheckArray refuses an array of more than ArrayBytes.
func CheckArray(size int64) error {
	if size > ArrayBytes {
		return fmt.Errorf("declares %d bytes, more than the limit of %d GiB for an array in memory; split it, or stream it from a plain .npy file", size, ArrayBytes>>30)
	}
	return nil
}
