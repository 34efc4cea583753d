package graph

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	G "gorgonia.org/gorgonia"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func builder(f Field) Builder {
	return func(x *G.Node, params G.Nodes) (*G.Node, error) { return f(nil, x, params) }
}

// compare checks a Function, with and without its memo, against the same graph
// on Gorgonia's own machine and engine.
func compare(t testing.TB, f *Function, build Builder, shapes [][]int, rows int) {
	t.Helper()
	x, dy, params := noise(1, rows*f.Inputs(), 1), noise(2, rows*f.Outputs(), 1), noise(3, f.ParamCount(), 0.5)
	g := G.NewGraph()
	in, rest := G.Nodes{must(NewParam(g, "x", []int{rows, f.Inputs()}, slices.Clone(x)))}, slices.Clone(params)
	for i, shape := range shapes {
		in, rest = append(in, must(NewParam(g, fmt.Sprint("p", i), shape, rest[:size(shape)]))), rest[size(shape):]
	}
	out := must(build(in[0], in[1:]))
	readY := watch(out)
	must(G.Grad(must(G.Sum(must(G.HadamardProd(out, must(NewParam(g, "dy", out.Shape(), slices.Clone(dy))))))), in...))
	ok(t, G.NewTapeMachine(g, G.BindDualValues(in...)).RunAll())
	var want []float64
	for _, n := range in {
		want = append(want, flat(must(n.Grad()))...)
	}

	e := must(f.NewEvaluator())
	y, memo := make([]float64, len(dy)), make([]float64, rows*f.MemoWidth())
	for _, values := range [][]float64{noise(4, len(params), 0.5), params} {
		e.Load(values)
		ok(t, e.Forward(t.Context(), x, y, memo))
	}
	reference.Close(t, "y", y, readY(), 1e-11)
	for _, memo := range [][]float64{memo, nil} {
		dx, grad := slices.Repeat([]float64{9}, len(x)), make([]float64, len(params))
		ok(t, e.Backward(t.Context(), x, memo, dy, dx, grad))
		reference.Close(t, "gradients", slices.Concat(dx, grad), want, 1e-11)
		clear(dx)
		clear(grad)
		ok(t, e.Backward(t.Context(), x, memo, dy, dx, nil))
		ok(t, e.Backward(t.Context(), x, memo, dy, nil, grad))
		reference.Close(t, "separate gradients", slices.Concat(dx, grad), want, 1e-11)
	}
}

// architecture draws a random network of the steps that can be fused.
type architecture struct {
	*rapid.T
	shapes [][]int
}

func (a *architecture) param(shape ...int) func(*G.Node, G.Nodes) *G.Node {
	if rapid.IntRange(0, 5).Draw(a.T, "fixed") == 0 {
		return func(x *G.Node, _ G.Nodes) *G.Node {
			return must(Constant(x.Graph(), shape, noise(5, size(shape), 0.5)))
		}
	}
	i := len(a.shapes)
	a.shapes = append(a.shapes, shape)
	return func(_ *G.Node, params G.Nodes) *G.Node { return params[i] }
}

type stage func(x *G.Node, params G.Nodes, hide bool) *G.Node

func (a *architecture) dense(inputs, outputs int) stage {
	weight := a.param(inputs, outputs)
	var bias func(*G.Node, G.Nodes) *G.Node
	if rapid.Bool().Draw(a.T, "bias") {
		bias = a.param(outputs)
	}
	return func(x *G.Node, params G.Nodes, _ bool) *G.Node {
		y := must(G.Mul(x, weight(x, params)))
		if bias != nil {
			y = must(G.BroadcastAdd(y, bias(x, params), nil, []byte{0}))
		}
		return y
	}
}

