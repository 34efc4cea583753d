package main

import (
	"fmt"
	"maps"
	"slices"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// product emits C = alpha·A·B + Add for one panel of columns: full tiles down
// the rows, then smaller ones for what is left.
func (s isa) product() {
	// AVX2's masked stores are slow, and a mask would take one of its 16 registers.
	tiles := map[uint64]tile{0: {8, 1, true}, 1: {8, 1, false}, 2: {6, 2, false}, 3: {4, 3, false}}
	if s.hasMasks() {
		tiles = map[uint64]tile{1: {8, 1, true}, 2: {8, 2, true}, 3: {8, 3, true}, 4: {6, 4, true}}
	}
	s.text("panel"+s.name+s.format.name, panelSignature)
	g := panelGen{isa: s, args: Load(Param("p"), GP64())}
	g.aRow, g.aCol, g.aRow3 = g.field(fieldARow), g.field(fieldACol), GP64()
	LEAQ(Mem{Base: g.aRow, Index: g.aRow, Scale: 2}, g.aRow3)
	g.a, g.add, g.c = g.field(fieldA), g.field(fieldAdd), g.field(fieldC)
	for _, key := range slices.Sorted(maps.Keys(tiles)) {
		g.tile, g.label, g.tail = tiles[key], fmt.Sprint("tile", key), nil
		CMPQ(g.at(fieldVectors), Imm(key))
		JNE(LabelRef(g.label + "_skip"))
		if g.masked {
			g.tail = s.mask(g.field(fieldLanes))
		}
		for _, rows := range g.heights() {
			g.block(rows)
		}
		Label(g.label + "_skip")
	}
	finish()
}

type panelGen struct {
	isa
	tile
	label             string
	args, tail        reg.Register
	aRow, aRow3, aCol reg.Register
	a, add, c         reg.Register
}

func (g panelGen) at(field int) Mem { return Mem{Base: g.args, Disp: field} }

func (g panelGen) field(field int) reg.Register {
	r := GP64()
	MOVQ(g.at(field), r)
	return r
}

// last loads the offset of the last vector, if the tile needs it.
func (g panelGen) last(field int) reg.Register {
	if g.masked {
		return nil
	}
	return g.field(field)
}

// place returns the address and the mask of vector j of the row at p.
func (g panelGen) place(p, last reg.Register, j int) (Mem, reg.Register) {
	switch {
	case j < g.tile.vectors-1:
		return Mem{Base: p, Disp: j * g.bytes}, nil
	case g.masked:
		return Mem{Base: p, Disp: j * g.bytes}, g.tail
	}
	return Mem{Base: p, Index: last, Scale: 1}, nil
}

func (g panelGen) read(p, last reg.Register, j int) reg.VecVirtual {
	v := g.vector()
	m, mask := g.place(p, last, j)
	g.load(m, mask, v)
	return v
}

// unrolledDepth is how far one pass of an AVX2 tile's inner loop goes. It saves about 5% on Zen 3.
const unrolledDepth = 4

// block emits a loop that takes `rows` rows at a time while that many remain.
func (g panelGen) block(rows int) {
	top, inner, done := fmt.Sprint(g.label, "_rows", rows), fmt.Sprint(g.label, "_depth", rows), fmt.Sprint(g.label, "_done", rows)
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
	b, bRow, depth, last := g.field(fieldB), g.field(fieldBRow), g.field(fieldDepth), g.last(fieldBLast)

	step := func() {
		var row []reg.VecVirtual
		for j := range g.tile.vectors {
			row = append(row, g.read(b, last, j))
		}
		for i := range rows {
			x := g.broadcast(element(i))
			for j, v := range row {
				either(g.format, VFMADD231PD, VFMADD231PS)(v, x, sums[i][j])
			}
		}
		for _, p := range a {
			ADDQ(g.aCol, p)
		}
		ADDQ(bRow, b)
	}
	if rows == g.rows && !g.masked {
		SUBQ(Imm(unrolledDepth), depth)
		JLE(LabelRef(inner + "_rest"))
		Label(inner + "_unrolled")
		for range unrolledDepth {
			step()
		}
		SUBQ(Imm(unrolledDepth), depth)
		JG(LabelRef(inner + "_unrolled"))
		Label(inner + "_rest")
		ADDQ(Imm(unrolledDepth), depth)
	}
	Label(inner)
	step()
	DECQ(depth)
	JNZ(LabelRef(inner))

	alpha, last := g.broadcast(g.at(fieldAlpha)), g.last(fieldLast)
	for i := range rows {
		for j, sum := range sums[i] {
			either(g.format, VFMADD213PD, VFMADD213PS)(g.read(g.add, last, j), alpha, sum)
		}
		ADDQ(g.at(fieldAddRow), g.add)
	}
	// All loads come first: add may be c, the last vector may overlap the one before
	// it, and a load behind a masked store to the same line stalls.
	for i := range rows {
		for j, sum := range sums[i] {
			m, mask := g.place(g.c, last, j)
			g.store(sum, mask, m)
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
