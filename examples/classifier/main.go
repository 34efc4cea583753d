// Classifier takes a logistic regression written in plain Gorgonia, which cannot
// tell a disc from the ring around it, and adds an ODE block, with which it can.
package main

import (
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/odeint"
)

const batch, width, hidden = 96, 4, 16

func main() {
	if _, _, err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// run returns the accuracy on new points without the block and with it.
func run(out io.Writer) (plain, deep float64, err error) {
	if plain, err = train(false); err != nil {
		return 0, 0, err
	}
	if deep, err = train(true); err != nil {
		return 0, 0, err
	}
	_, err = fmt.Fprintf(out, "accuracy without the ODE block: %.1f%%\naccuracy with it: %.1f%%\n", 100*plain, 100*deep)
	return plain, deep, err
}

func train(withBlock bool) (accuracy float64, err error) {
	g, random := G.NewGraph(), rand.New(rand.NewPCG(1, 2))
	var params G.Nodes
	weight := func(name string, rows, cols int) *G.Node {
		values := make([]float64, rows*cols)
		for i := range values {
			values[i] = random.NormFloat64() / math.Sqrt(float64(rows))
		}
		w := G.NewMatrix(g, G.Float64, G.WithName(name), G.WithValue(matrix(rows, values)))
		params = append(params, w)
		return w
	}
	x := G.NewMatrix(g, G.Float64, G.WithShape(batch, 2), G.WithName("x"))
	labels := G.NewMatrix(g, G.Float64, G.WithShape(batch, 1), G.WithName("labels")) // ±1
	h := affine(x, weight("in", 2, width), weight("in bias", 1, width))

	if withBlock { // all that the model gains
		solution, err := graph.Solve(graph.ODE{
			Field: func(_, h *G.Node, p G.Nodes) (*G.Node, error) {
				return G.Mul(G.Must(G.Tanh(affine(h, p[0], p[1]))), p[2])
			},
			Params:   G.Nodes{weight("up", width, hidden), weight("up bias", 1, hidden), weight("down", hidden, width)},
			Times:    []float64{1},
			Settings: odeint.Settings{RelTol: 1e-5, AbsTol: 1e-7},
		}, h)
		if err != nil {
			return 0, err
		}
		h = solution.End()
	}

	margins := G.Must(G.HadamardProd(labels, affine(h, weight("out", width, 1), weight("out bias", 1, 1))))
	cost := G.Must(G.Mean(G.Must(G.Softplus(G.Must(G.Neg(margins))))))
	var latest G.Value
	G.Read(margins, &latest)
	if _, err := G.Grad(cost, params...); err != nil {
		return 0, err
	}
	vm, err := graph.NewMachine(g, G.BindDualValues(params...))
	if err != nil {
		return 0, err
	}

	// Every batch is new, so the last ones measure the accuracy as well.
	const iterations, scored = 300, 20
	solver := G.NewAdamSolver(G.WithLearnRate(0.02))
	for i := range iterations {
		points, classes := draw(random)
		if err := G.Let(x, points); err != nil {
			return 0, err
		}
		if err := G.Let(labels, classes); err != nil {
			return 0, err
		}
		if err := vm.RunAll(); err != nil {
			return 0, err
		}
		for _, margin := range latest.Data().([]float64) {
			if margin > 0 && i >= iterations-scored {
				accuracy += 1.0 / (batch * scored)
			}
		}
		if err := solver.Step(G.NodesToValueGrads(params)); err != nil {
			return 0, err
		}
	}
	return accuracy, nil
}

func affine(x, w, b *G.Node) *G.Node {
	return G.Must(G.BroadcastAdd(G.Must(G.Mul(x, w)), b, nil, []byte{0}))
}

func matrix(rows int, values []float64) *tensor.Dense {
	return tensor.New(tensor.WithShape(rows, len(values)/rows), tensor.WithBacking(values))
}

// draw returns points in a disc, labelled −1, and in a ring around it, labelled 1.
func draw(random *rand.Rand) (points, labels *tensor.Dense) {
	var xy, classes []float64
	for i := range batch {
		ring := float64(i % 2)
		radius, angle := 1.2*ring+0.8*random.Float64(), 2*math.Pi*random.Float64()
		xy, classes = append(xy, radius*math.Cos(angle), radius*math.Sin(angle)), append(classes, 2*ring-1)
	}
	return matrix(batch, xy), matrix(batch, classes)
}
