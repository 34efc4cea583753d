package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// tanh emits the hyperbolic tangent with a single division.
//
// Write |x| = n·ln2/2 + y with |y| ≤ ln2/4, and s = 2ⁿ. Lambert's continued
// fraction gives tanh y = P/Q to 1e-18, and the addition theorem gives
//
//	tanh |x| = ((s−1)Q + (s+1)P) / ((s+1)Q + (s−1)P).
func (s isa) tanh() {
	TEXT("tanh"+s.name, NOSPLIT, "func(dst, src *float64, n int)")
	Pragma("noescape")
	dst, src, n := Load(Param("dst"), GP64()), Load(Param("src"), GP64()), Load(Param("n"), GP64())
	const halfLn2High = 0x1.62e42fefa39efp-2
	var (
		magnitude = s.constant("magnitude", math.MaxInt64)
		largest   = s.number("largest", 20) // beyond it tanh rounds to 1
		perOctave = s.number("perOctave", 2/math.Ln2)
		// Adding it rounds to an integer, and leaves the exponent of 2ⁿ in the low bits.
		rounder    = s.number("rounder", 0x1.8p52+1023)
		high, low  = s.number("high", halfLn2High), s.number("low", math.Ln2/2-halfLn2High)
		one        = s.number("one", 1)
		p1, p2     = s.number("p1", 1260.0/10395), s.number("p2", 21.0/10395)
		q1, q2, q3 = s.number("q1", 4725.0/10395), s.number("q2", 210.0/10395), s.number("q3", 1.0/10395)
	)
	s.sweep(n, func(_ string, count int, at func(reg.Register, int) Mem) {
		y, k, z, p, q, sign := s.vectors(count), s.vectors(count), s.vectors(count), s.vectors(count), s.vectors(count), s.vectors(count)
		// Each step is emitted for every vector before the next, to hide latency.
		for _, step := range []func(j int){
			func(j int) { VMOVUPD(at(src, j), y[j]); VANDPD(magnitude, y[j], y[j]) },
			func(j int) { VMOVUPD(largest, z[j]); VMINPD(y[j], z[j], y[j]) }, // this order keeps NaN
			func(j int) { VMOVUPD(rounder, k[j]); VFMADD231PD(perOctave, y[j], k[j]) },
			func(j int) { VSUBPD(rounder, k[j], z[j]); VPSLLQ(Imm(52), k[j], k[j]) }, // z = n, k = s
			func(j int) { VFNMADD231PD(high, z[j], y[j]) },
			func(j int) { VFNMADD231PD(low, z[j], y[j]) },
			func(j int) { VMULPD(y[j], y[j], z[j]) },
			func(j int) { VMOVUPD(p2, p[j]); VFMADD213PD(p1, z[j], p[j]) },
			func(j int) { VMOVUPD(q3, q[j]); VFMADD213PD(q2, z[j], q[j]) },
			func(j int) { VMULPD(z[j], p[j], p[j]); VFMADD213PD(q1, z[j], q[j]) },
			func(j int) { VFMADD213PD(y[j], y[j], p[j]); VFMADD213PD(one, z[j], q[j]) },
			func(j int) { VSUBPD(one, k[j], y[j]); VADDPD(one, k[j], k[j]) }, // y = s−1, k = s+1
			func(j int) { VMULPD(y[j], q[j], z[j]); VMULPD(y[j], p[j], y[j]) },
			func(j int) { VFMADD231PD(k[j], p[j], z[j]); VFMADD231PD(k[j], q[j], y[j]) },
			func(j int) { VDIVPD(y[j], z[j], z[j]) },
			func(j int) { VMOVUPD(one, y[j]); VMINPD(z[j], y[j], z[j]) },
			func(j int) {
				VMOVUPD(magnitude, sign[j])
				VANDNPD(at(src, j), sign[j], sign[j])
				VORPD(sign[j], z[j], z[j])
				VMOVUPD(z[j], at(dst, j))
			},
		} {
			for j := range count {
				step(j)
			}
		}
	})
	finish()
}

// tanhGrad emits dst = g·(1 − y²).
func (s isa) tanhGrad() {
	TEXT("tanhGrad"+s.name, NOSPLIT, "func(dst, grad, y *float64, n int)")
	Pragma("noescape")
	dst, grad, y := Load(Param("dst"), GP64()), Load(Param("grad"), GP64()), Load(Param("y"), GP64())
	one := s.number("unit", 1)
	s.sweep(Load(Param("n"), GP64()), func(_ string, count int, at func(reg.Register, int) Mem) {
		for j, v := range s.vectors(count) {
			VMOVUPD(at(y, j), v)
			VFNMADD213PD(one, v, v)
			VMULPD(at(grad, j), v, v)
			VMOVUPD(v, at(dst, j))
		}
	})
	finish()
}
