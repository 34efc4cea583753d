package hdf5

import (
	"bytes"
	"cmp"
	"compress/zlib"
	"encoding/binary"
	"fmt"
	"io"
)

// A filter undoes one step of the packing of a chunk, which has some size when unpacked.
type filter func(d *dataset, packed []byte, size int) []byte

// checksumSize is what a checksum, applied before compression, adds to a chunk.
const checksumSize = 4

var (
	knownFilters = map[int]filter{1: inflate, 2: unshuffle, 3: verify, 32000: expandLZF}
	otherFilters = map[int]string{
		4: "SZIP", 5: "N-bit", 6: "scale-offset", 305: "LZO", 307: "bzip2", 32001: "Blosc", 32004: "LZ4",
		32008: "bitshuffle", 32013: "ZFP", 32015: "Zstandard", 32026: "Blosc2",
	}
)

// filters returns those of a dataset, in the order in which they were applied.
func (d *dataset) filters() (filters []filter, err error) {
	const firstNamed = 256 // lower numbers belong to HDF5 itself
	if !d.header.has(messageFilters) {
		return nil, nil
	}
	c := d.message(d.header, messageFilters)
	version, n := c.int(1), c.int(1)
	c.skip(when(version == 1, 6))
	for range n {
		id := c.int(2)
		nameSize := c.int(when(version == 1 || id >= firstNamed, 2))
		c.skip(2)
		values := c.int(2)
		c.skip(nameSize + 4*values + when(version == 1, values%2*4))
		if knownFilters[id] == nil {
			return nil, fmt.Errorf("is packed with the HDF5 filter %s, which is not read; save it with gzip compression or none", cmp.Or(otherFilters[id], fmt.Sprint("number ", id)))
		}
		filters = append(filters, knownFilters[id])
	}
	return filters, nil
}

func inflate(d *dataset, packed []byte, size int) []byte {
	z, err := zlib.NewReader(bytes.NewReader(packed))
	if !d.require(err == nil) {
		return nil
	}
	out := bytes.NewBuffer(make([]byte, 0, size+checksumSize+bytes.MinRead))
	_, err = out.ReadFrom(io.LimitReader(z, int64(size+checksumSize+1)))
	d.require(err == nil)
	return out.Bytes()
}

// unshuffle puts back together elements that were stored as all their first bytes,
// then all their second bytes, and so on.
func unshuffle(d *dataset, packed []byte, _ int) []byte {
	out, n := bytes.Clone(packed), len(packed)/d.size
	for b := 0; b < d.size && n > 0; b++ {
		for k, v := range packed[b*n:][:n] {
			out[k*d.size+b] = v
		}
	}
	return out
}

// verify removes a Fletcher-32 checksum: the sum of the 16-bit words, and the sum
// of its partial sums, each modulo 65535.
func verify(d *dataset, packed []byte, _ int) []byte {
	const modulus = 65535
	if !d.require(len(packed) >= checksumSize) {
		return nil
	}
	data := packed[:len(packed)-checksumSize]
	var sum, sums uint32
	for k := 0; k < len(data); k += 2 {
		word := uint32(data[k]) << 8
		if k+1 < len(data) {
			word |= uint32(data[k+1])
		}
		sum = (sum + word) % modulus
		sums = (sums + sum) % modulus
	}
	stored := binary.LittleEndian.Uint32(packed[len(data):])
	d.require(stored&0xffff%modulus == sum && stored>>16%modulus == sums)
	return data
}

// expandLZF undoes h5py's own compression. A control byte below 32 starts a run of
// literal bytes; any other holds the length and distance of a copy of earlier output.
func expandLZF(d *dataset, packed []byte, size int) []byte {
	out, c := make([]byte, 0, size), d.over(packed)
	for len(c.rest) > 0 && d.require(len(out) <= size+checksumSize) {
		control := c.int(1)
		if control < 32 {
			out = append(out, c.bytes(control+1)...)
			continue
		}
		length := control>>5 + c.int(when(control>>5 == 7, 1)) + 2
		from := len(out) - (control&31)<<8 - c.int(1) - 1
		for k := 0; k < length && d.require(from >= 0); k++ {
			out = append(out, out[from+k])
		}
	}
	return out
}
