package main

import (
	"math"
	"math/big"
	"slices"
)

// precision describes a floating-point format.
type precision struct {
	name     string
	size     int // in bytes
	fraction int // stored bits of the significand
	bias     int // of the exponent
}

var (
	double     = precision{"F64", 8, 52, 1023}
	single     = precision{"F32", 4, 23, 127}
	precisions = []precision{double, single}
)

func (p precision) bits(v float64) uint64 {
	if p == single {
		return uint64(math.Float32bits(float32(v)))
	}
	return math.Float64bits(v)
}

// either returns the choice for this precision.
func either[T any](p precision, forDouble, forSingle T) T {
	if p == single {
		return forSingle
	}
	return forDouble
}

// opcode is a vector instruction that every instruction set has.
type opcode int

const (
	opLoad     opcode = iota // operand number `immediate`
	opConstant               // the bits `immediate` in every lane
	opStore
	opAdd
	opSub
	opMul
	opDiv
	opSqrt
	opMulAdd // a·b + c, rounded once
	opMulSub // c − a·b, rounded once
	opAtMost // min(a, b); a NaN in a is kept
	opAtLeast
	opAnd
	opAndNot // a &^ b
	opOr
	opXor
	opAddBits // as integers
	opShiftLeft
	opShiftRight
	opIfLess     // c if a < b, else d
	opIfAtMost   // c if a ≤ b, else d
	opFlagIfLess // makes the kernel's result nonzero if a < b in any lane
)

// value is the number of the step of a formula that computes it.
type value int

type step struct {
	op        opcode
	args      []value
	immediate uint64
}

// formula is the straight-line code of an elementwise kernel.
type formula struct {
	precision
	steps []step
}

func (f *formula) do(op opcode, args ...value) value { return f.with(0, op, args...) }

func (f *formula) with(immediate uint64, op opcode, args ...value) value {
	f.steps = append(f.steps, step{op, args, immediate})
	return value(len(f.steps) - 1)
}

func (f *formula) operand(i uint64) value     { return f.with(i, opLoad) }
func (f *formula) store(x value)              { f.do(opStore, x) }
func (f *formula) pattern(bits uint64) value  { return f.with(bits, opConstant) }
func (f *formula) number(v float64) value     { return f.pattern(f.bits(v)) }
func (f *formula) add(a, b value) value       { return f.do(opAdd, a, b) }
func (f *formula) sub(a, b value) value       { return f.do(opSub, a, b) }
func (f *formula) mul(a, b value) value       { return f.do(opMul, a, b) }
func (f *formula) div(a, b value) value       { return f.do(opDiv, a, b) }
func (f *formula) mulAdd(a, b, c value) value { return f.do(opMulAdd, a, b, c) }
func (f *formula) mulSub(a, b, c value) value { return f.do(opMulSub, a, b, c) }
func (f *formula) signBit() value             { return f.pattern(1 << (8*f.size - 1)) }
func (f *formula) abs(x value) value          { return f.do(opAndNot, x, f.signBit()) }

func (f *formula) atMost(x value, limit float64) value  { return f.do(opAtMost, x, f.number(limit)) }
func (f *formula) atLeast(x value, limit float64) value { return f.do(opAtLeast, x, f.number(limit)) }

// polynomial is Σ c[i]·zⁱ, by Horner's rule.
func (f *formula) polynomial(z value, c ...float64) value {
	sum := f.number(c[len(c)-1])
	for _, coefficient := range slices.Backward(c[:len(c)-1]) {
		sum = f.mulAdd(sum, z, f.number(coefficient))
	}
	return sum
}

// series is Σ term(i)·zⁱ over the first n terms. The even and the odd ones are
// summed apart, which halves the chain of dependent instructions.
func (f *formula) series(z value, n int, term func(i int) float64) value {
	var halves [2][]float64
	for i := range n {
		halves[i%2] = append(halves[i%2], term(i))
	}
	square := f.mul(z, z)
	even := f.polynomial(square, halves[0]...)
	return f.mulAdd(f.polynomial(square, halves[1]...), z, even)
}

