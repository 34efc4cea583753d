// Flow fits a continuous normalising flow to points from two clusters in the
// plane, by maximum likelihood.
//
// The flow dz/dt = f(t, z) carries a point x to z(1), which should look standard
// normal. Then log p(x) = log N(z(1)) + ∫₀¹ div f dt, and the solve integrates
// the divergence in a third column of the state.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"math/rand/v2"
	"os"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

const (
	offset = 1.5 // the clusters lie at ±offset on the first axis
	spread = 0.4 // and have this standard deviation
	batch  = 96
)

func main() {
	if _, _, err := run(os.Stdout, 400); err != nil {
		log.Fatal(err)
	}
}

// draw fills rows of a point and a zero, from which the divergence is integrated.
func draw(rows []float64, random *rand.Rand) {
	for i := 0; i < len(rows); i += 3 {
		side := float64(2*random.IntN(2) - 1)
		rows[i], rows[i+1] = side*offset+spread*random.NormFloat64(), spread*random.NormFloat64()
	}
}

// run returns the mean of −log p over new points, and the integral of p over the plane.
func run(out io.Writer, iterations int) (surprise, mass float64, err error) {
	net, err := layers.New(layers.Sequential{layers.Dense{Outputs: 16, Activation: layers.Tanh}, layers.Dense{Outputs: 2}}, 2, 1)
	if err != nil {
		return 0, 0, err
	}
	random := rand.New(rand.NewPCG(1, 2))
	if err := train(net, random, iterations); err != nil {
		return 0, 0, err
	}

	points := make([]float64, 3*2000)
	draw(points, random)
	logs, err := evaluate(net, points)
	if err != nil {
		return 0, 0, err
	}
	for _, v := range logs {
		surprise -= v / float64(len(logs))
	}

	const cell = 0.125
	var grid []float64
	for x := -4.0; x <= 4; x += cell {
		for y := -2.5; y <= 2.5; y += cell {
			grid = append(grid, x, y, 0)
		}
	}
	if logs, err = evaluate(net, grid); err != nil {
		return 0, 0, err
	}
	for _, v := range logs {
		mass += math.Exp(v) * cell * cell
	}

	entropy := math.Log(2*math.Pi*math.E*spread*spread) + math.Ln2
	normal := math.Log(2 * math.Pi * math.E * spread * math.Hypot(offset, spread))
	_, err = fmt.Fprintf(out, "mean −log p of new points: flow %.3f, best normal distribution %.3f, true density %.3f\nintegral of p: %.4f\n", surprise, normal, entropy, mass)
	return surprise, mass, err
}

// logDensity builds log p, a vector, for the rows of points, which it reads at each run.
func logDensity(net *layers.Network, points []float64) (logs *G.Node, params G.Nodes, err error) {
	g := G.NewGraph()
	start, errStart := graph.NewParam(g, "points", []int{len(points) / 3, 3}, points)
	params, err = net.Nodes(g)
	if err := errors.Join(errStart, err); err != nil {
		return nil, nil, err
	}
	field := func(_, state *G.Node, params G.Nodes) (*G.Node, error) {
		z := G.Must(G.Slice(state, nil, G.S(0, 2)))
		f := G.Must(net.ApplyParams(z, params))
		// In many dimensions, use graph.HutchinsonDivergence with noise from PerRow.
		return G.Concat(1, f, G.Must(graph.Divergence(f, z)))
	}
	solution, err := graph.Solve(graph.ODE{
		Field: field, Params: params, Times: []float64{1},
		Settings: odeint.Settings{RelTol: 1e-4, AbsTol: 1e-4, Gradient: odeint.Checkpointed},
	}, start)
	if err != nil {
		return nil, nil, err
	}
	z, growth := G.Must(G.Slice(solution.End(), nil, G.S(0, 2))), G.Must(G.Slice(solution.End(), nil, G.S(2)))
	// log N(z) = −‖z‖²/2 − log 2π
	halfSquares := G.Must(G.Mul(G.Must(G.Sum(G.Must(G.Square(z)), 1)), G.NewConstant(0.5)))
	logs, err = G.Sub(growth, G.Must(G.Add(halfSquares, G.NewConstant(math.Log(2*math.Pi)))))
	return logs, params, err
}

func train(net *layers.Network, random *rand.Rand, iterations int) error {
	points := make([]float64, 3*batch)
	logs, params, err := logDensity(net, points)
	if err != nil {
		return err
	}
	if _, err := graph.Grad(G.Must(G.Neg(G.Must(G.Mean(logs)))), params...); err != nil {
		return err
	}
	vm, err := graph.NewMachine(logs.Graph(), G.BindDualValues(params...))
	if err != nil {
		return err
	}
	for _, rate := range []float64{0.04, 0.005} {
		solver := G.NewAdamSolver(G.WithLearnRate(rate))
		for range iterations / 2 {
			draw(points, random)
			if err := vm.RunAll(); err != nil {
				return err
			}
			if err := solver.Step(G.NodesToValueGrads(params)); err != nil {
				return err
			}
		}
	}
	return nil
}

func evaluate(net *layers.Network, points []float64) ([]float64, error) {
	logs, _, err := logDensity(net, points)
	if err != nil {
		return nil, err
	}
	var value G.Value
	G.Read(logs, &value)
	vm, err := graph.NewMachine(logs.Graph())
	if err != nil {
		return nil, err
	}
	if err := vm.RunAll(); err != nil {
		return nil, err
	}
	return value.Data().([]float64), nil
}
