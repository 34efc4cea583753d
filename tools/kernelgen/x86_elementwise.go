package main

import (
	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// The predicates of VCMPPD, which are false for a NaN.
const (
	lessThan = 0x11
	atMost   = 0x12
)

// elementGen emits one elementwise kernel.
type elementGen struct {
	isa
	v        []reg.VecVirtual
	dst      reg.Register
	operands []reg.Register
	i        reg.Register
	flagged  reg.GPVirtual
	tail     reg.Register // the mask of the lanes in use; nil for whole vectors
}

// elementwise emits a loop over several vectors at once, and a masked one for the rest.
func (s isa) elementwise(name string, f *formula) {
	s.text(name, elementSignature)
	g := elementGen{isa: s, v: s.vectors(s.registers), dst: Load(Param("dst"), GP64()), i: GP64(), flagged: GP64()}
	for _, operand := range []string{"a", "b", "c"}[:f.operands()] {
		g.operands = append(g.operands, Load(Param(operand), GP64()))
	}
	n := Load(Param("n"), GP64())
	XORQ(g.i, g.i)
	XORQ(g.flagged, g.flagged)
	code, copies := f.interleave(s.registers)
	s.loop("wide", g.i, n, copies, func() { g.emit(code) })

	left, lanes := GP64(), GP64()
	Label("rest")
	MOVQ(n, left)
	SUBQ(g.i, left)
	JLE(LabelRef("done"))
	MOVQ(U32(s.lanes()), lanes)
	CMPQ(left, lanes)
	CMOVQGT(lanes, left)
	g.tail, g.v = s.mask(left), s.vectors(s.registers-1)
	g.emit(f.schedule(1, len(g.v)))
	ADDQ(lanes, g.i)
	JMP(LabelRef("rest"))
	Label("done")
	Store(g.flagged, Return("flagged"))
	finish()
}

func (g elementGen) emit(code []instruction) {
	binary := map[opcode]func(...Op){
		opAdd: either(g.format, VADDPD, VADDPS), opSub: either(g.format, VSUBPD, VSUBPS),
		opMul: either(g.format, VMULPD, VMULPS), opDiv: either(g.format, VDIVPD, VDIVPS),
		opAnd: VANDPD, opOr: VORPD, opXor: VXORPD, opAddBits: either(g.format, VPADDQ, VPADDD),
	}
	// These take their operands in the other order, which for the first two keeps a NaN.
	swapped := map[opcode]func(...Op){
		opAtMost: either(g.format, VMINPD, VMINPS), opAtLeast: either(g.format, VMAXPD, VMAXPS), opAndNot: VANDNPD,
	}
	for _, in := range code {
		at := func(p reg.Register) Mem {
			return Mem{Base: p, Index: g.i, Scale: uint8(g.format.size), Disp: in.vector * g.bytes}
		}
		dst := g.v[in.dst]
		var src []reg.VecVirtual
		for _, r := range in.src {
			src = append(src, g.v[r])
		}
		switch in.op {
		case opLoad:
			g.load(at(g.operands[in.immediate]), g.tail, dst)
		case opStore:
			g.store(src[0], g.tail, at(g.dst))
		case opConstant:
			either(g.format, VBROADCASTSD, VBROADCASTSS)(constant(in.immediate), dst)
		case opSqrt:
			either(g.format, VSQRTPD, VSQRTPS)(src[0], dst)
		case opShiftLeft:
			either(g.format, VPSLLQ, VPSLLD)(Imm(in.immediate), src[0], dst)
		case opShiftRight:
			either(g.format, VPSRLQ, VPSRLD)(Imm(in.immediate), src[0], dst)
		case opMulAdd:
			multiplyAdd(dst, src, either(g.format, VFMADD213PD, VFMADD213PS), either(g.format, VFMADD231PD, VFMADD231PS))
		case opMulSub:
			multiplyAdd(dst, src, either(g.format, VFNMADD213PD, VFNMADD213PS), either(g.format, VFNMADD231PD, VFNMADD231PS))
		case opIfLess:
			g.choose(dst, g.compare(lessThan, dst, src), src[2], src[3])
		case opIfAtMost:
			g.choose(dst, g.compare(atMost, dst, src), src[2], src[3])
		case opFlagIfLess:
			g.flag(g.compare(lessThan, dst, src))
		case opAtMost, opAtLeast, opAndNot:
			swapped[in.op](src[0], src[1], dst)
		default:
			binary[in.op](src[1], src[0], dst)
		}
	}
}

// multiplyAdd uses the form of the instruction that overwrites the right operand.
func multiplyAdd(dst reg.VecVirtual, src []reg.VecVirtual, overFactor, overAddend func(...Op)) {
	switch dst {
	case src[2]:
		overAddend(src[1], src[0], dst)
	case src[0]:
		overFactor(src[2], src[1], dst)
	case src[1]:
		overFactor(src[2], src[0], dst)
	default:
		VMOVAPD(src[2], dst)
		overAddend(src[1], src[0], dst)
	}
}

// compare returns the mask of the lanes where the first two operands meet the predicate.
func (g elementGen) compare(predicate uint64, spare reg.Register, src []reg.VecVirtual) reg.Register {
	if g.hasMasks() {
		spare = K()
	}
	either(g.format, VCMPPD, VCMPPS)(Imm(predicate), src[1], src[0], spare)
	return spare
}

func (g elementGen) choose(dst, mask, then, otherwise reg.Register) {
	if g.hasMasks() {
		either(g.format, VBLENDMPD, VBLENDMPS)(then, otherwise, mask, dst)
	} else {
		either(g.format, VBLENDVPD, VBLENDVPS)(mask, then, otherwise, dst)
	}
}

func (g elementGen) flag(mask reg.Register) {
	bits := GP32()
	if g.hasMasks() {
		KMOVW(mask, bits)
	} else {
		VMOVMSKPS(mask, bits)
	}
	ORL(bits, g.flagged.As32())
}
