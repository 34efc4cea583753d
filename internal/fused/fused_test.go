package fused

import (
	"context"
	"flag"
	"math"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/odeint"
)

func wave(n int, phase float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = 0.5 * math.Sin(phase+1.7*float64(i*i))
	}
	return values
}

// failer is what testing and rapid share.
type failer interface {
	Helper()
	Fatal(...any)
	Fatalf(string, ...any)
}

func mustRun(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func near(t failer, what string, got, want []float64, tolerance float64) {
	t.Helper()
	if gap := floats.Distance(got, want, 2); !(gap <= tolerance*(1+floats.Norm(want, 2))) {
		t.Fatalf("%s is %v, want %v", what, got, want)
	}
}

// checkGradient holds a program's gradient, along one direction, to central
// differences, and its float32 form to its float64 form. It returns the value.
func checkGradient(t failer, p *Program, params, x []float64) []float64 {
	t.Helper()
	const time, weight, h = 0.3, 0.7, 1e-6
	all, outputs := slices.Concat(params, x), len(x)/p.Inputs()*p.steps[p.roots[0]].width
	dy, direction := wave(outputs, 2), wave(len(all), 3)
	run := func(p *Program, at []float64) (y, gradient []float64) {
		r, err := p.NewRunner()
		mustRun(t, err)
		r.Load(at[:len(params)])
		y, again := make([]float64, outputs), make([]float64, outputs)
		gradient = make([]float64, len(all))
		v := VJP{DY: dy, Y: again, DX: gradient[len(params):], Weight: weight / 2, Grad: gradient[:len(params)]}
		mustRun(t, r.Forward(context.Background(), time, at[len(params):], y, nil))
		mustRun(t, r.Backward(context.Background(), time, at[len(params):], nil, v))
		near(t, "the value beside the gradient", again, y, 1e-5)
		v.Y = nil // a second pass adds the other half
		mustRun(t, r.Backward(context.Background(), time, at[len(params):], nil, v))
		floats.Scale(1/weight, v.Grad)
		return y, gradient
	}
	y, gradient := run(p, all)
	ahead, _ := run(p, floats.AddScaledTo(make([]float64, len(all)), all, h, direction))
	behind, _ := run(p, floats.AddScaledTo(make([]float64, len(all)), all, -h, direction))
	near(t, "the slope", []float64{floats.Dot(gradient, direction)}, []float64{(floats.Dot(ahead, dy) - floats.Dot(behind, dy)) / (2 * h)}, 1e-5)
	singleY, singleGradient := run(p.InFloat32().WithSolvesInFloat32(), all)
	near(t, "the float32 value", singleY, y, 1e-4)
	near(t, "the float32 gradient", singleGradient, gradient, 1e-3)
	return y
}

func TestRandomProgramsMatchDifferences(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		width, rows := rapid.SampledFrom([]int{1, 3, 30}).Draw(t, "width"), rapid.SampledFrom([]int{1, 2, 30}).Draw(t, "rows")
		b, shared := NewBuilder(width), width*width+width+1
		matrix := b.Param(0, width*width)
		values := []Value{b.Constant(0.5), b.Time(), b.Param(shared-1, 1), b.Param(width*width, width), b.RowParam(shared, 0, width), Input}
		pick := func() Value { return values[len(values)-1-rapid.IntRange(0, len(values)-1).Draw(t, "value")] }
		positive := func() Value { return b.Apply(kernel.OpAdd, b.Apply(kernel.OpSigmoid, pick()), b.Constant(0.5)) }
		for range rapid.IntRange(0, 12).Draw(t, "steps") {
			var v Value
			switch op := kernel.Op(rapid.IntRange(-4, int(kernel.OpCos)).Draw(t, "op")); op {
			case -4, -3:
				v = b.Product(b.stretch(pick(), width, true), b.Apply(kernel.OpMul, matrix, values[rapid.IntRange(0, 2).Draw(t, "factor")]), width)
			case -2:
				v = b.Product(b.stretch(pick(), width, true), matrix, width)
			case -1:
				v = pick()
				v = b.Gather(v, width, func(i int) int { return i * i % b.Width(v) })
			case kernel.OpLess, kernel.OpAtMost, kernel.OpTanhGrad, kernel.OpMulAdd, kernel.OpFloor:
				v = b.Apply(kernel.OpAdd, pick(), pick())
			case kernel.OpDiv, kernel.OpPow:
				v = b.Apply(op, positive(), positive())
			case kernel.OpAbs, kernel.OpSqrt, kernel.OpLog, kernel.OpLog1p, kernel.OpExp, kernel.OpExpm1:
				v = b.Apply(op, positive())
			default:
				v = b.Apply(op, []Value{pick(), pick()}[:op.Operands()]...)
			}
			values = append(values, v)
		}
		params := wave(shared+rows*width, 1)
		floats.Scale(1/math.Sqrt(float64(width)), params[:width*width])
		checkGradient(t, b.Program(pick()), params, wave(rows*width, 4))
	})
}

