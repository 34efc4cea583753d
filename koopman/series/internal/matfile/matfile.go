// Package matfile reads the numbers in MATLAB's MAT-files of level 4, and of level
// 5, which save writes with -v6 and -v7: matrices, cell arrays of them, and the
// fields of structs. It checks every declared size against the bytes that are there.
package matfile

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// HeaderSize is the length of the header that starts a MAT-file.
const HeaderSize = 128

// The types of data elements and the classes of arrays that matter here.
const (
	typeInt32, typeMatrix, typeCompressed = 5, 14, 15

	classCell, classStruct, classSparse = 1, 2, 5
	classDouble, classUint64            = 6, 15
	classOpaque                         = 17

	flagComplex = 0x800
)

var numberTypes = map[uint32]struct {
	kind byte
	size int
}{1: {'i', 1}, 2: {'u', 1}, 3: {'i', 2}, 4: {'u', 2}, 5: {'i', 4}, 6: {'u', 4}, 7: {'f', 4}, 9: {'f', 8}, 12: {'i', 8}, 13: {'u', 8}}

var (
	errDamaged = errors.New("is a damaged MAT-file; copy or save it again")
	errText    = errors.New("holds text or objects, not numbers; name another with --variable")
)

// Is reports whether a file starts like a MAT-file of level 5 or later.
func Is(head []byte) bool {
	if len(head) < HeaderSize {
		return false
	}
	switch string(head[124:HeaderSize]) {
	case "\x00\x01IM", "\x01\x00MI", "\x00\x02IM", "\x02\x00MI":
		return true
	}
	return false
}

type parser struct {
	order  binary.ByteOrder
	arrays int
}

// Read returns the variables of a file. A struct's fields are variables named
// like "s.x", and those of an array of structs are lists, like cell arrays.
func Read(r io.Reader, budget *limit.Budget) ([]ndarray.Variable, error) {
	var head [HeaderSize]byte
	if _, err := io.ReadFull(r, head[:]); err != nil || !Is(head[:]) {
		return nil, errDamaged
	}
	p := parser{order: binary.LittleEndian}
	if head[126] == 'M' {
		p.order = binary.BigEndian
	}
	if p.order.Uint16(head[124:]) != 0x100 {
		return nil, errDamaged
	}
	var variables []ndarray.Variable
	for {
		kind, body, err := p.read(r, nil)
		if errors.Is(err, io.EOF) {
			return variables, nil
		}
		if err == nil && kind == typeCompressed {
			packed := body
			kind, body, err = p.inflate(packed, budget)
			if errors.Is(err, limit.ErrExpansion) && p.packedName(packed) != "" {
				// Only a reader who wants this variable need be stopped by it.
				variables = append(variables, ndarray.Variable{Name: p.packedName(packed), Err: err})
				continue
			}
		}
		if err != nil {
			return nil, err
		}
		if kind != typeMatrix {
			return nil, errDamaged
		}
		name, found, err := p.matrix(body, 0)
		if err != nil {
			return nil, err
		}
		if name == "" { // MATLAB's own store for objects
			continue
		}
		for _, v := range found {
			v.Name = name + v.Name
			variables = append(variables, v)
		}
	}
}

// read returns the next element of a stream, charging its size to any budget first.
func (p *parser) read(r io.Reader, budget *limit.Budget) (kind uint32, body []byte, err error) {
	var tag [8]byte
	if _, err = io.ReadFull(r, tag[:]); errors.Is(err, io.ErrUnexpectedEOF) {
		return 0, nil, errDamaged
	} else if err != nil {
		return 0, nil, err
	}
	size := p.order.Uint32(tag[4:])
	if budget != nil {
		if err := budget.Spend(uint64(size)); err != nil {
			return 0, nil, err
		}
	}
	body, err = limit.ReadDeclared(r, int64(size))
	return p.order.Uint32(tag[:]), body, err
}

func (p *parser) inflate(packed []byte, budget *limit.Budget) (uint32, []byte, error) {
	z, err := zlib.NewReader(bytes.NewReader(packed))
	if err != nil {
		return 0, nil, errDamaged
	}
	kind, body, err := p.read(z, budget)
	if errors.Is(err, limit.ErrExpansion) {
		return 0, nil, err
	}
	// The checksum is tested at the end of the stream, after at most some padding.
	if _, end := io.CopyN(io.Discard, z, 8); err != nil || !errors.Is(end, io.EOF) {
		return 0, nil, errDamaged
	}
	return kind, body, nil
}

// packedName returns the name of a compressed variable, or "" if it has none.
func (p *parser) packedName(packed []byte) string {
	const tag, enough = 8, 1024 // for the flags, the dimensions and the name
	z, err := zlib.NewReader(bytes.NewReader(packed))
	if err != nil {
		return ""
	}
	head, _ := io.ReadAll(io.LimitReader(z, enough)) // what is missing gives no name
	head = head[min(tag, len(head)):]
	p.element(&head)
	p.element(&head)
	_, name, _ := p.element(&head)
	return string(name)
}

