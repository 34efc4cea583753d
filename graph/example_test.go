package graph_test

import (
	"context"
	"fmt"
	"log"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
)

// The solution of dh/dt = k·h is h₀·exp(k·t), and its derivative for k at t = 2 is twice that.
func ExampleSolve() {
	g := G.NewGraph()
	h0 := G.Must(graph.NewParam(g, "h0", nil, []float64{1}))
	k := G.Must(graph.NewParam(g, "k", nil, []float64{-0.5}))

	solution, err := graph.Solve(graph.ODE{
		Field:  func(_, h *G.Node, params G.Nodes) (*G.Node, error) { return G.Mul(params[0], h) },
		Params: G.Nodes{k},
		Times:  []float64{2},
	}, h0)
	if err != nil {
		log.Fatal(err)
	}
	gradients, err := G.Grad(solution.End(), k)
	if err != nil {
		log.Fatal(err)
	}
	var end, slope G.Value
	G.Read(solution.End(), &end)
	G.Read(gradients[0], &slope)

	vm, err := graph.NewMachine(g)
	if err != nil {
		log.Fatal(err)
	}
	if err := vm.RunAll(); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("h(2) = %.5f, dh(2)/dk = %.5f\n", end.Data(), slope.Data())
	// Output: h(2) = 0.36788, dh(2)/dk = 0.73576
}

func ExampleCompile() {
	f, err := graph.Compile(func(x *G.Node, params G.Nodes) (*G.Node, error) {
		return G.Tanh(G.Must(G.Mul(x, params[0])))
	}, 2, []int{2, 1})
	if err != nil {
		log.Fatal(err)
	}
	e, err := f.NewEvaluator()
	if err != nil {
		log.Fatal(err)
	}
	e.Load([]float64{0.5, -1})
	y := make([]float64, 3)
	if err := e.Forward(context.Background(), []float64{1, 0, 0, 1, 2, 1}, y, nil); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%v: %.3f\n", f.Path(), y)
	// Output: fused: [0.462 -0.762 0.000]
}

func ExampleGradientError() {
	x := G.Must(graph.NewParam(G.NewGraph(), "x", []int{3}, []float64{0.1, 0.2, 0.3}))
	worst, err := graph.GradientError(G.Must(G.Sum(G.Must(G.Sin(x)))), x)
	fmt.Println(worst < 1e-6, err)
	// Output: true <nil>
}
