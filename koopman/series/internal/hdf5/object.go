package hdf5

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
)

// The types of the messages in an object's header that matter here.
const (
	messageDataspace     = 0x01
	messageLinkInfo      = 0x02
	messageDatatype      = 0x03
	messageFill          = 0x05
	messageLink          = 0x06
	messageExternal      = 0x07
	messageLayout        = 0x08
	messageFilters       = 0x0b
	messageAttribute     = 0x0c
	messageContinuation  = 0x10
	messageSymbolTable   = 0x11
	messageAttributeInfo = 0x15
)

var errSharedTable = errors.New("is an HDF5 file with a table of shared messages, which is not read; rewrite it with h5repack")

// An object is a group or a dataset: the messages of its header, by type.
type object map[int][][]byte

func (o object) has(kind int) bool { return len(o[kind]) > 0 }

func (f *file) message(o object, kind int) *cursor {
	if !f.require(o.has(kind)) {
		return f.over(nil)
	}
	return f.over(o[kind][0])
}

// object reads the header at an address. Messages that it shares with another
// object, as a named type does, are fetched from there.
func (f *file) object(address uint64) object {
	const sharedFlag = 0x02
	o := object{}
	f.messages(address, func(kind, flags int, body []byte) {
		if flags&sharedFlag != 0 {
			body = f.shared(kind, body)
		}
		o[kind] = append(o[kind], body)
	})
	return o
}

func (f *file) shared(kind int, pointer []byte) (body []byte) {
	c := f.over(pointer)
	switch version, place := c.int(1), c.int(1); {
	case version == 1:
		c.skip(6)
	case version == 3 && place == 1:
		f.fail(errSharedTable)
	}
	f.messages(c.address(), func(found, _ int, data []byte) {
		if found == kind {
			body = data
		}
	})
	return body
}

// messages visits the messages of a header of version 1 or 2, through all its blocks.
func (f *file) messages(address uint64, visit func(kind, flags int, body []byte)) {
	const timesFlag, limitsFlag, orderFlag = 0x20, 0x10, 0x04
	c := f.at(address)
	modern := bytes.HasPrefix(c.rest, []byte("OHDR"))
	kindSize, unused, size := 2, 3, 0
	if modern {
		c.skip(5)
		flags := c.int(1)
		c.skip(when(flags&timesFlag != 0, 16) + when(flags&limitsFlag != 0, 4))
		kindSize, unused, size = 1, when(flags&orderFlag != 0, 2), c.int(1<<(flags&3))
	} else {
		f.require(c.int(1) == 1)
		c.skip(7)
		size = c.int(4)
		c.skip(4)
	}
	for blocks := [][]byte{c.bytes(size)}; len(blocks) > 0; blocks = blocks[1:] {
		c := f.over(blocks[0])
		for len(c.rest) >= kindSize+3+unused && f.step() {
			kind, size, flags := c.int(kindSize), c.int(2), c.int(1)
			c.skip(unused)
			body := f.over(c.bytes(size))
			if kind != messageContinuation {
				visit(kind, flags, body.rest)
				continue
			}
			next, length := body.address(), body.length()
			if modern {
				blocks = append(blocks, f.block(next, "OCHK").bytes(length-8)) // less its signature and checksum
			} else {
				blocks = append(blocks, f.at(next).bytes(length))
			}
		}
	}
}

// when returns the size of a field that is there only on some condition.
func when(present bool, size int) int {
	if present {
		return size
	}
	return 0
}

// A link names a member of a group. That of a member in another file has no address.
type link struct {
	name    string
	address uint64
}

