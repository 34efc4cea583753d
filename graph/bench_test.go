package graph

import (
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"
)

// benchmarkSolve times a solve and its adjoint at the size of the paper's Duffing experiment.
func benchmarkSolve(b *testing.B, field Field, shapes ...[]int) {
	g := G.NewGraph()
	h0 := random(g, "h0", 11_000, 120)
	var params G.Nodes
	for i, shape := range shapes {
		params = append(params, random(g, string(rune('a'+i)), shape...))
		floats.Scale(0.25, params[i].Value().Data().([]float64)) // a deviation of 0.1
	}
	s := must(Solve(ODE{Field: field, Params: params, Times: []float64{1}}, h0))
	must(G.Grad(sumSquares(s.End()), params...))
	vm := must(NewMachine(g))
	b.ReportAllocs()
	for b.Loop() {
		ok(b, vm.RunAll())
	}
}

func BenchmarkSolveFused(b *testing.B) {
	benchmarkSolve(b, chain, []int{120, 67}, []int{67, 67}, []int{67, 120})
}

func BenchmarkSolveTape(b *testing.B) {
	benchmarkSolve(b, taped(chain), []int{120, 67}, []int{67, 67}, []int{67, 120})
}

func BenchmarkSolveTapeSine(b *testing.B) { benchmarkSolve(b, wavy, []int{120, 67}, []int{67, 120}) }

func BenchmarkForwardOneRow(b *testing.B) {
	f := must(Compile(withBlock(chain), 120, []int{120, 67}, []int{67, 67}, []int{67, 120}))
	e, x, y := must(f.NewEvaluator()), noise(1, 120, 1), make([]float64, 120)
	e.Load(noise(2, f.ParamCount(), 0.17))
	b.ReportAllocs()
	for b.Loop() {
		ok(b, e.Forward(b.Context(), x, y, nil))
	}
}
