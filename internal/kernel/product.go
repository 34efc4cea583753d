package kernel

import (
	"math/bits"
	"unsafe"
)

// depthBlock bounds the inner dimension of one pass, so that a panel of the
// right factor stays in the first-level cache.
const depthBlock = 192

// widestPanel bounds the columns of one pass, at any level.
const widestPanel = 64

// Mul computes c = alpha·a·b + add.
//
// The rows of b, c and add must be contiguous. add may be c itself, a
// Repeated bias or the zero Matrix; otherwise c overlaps nothing.
func Mul[F Float](c MatrixOf[F], alpha F, a, b, add MatrixOf[F]) {
	b.check(a.Cols, c.Cols)
	if b.ColStride != 1 && b.Cols > 1 {
		panic("kernel: the right factor's rows must be contiguous; pack it")
	}
	multiply(&c, alpha, &a, &b, false, &add)
}

// PackedOf is a right factor laid out in aligned panels, for repeated use.
// It may be read by many goroutines at once.
type PackedOf[F Float] struct{ m MatrixOf[F] }

// Packed is a packed matrix of float64 values.
type Packed = PackedOf[float64]

// Pack copies b, which may have any strides, reusing p's storage.
func (p *PackedOf[F]) Pack(b MatrixOf[F]) {
	b.check(b.Rows, b.Cols)
	p.m = Dense(Resize(p.m.Data, b.Rows*padded[F](b.Cols)), b.Rows, b.Cols)
	for first, width := 0, 0; first < b.Cols; first += width {
		width = panelWidth[F](b.Cols - first)
		stride, last := padded[F](width), lastVector[F](width)
		for i := range b.Rows {
			row, at := p.m.Data[first*b.Rows+i*stride:][:stride], i*b.RowStride+first*b.ColStride
			gather(row[:width], b.Data[at:], b.ColStride)
			if overlaps[F](width) { // the last vector is stored whole, and aligned
				copy(row[stride-lanes[F]():], row[last:width])
			}
		}
	}
}

func gather[F Float](dst, src []F, stride int) {
	if stride == 1 {
		copy(dst, src)
		return
	}
	at := 0
	for j := range dst {
		dst[j] = src[at]
		at += stride
	}
}

// MulPacked is Mul with a packed right factor.
func MulPacked[F Float](c MatrixOf[F], alpha F, a MatrixOf[F], b *PackedOf[F], add MatrixOf[F]) {
	if b.m.Rows != a.Cols || b.m.Cols != c.Cols {
		panic("kernel: shapes do not match")
	}
	multiply(&c, alpha, &a, &b.m, true, &add)
}

func padded[F Float](cols int) int { return (cols + lanes[F]() - 1) &^ (lanes[F]() - 1) }

// vectorsFor shifts, because a division would show in the time of a small product.
func vectorsFor[F Float](cols int) int {
	return padded[F](cols) >> bits.TrailingZeros(uint(lanes[F]()))
}

// overlaps reports whether a panel's last vector is moved back to end on the
// last column. That serves AVX2 and NEON in place of a mask.
func overlaps[F Float](width int) bool {
	return (active == avx2 || active == neon) && width >= lanes[F]()
}

func lastVector[F Float](width int) int { return width - lanes[F]() }

// panelWidth returns how many of the remaining columns the next panel takes.
// Wide panels keep the multipliers full, so the vectors are shared out evenly
// rather than leaving a thin last panel.
func panelWidth[F Float](remaining int) int {
	if active == pureGo {
		return min(remaining, widestPanel)
	}
	most := 4 // vectors in a register tile
	if active == avx2 {
		most = 3
	}
	vectors := uint32(vectorsFor[F](remaining))
	if vectors <= uint32(most) {
		return remaining
	}
	if vectors > uint32(most*(most-1)) { // the even share is then a full tile
		return most * lanes[F]()
	}
	panels := (vectors + uint32(most) - 1) / uint32(most)
	return lanes[F]() * int((vectors+panels-1)/panels)
}

var zeros [widestPanel]float64

func multiply[F Float](c *MatrixOf[F], alpha F, a, b *MatrixOf[F], packed bool, add *MatrixOf[F]) {
	a.check(c.Rows, b.Rows)
	c.check(c.Rows, c.Cols)
	if add.Data != nil {
		add.check(c.Rows, c.Cols)
	}
	if c.Rows == 0 {
		return
	}
	p := block[F]{aRow: a.RowStride, aCol: a.ColStride, bRow: b.RowStride, cRow: c.RowStride, rows: c.Rows, alpha: alpha}
	for first := 0; first < c.Cols; first += p.cols {
		p.c, p.cols = c.Data[first:], panelWidth[F](c.Cols-first)
		p.add, p.addRow = unsafe.Slice((*F)(unsafe.Pointer(&zeros)), len(zeros)), 0
		if add.Data != nil {
			p.add, p.addRow = add.Data[first:], add.RowStride
		}
		start := first
		p.bLast = lastVector[F](p.cols)
		if packed {
			start, p.bRow = first*b.Rows, padded[F](p.cols)
			p.bLast = lastVector[F](p.bRow)
		}
		if b.Rows == 0 {
			p.runGo()
		}
		for k := 0; k < b.Rows; k += depthBlock {
			p.a, p.b, p.depth = a.Data[k*a.ColStride:], b.Data[start+k*p.bRow:], min(depthBlock, b.Rows-k)
			p.run()
			p.add, p.addRow = p.c, p.cRow
		}
	}
}

// block is one panel of a product, over part of the inner dimension.
type block[F Float] struct {
	a, b, add, c                   []F
	aRow, aCol, bRow, addRow, cRow int
	rows, cols, depth              int
	bLast                          int // where the last vector starts in a row of b
	alpha                          F
}

// runGo is the twin of the panel kernels.
func (p *block[F]) runGo() {
	var buf [widestPanel]F
	sum := buf[:p.cols]
	for i := range p.rows {
		clear(sum)
		k, at := 0, i*p.aRow
		for ; k+4 <= p.depth; k, at = k+4, at+4*p.aCol {
			a0, a1, a2, a3 := p.a[at], p.a[at+p.aCol], p.a[at+2*p.aCol], p.a[at+3*p.aCol]
			b0, b1 := p.b[k*p.bRow:][:len(sum)], p.b[(k+1)*p.bRow:][:len(sum)]
			b2, b3 := p.b[(k+2)*p.bRow:][:len(sum)], p.b[(k+3)*p.bRow:][:len(sum)]
			for j := range sum {
				sum[j] += a0*b0[j] + a1*b1[j] + a2*b2[j] + a3*b3[j]
			}
		}
		for ; k < p.depth; k, at = k+1, at+p.aCol {
			for j, v := range p.b[k*p.bRow:][:len(sum)] {
				sum[j] += p.a[at] * v
			}
		}
		c, add := p.c[i*p.cRow:][:len(sum)], p.add[i*p.addRow:][:len(sum)]
		for j, s := range sum {
			c[j] = p.alpha*s + add[j]
		}
	}
}
