package layers_test

import (
	"fmt"
	"log"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

func ExampleNODE() {
	net, err := layers.New(layers.NODE(120, 67, 3, 22, odeint.Settings{}), 2, 1)
	if err != nil {
		log.Fatal(err)
	}
	f, err := net.Compile()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(net.Weights()), "weights;", f.Path())
	// Output: 23591 weights; fused, in narrow coordinates
}

func ExampleNetwork_Apply() {
	net, err := layers.New(layers.ODE{
		Augment: 1,
		Field: layers.Sequential{
			layers.Dense{Outputs: 16, Activation: layers.Tanh, Time: true},
			layers.Dense{Outputs: 3, NoBias: true},
		},
	}, 2, 1)
	if err != nil {
		log.Fatal(err)
	}
	x := G.NewMatrix(G.NewGraph(), G.Float64, G.WithShape(32, 2), G.WithName("x"))
	y, params, err := net.Apply(x)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(y.Shape())
	for _, p := range params {
		fmt.Println(p.Name(), p.Shape())
	}
	// Output:
	// (32, 3)
	// network0/field.0.weight (3, 16)
	// network0/field.0.bias (16)
	// network0/field.0.time (16)
	// network0/field.1.weight (16, 3)
}

func ExampleFunc() {
	gated := layers.Func(func(s *layers.Scope, x *G.Node) (*G.Node, error) {
		gate, err := s.Apply("gate", layers.Dense{Outputs: x.Shape()[1], Activation: layers.Sigmoid}, x)
		if err != nil {
			return nil, err
		}
		return G.HadamardProd(x, gate)
	})
	net, err := layers.New(gated, 4, 1)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(net.Params())
	// Output: [{gate.weight [4 4] 0} {gate.bias [4] 16}]
}
