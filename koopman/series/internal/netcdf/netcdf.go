// Package netcdf reads the classic NetCDF formats: CDF-1, CDF-2 with 64-bit
// offsets, and CDF-5 with 64-bit sizes. NetCDF-4 files are HDF5 files.
package netcdf

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

var errDamaged = errors.New("is a damaged NetCDF file; copy or save it again")

// types lists the kind and size of each type, by its number. Kind 'c' is text.
var types = []struct {
	kind byte
	size int
}{1: {'i', 1}, {'c', 1}, {'i', 2}, {'i', 4}, {'f', 4}, {'f', 8}, {'u', 1}, {'u', 2}, {'u', 4}, {'i', 8}, {'u', 8}}

// Is reports whether a file starts like a classic NetCDF file.
func Is(head []byte) bool {
	return len(head) > 3 && string(head[:3]) == "CDF" && bytes.IndexByte([]byte{1, 2, 5}, head[3]) >= 0
}

// A parser reads the header. After its first error it gives zeros.
type parser struct {
	rest                  []byte
	countSize, offsetSize int
	err                   error
}

// A dimension has the length 0 if it is the one along which records are added.
type dimension struct {
	name   string
	length int
}

// A stored variable lies at an offset, whole or with a slice in each record.
type stored struct {
	ndarray.Variable
	offset    int
	inRecords bool
	slice     int // bytes, in the whole or in one record
}

// Read returns the variables of a file.
func Read(data []byte) ([]ndarray.Variable, error) {
	if !Is(data) {
		return nil, errDamaged
	}
	p := parser{rest: data[4:], countSize: 4, offsetSize: 4}
	if data[3] > 1 {
		p.offsetSize = 8
	}
	if data[3] == 5 {
		p.countSize = 8
	}
	records := p.int(p.countSize)
	var dimensions []dimension
	p.list(func(name string) { dimensions = append(dimensions, dimension{name, p.int(p.countSize)}) })
	variables := p.attributes().Steps("")
	var all []stored
	p.list(func(name string) { all = append(all, p.variable(name, dimensions, records)) })
	if p.err != nil {
		return nil, p.err
	}
	// Slices are padded to four bytes, unless a record has only one.
	recordSize, inRecords := 0, slices.DeleteFunc(slices.Clone(all), func(s stored) bool { return !s.inRecords })
	for _, s := range inRecords {
		recordSize = min(recordSize+(s.slice+3)&^3, len(data))
	}
	if len(inRecords) == 1 {
		recordSize = inRecords[0].slice
	}
	for _, s := range all {
		if s.Err == nil && len(s.Arrays) > 0 {
			s.Arrays[0].Load = func() ([]byte, error) { return s.load(data, records, recordSize) }
		}
		variables = append(variables, s.Variable)
	}
	return variables, nil
}

func (s stored) load(data []byte, records, recordSize int) ([]byte, error) {
	if !s.inRecords {
		records = 1
	}
	if end := float64(s.offset) + float64(records-1)*float64(recordSize) + float64(s.slice); end > float64(len(data)) {
		return nil, limit.CutShort(int64(min(end, 1<<62)), int64(len(data)))
	}
	if records == 1 {
		return data[s.offset:][:s.slice], nil
	}
	values := make([]byte, 0, records*s.slice)
	for k := range records {
		values = append(values, data[s.offset+k*recordSize:][:s.slice]...)
	}
	return values, nil
}

func (p *parser) require(condition bool) bool {
	if !condition && p.err == nil {
		p.err = errDamaged
	}
	return p.err == nil
}

// bytes takes n bytes and their padding.
func (p *parser) bytes(n int) []byte {
	if !p.require((n+3)&^3 <= len(p.rest)) {
		return nil
	}
	taken := p.rest[:n]
	p.rest = p.rest[(n+3)&^3:]
	return taken
}

func (p *parser) int(size int) int {
	var v uint64
	for _, b := range p.bytes(size) {
		v = v<<8 | uint64(b)
	}
	if !p.require(v < 1<<48) {
		return 0
	}
	return int(v)
}

// list reads a list of named things.
func (p *parser) list(read func(name string)) {
	p.bytes(4)
	n := p.int(p.countSize)
	if n > limit.Arrays {
		p.err = limit.ErrArrays
	}
	for ; n > 0 && p.err == nil; n-- {
		read(string(p.bytes(p.int(p.countSize))))
	}
}

// numberType reads a type. That of text has no Decode.
func (p *parser) numberType() ndarray.Type {
	number := p.int(4)
	if !p.require(number > 0 && number < len(types)) {
		return ndarray.Type{Size: 1}
	}
	t, _ := ndarray.NewType(types[number].kind, types[number].size, binary.BigEndian)
	return t
}

func (p *parser) attributes() ndarray.Attributes {
	all := ndarray.Attributes{}
	p.list(func(name string) {
		t := p.numberType()
		data := p.bytes(t.Size * p.int(p.countSize))
		var a ndarray.Attribute
		if t.Decode == nil {
			a.Text = string(bytes.TrimRight(data, "\x00"))
		}
		for ; t.Decode != nil && len(data) > 0; data = data[t.Size:] {
			a.Numbers = append(a.Numbers, t.Decode(data))
		}
		all[name] = a
	})
	return all
}

func (p *parser) variable(name string, dimensions []dimension, records int) stored {
	const mostAxes = 32
	s := stored{Variable: ndarray.Variable{Name: name}}
	var a ndarray.Array
	for rank := p.int(p.countSize); rank > 0 && p.require(rank <= mostAxes); rank-- {
		if id := p.int(p.countSize); p.require(id < len(dimensions)) {
			s.Axes, a.Shape = append(s.Axes, dimensions[id].name), append(a.Shape, dimensions[id].length)
		}
	}
	attributes := p.attributes()
	a.Type = p.numberType()
	p.bytes(p.countSize) // its size, which is wrong for large variables
	s.offset = p.int(p.offsetSize)
	s.IsAxis, s.inRecords = len(s.Axes) == 1 && s.Axes[0] == name, len(a.Shape) > 0 && a.Shape[0] == 0
	if s.inRecords {
		a.Shape[0] = 1
	}
	size, err := a.Bytes()
	p.require(err == nil)
	s.slice = int(size)
	if s.inRecords {
		a.Shape[0] = records
	}
	switch {
	case a.Decode == nil:
		s.Err = errors.New("holds text, not numbers; name another with --variable")
	case !slices.Contains(a.Shape, 0):
		s.Arrays = []ndarray.Array{a}
		s.Follow(attributes)
	}
	return s
}
