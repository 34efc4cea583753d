package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const sliceHeaderBytes = 24

// combine emits dst = base + Σ coef[j]·terms[j], for at least one term.
func (s isa) combine() {
	s.text("combine"+s.name, combineSignature)
	dst, base := Load(Param("dst"), GP64()), Load(Param("base"), GP64())
	s.sweep(Load(Param("n"), GP64()), func(label string, count int, at func(reg.Register, int) Mem) {
		sums := make([]reg.VecVirtual, count)
		for j := range sums {
			sums[j] = s.zero()
		}
		coef, left := Load(Param("coef").Base(), GP64()), Load(Param("coef").Len(), GP64())
		header, term := Load(Param("terms").Base(), GP64()), GP64()
		Label(label + "_term")
		MOVQ(Mem{Base: header}, term)
		c := s.broadcast(Mem{Base: coef})
		for j, sum := range sums {
			VFMADD231PD(at(term, j), c, sum)
		}
		ADDQ(Imm(8), coef)
		ADDQ(Imm(sliceHeaderBytes), header)
		DECQ(left)
		JNZ(LabelRef(label + "_term"))

		TESTQ(base, base)
		JZ(LabelRef(label + "_store"))
		for j, sum := range sums {
			VADDPD(at(base, j), sum, sum)
		}
		Label(label + "_store")
		for j, sum := range sums {
			VMOVUPD(sum, at(dst, j))
		}
	})
	finish()
}

// scaledSquares emits the lane sums of (e / (atol + rtol·max(|a|, |b|)))².
func (s isa) scaledSquares() {
	s.text("scaledSquares"+s.name, squaresSignature)
	e, a, b := Load(Param("e"), GP64()), Load(Param("a"), GP64()), Load(Param("b"), GP64())
	atol, rtol := s.broadcast(argument("atol")), s.broadcast(argument("rtol"))
	magnitude, sum := s.broadcast(constant(math.MaxInt64)), s.zero()
	s.sweep(Load(Param("n"), GP64()), func(_ string, count int, at func(reg.Register, int) Mem) {
		for j := range count {
			x, y := s.vector(), s.vector()
			VMOVUPD(at(a, j), x)
			VMOVUPD(at(b, j), y)
			VANDPD(magnitude, x, x)
			VANDPD(magnitude, y, y)
			VMAXPD(y, x, x) // a NaN in b is kept
			VFMADD213PD(atol, rtol, x)
			VMOVUPD(at(e, j), y)
			VDIVPD(x, y, y)
			VFMADD231PD(y, y, sum)
		}
	})
	VMOVUPD(sum, Mem{Base: Load(Param("lanes"), GP64())})
	finish()
}

// conversions emits the kernels that go between the precisions.
func (s isa) conversions() {
	half := func() reg.VecVirtual { return XMM() }
	narrow := func(from, to Op) { VCVTPD2PSY(from, to) }
	if s.hasMasks() {
		half = func() reg.VecVirtual { return YMM() }
		narrow = func(from, to Op) { VCVTPD2PS(from, to) }
	}
	singles := func(m Mem) Mem { return Mem{Base: m.Base, Index: m.Index, Scale: 4, Disp: m.Disp / 2} }
	each := func(body func(dst, src Mem)) {
		dst, src := Load(Param("dst"), GP64()), Load(Param("src"), GP64())
		s.sweep(Load(Param("n"), GP64()), func(_ string, count int, at func(reg.Register, int) Mem) {
			for j := range count {
				body(at(dst, j), at(src, j))
			}
		})
		finish()
	}

	s.text("narrow"+s.name, narrowSignature)
	each(func(dst, src Mem) {
		v := half()
		narrow(src, v)
		VMOVUPS(v, singles(dst))
	})
	s.text("widen"+s.name, widenSignature)
	each(func(dst, src Mem) {
		v := s.vector()
		VCVTPS2PD(singles(src), v)
		VMOVUPD(v, dst)
	})
	s.text("addWide"+s.name, addWideSignature)
	alpha := s.broadcast(argument("alpha"))
	each(func(dst, src Mem) {
		v := s.vector()
		VCVTPS2PD(singles(src), v)
		VFMADD213PD(dst, alpha, v)
		VMOVUPD(v, dst)
	})
}
