// Command kernelgen writes the amd64 assembly of internal/kernel with avo.
// Run it through "go generate ./internal/kernel".
//
// Every kernel is written once, against the isa type, and emitted for AVX2 and
// for AVX-512.
package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// isa is what differs between the two instruction sets.
type isa struct {
	name   string
	lanes  int // float64 values in a vector
	vector func() reg.VecVirtual
	unroll int // independent vectors in flight in an elementwise loop
}

var (
	avx2   = isa{"AVX2", 4, func() reg.VecVirtual { return YMM() }, 2}
	avx512 = isa{"AVX512", 8, func() reg.VecVirtual { return ZMM() }, 4}
)

func main() {
	ConstraintExpr("!purego")
	for _, s := range []isa{avx2, avx512} {
		s.product()
		s.tanh()
		s.tanhGrad()
		s.combine()
		s.scaledSquares()
	}
	Generate()
}

func (s isa) bytes() int { return 8 * s.lanes }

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
	VBROADCASTSD(m, v)
	return v
}

// constant returns an operand with the given bits in every lane: a register
// under AVX-512, which has 32, and memory under AVX2, which has too few.
func (s isa) constant(name string, bits uint64) Op {
	m := GLOBL(name+s.name, RODATA|NOPTR)
	if s.name == avx512.name {
		DATA(0, U64(bits))
		return s.broadcast(m)
	}
	for i := range s.lanes {
		DATA(8*i, U64(bits))
	}
	return m
}

func (s isa) number(name string, v float64) Op { return s.constant(name, math.Float64bits(v)) }

// argument returns the address of a named argument.
func argument(name string) Mem {
	basic, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return basic.Addr
}

// sweep emits a loop over n values, a multiple of the vector length. The body
// handles `count` vectors, and at(p, j) addresses the j-th of them in array p.
func (s isa) sweep(n reg.Register, body func(label string, count int, at func(p reg.Register, j int) Mem)) {
	i, next := GP64(), GP64()
	XORQ(i, i)
	at := func(p reg.Register, j int) Mem { return Mem{Base: p, Index: i, Scale: 8, Disp: j * s.bytes()} }
	for _, loop := range []struct {
		label string
		count int
	}{{"wide", s.unroll}, {"single", 1}} {
		Label(loop.label)
		LEAQ(Mem{Base: i, Disp: loop.count * s.lanes}, next)
		CMPQ(next, n)
		JG(LabelRef(loop.label + "_done"))
		body(loop.label, loop.count, at)
		MOVQ(next, i)
		JMP(LabelRef(loop.label))
		Label(loop.label + "_done")
	}
}

func finish() {
	VZEROUPPER()
	RET()
}
