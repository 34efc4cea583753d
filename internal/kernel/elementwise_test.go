package kernel

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
)

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func ofOne(f func(float64) float64) func(a, b, c float64) float64 {
	return func(a, _, _ float64) float64 { return f(a) }
}

// logarithm is math.Log, which on amd64 is wrong for subnormal numbers.
func logarithm(x float64) float64 {
	if x < 0x1p-1000 {
		return math.Log(x*0x1p100) - 100*math.Ln2
	}
	return math.Log(x)
}

// definitions are the ops as the standard library computes them.
var definitions = [opCount]func(a, b, c float64) float64{
	OpAdd:      func(a, b, _ float64) float64 { return a + b },
	OpSub:      func(a, b, _ float64) float64 { return a - b },
	OpMul:      func(a, b, _ float64) float64 { return a * b },
	OpDiv:      func(a, b, _ float64) float64 { return a / b },
	OpPow:      func(a, b, _ float64) float64 { return math.Pow(a, b) },
	OpLess:     func(a, b, _ float64) float64 { return truth(a < b) },
	OpAtMost:   func(a, b, _ float64) float64 { return truth(a <= b) },
	OpTanhGrad: func(a, b, _ float64) float64 { return a * (1 - b) * (1 + b) },
	OpMulAdd:   math.FMA,
	OpAbs:      ofOne(math.Abs), OpFloor: ofOne(math.Floor), OpSqrt: ofOne(math.Sqrt), OpTanh: ofOne(math.Tanh),
	OpExp: ofOne(math.Exp), OpExpm1: ofOne(math.Expm1), OpLog: ofOne(logarithm), OpLog1p: ofOne(math.Log1p),
	OpSin: ofOne(math.Sin), OpCos: ofOne(math.Cos),
	OpSigmoid: ofOne(func(x float64) float64 { return math.Exp(min(x, 0)) / (1 + math.Exp(-math.Abs(x))) }),
	OpSoftplus: ofOne(func(x float64) float64 {
		if x > 40 {
			return x
		}
		return math.Log1p(math.Exp(x))
	}),
}

func TestOpsAgainstTheStandardLibrary(t *testing.T) {
	eachLevel(t, func(t *testing.T) {
		checkOps[float64](t, 0x1p-52, 0x1p-1021)
		checkOps[float32](t, 0x1p-23, 0x1p-125)
	})
}

func checkOps[F Float](t *testing.T, epsilon, tiny float64) {
	r := rand.New(rand.NewPCG(11, 12))
	special := []float64{0, 1, 0.5, 88, 89, 103, 709, 710, 745, 750, 1e6, 1e13, 1e30, 1e-42, 1e300, math.Inf(1), math.NaN()}
	if active != pureGo {
		special = append(special, 1e-320)
	}
	var a []F
	for _, v := range special {
		a = append(a, F(v), F(-v))
	}
	for range 700 {
		a = append(a, F(r.NormFloat64()), F(30*r.NormFloat64()), F(math.Pow(10, 12*r.Float64()-9)))
	}
	b, c, got := random[F](r, len(a)), random[F](r, len(a)), make([]F, len(a))
	b[2] = a[2] // a tie, for the comparisons
	for op, definition := range definitions {
		Apply(Op(op), got, a, b, c)
		for i := range got {
			x, y, z := float64(a[i]), float64(b[i]), float64(c[i])
			want, scale := float64(F(definition(x, y, z))), 0.0
			switch Op(op) {
			case OpMulAdd, OpTanhGrad: // the Go loop may round the product first
				scale = math.Abs(x) * (1 + y*y)
			case OpSin, OpCos: // near its zeros the standard library is itself off by more
				scale = 1e-3
			}
			near := math.Abs(float64(got[i])-want) <= 4*epsilon*max(math.Abs(want), scale)+tiny && !math.IsInf(want, 0)
			if !near && fmt.Sprint(got[i]) != fmt.Sprint(F(want)) {
				t.Fatalf("op %d of %T %v, %v, %v is %v, want %v", op, a[i], x, y, z, got[i], want)
			}
		}
	}
}

func TestOpsIgnoreThePlaceAndStayInside(t *testing.T) {
	eachLevel(t, func(t *testing.T) {
		checkPlaces[float64](t)
		checkPlaces[float32](t)
	})
}

func checkPlaces[F Float](t *testing.T) {
	const longest = 150
	r := rand.New(rand.NewPCG(13, 14))
	a, b, c, all := random[F](r, longest), random[F](r, longest), random[F](r, longest), make([]F, longest)
	for i, v := range a {
		a[i] = v * v
	}
	for op := range opCount {
		Apply(op, all, a, b, c)
		for n := range longest {
			dst, around := guarded[F](r, 1, n)
			from := longest - n
			copy(dst.Row(0), a[from:])
			Apply(op, dst.Row(0), dst.Row(0), b[from:], c[from:])
			for i, got := range dst.Row(0) {
				if got != all[from+i] {
					t.Fatalf("op %d, length %d: value %d is %v, but %v in a longer slice", op, n, i, got, all[from+i])
				}
			}
			if countNaN(around) != len(around)-n {
				t.Fatalf("op %d, length %d, wrote outside the result", op, n)
			}
		}
	}
}

func BenchmarkOps(b *testing.B) {
	b.Run("float64", benchmarkOps[float64])
	b.Run("float32", benchmarkOps[float32])
}

func benchmarkOps[F Float](b *testing.B) {
	eachLevel(b, func(b *testing.B) {
		x, y := random[F](rand.New(rand.NewPCG(9, 10)), 1024), make([]F, 1024)
		for name, op := range map[string]Op{"mul": OpMul, "tanh": OpTanh, "sigmoid": OpSigmoid, "softplus": OpSoftplus, "exp": OpExp, "log": OpLog, "sin": OpSin} {
			b.Run(name, func(b *testing.B) {
				for b.Loop() {
					Apply(op, y, x, x, nil)
				}
			})
		}
	})
}