func TestConvolutionsMatchTheirDefinition(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		draw := func(name string, least, most int) int { return rapid.IntRange(least, most).Draw(t, name) }
		axis := func() Axis {
			a := Axis{Taps: draw("taps", 1, 4), Pad: draw("pad", 0, 3), Stride: draw("stride", 1, 3), Dilation: draw("dilation", 1, 2)}
			reach := a.Dilation*(a.Taps-1) + 1
			a.In = max(1, reach-2*a.Pad) + draw("more", 0, 6)
			a.Out = (a.In+2*a.Pad-reach)/a.Stride + 1
			return a
		}
		c := Convolution{draw("channels", 1, 3), draw("outputs", 1, 3), axis(), axis()}
		b := NewBuilder(c.Channels * c.Y.In * c.X.In)
		filter, images := wave(c.Outputs*c.Channels*c.Y.Taps*c.X.Taps, 1), wave(2*b.Width(Input), 2)
		got := checkGradient(t, b.Program(b.Convolve(Input, b.Param(0, len(filter)), c)), filter, images)

		want := make([]float64, 2*c.Outputs*c.Y.Out*c.X.Out)
		for i := range want {
			plane, taps := i/c.X.Out/c.Y.Out, len(filter)/c.Outputs
			for j, w := range filter[plane%c.Outputs*taps:][:taps] {
				x := i%c.X.Out*c.X.Stride + j%c.X.Taps*c.X.Dilation - c.X.Pad
				y := i/c.X.Out%c.Y.Out*c.Y.Stride + j/c.X.Taps%c.Y.Taps*c.Y.Dilation - c.Y.Pad
				if x >= 0 && x < c.X.In && y >= 0 && y < c.Y.In {
					want[i] += w * images[((plane/c.Outputs*c.Channels+j/c.X.Taps/c.Y.Taps)*c.Y.In+y)*c.X.In+x]
				}
			}
		}
		near(t, "the convolution", got, want, 1e-13)
	})
}

// bottleneck is (tanh(h·W + b + t·c) ⊙ sin(h·U))·V + d. It returns the number of parameters too.
func bottleneck(width, hidden int) (*Program, int) {
	b, count := NewBuilder(width), 0
	param := func(n int) Value {
		count += n
		return b.Param(count-n, n)
	}
	z := b.Apply(kernel.OpAdd, b.Product(Input, param(width*hidden), width), param(hidden))
	z = b.Apply(kernel.OpAdd, z, b.Apply(kernel.OpMul, b.Time(), param(hidden)))
	u := b.Apply(kernel.OpMul, b.Apply(kernel.OpTanh, z), b.Apply(kernel.OpSin, b.Product(Input, param(width*hidden), width)))
	v := b.Apply(kernel.OpTanh, param(hidden*width))
	return b.Program(b.Apply(kernel.OpAdd, b.Product(u, v, hidden), param(width))), count
}

func TestNarrowsOnlyWhereItGains(t *testing.T) {
	thin, _ := bottleneck(12, 3)
	broad, _ := bottleneck(2, 50)
	if !ProgramField(thin).Narrow() || ProgramField(broad).Narrow() {
		t.Error("a thin hidden layer must be narrowed, and a broad one not")
	}
}

func TestNarrowAndWideSolvesAgree(t *testing.T) {
	const width, rows = 6, 50
	field, count := bottleneck(width, 2)
	var ends [][]float64
	for _, f := range []*Field{ProgramField(field), OpaqueField(width, field.NewRunner)} {
		b := NewBuilder(width)
		block := &Block{Field: f, End: 1, Settings: odeint.Settings{RelTol: 1e-11, AbsTol: 1e-13}}
		end := b.Solve(block, Input, b.Param(0, count))
		ends = append(ends, checkGradient(t, b.Program(b.Apply(kernel.OpSigmoid, b.Apply(kernel.OpAdd, end, Input))), wave(count, 1), wave(rows*width, 2)))
	}
	near(t, "the narrow solve", ends[0], ends[1], 1e-13)
}

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}
