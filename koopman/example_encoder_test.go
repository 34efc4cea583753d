package koopman_test

import (
	"context"
	"fmt"
	"log"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/koopman"
)

// A model inside a Gorgonia graph gives the gradient of its forecast. The data
// follow x′ = 0.9x, y′ = 0.5y + x², so two steps on y is 0.25y + 1.31x².
func ExampleModel_Encoder() {
	problem, err := koopman.NewProblem(context.Background(), mapped(200, 2, 1, parabola), koopman.Config{Dictionary: koopman.Polynomial{Degree: 2}})
	if err != nil {
		log.Fatal(err)
	}
	model, err := problem.Model(context.Background(), problem.Start(), koopman.Objective{})
	if err != nil {
		log.Fatal(err)
	}

	x := G.Must(graph.NewParam(G.NewGraph(), "x", []int{1, 2}, []float64{0.5, 0.2}))
	encoder, err := model.Encoder(x, false)
	if err != nil {
		log.Fatal(err)
	}
	lifted := encoder.Lifted
	for range 2 {
		lifted = G.Must(encoder.Step(lifted, nil))
	}
	y := G.Must(G.Slice(G.Must(encoder.States(lifted)), G.S(0), G.S(1)))
	gradients, err := graph.Grad(y, x)
	if err != nil {
		log.Fatal(err)
	}
	var value, gradient G.Value
	G.Read(y, &value)
	G.Read(gradients[0], &gradient)
	vm, err := graph.NewMachine(x.Graph())
	if err != nil {
		log.Fatal(err)
	}
	if err := vm.RunAll(); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("y = %.4f, gradient %.4f\n", value.Data(), gradient.Data())
	// Output: y = 0.3775, gradient [1.3100 0.2500]
}
