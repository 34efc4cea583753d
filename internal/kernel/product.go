package kernel

// depthBlock bounds the inner dimension of one pass, so that a panel of the
// right factor stays in the first-level cache.
const depthBlock = 192

// Mul computes c = alpha·a·b + add.
//
// The rows of b, c and add must be contiguous. add may be c itself, a
// Repeated bias or the zero Matrix; otherwise c overlaps nothing.
func Mul(c Matrix, alpha float64, a, b, add Matrix) {
	b.check(a.Cols, c.Cols)
	if b.ColStride != 1 && b.Cols > 1 {
		panic("kernel: the right factor's rows must be contiguous; pack it")
	}
	multiply(c, alpha, a, b, false, add)
}

// Packed is a right factor laid out in aligned panels, for repeated use.
// It may be read by many goroutines at once.
type Packed struct{ m Matrix }

// Pack copies b, which may have any strides, reusing p's storage.
func (p *Packed) Pack(b Matrix) {
	b.check(b.Rows, b.Cols)
	p.m = Dense(Grow(p.m.Data, b.Rows*padded(b.Cols)), b.Rows, b.Cols)
	for first, width := 0, 0; first < b.Cols; first += width {
		width = panelWidth(b.Cols - first)
		for i := range b.Rows {
			row := p.m.Data[first*b.Rows+i*padded(width):][:width]
			for j := range row {
				row[j] = b.Data[i*b.RowStride+(first+j)*b.ColStride]
			}
		}
	}
}

// MulPacked is Mul with a packed right factor.
func MulPacked(c Matrix, alpha float64, a Matrix, b *Packed, add Matrix) {
	if b.m.Rows != a.Cols || b.m.Cols != c.Cols {
		panic("kernel: shapes do not match")
	}
	multiply(c, alpha, a, b.m, true, add)
}

func padded(cols int) int { return (cols + active.lanes() - 1) &^ (active.lanes() - 1) }

// panelWidth returns how many of the remaining columns the next panel takes.
// Under AVX-512 panels of three or four vectors keep the multipliers full, so
// the vectors are shared out evenly rather than leaving a thin last panel.
func panelWidth(remaining int) int {
	switch active {
	case avx512:
		vectors := (remaining + 7) / 8
		panels := (vectors + 3) / 4
		return min(remaining, 8*((vectors+panels-1)/panels))
	case avx2:
		return min(remaining, 8)
	default:
		return min(remaining, 64)
	}
}

var zeros [64]float64

func multiply(c Matrix, alpha float64, a, b Matrix, packed bool, add Matrix) {
	a.check(c.Rows, b.Rows)
	c.check(c.Rows, c.Cols)
	if add.Data != nil {
		add.check(c.Rows, c.Cols)
	}
	if c.Rows == 0 {
		return
	}
	for first, width := 0, 0; first < c.Cols; first += width {
		width = panelWidth(c.Cols - first)
		p := block{
			aRow: a.RowStride, aCol: a.ColStride, bRow: b.RowStride, add: zeros[:],
			c: c.Data[first:], cRow: c.RowStride, rows: c.Rows, cols: width, alpha: alpha,
		}
		if add.Data != nil {
			p.add, p.addRow = add.Data[first:], add.RowStride
		}
		start := first
		if packed {
			start, p.bRow = first*b.Rows, padded(width)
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
type block struct {
	a, b, add, c                   []float64
	aRow, aCol, bRow, addRow, cRow int
	rows, cols, depth              int
	alpha                          float64
}

// runGo is the twin of the panel kernels.
func (p *block) runGo() {
	var buf [len(zeros)]float64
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
