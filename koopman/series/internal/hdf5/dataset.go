package hdf5

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// The ways in which a dataset's elements are laid out.
const (
	layoutCompact = iota
	layoutContiguous
	layoutChunked
)

// A dataset is an array whose elements have not been read yet.
type dataset struct {
	*file
	header object
	datatype
	dataspace
}

func (f *file) dataset(o object) *dataset {
	return &dataset{f, o, f.message(o, messageDatatype).datatype(0), f.message(o, messageDataspace).dataspace()}
}

// load returns the elements in row-major order.
func (d *dataset) load() ([]byte, error) {
	size, err := (&ndarray.Array{Type: ndarray.Type{Size: d.size}, Shape: d.shape}).Bytes()
	if err != nil || size == 0 {
		return nil, err
	}
	if err := limit.CheckArray(size); err != nil {
		return nil, err
	}
	c := d.message(d.header, messageLayout)
	version, layout := c.int(1), c.int(1)
	var data []byte
	switch {
	case d.err != nil:
	case version < 3 || version > 5:
		return nil, fmt.Errorf("has an HDF5 layout of version %d, but only 3 to 5 are known; rewrite the file with h5repack", version)
	case d.header.has(messageExternal) || layout > layoutChunked:
		return nil, errors.New("is a virtual or external dataset, whose numbers lie in other files; give those, or copy it into a plain dataset")
	case layout == layoutCompact:
		c.skip(2)
		data = c.bytes(int(size))
	case layout == layoutContiguous:
		address := c.address()
		if address == undefined {
			return nil, errors.New("was created but never written; save the file again")
		}
		data = d.at(address).bytes(int(size))
	default:
		data, err = d.loadChunks(c, version, int(size))
	}
	if d.err != nil {
		return nil, d.err
	}
	return data, err
}

// fill returns size bytes of the value that stands where no chunk was written.
func (d *dataset) fill(size int) []byte {
	const definedFlag = 0x20
	if d.header.has(messageFill) {
		c := d.message(d.header, messageFill)
		version := c.int(1)
		c.skip(when(version < 3, 2))
		flags := c.int(1)
		if defined := version < 3 && flags != 0 || flags&definedFlag != 0; defined && c.int(4) == d.size {
			return bytes.Repeat(c.bytes(d.size), size/d.size)
		}
	}
	return make([]byte, size)
}

// loadChunks puts together an array that is stored in equal tiles.
func (d *dataset) loadChunks(layout *cursor, version, size int) ([]byte, error) {
	filters, err := d.filters()
	if err != nil {
		return nil, err
	}
	if err := d.budget.Spend(uint64(size)); err != nil {
		return nil, err
	}
	index := d.chunkIndex(layout, version)
	data := d.fill(size)
	if d.err != nil {
		return nil, d.err
	}
	unpacked := 0
	index.walk(func(c chunk) {
		inside, whole := true, true
		for axis, n := range d.shape {
			inside = inside && c.corner[axis] >= 0 && c.corner[axis] < n
			whole = whole && c.corner[axis]+index.tile[axis] <= n
		}
		if !inside || c.address == undefined || d.err != nil {
			return
		}
		tile := d.at(c.address).bytes(c.size)
		// Tiles may reach far past the array's end, which costs time as well.
		unpacked += index.tileBytes
		if unpacked > size {
			d.fail(d.budget.Spend(uint64(index.tileBytes)))
		}
		d.fail(d.budget.Spend(0))
		for k, f := range slices.Backward(filters) {
			if d.err == nil && c.skipped&(1<<k) == 0 && (whole || !index.plainEdges) {
				tile = f(d, tile, index.tileBytes)
			}
		}
		if d.require(len(tile) == index.tileBytes) {
			place(data, tile, d.shape, index.tile, c.corner)
		}
	})
	return data, nil
}

// place copies the part of a tile that lies within an array to its corner there.
func place(array, tile []byte, shape, tileShape, corner []int) {
	stride, tileStride := len(array)/shape[0], len(tile)/tileShape[0]
	n := min(tileShape[0], shape[0]-corner[0])
	array = array[corner[0]*stride:]
	if len(shape) == 1 {
		copy(array[:n*stride], tile)
		return
	}
	for k := range n {
		place(array[k*stride:][:stride], tile[k*tileStride:][:tileStride], shape[1:], tileShape[1:], corner[1:])
	}
}
