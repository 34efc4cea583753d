package main

import (
	"fmt"
	"maps"
	"slices"
)

const neonBytes = 16

// neon writes arm64 assembly in one precision. Go's assembler knows few of the
// floating-point vector instructions, so the others are written as words, each
// with its name in a comment.
type neon struct {
	*output
	precision
	constants map[uint64]bool
}

// The encodings of the instructions, with all register fields and the size bit zero.
var neonWords = map[string]uint32{
	"FADD": 0x4e20d400, "FSUB": 0x4ea0d400, "FMUL": 0x6e20dc00, "FDIV": 0x6e20fc00,
	"FMIN": 0x4ea0f400, "FMAX": 0x4e20f400, "FCMGT": 0x6ea0e400, "FCMGE": 0x6e20e400,
	"FSQRT": 0x6ea1f800, "FABS": 0x4ea0f800, "FCVTN": 0x0e216800, "FCVTL": 0x0e217800,
}

const neonBitClear = 0x4e601c00

func generateARM64() *output {
	o := &output{}
	g := neon{output: o, constants: map[uint64]bool{}}
	o.assembly.WriteString("#include \"textflag.h\"\n")
	o.elementwise("NEON", func(name string, f *formula) { g.in(f.precision).elementwise(name, f) })
	for _, p := range precisions {
		g.in(p).product()
	}
	g.in(double).combine()
	g.in(double).scaledSquares()
	g.in(double).conversions()
	for _, bits := range slices.Sorted(maps.Keys(g.constants)) {
		fmt.Fprintf(&o.assembly, "\nDATA bits%x<>+0(SB)/8, $%#[1]x\nGLOBL bits%[1]x<>(SB), RODATA|NOPTR, $8\n", bits)
	}
	return o
}

func (g neon) in(p precision) neon {
	g.precision = p
	return g
}

func (g neon) lanes() int { return neonBytes / g.size }

// v names a register with its lanes.
func (g neon) v(r int) string { return fmt.Sprintf("V%d.%s", r, either(g.precision, "D2", "S4")) }

func (g neon) line(format string, args ...any) { fmt.Fprintf(&g.assembly, "\t"+format+"\n", args...) }

func (g neon) label(name string) { fmt.Fprintf(&g.assembly, "%s:\n", name) }

// text starts a function and loads its leading arguments, a word each, into R0, R1 and so on.
func (g neon) text(name, signature string, argumentBytes int, arguments ...string) {
	g.declare(name, signature)
	fmt.Fprintf(&g.assembly, "\n// func %s%s\nTEXT ·%[1]s(SB), NOSPLIT, $0-%[3]d\n", name, signature, argumentBytes)
	for i, argument := range arguments {
		g.line("MOVD %s+%d(FP), R%d", argument, 8*i, i)
	}
}

// float emits dst = name(src...).
func (g neon) float(name string, dst int, src ...int) {
	word, operands := neonWords[name]|either[uint32](g.precision, 1<<22, 0)|uint32(dst|src[0]<<5), fmt.Sprintf("V%d", src[0])
	if len(src) > 1 {
		word |= uint32(src[1] << 16)
		operands = fmt.Sprintf("V%d, %s", src[1], operands)
	}
	g.line("WORD $%#x // %s %s, %s", word, name, operands, g.v(dst))
}

func (g neon) zero(r int) { g.line("VEOR V%d.B16, V%[1]d.B16, V%[1]d.B16", r) }

func (g neon) move(dst, src int) { g.line("VMOV V%d.B16, V%d.B16", src, dst) }

// mover names the instruction that moves a whole vector, or only its first lane.
func (g neon) mover(whole bool) string {
	if whole {
		return "FMOVQ"
	}
	return either(g.precision, "FMOVD", "FMOVS")
}

// loop emits a loop that takes `count` from the counter for as long as that many are left.
func (g neon) loop(label, counter string, count int, body func()) {
	g.label(label)
	g.line("CMP $%d, %s", count, counter)
	g.line("BLT %s_done", label)
	body()
	g.line("SUB $%d, %s", count, counter)
	g.line("B %s", label)
	g.label(label + "_done")
}

