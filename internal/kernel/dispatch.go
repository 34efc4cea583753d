//go:build (amd64 || arm64) && !purego

package kernel

import "unsafe"

// panel is a block as the assembly reads it. Strides and offsets are in bytes.
// The fields are repeated and explained in tools/kernelgen/panel.go.
type panel[F Float] struct {
	a              *F
	aRow, aCol     int
	b              *F
	bRow           int
	add            *F
	addRow         int
	c              *F
	cRow           int
	rows, depth    int
	alpha          F
	vectors, lanes int
	last, bLast    int
}

func (p *block[F]) run() {
	if active == pureGo {
		p.runGo()
		return
	}
	if active == neon && p.cols > 1 && p.cols < lanes[F]() { // NEON takes such columns one by one
		for j := range p.cols {
			column := *p
			column.b, column.add, column.c, column.cols = p.b[j:], p.add[j:], p.c[j:], 1
			column.run()
		}
		return
	}
	size := sizeOf[F]()
	args := panel[F]{
		a: &p.a[0], aRow: size * p.aRow, aCol: size * p.aCol, b: &p.b[0], bRow: size * p.bRow,
		add: &p.add[0], addRow: size * p.addRow, c: &p.c[0], cRow: size * p.cRow,
		rows: p.rows, depth: p.depth, alpha: p.alpha,
		lanes: (p.cols-1)&(lanes[F]()-1) + 1, last: size * lastVector[F](p.cols), bLast: size * p.bLast,
	}
	if active == avx512 || overlaps[F](p.cols) {
		args.vectors = vectorsFor[F](p.cols)
	}
	runPanel((*[16]uint64)(unsafe.Pointer(&args)), size == 4)
}

// An elementKernel raises its flag for values that it has left for Go to finish.
type elementKernel func(dst, a, b, c *byte, n int) (flagged uint64)

func applyVectors[F Float](op Op, dst, a, b, c []F) (done, flagged bool) {
	run := elementKernels[active][2-sizeOf[F]()/4][op]
	if run == nil {
		return false, false
	}
	return true, run(start(dst), start(a), start(b), start(c), len(dst)) != 0
}

func start[F Float](x []F) *byte { return (*byte)(unsafe.Pointer(&x[0])) }

// whole returns how many of n float64 values fill whole vectors.
func whole(n int) int {
	if active == pureGo {
		return 0
	}
	return n &^ (lanes[float64]() - 1)
}

func combineVectors(dst, base, coef []float64, terms [][]float64) int {
	n := whole(len(dst))
	if n == 0 || len(coef) == 0 {
		return 0
	}
	for _, t := range terms {
		_ = t[n-1]
	}
	if base != nil {
		_ = base[n-1]
	}
	runCombine(&dst[0], unsafe.SliceData(base), n, coef, terms)
	return n
}

func scaledSquaresVectors(e, a, b []float64, atol, rtol float64) (sum float64, n int) {
	n = whole(len(e))
	if n == 0 {
		return 0, 0
	}
	var lanes [8]float64
	runScaledSquares(&lanes, &e[0], &a[0], &b[0], n, atol, rtol)
	for _, v := range lanes {
		sum += v
	}
	return sum, n
}

func narrowVectors(dst []float32, src []float64) int {
	n := whole(len(src))
	if n > 0 {
		runNarrow(&dst[0], &src[0], n)
	}
	return n
}

func widenVectors(dst []float64, src []float32) int {
	n := whole(len(src))
	if n > 0 {
		runWiden(&dst[0], &src[0], n)
	}
	return n
}

func addWideVectors(dst []float64, alpha float64, src []float32) int {
	n := whole(len(src))
	if n > 0 {
		runAddWide(&dst[0], &src[0], n, alpha)
	}
	return n
}