// links returns the members of a group, by name. Soft links are left out, since
// what they point to has a name of its own.
func (f *file) links(o object) (links []link) {
	const hard, soft = 0, 1
	if o.has(messageSymbolTable) {
		links = f.symbols(f.message(o, messageSymbolTable))
	}
	for _, body := range slices.Concat(o[messageLink], f.dense(o, messageLinkInfo)) {
		c := f.over(body)
		c.skip(1)
		flags := c.int(1)
		kind := c.int(when(flags&0x08 != 0, 1))
		c.skip(when(flags&0x04 != 0, 8) + when(flags&0x10 != 0, 1)) // creation order and character set
		l := link{name: string(c.bytes(c.int(1 << (flags & 3)))), address: undefined}
		if kind == hard {
			l.address = c.address()
		}
		if kind != soft {
			links = append(links, l)
		}
	}
	slices.SortFunc(links, func(a, b link) int { return strings.Compare(a.name, b.name) })
	return links
}

// symbols returns the members of a group of the original kind.
func (f *file) symbols(table *cursor) (links []link) {
	tree, heap := table.address(), f.block(table.address(), "HEAP")
	heap.skip(4 + 2*f.lengthSize)
	names := heap.address()
	f.walkTree(tree, f.lengthSize, deepest, func(_ *cursor, node uint64) {
		c := f.block(node, "SNOD")
		c.skip(2)
		for n := c.int(2); n > 0 && f.step(); n-- {
			l := link{name: f.at(names + c.address()).name(1), address: c.address()}
			c.skip(24)
			f.steps -= len(l.name)
			if l.address != undefined {
				links = append(links, l)
			}
		}
	})
	return links
}

// dense returns the links or attributes that an object keeps in a fractal heap,
// as it does when it has many.
func (f *file) dense(o object, kind int) (bodies [][]byte) {
	if !o.has(kind) {
		return nil
	}
	orderSize, idStart := 8, 4
	if kind == messageAttributeInfo {
		orderSize, idStart = 2, 0
	}
	c := f.message(o, kind)
	c.skip(1)
	c.skip(when(c.int(1)&1 != 0, orderSize))
	heapAddress, tree := c.address(), c.address()
	if heapAddress == undefined {
		return nil
	}
	heap := f.fractalHeap(heapAddress)
	f.walkTree2(tree, func(record *cursor) {
		record.skip(idStart)
		if body := heap.find(record); body != nil {
			bodies = append(bodies, body)
			f.steps -= len(body)
		}
	})
	return bodies
}

// attributes returns an object's attributes of text and of numbers.
func (f *file) attributes(o object) ndarray.Attributes {
	const mostNumbers = 16 // longer ones are data, not conventions
	all := ndarray.Attributes{}
	for _, body := range slices.Concat(o[messageAttribute], f.dense(o, messageAttributeInfo)) {
		c := f.over(body)
		version, flags := c.int(1), c.int(1)
		sizes := [3]int{c.int(2), c.int(2), c.int(2)} // of the name, the type and the shape
		c.skip(when(version == 3, 1))
		var parts [3][]byte
		for i, size := range sizes {
			parts[i] = c.bytes(padded(size, 1+when(version == 1, 7)))
		}
		if version > 1 && flags != 0 { // its type or shape is shared
			continue
		}
		t, s := f.over(parts[1]).datatype(0), f.over(parts[2]).dataspace()
		var a ndarray.Attribute
		for n := min(s.count(), mostNumbers); n > 0 && f.step(); n-- {
			value := c.bytes(t.size)
			switch {
			case f.err != nil:
			case t.class == classString:
				a.Text = text(value)
			case t.class == classVariable && t.isText:
				a.Text = text(f.globalObject(value))
			case t.number.Decode != nil:
				a.Numbers = append(a.Numbers, t.number.Decode(value))
			case t.class == classVariable && text(parts[0]) == dimensionList:
				a.Numbers = append(a.Numbers, float64(f.over(f.globalObject(value)).address()))
			}
		}
		all[text(parts[0])] = a
	}
	return all
}

// dimensionList is the attribute that holds the address of the scale of each axis.
const dimensionList = "DIMENSION_LIST"