// reduce is x − n·c, with the decimal constant c split into that many floats.
func (f *formula) reduce(x, n value, c string, parts int) value {
	rest, _, err := big.ParseFloat(c, 10, 256, big.ToNearestEven)
	if err != nil {
		panic(err)
	}
	for range parts {
		part, _ := new(big.Float).SetPrec(uint(f.fraction + 1)).Set(rest).Float64()
		rest.Sub(rest, big.NewFloat(part))
		x = f.mulSub(n, f.number(part), x)
	}
	return x
}

// round returns the integer n nearest to scale·x, and a value whose low bits
// hold n + offset. Adding 1.5·2^fraction pushes every other bit out.
func (f *formula) round(x value, scale float64, offset int) (n, low value) {
	rounder := math.Ldexp(1.5, f.fraction) + float64(offset)
	low = f.mulAdd(x, f.number(scale), f.number(rounder))
	return f.sub(low, f.number(rounder)), low
}

// octaves returns the integer n nearest to scale·x, and 2ⁿ.
func (f *formula) octaves(x value, scale float64) (n, power value) {
	n, low := f.round(x, scale, f.bias)
	return n, f.with(uint64(f.fraction), opShiftLeft, low)
}

// instruction is a step on registers, for one of the vectors in flight.
type instruction struct {
	step
	vector int
	dst    int
	src    []int
}

// mostInFlight bounds the vectors that one pass of a loop takes. More hide no more latency.
const mostInFlight = 4

// interleave schedules as many copies of f as the registers allow.
func (f *formula) interleave(registers int) (code []instruction, copies int) {
	for copies = mostInFlight; ; copies-- {
		if code = f.schedule(copies, registers); code != nil {
			return code, copies
		}
	}
}

// schedule emits each step for every copy before the next step. A constant is
// loaded just before each use, once for all copies. It returns nil if the
// registers run out.
func (f *formula) schedule(copies, registers int) (code []instruction) {
	lastUse := make([]int, len(f.steps))
	for i, s := range f.steps {
		for _, a := range s.args {
			lastUse[a] = i
		}
	}
	busy, home := make([]bool, registers), make([][mostInFlight]int, len(f.steps))
	exhausted := false
	take := func() int {
		r := slices.Index(busy, false)
		exhausted = exhausted || r < 0
		busy[max(r, 0)] = true
		return max(r, 0)
	}
	for i, s := range f.steps {
		if s.op == opConstant {
			continue
		}
		var constants []int
		for _, a := range s.args {
			if f.steps[a].op == opConstant {
				r := take()
				home[a], constants = [mostInFlight]int{r, r, r, r}, append(constants, r)
				code = append(code, instruction{step: f.steps[a], dst: r})
			}
		}
		for j := range copies {
			in := instruction{step: s, vector: j, dst: -1}
			var dying []int
			for _, a := range s.args {
				in.src = append(in.src, home[a][j])
				if lastUse[a] == i && f.steps[a].op != opConstant {
					dying = append(dying, home[a][j])
				}
			}
			// A choice builds its mask in dst, so that cannot be an operand. Others take
			// their last dying operand, which for a multiply-add is best the addend.
			if len(dying) > 0 && s.op != opIfLess && s.op != opIfAtMost && s.op != opFlagIfLess {
				in.dst = dying[len(dying)-1]
			} else {
				in.dst = take()
			}
			for _, r := range dying {
				busy[r] = false
			}
			busy[in.dst], home[i][j] = s.op != opStore && s.op != opFlagIfLess, in.dst
			code = append(code, in)
		}
		for _, r := range constants {
			busy[r] = false
		}
	}
	if exhausted {
		return nil
	}
	return code
}

// operands is how many arrays f reads.
func (f *formula) operands() (n int) {
	for _, s := range f.steps {
		if s.op == opLoad {
			n = max(n, int(s.immediate)+1)
		}
	}
	return n
}
