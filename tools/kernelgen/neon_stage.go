package main

import "fmt"

// combine emits dst = base + Σ coef[j]·terms[j], for at least one term. R9 is
// the offset reached in every array.
func (g neon) combine() {
	const coefficient, loaded = 16, 8
	g.text("combineNEON", combineSignature, 72, "dst", "base", "n")
	g.line("MOVD ZR, R9")
	for _, count := range []int{8, 1} {
		label := fmt.Sprint("vectors", count)
		each := func(body func(j int)) {
			for j := range count {
				body(j)
			}
		}
		load := func(j int) { g.line("FMOVQ %d(R6), F%d", j*neonBytes, loaded+j) }
		g.loop(label, "R2", count*g.lanes(), func() {
			each(g.zero)
			g.line("MOVD coef_base+24(FP), R3")
			g.line("MOVD coef_len+32(FP), R4")
			g.line("MOVD terms_base+48(FP), R5")
			g.label(label + "_term")
			g.line("MOVD.P %d(R5), R6", sliceHeaderBytes)
			g.line("ADD R9, R6")
			g.line("VLD1R.P 8(R3), [%s]", g.v(coefficient))
			each(load)
			each(func(j int) { g.line("VFMLA %s, %s, %s", g.v(loaded+j), g.v(coefficient), g.v(j)) })
			g.line("SUBS $1, R4")
			g.line("BNE %s_term", label)

			g.line("CBZ R1, %s_store", label)
			g.line("ADD R9, R1, R6")
			each(load)
			each(func(j int) { g.float("FADD", j, j, loaded+j) })
			g.label(label + "_store")
			each(func(j int) { g.line("FMOVQ.P F%d, %d(R0)", j, neonBytes) })
			g.advance(count*neonBytes, 9)
		})
	}
	g.line("RET")
}

// scalar puts a float64 argument in every lane of a register.
func (g neon) scalar(argument string, r int) {
	g.line("FMOVD %s(FP), F%d", argument, r)
	g.line("VDUP V%d.D[0], %s", r, g.v(r))
}

// scaledSquares emits the lane sums of (e / (atol + rtol·max(|a|, |b|)))².
func (g neon) scaledSquares() {
	const sum, e, a, b, atol, rtol = 0, 1, 2, 3, 4, 5
	g.text("scaledSquaresNEON", squaresSignature, 56, "lanes", "e", "a", "b", "n")
	g.scalar("atol+40", atol)
	g.scalar("rtol+48", rtol)
	g.zero(sum)
	g.loop("vectors", "R4", g.lanes(), func() {
		for _, r := range []int{e, a, b} {
			g.line("FMOVQ.P %d(R%d), F%[2]d", neonBytes, r)
		}
		g.float("FABS", a, a)
		g.float("FABS", b, b)
		g.float("FMAX", a, a, b)
		g.multiplyAdd("VFMLA", b, []int{a, rtol, atol})
		g.float("FDIV", e, e, b)
		g.multiplyAdd("VFMLA", sum, []int{e, e, sum})
	})
	g.line("FMOVQ F%d, (R0)", sum)
	g.line("RET")
}

// conversions emits the kernels that go between the precisions.
func (g neon) conversions() {
	each := func(body func()) {
		g.loop("vectors", "R2", g.lanes(), body)
		g.line("RET")
	}
	widen := func() {
		g.line("FMOVD.P 8(R1), F0")
		g.float("FCVTL", 0, 0)
	}
	g.text("narrowNEON", narrowSignature, 24, "dst", "src", "n")
	each(func() {
		g.line("FMOVQ.P 16(R1), F0")
		g.float("FCVTN", 0, 0)
		g.line("FMOVD.P F0, 8(R0)")
	})
	g.text("widenNEON", widenSignature, 24, "dst", "src", "n")
	each(func() {
		widen()
		g.line("FMOVQ.P F0, 16(R0)")
	})
	g.text("addWideNEON", addWideSignature, 32, "dst", "src", "n")
	g.scalar("alpha+24", 2)
	each(func() {
		widen()
		g.line("FMOVQ (R0), F1")
		g.multiplyAdd("VFMLA", 1, []int{0, 2, 1})
		g.line("FMOVQ.P F1, 16(R0)")
	})
}
