package main

import (
	"bytes"
	"flag"
	"fmt"
	"os"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is an amd64 instruction set, working in one precision.
type isa struct {
	*output
	name      string
	bytes     int // in a vector
	registers int
	vector    func() reg.VecVirtual
	unroll    int // independent vectors in flight in a stage sum
	format    precision
}

var (
	avx2   = isa{name: "AVX2", bytes: 32, registers: 16, vector: func() reg.VecVirtual { return YMM() }, unroll: 4}
	avx512 = isa{name: "AVX512", bytes: 64, registers: 32, vector: func() reg.VecVirtual { return ZMM() }, unroll: 4}
)

func (s isa) in(p precision) isa {
	s.format = p
	return s
}

func (s isa) hasMasks() bool { return s.name == avx512.name }

func (s isa) lanes() int { return s.bytes / s.format.size }

// assemble has avo allocate the registers of all that it has been given. avo
// prints only to the file that its own flag names, so the text is read back.
func (o *output) assemble(file string) error {
	if err := flag.Set("out", file); err != nil {
		return err
	}
	Generate()
	text, err := os.ReadFile(file)
	if err == nil {
		o.assembly.Write(text[bytes.Index(text, []byte("#include")):])
	}
	return err
}

func (s isa) text(name, signature string) {
	s.declare(name, signature)
	TEXT(name, NOSPLIT, "func"+signature)
}

// vectors returns n fresh registers.
func (s isa) vectors(n int) []reg.VecVirtual {
	v := make([]reg.VecVirtual, n)
	for i := range v {
		v[i] = s.vector()
	}
	return v
}

func (s isa) zero() reg.VecVirtual {
	v := s.vector()
	VXORPD(v, v, v)
	return v
}

func (s isa) broadcast(m Mem) reg.VecVirtual {
	v := s.vector()
	either(s.format, VBROADCASTSD, VBROADCASTSS)(m, v)
	return v
}

var constants = map[uint64]Mem{}

// constant returns the address of the given bits.
func constant(bits uint64) Mem {
	if _, ok := constants[bits]; !ok {
		constants[bits] = ConstData(fmt.Sprintf("bits%x", bits), U64(bits))
	}
	return constants[bits]
}

// window is 32 bytes of ones and 32 of zeros. AVX2's masks are read from inside it.
var window = func() Mem {
	m := GLOBL("window", RODATA|NOPTR)
	for i := range 8 {
		DATA(8*i, U64(-uint64(1-i/4)))
	}
	return m
}()

// mask returns a mask of the first n lanes, where n is at most a vector's.
func (s isa) mask(n reg.Register) reg.Register {
	if s.hasMasks() {
		k, bits := K(), GP64()
		XORQ(bits, bits)
		BTSQ(n, bits)
		DECQ(bits)
		KMOVW(bits.As32(), k)
		return k
	}
	v, start, back := s.vector(), GP64(), GP64()
	LEAQ(window, start)
	MOVQ(n, back)
	NEGQ(back)
	VMOVUPD(Mem{Base: start, Index: back, Scale: uint8(s.format.size), Disp: s.bytes}, v)
	return v
}

// load reads the lanes in mask, which is nil for all, and zeroes the others.
func (s isa) load(m Mem, mask, v reg.Register) {
	switch {
	case mask == nil:
		VMOVUPD(m, v)
	case s.hasMasks():
		either(s.format, VMOVUPD_Z, VMOVUPS_Z)(m, mask, v)
	default:
		either(s.format, VMASKMOVPD, VMASKMOVPS)(m, mask, v)
	}
}

func (s isa) store(v, mask reg.Register, m Mem) {
	switch {
	case mask == nil:
		VMOVUPD(v, m)
	case s.hasMasks():
		either(s.format, VMOVUPD, VMOVUPS)(v, mask, m)
	default:
		either(s.format, VMASKMOVPD, VMASKMOVPS)(v, mask, m)
	}
}

// argument returns the address of a named argument.
func argument(name string) Mem {
	basic, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return basic.Addr
}

// loop emits a loop that advances i by that many vectors, for as long as they fit below n.
func (s isa) loop(label string, i, n reg.Register, vectors int, body func()) {
	next := GP64()
	Label(label)
	LEAQ(Mem{Base: i, Disp: vectors * s.lanes()}, next)
	CMPQ(next, n)
	JG(LabelRef(label + "_done"))
	body()
	MOVQ(next, i)
	JMP(LabelRef(label))
	Label(label + "_done")
}

// sweep emits a loop over n values, a multiple of the vector length. The body
// handles `count` vectors, and at(p, j) addresses the j-th of them in array p.
func (s isa) sweep(n reg.Register, body func(label string, count int, at func(p reg.Register, j int) Mem)) {
	i := GP64()
	XORQ(i, i)
	at := func(p reg.Register, j int) Mem { return Mem{Base: p, Index: i, Scale: 8, Disp: j * s.bytes} }
	s.loop("wide", i, n, s.unroll, func() { body("wide", s.unroll, at) })
	s.loop("single", i, n, 1, func() { body("single", 1, at) })
}

func finish() {
	VZEROUPPER()
	RET()
}
