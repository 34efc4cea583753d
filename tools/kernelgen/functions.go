package main

import "math"

const (
	ln2     = "0.693147180559945309417232121458176568075500134360255254120680009"
	halfLn2 = "0.346573590279972654708616060729088284037750067180127627060340005"
	pi      = "3.14159265358979323846264338327950288419716939937510582097494459"
)

// functions are the elementwise kernels, under the names of kernel's ops.
var functions = []struct {
	op     string
	define func(f *formula) value
}{
	{"OpAdd", binary(opAdd)},
	{"OpSub", binary(opSub)},
	{"OpMul", binary(opMul)},
	{"OpDiv", binary(opDiv)},
	{"OpMulAdd", func(f *formula) value { return f.mulAdd(f.operand(0), f.operand(1), f.operand(2)) }},
	{"OpLess", comparison(opIfLess)},
	{"OpAtMost", comparison(opIfAtMost)},
	{"OpAbs", func(f *formula) value { return f.abs(f.operand(0)) }},
	{"OpSqrt", func(f *formula) value { return f.do(opSqrt, f.operand(0)) }},
	{"OpTanh", tanh},
	{"OpTanhGrad", tanhGrad},
	{"OpSigmoid", sigmoid},
	{"OpSoftplus", softplus},
	{"OpExp", exp},
	{"OpLog", func(f *formula) value { return logarithm(f, f.operand(0), func(y value) value { return y }) }},
	{"OpLog1p", log1p},
	{"OpSin", func(f *formula) value { return wave(f, 0) }},
	{"OpCos", func(f *formula) value { return wave(f, 0.5) }},
}

func binary(op opcode) func(*formula) value {
	return func(f *formula) value { return f.do(op, f.operand(0), f.operand(1)) }
}

func comparison(op opcode) func(*formula) value {
	return func(f *formula) value { return f.do(op, f.operand(0), f.operand(1), f.number(1), f.number(0)) }
}

// lambert writes x = n·ln2/2 + y with |y| ≤ ln2/4, and returns s = 2ⁿ and the
// two parts of tanh y = p/q. They are a convergent of Lambert's continued
// fraction, right to 1e-18 in float64 and to 2e-8 in float32. It follows that
//
//	e²ˣ = s·(q + p)/(q − p).
func lambert(f *formula, x value) (s, p, q value) {
	n, s := f.octaves(x, 2/math.Ln2)
	y := f.reduce(x, n, halfLn2, 2)
	z := f.mul(y, y)
	p = f.mul(z, f.polynomial(z, either(f.precision, []float64{1260.0 / 10395, 21.0 / 10395}, []float64{1.0 / 15})...))
	p = f.mulAdd(p, y, y)
	q = f.polynomial(z, either(f.precision, []float64{1, 4725.0 / 10395, 210.0 / 10395, 1.0 / 10395}, []float64{1, 6.0 / 15})...)
	return s, p, q
}

// tanh takes a single division, by the addition theorem:
//
//	tanh |x| = ((s−1)q + (s+1)p) / ((s+1)q + (s−1)p).
func tanh(f *formula) value {
	const saturated = 20 // beyond it tanh rounds to 1
	s, p, q := lambert(f, f.atMost(f.abs(f.operand(0)), saturated))
	below, above := f.sub(s, f.number(1)), f.add(s, f.number(1))
	numerator, denominator := f.mul(below, q), f.mul(below, p)
	numerator, denominator = f.mulAdd(above, p, numerator), f.mulAdd(above, q, denominator)
	size := f.atMost(f.div(numerator, denominator), 1)
	return f.do(opOr, size, f.do(opAnd, f.operand(0), f.signBit()))
}

func tanhGrad(f *formula) value {
	y := f.operand(1)
	return f.mul(f.mulSub(y, y, f.number(1)), f.operand(0))
}

// sigmoid is 1/(1 + e⁻ˣ) = (q − p)/((q − p) + s·(q + p)), at −x/2.
func sigmoid(f *formula) value {
	const saturated = -20                        // below it the result rounds to 1
	overflow := float64(f.bias+1) * math.Ln2 / 2 // here s is infinite, and the result 0
	s, p, q := lambert(f, f.atLeast(f.atMost(f.mul(f.operand(0), f.number(-0.5)), overflow), saturated))
	below := f.sub(q, p)
	return f.div(below, f.mulAdd(f.add(q, p), s, below))
}

// twiceAtanh is log((1 + w)/(1 − w)) = 2w·Σ w²ⁱ/(2i + 1), to that many terms after the first.
func twiceAtanh(f *formula, w value, terms int) value {
	z, twice := f.mul(w, w), f.add(w, w)
	tail := f.series(z, terms, func(i int) float64 { return 1 / float64(2*i+3) })
	return f.mulAdd(f.mul(tail, z), twice, twice)
}

