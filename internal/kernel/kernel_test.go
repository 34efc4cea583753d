package kernel

import (
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

// eachLevel runs f under every instruction set that this machine has.
func eachLevel[T interface{ Run(string, func(T)) bool }](t T, f func(T)) {
	defer func(l level) { active = l }(active)
	for _, active = range available() {
		t.Run(Level(), f)
	}
}

func random[F Float](r *rand.Rand, n int) []F {
	x := make([]F, n)
	for i := range x {
		x[i] = F(r.NormFloat64())
	}
	return x
}

// guarded returns a matrix with NaN before it, after it and between its rows.
func guarded[F Float](r *rand.Rand, rows, cols int) (m MatrixOf[F], all []F) {
	offset, stride := 1+r.IntN(9), cols+r.IntN(3)
	all = slices.Repeat([]F{F(math.NaN())}, offset+rows*stride+17)
	m = MatrixOf[F]{all[offset:], rows, cols, stride, 1}
	for i := range rows {
		copy(m.Row(i), random[F](r, cols))
	}
	return m, all
}

func countNaN[F Float](x []F) (n int) {
	for _, v := range x {
		if math.IsNaN(float64(v)) {
			n++
		}
	}
	return n
}

func at[F Float](m MatrixOf[F], i, j int) float64 {
	return float64(m.Data[i*m.RowStride+j*m.ColStride])
}

func TestProductAgainstTripleLoop(t *testing.T) {
	checkProducts[float64](t, 1e-11)
	checkProducts[float32](t, 1e-3)
}

func checkProducts[F Float](t *testing.T, tolerance float64) {
	eachLevel(t, func(t *testing.T) {
		r := rand.New(rand.NewPCG(1, 2))
		for trial := range 600 {
			m, n, k := r.IntN(21), r.IntN(75), r.IntN(12)
			if trial%20 == 0 {
				k += 2 * depthBlock
			}
			a, _ := guarded[F](r, m, k)
			if r.IntN(2) == 0 {
				a, _ = guarded[F](r, k, m)
				a = a.T()
			}
			b, _ := guarded[F](r, k, n)
			c, all := guarded[F](r, m, n)
			other, _ := guarded[F](r, m, n)
			add := []MatrixOf[F]{{}, c, other, Repeated(random[F](r, n), m)}[r.IntN(4)]
			alpha, guards := F(r.NormFloat64()), countNaN(all)
			packed := r.IntN(2) == 0
			if packed && r.IntN(2) == 0 {
				b, _ = guarded[F](r, n, k)
				b = b.T()
			}
			want := make([]float64, m*n)
			for e := range want {
				for l := range k {
					want[e] += float64(alpha) * at(a, e/n, l) * at(b, l, e%n)
				}
				if add.Data != nil {
					want[e] += at(add, e/n, e%n)
				}
			}
			if packed {
				var p PackedOf[F]
				p.Pack(b)
				MulPacked(c, alpha, a, &p, add)
			} else {
				Mul(c, alpha, a, b, add)
			}
			for e, w := range want {
				if got := at(c, e/n, e%n); !(math.Abs(got-w) < tolerance) {
					t.Fatalf("%dx%dx%d packed=%v: element %d is %v, want %v", m, n, k, packed, e, got, w)
				}
			}
			if countNaN(all) != guards {
				t.Fatalf("%dx%dx%d wrote outside the result", m, n, k)
			}
		}
	})
}

func TestElementwiseAgainstLoops(t *testing.T) {
	eachLevel(t, func(t *testing.T) {
		r := rand.New(rand.NewPCG(3, 4))
		for n := range 80 {
			x, y, z := random[float64](r, n), random[float64](r, n), random[float64](r, n)
			single := make([]float32, n)
			for name, c := range map[string]struct {
				run  func(dst []float64)
				want func(i int) float64
			}{
				"Combine":    {func(d []float64) { Combine(d, z, []float64{2, -3}, [][]float64{x, y}) }, func(i int) float64 { return z[i] + 2*x[i] - 3*y[i] }},
				"no base":    {func(d []float64) { Combine(d, nil, []float64{2}, [][]float64{x}) }, func(i int) float64 { return 2 * x[i] }},
				"no terms":   {func(d []float64) { Combine(d, z, nil, nil) }, func(i int) float64 { return z[i] }},
				"Axpy":       {func(d []float64) { copy(d, y); Axpy(d, 3, x) }, func(i int) float64 { return y[i] + 3*x[i] }},
				"Convert":    {func(d []float64) { Convert(single, x); Convert(d, single) }, func(i int) float64 { return float64(float32(x[i])) }},
				"Accumulate": {func(d []float64) { copy(d, y); Convert(single, x); Accumulate(d, 3, single) }, func(i int) float64 { return y[i] + 3*float64(float32(x[i])) }},
				"Tanh":       {func(d []float64) { copy(d, x); Tanh(d, d) }, func(i int) float64 { return math.Tanh(x[i]) }},
				"TanhGrad":   {func(d []float64) { TanhGrad(d, x, y) }, func(i int) float64 { return x[i] * (1 - y[i]*y[i]) }},
			} {
				dst, all := guarded[float64](r, 1, n)
				c.run(dst.Row(0))
				for i, got := range dst.Row(0) {
					if !(math.Abs(got-c.want(i)) < 1e-13) {
						t.Fatalf("%s, length %d: value %d is %v, want %v", name, n, i, got, c.want(i))
					}
				}
				if countNaN(all) != len(all)-n {
					t.Fatalf("%s, length %d, wrote outside the result", name, n)
				}
			}
			want := 0.0
			for i := range x {
				want += math.Pow(x[i]/(0.1+0.5*max(math.Abs(y[i]), math.Abs(z[i]))), 2)
			}
			if got := ScaledSquares(x, y, z, 0.1, 0.5); !(math.Abs(got-want) <= 1e-13*want) {
				t.Fatalf("ScaledSquares, length %d: %v, want %v", n, got, want)
			}
		}
	})
}

func TestFinite(t *testing.T) {
	eachLevel(t, func(t *testing.T) {
		for i := range 75 {
			for _, v := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), math.MaxFloat64, 0} {
				x := make([]float64, i+1+i%7)
				x[i] = v
				if got, want := Finite(x), v-v == 0; got != want {
					t.Fatalf("Finite with %v at %d is %v", v, i, got)
				}
			}
		}
	})
}