// element takes the first element off data.
func (p *parser) element(data *[]byte) (kind uint32, body []byte, ok bool) {
	b := *data
	if len(b) < 8 {
		return 0, nil, false
	}
	kind = p.order.Uint32(b)
	if size := kind >> 16; size != 0 { // the small form, with its data in the tag
		*data = b[8:]
		return kind & 0xffff, b[4:][:min(size, 4)], size <= 4
	}
	size := uint64(p.order.Uint32(b[4:]))
	if b = b[8:]; size > uint64(len(b)) {
		return 0, nil, false
	}
	*data = b[min((size+7)&^7, uint64(len(b))):]
	return kind, b[:size], true
}

func unusable(why error) []ndarray.Variable { return []ndarray.Variable{{Err: why}} }

// matrix returns an array's name and its contents, named by what follows that name.
func (p *parser) matrix(data []byte, depth int) (string, []ndarray.Variable, error) {
	switch p.arrays++; {
	case depth > limit.Nesting:
		return "", nil, limit.ErrNesting
	case p.arrays > limit.Arrays:
		return "", nil, limit.ErrArrays
	case len(data) == 0:
		return "", []ndarray.Variable{{}}, nil
	}
	_, flagBytes, hasFlags := p.element(&data)
	kind, dims, hasDims := p.element(&data)
	if !hasFlags || !hasDims || len(flagBytes) < 4 {
		return "", nil, errDamaged
	}
	flags := p.order.Uint32(flagBytes)
	class := flags & 0xff
	if class == classOpaque { // its name stands where others have dimensions
		return string(dims[:min(len(dims), 64)]), unusable(ndarray.ErrObject), nil
	}
	_, name, hasName := p.element(&data)
	if !hasName || kind != typeInt32 || len(dims) > 4*64 || len(name) > 256 {
		return "", nil, errDamaged
	}
	a := ndarray.Array{Type: ndarray.Type{Size: 1}, ColumnMajor: true}
	for ; len(dims) >= 4; dims = dims[4:] {
		a.Shape = append(a.Shape, int(int32(p.order.Uint32(dims))))
	}
	count, err := a.Bytes()
	var found []ndarray.Variable
	switch {
	case err != nil:
	case class == classCell:
		found, err = p.members(data, count, []string{""}, depth)
	case class == classStruct:
		found, err = p.fields(data, count, depth)
	case class == classSparse:
		found = unusable(ndarray.ErrSparse)
	case class < classDouble || class > classUint64:
		found = unusable(errText)
	default:
		found, err = p.numbers(data, a, count, flags&flagComplex != 0)
	}
	return string(name), found, err
}

func (p *parser) numbers(data []byte, shape ndarray.Array, count int64, isComplex bool) ([]ndarray.Variable, error) {
	if count == 0 {
		return []ndarray.Variable{{}}, nil
	}
	a, err := p.part(&data, shape, count)
	if err != nil {
		return nil, err
	}
	if isComplex {
		imaginary, err := p.part(&data, shape, count)
		if err != nil {
			return nil, err
		}
		a = ndarray.Join(a, imaginary)
	}
	return []ndarray.Variable{{Arrays: []ndarray.Array{a}}}, nil
}

// part takes the real or the imaginary parts of an array off data.
func (p *parser) part(data *[]byte, a ndarray.Array, count int64) (ndarray.Array, error) {
	kind, body, ok := p.element(data)
	stored := numberTypes[kind]
	var known bool
	a.Type, known = ndarray.NewType(stored.kind, stored.size, p.order)
	if !ok || !known {
		return a, errDamaged
	}
	if size := count * int64(a.Size); size != int64(len(body)) {
		return a, fmt.Errorf("declares an array of %d bytes but holds %d; the file is damaged, so copy or save it again", size, len(body))
	}
	a.Data = body
	return a, nil
}

func (p *parser) fields(data []byte, count int64, depth int) ([]ndarray.Variable, error) {
	_, length, hasLength := p.element(&data)
	_, packed, hasNames := p.element(&data)
	if !hasLength || !hasNames || len(length) != 4 {
		return nil, errDamaged
	}
	size := int(p.order.Uint32(length))
	if len(packed) == 0 {
		return []ndarray.Variable{{}}, nil
	}
	if size < 1 || size > 256 || len(packed)%size != 0 {
		return nil, errDamaged
	}
	if len(packed)/size > limit.Arrays {
		return nil, limit.ErrArrays
	}
	var names []string
	for ; len(packed) > 0; packed = packed[size:] {
		name, _, _ := bytes.Cut(packed[:size], []byte{0})
		names = append(names, "."+string(name))
	}
	return p.members(data, count, names, depth)
}

// members reads count groups of named arrays and joins those of the same name.
func (p *parser) members(data []byte, count int64, names []string, depth int) ([]ndarray.Variable, error) {
	if count > int64((limit.Arrays-p.arrays)/len(names)) {
		return nil, limit.ErrArrays
	}
	var joined ndarray.Joined
	for k := range int(count) * len(names) {
		kind, body, ok := p.element(&data)
		if !ok || kind != typeMatrix {
			return nil, errDamaged
		}
		_, found, err := p.matrix(body, depth+1)
		if err != nil {
			return nil, err
		}
		joined.Add(names[k%len(names)], found)
	}
	return joined.Variables, nil
}
