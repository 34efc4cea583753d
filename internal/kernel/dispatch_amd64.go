//go:build !purego

package kernel

import (
	"unsafe"

	"golang.org/x/sys/cpu"
)

func bestLevel() level {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasFMA:
		return pureGo
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ:
		return avx512
	default:
		return avx2
	}
}

// panel is a block as the assembly reads it. Strides are in bytes. The order of
// the fields is repeated in tools/kernelgen/product.go.
type panel struct {
	a           *float64
	aRow, aCol  int
	b           *float64
	bRow        int
	add         *float64
	addRow      int
	c           *float64
	cRow        int
	rows, depth int
	alpha       float64
	mask        uint64
	lanes       [4]int64
}

func (p *block) run() {
	if active == pureGo {
		p.runGo()
		return
	}
	args := panel{
		a: &p.a[0], aRow: 8 * p.aRow, aCol: 8 * p.aCol, b: &p.b[0], bRow: 8 * p.bRow,
		add: &p.add[0], addRow: 8 * p.addRow, c: &p.c[0], cRow: 8 * p.cRow,
		rows: p.rows, depth: p.depth, alpha: p.alpha,
	}
	words := (*[17]uint64)(unsafe.Pointer(&args))
	if active == avx512 {
		args.mask = 0xff >> (-p.cols & 7)
		switch (p.cols + 7) / 8 {
		case 1:
			panelAVX512x1(words)
		case 2:
			panelAVX512x2(words)
		case 3:
			panelAVX512x3(words)
		default:
			panelAVX512x4(words)
		}
		return
	}
	for i := range 4 - -p.cols&3 {
		args.lanes[i] = -1
	}
	switch {
	case p.cols == 8:
		panelAVX2x2Full(words)
	case p.cols > 4:
		panelAVX2x2(words)
	default:
		panelAVX2x1(words)
	}
}

// whole returns how many of n values fill whole vectors.
func whole(n int) int {
	if active == pureGo {
		return 0
	}
	return n &^ (active.lanes() - 1)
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
	if active == avx512 {
		combineAVX512(&dst[0], unsafe.SliceData(base), n, coef, terms)
	} else {
		combineAVX2(&dst[0], unsafe.SliceData(base), n, coef, terms)
	}
	return n
}

func scaledSquaresVectors(e, a, b []float64, atol, rtol float64) (sum float64, n int) {
	if n = whole(len(e)); n == 0 {
		return 0, 0
	}
	var lanes [8]float64
	if active == avx512 {
		scaledSquaresAVX512(&lanes, &e[0], &a[0], &b[0], n, atol, rtol)
	} else {
		scaledSquaresAVX2(&lanes, &e[0], &a[0], &b[0], n, atol, rtol)
	}
	for _, v := range lanes {
		sum += v
	}
	return sum, n
}

// tanhVectors takes the last partial vector too, so that a value's tanh does
// not depend on its place in the slice.
func tanhVectors(dst, src []float64) int {
	if active == pureGo {
		return 0
	}
	n := whole(len(dst))
	if n > 0 {
		tanhWhole(&dst[0], &src[0], n)
	}
	if n < len(dst) {
		var rest [8]float64
		copy(rest[:], src[n:])
		tanhWhole(&rest[0], &rest[0], active.lanes())
		copy(dst[n:], rest[:])
	}
	return len(dst)
}

func tanhWhole(dst, src *float64, n int) {
	if active == avx512 {
		tanhAVX512(dst, src, n)
	} else {
		tanhAVX2(dst, src, n)
	}
}

func tanhGradVectors(dst, grad, y []float64) int {
	n := whole(len(dst))
	switch {
	case n == 0:
	case active == avx512:
		tanhGradAVX512(&dst[0], &grad[0], &y[0], n)
	default:
		tanhGradAVX2(&dst[0], &grad[0], &y[0], n)
	}
	return n
}
