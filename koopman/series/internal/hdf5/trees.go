package hdf5

import "math/bits"

// This file follows the B-trees and heaps in which a file keeps its lists.

// walkTree visits the entries of a B-tree of version 1: each a key and an address.
func (f *file) walkTree(address uint64, keySize, levels int, visit func(key *cursor, child uint64)) {
	c := f.block(address, "TREE")
	c.skip(1)
	level, entries := c.int(1), c.int(2)
	c.skip(2 * f.offsetSize)
	f.require(level < levels)
	for ; entries > 0 && f.step(); entries-- {
		key, child := c.bytes(keySize), c.address()
		if level > 0 {
			f.walkTree(child, keySize, level, visit)
		} else {
			visit(f.over(key), child)
		}
	}
}

// bytesFor returns the size of a field that holds numbers up to n.
func bytesFor(n int) int { return max(1, divideUp(bits.Len(uint(n)), 8)) }

func log2(n int) int { return bits.Len(uint(n)) - 1 }

// walkTree2 visits the records of a B-tree of version 2, in no particular order.
func (f *file) walkTree2(address uint64, visit func(record *cursor)) {
	const overhead = 10 // a node's signature, version, type and checksum
	c := f.block(address, "BTHD")
	c.skip(2)
	nodeSize, recordSize, depth := c.int(4), c.int(2), c.int(2)
	c.skip(2)
	root, rootRecords := c.address(), c.int(2)
	if root == undefined || !f.require(recordSize > 0 && nodeSize > overhead && depth < deepest) {
		return
	}
	// A pointer to a child holds the child's number of records, and above the
	// lowest level that of all below it, in fields just wide enough for the most.
	below := (nodeSize - overhead) / recordSize
	countSize, totalSizes := bytesFor(below), make([]int, depth+1)
	for level := 1; level <= depth; level++ {
		pointer := f.offsetSize + countSize + totalSizes[level-1]
		most := (nodeSize - overhead - pointer) / (recordSize + pointer)
		below = (most+1)*below + most
		totalSizes[level] = bytesFor(below)
	}
	var walk func(node uint64, records, level int)
	walk = func(node uint64, records, level int) {
		c := f.block(node, [2]string{"BTLF", "BTIN"}[min(level, 1)])
		c.skip(2)
		for k := 0; k < records && f.step(); k++ {
			visit(f.over(c.bytes(recordSize)))
		}
		for k := 0; level > 0 && k <= records && f.step(); k++ {
			child, n := c.address(), c.int(countSize)
			c.skip(totalSizes[level-1])
			walk(child, n, level-1)
		}
	}
	walk(root, rootRecords, depth)
}

// A fractalHeap is a table of blocks, width to a row. The first two rows have
// blocks of the start size, and each later row doubles it. Blocks above the
// largest direct size are such tables themselves.
type fractalHeap struct {
	*file
	root                            uint64
	rows                            int // of the root; 0 if it is a direct block
	width, startSize, largestDirect int
	positionSize, sizeSize          int // of the fields of an object's ID
}

func (f *file) fractalHeap(address uint64) fractalHeap {
	c, h := f.block(address, "FRHP"), fractalHeap{file: f}
	c.skip(3)
	filtered := c.int(2) > 0
	c.skip(1)
	largestObject := c.int(4)
	c.skip(10*f.lengthSize + 2*f.offsetSize)
	h.width, h.startSize, h.largestDirect = c.int(2), c.length(), c.length()
	h.positionSize = divideUp(c.int(2), 8)
	h.sizeSize = min(divideUp(log2(h.largestDirect), 8), bytesFor(largestObject))
	c.skip(2)
	h.root, h.rows = c.address(), c.int(2)
	f.require(!filtered && h.width > 0 && h.startSize > 0 && h.startSize < 1<<30)
	return h
}

// find returns the object with an ID, or nil for one too large to lie in the blocks.
func (h fractalHeap) find(id *cursor) []byte {
	if id.int(1)&0x30 != 0 {
		return nil
	}
	position, size := id.int(h.positionSize), id.int(h.sizeSize)
	block := h.root
	for direct := h.rows == 0; !direct && h.step(); {
		row, blockSize := 0, h.startSize
		for position/h.width >= blockSize {
			position -= h.width * blockSize
			blockSize = h.startSize << row
			row++
		}
		c := h.block(block, "FHIB")
		c.skip(1 + h.offsetSize + h.positionSize + (row*h.width+position/blockSize)*h.offsetSize)
		block, position, direct = c.address(), position%blockSize, blockSize <= h.largestDirect
	}
	c := h.block(block, "FHDB")
	c.skip(position - len("FHDB"))
	return c.bytes(size)
}

// globalObject returns the bytes of a value of variable length, given its pointer.
func (f *file) globalObject(pointer []byte) []byte {
	p := f.over(pointer)
	length, collection, index := p.int(4), p.address(), p.int(4)
	if length == 0 {
		return nil
	}
	c := f.block(collection, "GCOL")
	c.skip(4 + f.lengthSize)
	for f.step() {
		found := c.int(2)
		c.skip(6)
		size := c.length()
		if found == index {
			return c.bytes(size)
		}
		c.skip(padded(size, 8))
	}
	return nil
}
