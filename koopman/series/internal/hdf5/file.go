// Package hdf5 reads the arrays of numbers in HDF5 files, and so in NetCDF-4 and
// MATLAB v7.3 files. It follows version 3 of the HDF5 File Format Specification.
// Every address and size is checked against the file, the work of following
// addresses is bounded by the file's size, and an array is unpacked only on demand.
package hdf5

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

const signature = "\x89HDF\r\n\x1a\n"

// HeadSize is how much of a file Is needs, to see past a block of the user's own.
const HeadSize = 32<<10 + len(signature)

// undefined is the address of what was never written.
const undefined = ^uint64(0)

// deepest bounds the levels of a B-tree or heap; real ones have a handful.
const deepest = 32

var errDamaged = errors.New("is a damaged HDF5 file; copy or save it again")

// start returns where the superblock lies: at 0, or at 512 times a power of two. It is -1 if there is none.
func start(data []byte) int {
	for at := 0; at < len(data); at = max(512, 2*at) {
		if bytes.HasPrefix(data[at:], []byte(signature)) {
			return at
		}
	}
	return -1
}

// Is reports whether a file starts like an HDF5 file.
func Is(head []byte) bool { return start(head) >= 0 }

// A file is an HDF5 file in memory. After its first error, reading gives zeros.
type file struct {
	data                   []byte // from the superblock on, where addresses count from
	offsetSize, lengthSize int
	budget                 *limit.Budget
	steps                  int // left to take, so that addresses in a circle come to an end
	err                    error
}

// open reads the superblock, and returns the address of the root group.
func open(data []byte, budget *limit.Budget) (*file, uint64, error) {
	base := start(data)
	if base < 0 {
		return nil, 0, errDamaged
	}
	f := &file{data: data[base:], budget: budget, steps: 1<<16 + 4*len(data)}
	c := f.at(uint64(len(signature)))
	version := c.int(1)
	switch version {
	case 0, 1:
		c.skip(4)
		f.offsetSize, f.lengthSize = c.int(1), c.int(1)
		c.skip(9 + 4*version)
	case 2, 3:
		f.offsetSize, f.lengthSize = c.int(1), c.int(1)
		c.skip(1)
	default:
		return nil, 0, fmt.Errorf("is an HDF5 file with a superblock of version %d, but only 0 to 3 are known; save it with libver='earliest'", version)
	}
	if min(f.offsetSize, f.lengthSize) < 2 || max(f.offsetSize, f.lengthSize) > 8 {
		return nil, 0, errDamaged
	}
	c.skip(2 * f.offsetSize)
	if end := c.address(); end > uint64(len(data)) && end < 1<<62 {
		return nil, 0, limit.CutShort(int64(end), int64(len(data)))
	}
	if version < 2 {
		c.skip(2 * f.offsetSize)
	}
	root := c.address()
	return f, root, f.err
}

func (f *file) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

// require marks the file as damaged unless a condition holds, and reports whether reading can go on.
func (f *file) require(condition bool) bool {
	if !condition {
		f.fail(errDamaged)
	}
	return f.err == nil
}

// step accounts for one turn of a loop, and reports whether reading can go on.
func (f *file) step() bool {
	f.steps--
	return f.require(f.steps > 0)
}

// A cursor reads little-endian fields off a piece of a file.
type cursor struct {
	*file
	rest []byte
}

func (f *file) over(data []byte) *cursor { return &cursor{f, data} }

func (f *file) at(address uint64) *cursor {
	if !f.step() || !f.require(address <= uint64(len(f.data))) {
		return f.over(nil)
	}
	return f.over(f.data[address:])
}

// block returns a cursor just past the signature that must lie at an address.
func (f *file) block(address uint64, signature string) *cursor {
	c := f.at(address)
	f.require(string(c.bytes(len(signature))) == signature)
	return c
}

func (c *cursor) bytes(n int) []byte {
	if !c.require(n >= 0 && n <= len(c.rest)) {
		return nil
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) skip(n int) { c.bytes(n) }

func (c *cursor) uint(size int) (v uint64) {
	for i, b := range c.bytes(size) {
		v |= uint64(b) << (8 * i)
	}
	return v
}

// int reads a size or a count, which is small enough to add to others.
func (c *cursor) int(size int) int {
	v := c.uint(size)
	if !c.require(v < 1<<48) {
		return 0
	}
	return int(v)
}

func (c *cursor) length() int { return c.int(c.lengthSize) }

// unbounded reads a field in which all ones stand for undefined.
func (c *cursor) unbounded(size int) uint64 {
	v := c.uint(size)
	if v == undefined>>(64-8*size) {
		return undefined
	}
	return v
}

func (c *cursor) address() uint64 { return c.unbounded(c.offsetSize) }

// name reads text that ends in a zero byte and is padded to a multiple of some bytes.
func (c *cursor) name(multiple int) string {
	n := bytes.IndexByte(c.rest[:min(len(c.rest), limit.Header)], 0)
	if !c.require(n >= 0) {
		return ""
	}
	return text(c.bytes(padded(n+1, multiple)))
}

func text(data []byte) string {
	data, _, _ = bytes.Cut(data, []byte{0})
	return string(data)
}

func padded(n, multiple int) int { return divideUp(n, multiple) * multiple }

func divideUp(n, by int) int { return (n + by - 1) / by }