// softplus is max(x, 0) + log(1 + e), where e = exp(−|x|) and log(1 + e) = 2·atanh(e/(2 + e)).
func softplus(f *formula) value {
	underflow := -float64(f.bias) * math.Ln2 / 2 // here s is 0
	s, p, q := lambert(f, f.atLeast(f.mul(f.abs(f.operand(0)), f.number(-0.5)), underflow))
	above := f.mul(f.add(q, p), s)
	w := f.div(above, f.mulAdd(f.sub(q, p), f.number(2), above))
	// w² ≤ 1/9, so each term gains more than three bits.
	return f.add(twiceAtanh(f, w, either(f.precision, 15, 6)), f.atLeast(f.operand(0), 0))
}

// exp is 2ⁿ·eʳ with |r| ≤ ln2/2. The power is applied in two halves, so that
// the result can overflow and be subnormal.
func exp(f *formula) value {
	beyond := float64(f.bias+f.fraction+2) * math.Ln2 // the result is 0 or infinite
	x := f.atLeast(f.atMost(f.operand(0), beyond), -beyond)
	n, _ := f.round(x, 1/math.Ln2, 0)
	r := f.reduce(x, n, ln2, 2)
	tail := f.series(r, either(f.precision, 13, 7), func(i int) float64 { return 1 / factorial(i+1) })
	y := f.mulAdd(tail, r, f.number(1))
	half, power := f.octaves(n, 0.5)
	y = f.mul(y, power)
	_, power = f.octaves(f.sub(n, half), 1)
	return f.mul(y, power)
}

func factorial(n int) float64 { return math.Round(math.Gamma(float64(n + 1))) }

// logarithm writes x = 2ⁿ·m with √½ ≤ m < √2, and returns n·ln2 plus
// correct(2·atanh((m − 1)/(m + 1))).
func logarithm(f *formula, x value, correct func(value) value) value {
	smallest, lift := math.Ldexp(1, 1-f.bias), f.fraction+1 // a subnormal x is first multiplied by 2^lift
	normal := f.do(opIfLess, x, f.number(smallest), f.mul(x, f.number(math.Ldexp(1, lift))), x)
	// The shift carries into the exponent exactly when the significand is at least √2.
	root := f.bits(math.Sqrt2 / 2)
	shifted := f.do(opAddBits, normal, f.pattern(f.bits(1)-root))
	m := f.do(opAddBits, f.do(opAnd, shifted, f.pattern(1<<f.fraction-1)), f.pattern(root))
	whole := math.Ldexp(1, f.fraction) // its low bits count units
	n := f.do(opOr, f.with(uint64(f.fraction), opShiftRight, shifted), f.number(whole))
	n = f.sub(n, f.do(opIfLess, x, f.number(smallest), f.number(whole+float64(f.bias+lift)), f.number(whole+float64(f.bias))))
	w := f.div(f.sub(m, f.number(1)), f.add(m, f.number(1)))
	y := f.mulAdd(n, f.number(math.Ln2), correct(twiceAtanh(f, w, either(f.precision, 10, 4))))

	outside := f.do(opIfLess, x, f.number(0), f.number(math.NaN()), f.number(math.Inf(-1)))
	y = f.do(opIfLess, f.number(0), x, y, outside)
	return f.do(opIfLess, x, f.number(math.Inf(1)), y, x)
}

// log1p is log u + (x − (u − 1))/u, where u is 1 + x after rounding.
func log1p(f *formula) value {
	u := f.add(f.operand(0), f.number(1))
	return logarithm(f, u, func(y value) value {
		return f.add(y, f.div(f.sub(f.operand(0), f.sub(u, f.number(1))), u))
	})
}

// wave is sin(x + phase·π) = (−1)ⁿ·sin r, where r = x − (n − phase)·π. An x too
// large for that reduction is passed through and flagged, for Go to finish.
func wave(f *formula, phase float64) value {
	largest := either(f.precision, 0x1p40, 0x1p17)
	x := f.operand(0)
	var n, low value
	if phase == 0 {
		n, low = f.round(x, 1/math.Pi, 0)
	} else {
		n, low = f.round(f.mulAdd(x, f.number(1/math.Pi), f.number(phase)), 1, 0)
		n = f.sub(n, f.number(phase))
	}
	r := f.do(opXor, f.reduce(x, n, pi, 3), f.with(uint64(8*f.size-1), opShiftLeft, low))
	z := f.mul(r, r)
	tail := f.series(z, either(f.precision, 10, 6), func(i int) float64 { return float64(2*(i%2)-1) / factorial(2*i+3) })
	y := f.mulAdd(f.mul(tail, z), r, r)

	x = f.operand(0)
	size := f.abs(x)
	f.do(opFlagIfLess, f.number(largest), size)
	return f.do(opIfLess, f.number(largest), size, x, y)
}

// finite writes nothing, and flags a NaN or an infinity.
func finite() *formula {
	f := &formula{precision: double}
	fault := f.do(opIfLess, f.abs(f.operand(0)), f.number(math.Inf(1)), f.number(0), f.number(1))
	f.do(opFlagIfLess, f.number(0), fault)
	return f
}