func (a *architecture) network(inputs, outputs, depth int) stage {
	var stages []stage
	width := inputs
	for range rapid.IntRange(0, 4).Draw(a.T, "stages") {
		switch kind := rapid.IntRange(0, 2+2*min(depth, 1)).Draw(a.T, "kind"); kind {
		case 0, 1:
			next := rapid.SampledFrom([]int{1, 2, 3, 7, 9, 17, 33}).Draw(a.T, "width")
			stages, width = append(stages, a.dense(width, next)), next
			if kind == 0 {
				continue
			}
			fallthrough
		case 2:
			f := []func(*G.Node) (*G.Node, error){G.Tanh, G.Sigmoid, G.Rectify, G.Sin}[rapid.IntRange(0, 3).Draw(a.T, "activation")]
			stages = append(stages, func(x *G.Node, _ G.Nodes, _ bool) *G.Node { return must(f(x)) })
		case 3:
			branch := a.network(width, width, depth-1)
			stages = append(stages, func(x *G.Node, p G.Nodes, hide bool) *G.Node { return must(G.Add(x, branch(x, p, hide))) })
		case 4:
			stages = append(stages, block(a.network(width, width, 0), len(a.shapes)))
		}
	}
	if width != outputs {
		stages = append(stages, a.dense(width, outputs))
	}
	return func(x *G.Node, params G.Nodes, hide bool) *G.Node {
		for _, s := range stages {
			x = s(x, params, hide)
		}
		return x
	}
}

// block takes fixed steps and exact gradients, so that all paths agree to rounding error.
func block(slope stage, params int) stage {
	return func(x *G.Node, p G.Nodes, hide bool) *G.Node {
		ode := ODE{Params: p[:params], Times: []float64{0.5}, Settings: odeint.Settings{Method: odeint.Heun, Steps: 2, Gradient: odeint.Checkpointed}}
		ode.Field = func(_, h *G.Node, p G.Nodes) (*G.Node, error) { return slope(h, p, hide), nil }
		if hide {
			ode.Field = taped(ode.Field)
		}
		return must(Solve(ode, x)).End()
	}
}

func TestFusedAgreesWithTape(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		a := architecture{T: r}
		inputs, outputs := rapid.IntRange(1, 20).Draw(r, "inputs"), rapid.IntRange(1, 20).Draw(r, "outputs")
		rows := rapid.SampledFrom([]int{2, 3, 5, 13, 48, 49, 101}).Draw(r, "rows")
		net := a.network(inputs, outputs, 2)
		plain := func(_, x *G.Node, p G.Nodes) (*G.Node, error) { return net(x, p, false), nil }
		inner := func(_, x *G.Node, p G.Nodes) (*G.Node, error) { return net(x, p, true), nil }
		for i, field := range []Field{plain, inner, taped(inner)} {
			f := must(Compile(builder(field), inputs, a.shapes...))
			if i != 1 && f.Path().Fused != (i == 0) {
				r.Fatalf("variant %d takes the path %v", i, f.Path())
			}
			compare(propertyTB{t, r}, f, builder(inner), a.shapes, rows)
		}
	})
}

// propertyTB sends failures to rapid, which shrinks them.
type propertyTB struct {
	testing.TB
	r *rapid.T
}

func (p propertyTB) Errorf(format string, args ...any) { p.r.Errorf(format, args...) }
func (p propertyTB) Fatalf(format string, args ...any) { p.r.Fatalf(format, args...) }
func (p propertyTB) Fatal(args ...any)                 { p.r.Fatal(args...) }

func TestBothPathsAgreeWithGorgonia(t *testing.T) {
	two := G.NewConstant(2.0)
	positive := func(z *G.Node) *G.Node { return must(G.Add(must(G.Square(z)), two)) }
	for name, f := range map[string]func(z *G.Node) (*G.Node, error){
		"sin": G.Sin, "cos": G.Cos, "exp": G.Exp, "neg": G.Neg, "cube": G.Cube, "abs": G.Abs, "softplus": G.Softplus,
		"log":     func(z *G.Node) (*G.Node, error) { return G.Log(positive(z)) },
		"sqrt":    func(z *G.Node) (*G.Node, error) { return G.Sqrt(positive(z)) },
		"power":   func(z *G.Node) (*G.Node, error) { return G.Pow(positive(z), two) },
		"divide":  func(z *G.Node) (*G.Node, error) { return G.HadamardDiv(z, positive(z)) },
		"inverse": func(z *G.Node) (*G.Node, error) { return G.HadamardDiv(two, positive(z)) },
		"leaky":   func(z *G.Node) (*G.Node, error) { return G.LeakyRelu(z, 0.1) },
		"softmax": func(z *G.Node) (*G.Node, error) { return G.SoftMax(z) },
		"concat":  func(z *G.Node) (*G.Node, error) { return G.Concat(1, z, must(G.Sin(z))) },
		"slice":   func(z *G.Node) (*G.Node, error) { return G.Slice(z, nil, G.S(1, 3)) },
		"centre": func(z *G.Node) (*G.Node, error) {
			return G.BroadcastSub(z, must(G.Mean(z, 1)), nil, []byte{1})
		},
	} {
		t.Run(name, func(t *testing.T) {
			build := func(x *G.Node, p G.Nodes) (*G.Node, error) { return f(must(G.Mul(x, p[0]))) }
			shapes := [][]int{{3, 4}}
			compare(t, must(Compile(build, 3, shapes...)), build, shapes, 49)
			onTape := func(x *G.Node, p G.Nodes) (*G.Node, error) { return hidden(must(build(x, p))), nil }
			compare(t, must(Compile(onTape, 3, shapes...)), build, shapes, 49)
		})
	}
}

