package main

// Offsets of the fields of kernel.panel. Strides and offsets are in bytes.
const (
	fieldA = 8 * iota
	fieldARow
	fieldACol
	fieldB
	fieldBRow
	fieldAdd
	fieldAddRow
	fieldC
	fieldCRow
	fieldRows
	fieldDepth
	fieldAlpha
	fieldVectors // which tile to use; 0 is the one for less than a vector
	fieldLanes   // in use in the last vector, where it is masked
	fieldLast    // where the last vector starts in a row of c and add, where it is not masked
	fieldBLast   // the same for b
)

// tile is the shape of a register tile: its accumulators fill most registers.
//
// A panel seldom ends on a whole vector. A masked tile leaves the spare lanes
// out. Any other moves its last vector back to end on the last column, and
// computes a few columns twice.
type tile struct {
	rows, vectors int
	masked        bool
}

// heights are the rows of a tile and then of the smaller ones that take what is left.
func (t tile) heights() []int {
	if t.rows == 4 {
		return []int{4, 2, 1}
	}
	return []int{t.rows, 4, 2, 1}
}
