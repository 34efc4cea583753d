//go:build !purego

package kernel

// available lists the processor's levels, the best last. Every arm64 processor has NEON.
func available() []level { return []level{pureGo, neon} }

func runPanel(p *[16]uint64, single bool) {
	if single {
		panelNEONF32(p)
	} else {
		panelNEONF64(p)
	}
}

func runCombine(dst, base *float64, n int, coef []float64, terms [][]float64) {
	combineNEON(dst, base, n, coef, terms)
}

func runScaledSquares(lanes *[8]float64, e, a, b *float64, n int, atol, rtol float64) {
	scaledSquaresNEON(lanes, e, a, b, n, atol, rtol)
}

func runNarrow(dst *float32, src *float64, n int) {
	narrowNEON(dst, src, n)
}

func runWiden(dst *float64, src *float32, n int) {
	widenNEON(dst, src, n)
}

func runAddWide(dst *float64, src *float32, n int, alpha float64) {
	addWideNEON(dst, src, n, alpha)
}

func finiteVectors(x []float64) bool { return finiteNEON(nil, start(x), nil, nil, len(x)) == 0 }
