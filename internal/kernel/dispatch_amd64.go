//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

// available lists the processor's levels, the best last.
func available() []level {
	switch {
	case !cpu.X86.HasAVX2 || !cpu.X86.HasFMA:
		return []level{pureGo}
	case cpu.X86.HasAVX512F && cpu.X86.HasAVX512DQ:
		return []level{pureGo, avx2, avx512}
	default:
		return []level{pureGo, avx2}
	}
}

// These are direct calls, so that their arguments can stay on the stack.

func runPanel(p *[16]uint64, single bool) {
	switch {
	case active == avx512 && single:
		panelAVX512F32(p)
	case active == avx512:
		panelAVX512F64(p)
	case single:
		panelAVX2F32(p)
	default:
		panelAVX2F64(p)
	}
}

func runCombine(dst, base *float64, n int, coef []float64, terms [][]float64) {
	if active == avx512 {
		combineAVX512(dst, base, n, coef, terms)
	} else {
		combineAVX2(dst, base, n, coef, terms)
	}
}

func runScaledSquares(lanes *[8]float64, e, a, b *float64, n int, atol, rtol float64) {
	if active == avx512 {
		scaledSquaresAVX512(lanes, e, a, b, n, atol, rtol)
	} else {
		scaledSquaresAVX2(lanes, e, a, b, n, atol, rtol)
	}
}

func runNarrow(dst *float32, src *float64, n int) {
	if active == avx512 {
		narrowAVX512(dst, src, n)
	} else {
		narrowAVX2(dst, src, n)
	}
}

func runWiden(dst *float64, src *float32, n int) {
	if active == avx512 {
		widenAVX512(dst, src, n)
	} else {
		widenAVX2(dst, src, n)
	}
}

func runAddWide(dst *float64, src *float32, n int, alpha float64) {
	if active == avx512 {
		addWideAVX512(dst, src, n, alpha)
	} else {
		addWideAVX2(dst, src, n, alpha)
	}
}

func finiteVectors(x []float64) bool {
	if active == avx512 {
		return finiteAVX512(nil, start(x), nil, nil, len(x)) == 0
	}
	return finiteAVX2(nil, start(x), nil, nil, len(x)) == 0
}
