package hdf5

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// The classes of datatypes.
const (
	classInteger = iota
	classFloat
	classTime
	classString
	classBits
	classOpaque
	classCompound
	classReference
	classEnum
	classVariable
	classArray
	classComplex
)

// A datatype is the way one element is stored.
type datatype struct {
	class, size int
	number      ndarray.Type // with no Decode unless an element is one real or complex number
	element     ndarray.Type // for an array of numbers
	isText      bool         // for one of variable length
	fields      []field
}

// A field is a member of a compound type.
type field struct {
	name   string
	offset int
	datatype
}

// datatype reads a type that lies within depth others.
func (c *cursor) datatype(depth int) datatype {
	const bigEndianFlag, signedFlag = 0x01, 0x08
	first, flags := c.int(1), c.int(3)
	version, t := first>>4, datatype{class: first & 15, size: c.int(4)}
	if depth > limit.Nesting {
		c.fail(limit.ErrNesting)
	}
	if !c.step() || !c.require(t.size > 0) {
		return datatype{size: 1}
	}
	var order binary.ByteOrder = binary.LittleEndian
	if flags&bigEndianFlag != 0 {
		order = binary.BigEndian
	}
	switch t.class {
	case classInteger, classBits:
		kind := [2]byte{'u', 'i'}[when(flags&signedFlag != 0, 1)]
		offset, precision := c.int(2), c.int(2)
		if offset == 0 && precision == 8*t.size && t.size <= 8 {
			t.number, _ = ndarray.NewType(kind, t.size, order)
		}
	case classFloat:
		c.skip(7)
		ieeeMantissa := map[int]int{2: 10, 4: 23, 8: 52, 16: 64}[t.size]
		if mantissa := c.int(1); mantissa == ieeeMantissa {
			t.number, _ = ndarray.NewType('f', t.size, order)
		}
		c.skip(4)
	case classTime:
		c.skip(2)
	case classOpaque:
		c.skip(flags & 0xff)
	case classCompound:
		c.compound(&t, version, flags&0xffff, depth)
	case classEnum:
		base := c.datatype(depth + 1)
		for n := flags & 0xffff; n > 0 && c.step(); n-- {
			c.name(1 + when(version < 3, 7))
		}
		c.skip(flags & 0xffff * base.size)
		t.number = base.number
	case classVariable:
		c.datatype(depth + 1)
		t.isText = flags&15 == 1
	case classArray:
		rank := c.int(1)
		c.skip(4*rank + when(version < 3, 3+4*rank))
		t.element = c.datatype(depth + 1).number
	case classComplex:
		if base := c.datatype(depth + 1); base.class == classFloat && base.number.Decode != nil {
			t.number = base.number.Complex()
		}
	}
	if t.number.Size != t.size {
		t.number = ndarray.Type{}
	}
	return t
}

// compound reads the fields of a record. Two that are named like the parts of a
// complex number make one, as h5py and MATLAB write it.
func (c *cursor) compound(t *datatype, version, fields, depth int) {
	for ; fields > 0 && c.step(); fields-- {
		var m field
		if version < 3 {
			m.name, m.offset = c.name(8), c.int(4)
		} else {
			m.name, m.offset = c.name(1), c.int(bytesFor(t.size))
		}
		c.skip(when(version == 1, 28))
		m.datatype = c.datatype(depth + 1)
		c.require(m.offset+m.size <= t.size)
		t.fields = append(t.fields, m)
	}
	if len(t.fields) != 2 {
		return
	}
	re, im := t.fields[0], t.fields[1]
	named := slices.Contains([]string{"r i", "re im", "real imag"}, strings.ToLower(re.name+" "+im.name))
	if named && re.number.Decode != nil && im.number.Decode != nil {
		t.number = re.number.Within(re.offset, t.size)
		t.number.Imag = im.number.Within(im.offset, t.size).Decode
	}
}

// A dataspace is the shape of a dataset, and the shape to which it may grow.
type dataspace struct {
	shape []int
	most  []uint64 // undefined along an axis without a limit
}

func (c *cursor) dataspace() (s dataspace) {
	const null, mostAxes = 2, 32
	version, rank, flags := c.int(1), c.int(1), c.int(1)
	if kind := c.int(1); version > 1 && kind == null || !c.require(rank <= mostAxes) {
		return dataspace{shape: []int{0}, most: []uint64{0}}
	}
	c.skip(when(version == 1, 4))
	for range rank {
		s.shape = append(s.shape, c.length())
	}
	for _, n := range s.shape {
		most := uint64(n)
		if flags&1 != 0 {
			most = c.unbounded(c.lengthSize)
		}
		s.most = append(s.most, most)
	}
	return s
}

// count returns the number of elements, or 0 if there are impossibly many.
func (s dataspace) count() int {
	return (&ndarray.Array{Type: ndarray.Type{Size: 1}, Shape: s.shape}).Len()
}
