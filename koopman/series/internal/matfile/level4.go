package matfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// A level 4 file has no header of its own. Each matrix starts with five integers.
const level4HeaderSize = 20

// The forms of a level 4 matrix that is not a full one of numbers.
const formText, formSparse = 1, 2

// level4Types gives the number in numberTypes for each precision of level 4.
var level4Types = [...]uint32{9, 7, 5, 3, 4, 2}

type level4Header struct {
	array     ndarray.Array
	form      uint32
	isComplex bool
	nameSize  int64
}

// parseLevel4 reads a matrix's header. The decimal digits of its first integer
// give the byte order, a zero, the precision and the form.
func parseLevel4(head []byte) (h level4Header, ok bool) {
	if len(head) < level4HeaderSize {
		return h, false
	}
	for machine, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		code, imaginary, nameSize := order.Uint32(head), order.Uint32(head[12:]), order.Uint32(head[16:])
		precision := code / 10 % 100
		if code/1000 != uint32(machine) || int(precision) >= len(level4Types) || code%10 > formSparse || imaginary > 1 || nameSize < 2 || nameSize > 256 {
			continue
		}
		stored := numberTypes[level4Types[precision]]
		h = level4Header{form: code % 10, isComplex: imaginary == 1, nameSize: int64(nameSize)}
		h.array = ndarray.Array{Shape: []int{int(int32(order.Uint32(head[4:]))), int(int32(order.Uint32(head[8:])))}, ColumnMajor: true}
		h.array.Type, _ = ndarray.NewType(stored.kind, stored.size, order)
		return h, true
	}
	return h, false
}

// IsLevel4 reports whether a file starts like a MAT-file of level 4.
func IsLevel4(head []byte) bool {
	h, ok := parseLevel4(head)
	name := head[min(len(head), level4HeaderSize):]
	return ok && int64(bytes.IndexByte(name, 0)) == h.nameSize-1
}

// ReadLevel4 returns the variables of a file that save wrote with -v4.
func ReadLevel4(r io.Reader) (variables []ndarray.Variable, err error) {
	for len(variables) <= limit.Arrays {
		head := make([]byte, level4HeaderSize)
		n, err := io.ReadFull(r, head)
		if errors.Is(err, io.EOF) {
			return variables, nil
		}
		if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return nil, err
		}
		h, ok := parseLevel4(head[:n])
		if !ok {
			return nil, errDamaged
		}
		v, err := h.read(r)
		if err != nil {
			return nil, err
		}
		variables = append(variables, v)
	}
	return nil, limit.ErrArrays
}

// read returns the variable that follows a header.
func (h level4Header) read(r io.Reader) (v ndarray.Variable, err error) {
	size, err := h.array.Bytes()
	if err != nil {
		return v, err
	}
	name, err := limit.ReadDeclared(r, h.nameSize)
	if err != nil {
		return v, err
	}
	v.Name = string(bytes.TrimRight(name, "\x00"))
	a, imaginary := h.array, h.array
	a.Data, err = limit.ReadDeclared(r, size)
	if err == nil && h.isComplex {
		imaginary.Data, err = limit.ReadDeclared(r, size)
	}
	switch {
	case err != nil, size == 0:
	case h.form == formText:
		v.Err = errText
	case h.form == formSparse:
		v.Err = ndarray.ErrSparse
	case h.isComplex:
		v.Arrays = []ndarray.Array{ndarray.Join(a, imaginary)}
	default:
		v.Arrays = []ndarray.Array{a}
	}
	return v, err
}
