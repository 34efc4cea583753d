package onnx

import (
	"cmp"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"
)

// A value is a float64 matrix in the graph, with a row for each sample of the
// batch or, if it is a constant, one row for all. Each operator also computes
// its result on some trial samples, so that the finished graph can be held
// against the model before it is written.
type value struct {
	name  string
	trial *mat.Dense
}

func (v value) width() int { return v.trial.RawMatrix().Cols }

// graph is the nodes and constants of an ONNX graph, already encoded.
type graph struct {
	body  message
	names int
	// constants are written once, however often a solver's steps use them.
	constants map[string]string
}

func (g *graph) newName() string {
	g.names++
	return fmt.Sprint("v", g.names)
}

func (g *graph) node(op string, trial *mat.Dense, inputs []string, attributes ...message) value {
	v := value{g.newName(), trial}
	g.body = g.body.node(op, inputs, v.name, attributes)
	return v
}

func (g *graph) constant(t message) string {
	if g.constants[string(t)] == "" {
		g.constants[string(t)] = g.newName()
		g.body = g.body.initializer(g.constants[string(t)], t)
	}
	return g.constants[string(t)]
}

// row is a constant with a value for each column, or one for all.
func (g *graph) row(values ...float64) value {
	return value{g.constant(floatTensor(values, len(values))), mat.NewDense(1, len(values), values)}
}

// affine is x·w + bias, where bias may be nil. It is a Gemm, since ONNX Runtime
// would fuse a MatMul with a factor beside it, and round that to float32.
func (g *graph) affine(x value, w mat.Matrix, bias []float64) value {
	weights := mat.DenseCopyOf(w).RawMatrix()
	inputs := []string{x.name, g.constant(floatTensor(weights.Data, weights.Rows, weights.Cols))}
	y := &mat.Dense{}
	y.Mul(x.trial, w)
	if bias != nil {
		inputs = append(inputs, g.row(bias...).name)
		y.Apply(func(_, j int, v float64) float64 { return v + bias[j] }, y)
	}
	return g.node("Gemm", y, inputs)
}

// The elementwise operators that ONNX Runtime has in float64.
var (
	unary = map[string]func(float64) float64{
		"Tanh": math.Tanh, "Exp": math.Exp, "Log": math.Log, "Sin": math.Sin, "Abs": math.Abs, "Round": math.RoundToEven, "Sqrt": math.Sqrt,
		"Sign": func(x float64) float64 { return float64(cmp.Compare(x, 0)) },
		"Neg":  func(x float64) float64 { return -x },
	}
	binary = map[string]func(a, b float64) float64{
		"Min": math.Min, "Max": math.Max,
		"Add": func(a, b float64) float64 { return a + b },
		"Sub": func(a, b float64) float64 { return a - b },
		"Mul": func(a, b float64) float64 { return a * b },
		"Div": func(a, b float64) float64 { return a / b },
	}
)

func (g *graph) apply(op string, x value) value {
	y, f := &mat.Dense{}, unary[op]
	y.Apply(func(_, _ int, v float64) float64 { return f(v) }, x.trial)
	return g.node(op, y, []string{x.name})
}

// combine repeats a single row or column of b to the shape of a.
func (g *graph) combine(op string, a, b value) value {
	rows, cols := b.trial.Dims()
	y, f := &mat.Dense{}, binary[op]
	y.Apply(func(i, j int, v float64) float64 { return f(v, b.trial.At(i%rows, j%cols)) }, a.trial)
	return g.node(op, y, []string{a.name, b.name})
}

// columns picks columns, in any order and as often as they are named.
func (g *graph) columns(x value, picked []int) value {
	y := mat.NewDense(x.trial.RawMatrix().Rows, len(picked), nil)
	y.Apply(func(i, j int, _ float64) float64 { return x.trial.At(i, picked[j]) }, y)
	return g.node("Gather", y, []string{x.name, g.constant(indexTensor(picked))}, intAttribute("axis", 1))
}

// join sets values side by side.
func (g *graph) join(parts ...value) value {
	if len(parts) == 1 {
		return parts[0]
	}
	y, names := parts[0].trial, []string{parts[0].name}
	for _, part := range parts[1:] {
		wider := &mat.Dense{}
		wider.Augment(y, part.trial)
		y, names = wider, append(names, part.name)
	}
	return g.node("Concat", y, names, intAttribute("axis", 1))
}
