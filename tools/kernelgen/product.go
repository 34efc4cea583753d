package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// Offsets of the fields of kernel.panel. Strides are in bytes.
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
	fieldMask  // AVX-512: one bit a lane
	fieldLanes // AVX2: four words, all ones or all zeros
)

// tile is the shape of a register tile: its accumulators fill most registers.
type tile struct {
	rows, vectors int
	masked        bool // the last vector may be partial
}

func (s isa) product() {
	tiles := []tile{{8, 1, true}, {8, 2, true}, {8, 3, true}, {6, 4, true}}
	if s.name == avx2.name {
		tiles = []tile{{8, 1, true}, {6, 2, true}, {6, 2, false}}
	}
	for _, t := range tiles {
		s.panel(t)
	}
}

// panel emits C = alpha·A·B + Add for one panel of columns: full tiles down
// the rows, then tiles of 4, 2 and 1 rows for what is left.
func (s isa) panel(t tile) {
	name := fmt.Sprintf("panel%sx%d", s.name, t.vectors)
	if !t.masked {
		name += "Full"
	}
	TEXT(name, NOSPLIT, "func(p *[17]uint64)")
	Pragma("noescape")
	g := panelGen{isa: s, tile: t, args: Load(Param("p"), GP64())}
	g.aRow, g.aCol, g.bRow, g.aRow3 = g.field(fieldARow), g.field(fieldACol), g.field(fieldBRow), GP64()
	LEAQ(Mem{Base: g.aRow, Index: g.aRow, Scale: 2}, g.aRow3)
	g.a, g.add, g.c = g.field(fieldA), g.field(fieldAdd), g.field(fieldC)
	switch {
	case s.name == avx512.name:
		g.mask = K()
		KMOVW(g.at(fieldMask), g.mask)
	case t.masked:
		g.mask = s.vector()
		VMOVUPD(g.at(fieldLanes), g.mask)
	}
	for _, rows := range []int{t.rows, 4, 2, 1} {
		g.block(rows)
	}
	finish()
}

type panelGen struct {
	isa
	tile
	args, mask              reg.Register
	aRow, aRow3, aCol, bRow reg.Register
	a, add, c               reg.Register
}

func (g panelGen) at(field int) Mem { return Mem{Base: g.args, Disp: field} }

func (g panelGen) field(field int) reg.Register {
	r := GP64()
	MOVQ(g.at(field), r)
	return r
}

// load reads vector j of the row at p.
func (g panelGen) load(p reg.Register, j int) reg.VecVirtual {
	v, m := g.vector(), Mem{Base: p, Disp: j * g.bytes()}
	switch {
	case !g.masked || j < g.tile.vectors-1:
		VMOVUPD(m, v)
	case g.name == avx512.name:
		VMOVUPD_Z(m, g.mask, v)
	default:
		VMASKMOVPD(m, g.mask, v)
	}
	return v
}

// store writes vector j of the row at p.
func (g panelGen) store(v reg.VecVirtual, p reg.Register, j int) {
	m := Mem{Base: p, Disp: j * g.bytes()}
	switch {
	case !g.masked || j < g.tile.vectors-1:
		VMOVUPD(v, m)
	case g.name == avx512.name:
		VMOVUPD(v, g.mask, m)
	default:
		VMASKMOVPD(v, g.mask, m)
	}
}

// block emits a loop that takes `rows` rows at a time while that many remain.
func (g panelGen) block(rows int) {
	top, inner, done := fmt.Sprint("rows", rows), fmt.Sprint("depth", rows), fmt.Sprint("done", rows)
	Label(top)
	CMPQ(g.at(fieldRows), Imm(uint64(rows)))
	JL(LabelRef(done))

	sums := make([][]reg.VecVirtual, rows)
	for i := range sums {
		for range g.tile.vectors {
			sums[i] = append(sums[i], g.zero())
		}
	}
	// One pointer into A reaches four rows through the addressing modes.
	a := []reg.Register{GP64()}
	MOVQ(g.a, a[0])
	if rows > 4 {
		a = append(a, GP64())
		LEAQ(Mem{Base: a[0], Index: g.aRow, Scale: 4}, a[1])
	}
	element := func(i int) Mem {
		p := a[i/4]
		return [4]Mem{
			{Base: p},
			{Base: p, Index: g.aRow, Scale: 1},
			{Base: p, Index: g.aRow, Scale: 2},
			{Base: p, Index: g.aRow3, Scale: 1},
		}[i%4]
	}
	b, depth := g.field(fieldB), g.field(fieldDepth)

	Label(inner)
	var row []reg.VecVirtual
	for j := range g.tile.vectors {
		row = append(row, g.load(b, j))
	}
	for i := range rows {
		x := g.broadcast(element(i))
		for j, v := range row {
			VFMADD231PD(v, x, sums[i][j])
		}
	}
	for _, p := range a {
		ADDQ(g.aCol, p)
	}
	ADDQ(g.bRow, b)
	DECQ(depth)
	JNZ(LabelRef(inner))

	alpha := g.broadcast(g.at(fieldAlpha))
	for i := range rows {
		for j, sum := range sums[i] {
			VFMADD213PD(g.load(g.add, j), alpha, sum)
		}
		ADDQ(g.at(fieldAddRow), g.add)
	}
	// All loads come first: a load behind a masked store to the same line stalls.
	for i := range rows {
		for j, sum := range sums[i] {
			g.store(sum, g.c, j)
		}
		ADDQ(g.at(fieldCRow), g.c)
	}
	advance := GP64()
	IMUL3Q(Imm(uint64(rows)), g.aRow, advance)
	ADDQ(advance, g.a)
	SUBQ(Imm(uint64(rows)), g.at(fieldRows))
	JMP(LabelRef(top))
	Label(done)
}
