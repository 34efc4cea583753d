package hdf5

import (
	"math"
	"slices"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// The kinds of index by which a dataset finds its chunks.
const (
	indexTree = iota
	indexSingle
	indexImplicit
	indexFixedArray
	indexExtensibleArray
	indexTree2
)

// A chunk is one stored tile of an array.
type chunk struct {
	corner  []int // its first element
	address uint64
	size    int
	skipped uint64 // a bit for each filter that was not applied
}

// A chunkIndex lists the chunks of a dataset.
type chunkIndex struct {
	*dataset
	kind       int
	root       uint64
	tile       []int // the shape of a chunk
	tileBytes  int
	plainEdges bool  // whether chunks that reach past the array are not filtered
	single     chunk // for indexSingle
}

// chunkIndex reads the rest of a layout message.
func (d *dataset) chunkIndex(c *cursor, version int) *chunkIndex {
	const plainEdgesFlag, filteredFlag = 1, 2
	x := &chunkIndex{dataset: d, tileBytes: d.size}
	flags, rank, fieldSize := c.int(when(version > 3, 1)), c.int(1)-1, 4
	if version == 3 {
		x.root = c.address()
	} else {
		fieldSize = c.int(1)
	}
	d.require(rank == len(d.shape) && rank > 0)
	for ; rank > 0 && d.err == nil; rank-- {
		n := c.int(fieldSize)
		if d.require(n > 0 && n <= min(limit.ArrayBytes, math.MaxInt)/x.tileBytes) {
			x.tile, x.tileBytes = append(x.tile, n), x.tileBytes*n
		}
	}
	c.skip(fieldSize)
	if version == 3 {
		return x
	}
	x.kind, x.plainEdges, x.single.size = c.int(1), flags&plainEdgesFlag != 0, x.tileBytes
	if x.kind == indexSingle && flags&filteredFlag != 0 {
		x.single.size, x.single.skipped = c.length(), c.uint(4)
	}
	c.skip(map[int]int{indexFixedArray: 1, indexExtensibleArray: 5, indexTree2: 6}[x.kind]) // settings that the index repeats
	x.root = c.address()
	return x
}

// walk visits the chunks that were written.
func (x *chunkIndex) walk(visit func(chunk)) {
	if x.root == undefined {
		return
	}
	numbered := func(number int, entry *cursor) {
		c := x.entry(entry)
		c.corner = x.corner(number)
		visit(c)
	}
	switch x.kind {
	case indexTree:
		x.walkTree(x.root, 8+8*(len(x.tile)+1), deepest, func(key *cursor, address uint64) {
			c := chunk{address: address, size: key.int(4), skipped: key.uint(4)}
			for range x.tile {
				c.corner = append(c.corner, key.int(8))
			}
			visit(c)
		})
	case indexSingle:
		x.single.corner, x.single.address = make([]int, len(x.tile)), x.root
		visit(x.single)
	case indexImplicit:
		for number := 0; x.corner(number)[0] < x.shape[0] && x.step(); number++ {
			visit(chunk{corner: x.corner(number), address: x.root + uint64(number*x.tileBytes), size: x.tileBytes})
		}
	case indexFixedArray:
		x.walkFixedArray(numbered)
	case indexExtensibleArray:
		x.walkExtensibleArray(numbered)
	case indexTree2:
		x.walkTree2(x.root, func(record *cursor) {
			c := x.entry(x.over(record.bytes(len(record.rest) - 8*len(x.tile))))
			for _, n := range x.tile {
				c.corner = append(c.corner, n*record.int(8))
			}
			visit(c)
		})
	default:
		x.require(false)
	}
}

// entry reads a chunk's address, and its size and mask if it is filtered.
func (x *chunkIndex) entry(c *cursor) chunk {
	found := chunk{address: c.address(), size: x.tileBytes}
	if len(c.rest) > 0 {
		found.size, found.skipped = c.int(len(c.rest)-4), c.uint(4)
	}
	return found
}

// corner returns the corner of a chunk from its number. Chunks are counted in
// row-major order through the largest shape, with an unlimited axis put first.
func (x *chunkIndex) corner(number int) []int {
	corner, slowest := make([]int, len(x.tile)), max(0, slices.Index(x.most, undefined))
	for axis, n := range slices.Backward(x.tile) {
		if axis != slowest {
			across := max(1, divideUp(int(min(x.most[axis], 1<<48)), n))
			corner[axis], number = number%across*n, number/across
		}
	}
	corner[slowest] = number * x.tile[slowest]
	return corner
}

// entries is a list of equally long entries that may be parted into pages.
type entries struct {
	size, perPage int
	visit         func(number int, entry *cursor)
}

// walk visits n entries, numbered from first. Pages each end in a checksum, as does
// what precedes them, and have a bit each, from bit firstPage on, to say if they were written.
func (e entries) walk(c *cursor, first, n int, written []byte, firstPage int) {
	for page := 0; page*e.perPage < n && c.step(); page++ {
		c.skip(when(n > e.perPage, 4))
		count, bit := min(e.perPage, n-page*e.perPage), firstPage+page
		if n > e.perPage && (bit/8 >= len(written) || written[bit/8]&(0x80>>(bit%8)) == 0) {
			c.skip(count * e.size)
			continue
		}
		for k := 0; k < count && c.step(); k++ {
			e.visit(first+page*e.perPage+k, c.over(c.bytes(e.size)))
		}
	}
}

// bitmapSize returns the bytes that say which pages of n entries were written.
func (e entries) bitmapSize(n int) int {
	return when(n > e.perPage, divideUp(divideUp(n, e.perPage), 8))
}

func (x *chunkIndex) walkFixedArray(visit func(int, *cursor)) {
	c := x.block(x.root, "FAHD")
	c.skip(2)
	e := entries{size: c.int(1), perPage: 1 << min(c.int(1), 32), visit: visit}
	n, address := c.length(), c.address()
	if address == undefined {
		return
	}
	c = x.block(address, "FADB")
	c.skip(2 + x.offsetSize)
	written := c.bytes(e.bitmapSize(n))
	e.walk(c, 0, n, written, 0)
}

// walkExtensibleArray visits the entries in the index block, and then those in
// groups of data blocks. Group g has 2^⌊g/2⌋ blocks of 2^⌈g/2⌉ times the least size.
// The index block points to the blocks of the first groups, and to a list for each later one.
func (x *chunkIndex) walkExtensibleArray(visit func(int, *cursor)) {
	c := x.block(x.root, "EAHD")
	c.skip(2)
	size, countBits, inIndex, leastSize, leastBlocks := c.int(1), c.int(1), c.int(1), c.int(1), c.int(1)
	e := entries{size: size, perPage: 1 << min(c.int(1), 32), visit: visit}
	c.skip(6 * x.lengthSize)
	address := c.address()
	if address == undefined || !x.require(countBits <= 48 && leastSize > 0 && leastBlocks > 0 && inIndex <= e.perPage) {
		return
	}
	index := x.block(address, "EAIB")
	index.skip(2 + x.offsetSize)
	e.walk(index, 0, inIndex, nil, 0)
	first, prefix := inIndex, 2+x.offsetSize+divideUp(countBits, 8)
	for group := 0; group <= countBits-log2(leastSize); group++ {
		blocks, n := 1<<(group/2), leastSize<<((group+1)/2)
		list, written := index, []byte(nil)
		if group >= 2*log2(leastBlocks) {
			address := index.address()
			if address == undefined {
				first += blocks * n
				continue
			}
			list = x.block(address, "EASB")
			list.skip(prefix)
			written = list.bytes(blocks * e.bitmapSize(n))
		}
		for k := 0; k < blocks && x.step(); k++ {
			if address := list.address(); address != undefined {
				block := x.block(address, "EADB")
				block.skip(prefix)
				e.walk(block, first, n, written, k*(n/e.perPage))
			}
			first += n
		}
	}
}
