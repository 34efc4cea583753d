package graph

import (
	"testing"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/reference"
)

func TestCTCLossIsRightOrRefused(t *testing.T) {
	build := func(reduction G.Reduction, normalise bool) (loss, x *G.Node) {
		g := G.NewGraph()
		ints := func(name string, shape []int, v ...int) *G.Node {
			return input(g, name, G.Int, shape, G.WithValue(tensor.New(tensor.WithShape(shape...), tensor.WithBacking(v))))
		}
		x = random(g, "x", 5, 2, 3)
		logs := x
		if normalise {
			logs = must(G.LogSoftMax(x, 2))
		}
		return must(G.CTCLoss(logs, ints("targets", []int{2, 2}, 1, 2, 2, 1), ints("steps", []int{2}, 5, 5), ints("lengths", []int{2}, 2, 2), reduction)), x
	}
	loss, x := build(G.ReductionSum, true)
	checkGradient(t, loss, x)
	_, err := Grad(build(G.ReductionSum, false))
	refused(t, err, "LogSoftMax")
	loss, x = build(G.ReductionMean, true)
	must(G.Grad(loss, x))
	refused(t, Check(x.Graph()), "ReductionSum")
}

func TestDropoutGradient(t *testing.T) {
	const keep = 0.8
	for name, differentiate := range gradFuncs {
		x := random(G.NewGraph(), "x", 10, 10)
		y := must(G.Dropout(x, 1-keep))
		values, gradient := watch(y), watch(must(differentiate(must(G.Sum(y)), x))[0])
		refused(t, Check(x.Graph()), "graph.NewMachine")
		ok(t, must(NewMachine(x.Graph())).RunAll())
		want := values()
		for i, v := range want {
			if v != 0 {
				want[i] = 1 / keep
			}
		}
		reference.Close(t, name, gradient(), want, 1e-14)
	}
}