func withBlock(field Field) Builder {
	return func(x *G.Node, p G.Nodes) (*G.Node, error) {
		return G.Tanh(must(Solve(ODE{Field: field, Params: p, Times: []float64{1}}, x)).End())
	}
}

func TestWarmEvaluatorDoesNotAllocate(t *testing.T) {
	for _, build := range []Builder{builder(chain), withBlock(chain), builder(wavy), withBlock(wavy), withBlock(taped(wavy))} {
		f := must(Compile(build, 12, []int{12, 3}, []int{3, 12}))
		for _, rows := range []int{1, 50} {
			e, ctx := must(f.NewEvaluator()), t.Context()
			params, grad := noise(1, 72, 0.3), make([]float64, 72)
			x, y, dx, memo := noise(2, 12*rows, 1), make([]float64, 12*rows), make([]float64, 12*rows), make([]float64, f.MemoWidth()*rows)
			e.Load(params)
			if n := testing.AllocsPerRun(3, func() {
				if f.Path().Fused { // the op that hides a field allocates once after a Load
					e.Load(params)
				}
				ok(t, e.Forward(ctx, x, y, memo))
				ok(t, e.Backward(ctx, x, memo, y, dx, grad))
			}); n > 0 {
				t.Errorf("%v, %d rows: %v allocations", f.Path(), rows, n)
			}
		}
	}
}

func TestPathText(t *testing.T) {
	for want, build := range map[string]Builder{
		"fused":                        builder(chain),
		"fused, in narrow coordinates": withBlock(chain),
		`tape ("!= true" has no fused form here)`:                      builder(taped(wavy)),
		`tape (only an ODE's field: "!= true" has no fused form here)`: withBlock(taped(wavy)),
	} {
		if got := must(Compile(build, 12, []int{12, 3}, []int{3, 12})).Path().String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCompileRefuses(t *testing.T) {
	for want, build := range map[string]Builder{
		"builder is nil": nil,
		"a row for each": func(x *G.Node, _ G.Nodes) (*G.Node, error) { return G.Sum(x) },
		"panic":          func(x *G.Node, p G.Nodes) (*G.Node, error) { return G.Mul(x, p[3]) },
		"the other rows": func(x *G.Node, _ G.Nodes) (*G.Node, error) {
			return G.BroadcastSub(x, must(G.Mean(x, 0)), nil, []byte{0})
		},
	} {
		_, err := Compile(build, 2)
		refused(t, err, want)
	}
	_, err := Compile(builder(chain), 0)
	refused(t, err, "at least 1")
	_, err = Compile(builder(chain), 2, []int{2, -1})
	refused(t, err, "must be positive")
}

func TestEvaluatorRefuses(t *testing.T) {
	e, ctx := must(must(Compile(builder(chain), 2, []int{2, 1})).NewEvaluator()), t.Context()
	x, y := []float64{1, 2}, []float64{0}
	refused(t, e.Forward(ctx, x, y, nil), "call Load with 2")
	e.Load([]float64{1, 1})
	refused(t, e.Forward(ctx, nil, nil, nil), "one or more rows")
	refused(t, e.Forward(ctx, x, x, nil), "1 rows of 1")
	refused(t, e.Forward(ctx, x, y, y), "memo has")
	refused(t, e.Backward(ctx, x, nil, y, y, nil), "dx has")
	refused(t, e.Backward(ctx, x, nil, y, nil, y), "grad has")
	if err := e.Forward(ctx, []float64{math.NaN(), 0}, y, nil); !errors.Is(err, odeint.ErrNonFinite) {
		t.Errorf("NaN gave %v", err)
	}
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	if err := e.Forward(cancelled, x, y, nil); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled call gave %v", err)
	}
}
