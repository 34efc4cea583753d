package main

import "fmt"

// The general registers of the product. R0 holds the address of its arguments.
const (
	regA = 1 + iota
	regARow
	regACol
	regAdd
	regC
	regRows
	regB
	regBRow
	regDepth
	regLast
	regStride
	regRow // and the next five: a pointer into each row of A
)

// The vector registers of the product. The sums come first.
const (
	vectorB = 24 // and the next three
	vectorA = 28 // and the next three, in turn
)

// product emits C = alpha·A·B + Add for one panel of columns. NEON has no
// masks, so the tile for less than a vector takes a single column.
func (g neon) product() {
	g.text("panelNEON"+g.name, panelSignature, 8, "p")
	for _, load := range [][2]int{{fieldA, regA}, {fieldARow, regARow}, {fieldACol, regACol}, {fieldAdd, regAdd}, {fieldC, regC}, {fieldRows, regRows}, {fieldBRow, regBRow}} {
		g.field(load[0], load[1])
	}
	for key := range 5 {
		t, label := tile{rows: 6, vectors: max(key, 1), masked: key == 0}, fmt.Sprint("tile", key)
		g.field(fieldVectors, regStride)
		g.line("CMP $%d, R%d", key, regStride)
		g.line("BNE %s_skip", label)
		for _, rows := range t.heights() {
			top := fmt.Sprint(label, "_rows", rows)
			g.loop(top, fmt.Sprint("R", regRows), rows, func() { g.block(top, t, rows) })
		}
		g.label(label + "_skip")
	}
	g.line("RET")
}

func (g neon) field(field, r int) { g.line("MOVD %d(R0), R%d", field, r) }

// place returns the address of vector j of the row at register p.
func (g neon) place(t tile, p, j int) string {
	if j < t.vectors-1 || t.masked {
		return fmt.Sprintf("%d(R%d)", j*neonBytes, p)
	}
	g.line("ADD R%d, R%d, R19", regLast, p)
	return "(R19)"
}

func (g neon) block(label string, t tile, rows int) {
	mover := g.mover(!t.masked)
	sum := func(i, j int) int { return i*t.vectors + j }
	for i := range rows {
		g.line("MOVD R%d, R%d", regA, regRow+i)
		g.line("ADD R%d, R%d", regARow, regA)
		for j := range t.vectors {
			g.zero(sum(i, j))
		}
	}
	g.field(fieldB, regB)
	g.field(fieldDepth, regDepth)
	g.field(fieldBLast, regLast)

	g.label(label + "_depth")
	for j := range t.vectors {
		g.line("%s %s, F%d", mover, g.place(t, regB, j), vectorB+j)
	}
	for i := range rows {
		g.line("VLD1R.P (R%d)(R%d), [%s]", regRow+i, regACol, g.v(vectorA+i%4))
		for j := range t.vectors {
			g.line("VFMLA %s, %s, %s", g.v(vectorB+j), g.v(vectorA+i%4), g.v(sum(i, j)))
		}
	}
	g.line("ADD R%d, R%d", regBRow, regB)
	g.line("SUBS $1, R%d", regDepth)
	g.line("BNE %s_depth", label)

	g.line("ADD $%d, R0, R%d", fieldAlpha, regB)
	g.line("VLD1R (R%d), [%s]", regB, g.v(vectorA))
	g.field(fieldLast, regLast)
	g.field(fieldAddRow, regStride)
	g.field(fieldCRow, regDepth)
	for i := range rows {
		// A row's loads come first: add may be c, and the last vector may overlap the one before it.
		for j := range t.vectors {
			g.line("%s %s, F%d", mover, g.place(t, regAdd, j), vectorB+j)
			g.line("VFMLA %s, %s, %s", g.v(sum(i, j)), g.v(vectorA), g.v(vectorB+j))
		}
		for j := range t.vectors {
			g.line("%s F%d, %s", mover, vectorB+j, g.place(t, regC, j))
		}
		g.line("ADD R%d, R%d", regStride, regAdd)
		g.line("ADD R%d, R%d", regDepth, regC)
	}
}