// advance adds the given number of bytes to registers.
func (g neon) advance(bytes int, registers ...int) {
	for _, r := range registers {
		g.line("ADD $%d, R%d", bytes, r)
	}
}

// The two registers that an elementwise kernel keeps from its formula.
const (
	neonSpare   = 30
	neonFlagged = 31
)

// elementwise emits a loop over several vectors at once, and one over single values for the rest.
func (g neon) elementwise(name string, f *formula) {
	g.text(name, elementSignature, 48, "dst", "a", "b", "c", "n")
	g.zero(neonFlagged)
	pointers := []int{0, 1, 2, 3}[:1+f.operands()]
	code, copies := f.interleave(neonSpare)
	g.loop("wide", "R4", copies*g.lanes(), func() {
		g.emit(code, true)
		g.advance(copies*neonBytes, pointers...)
	})
	g.loop("rest", "R4", 1, func() {
		g.emit(f.schedule(1, neonSpare), false)
		g.advance(g.size, pointers...)
	})
	g.line("VMOV V%d.D[0], R0", neonFlagged)
	g.line("VMOV V%d.D[1], R1", neonFlagged)
	g.line("ORR R1, R0")
	g.line("MOVD R0, flagged+40(FP)")
	g.line("RET")
}

func (g neon) emit(code []instruction, whole bool) {
	names := map[opcode]string{
		opAdd: "FADD", opSub: "FSUB", opMul: "FMUL", opDiv: "FDIV", opSqrt: "FSQRT", opAtMost: "FMIN", opAtLeast: "FMAX",
		opAnd: "VAND", opOr: "VORR", opXor: "VEOR", opShiftLeft: "VSHL", opShiftRight: "VUSHR",
		opMulAdd: "VFMLA", opMulSub: "VFMLS", opIfLess: "FCMGT", opIfAtMost: "FCMGE", opFlagIfLess: "FCMGT",
	}
	for _, in := range code {
		name, dst, src := names[in.op], in.dst, in.src
		switch in.op {
		case opLoad:
			g.line("%s %d(R%d), F%d", g.mover(whole), in.vector*neonBytes, 1+in.immediate, dst)
		case opStore:
			g.line("%s F%d, %d(R0)", g.mover(whole), src[0], in.vector*neonBytes)
		case opConstant:
			g.constants[in.immediate] = true
			g.line("MOVD $bits%x<>(SB), R5", in.immediate)
			g.line("VLD1R (R5), [%s]", g.v(dst))
		case opAnd, opOr, opXor:
			g.line("%s V%d.B16, V%d.B16, V%d.B16", name, src[1], src[0], dst)
		case opAndNot:
			g.line("WORD $%#x // BIC V%d, V%d, V%d.B16", neonBitClear|dst|src[0]<<5|src[1]<<16, src[1], src[0], dst)
		case opAddBits:
			g.line("VADD %s, %s, %s", g.v(src[1]), g.v(src[0]), g.v(dst))
		case opShiftLeft, opShiftRight:
			g.line("%s $%d, %s, %s", name, in.immediate, g.v(src[0]), g.v(dst))
		case opMulAdd, opMulSub:
			g.multiplyAdd(name, dst, src)
		case opIfLess, opIfAtMost:
			g.float(name, dst, src[1], src[0])
			g.line("VBSL V%d.B16, V%d.B16, V%d.B16", src[3], src[2], dst)
		case opFlagIfLess:
			g.float(name, dst, src[1], src[0])
			g.line("VORR V%d.B16, V%d.B16, V%[2]d.B16", dst, neonFlagged)
		default:
			g.float(name, dst, src...)
		}
	}
}

// multiplyAdd works round an instruction that can only overwrite its addend.
func (g neon) multiplyAdd(name string, dst int, src []int) {
	sum := dst
	if dst != src[2] {
		if dst == src[0] || dst == src[1] {
			sum = neonSpare
		}
		g.move(sum, src[2])
	}
	g.line("%s %s, %s, %s", name, g.v(src[1]), g.v(src[0]), g.v(sum))
	if sum != dst {
		g.move(dst, sum)
	}
}