// exactTanh sums the exponential series in 200-bit arithmetic.
func exactTanh(x float64) *big.Float {
	number := func(v float64) *big.Float { return new(big.Float).SetPrec(200).SetFloat64(v) }
	expm1, term := number(0), number(1)
	for k := 1.0; k < 30+9*x; k++ {
		term.Quo(term.Mul(term, number(2*x)), number(k))
		expm1.Add(expm1, term)
	}
	return expm1.Quo(expm1, number(2).Add(number(2), expm1))
}

func TestTanhWithinFourULP(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	var x []float64
	for range 6000 {
		// The reduction is least kind just past ln2/4.
		x = append(x, 0.17+0.1*r.Float64(), 2*r.Float64(), math.Pow(10, 1.4-12*r.Float64()))
	}
	exact := make([]*big.Float, len(x))
	for i, v := range x {
		exact[i] = exactTanh(v)
	}
	eachLevel(t, func(t *testing.T) {
		got, worst := make([]float64, len(x)), 0.0
		Tanh(got, x)
		for i, y := range got {
			diff, _ := new(big.Float).Sub(exact[i], big.NewFloat(y)).Float64()
			worst = max(worst, math.Abs(diff)/(y-math.Nextafter(y, 0)))
		}
		t.Logf("worst error %.2f ulp", worst)
		if !(worst <= 4) {
			t.Fail()
		}
	})
}

func TestTanhSpecialValues(t *testing.T) {
	inf, minusZero := math.Inf(1), math.Copysign(0, -1)
	x := []float64{0, minusZero, inf, -inf, 1e300, -25, 5e-324, -1e-200, math.NaN()}
	want := []float64{0, minusZero, 1, -1, 1, -1, 5e-324, -1e-200}
	eachLevel(t, func(t *testing.T) {
		got := make([]float64, len(x))
		Tanh(got, x)
		for i, w := range want {
			if math.Float64bits(got[i]) != math.Float64bits(w) {
				t.Errorf("tanh(%v) = %v, want %v", x[i], got[i], w)
			}
		}
		if !math.IsNaN(got[len(want)]) {
			t.Errorf("tanh(NaN) = %v", got[len(want)])
		}
	})
}

func TestVariableChoosesOnlyWhatTheProcessorHas(t *testing.T) {
	best := slices.Max(available())
	wanted := map[string]level{"GO": pureGo, "neon": best, "avx2": best, "avx512": best, "": best}
	for _, l := range available() {
		wanted[levelNames[l]] = l
	}
	for asked, want := range wanted {
		if got := chooseLevel(asked); got != want {
			t.Errorf("%q gives level %d, want %d", asked, got, want)
		}
	}
}

func BenchmarkProduct(b *testing.B) {
	b.Run("float64", benchmarkProduct[float64])
	b.Run("float32", benchmarkProduct[float32])
}

func benchmarkProduct[F Float](b *testing.B) {
	eachLevel(b, func(b *testing.B) {
		r := rand.New(rand.NewPCG(7, 8))
		for _, s := range [][3]int{{48, 67, 67}, {48, 170, 170}, {48, 32, 32}} {
			m, n, k := s[0], s[1], s[2]
			x, y, w := Dense(random[F](r, m*k), m, k), Dense(random[F](r, m*n), m, n), Dense(random[F](r, k*n), k, n)
			var p PackedOf[F]
			p.Pack(w)
			for name, run := range map[string]func(){
				"layer":    func() { MulPacked(y, 1, x, &p, MatrixOf[F]{}) },
				"gradient": func() { Mul(w, 1, x.T(), y, w) },
			} {
				b.Run(fmt.Sprint(name, s), func(b *testing.B) {
					for b.Loop() {
						run()
					}
					b.ReportMetric(float64(2*m*n*k*b.N)/float64(b.Elapsed().Nanoseconds()), "GFLOP/s")
				})
			}
		}
	})
}
