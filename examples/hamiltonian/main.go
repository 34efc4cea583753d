// Hamiltonian learns a pendulum's energy H(q, p) from short stretches of its
// motion. The field is dq/dt = ∂H/∂p, dp/dt = −∂H/∂q, so the learned motion keeps
// the learned energy, and a long forecast neither dies out nor runs away.
package main

import (
	"context"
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
	step      = 0.3 // the length of a stretch
	stretches = 96
)

func main() {
	if _, err := run(os.Stdout, 1500); err != nil {
		log.Fatal(err)
	}
}

func pendulum(_ float64, y, dydt []float64) { dydt[0], dydt[1] = y[1], -math.Sin(y[0]) }

func trueEnergy(y []float64) float64 { return y[1]*y[1]/2 + 1 - math.Cos(y[0]) }

// run returns the largest relative change of the true energy in a long forecast.
func run(out io.Writer, iterations int) (drift float64, err error) {
	energy, err := layers.New(layers.Sequential{layers.Dense{Outputs: 24, Activation: layers.Tanh}, layers.Dense{Outputs: 1, NoBias: true}}, 2, 1)
	if err != nil {
		return 0, err
	}
	misfit, err := train(energy, iterations)
	if err != nil {
		return 0, err
	}

	start, times := []float64{1.2, 0}, make([]float64, 200)
	for i := range times {
		times[i] = float64(i+1) / 2
	}
	solution, _, err := motion(energy, start, times, odeint.Settings{})
	if err != nil {
		return 0, err
	}
	var states G.Value
	G.Read(solution.States(), &states)
	vm, err := graph.NewMachine(solution.States().Graph())
	if err != nil {
		return 0, err
	}
	if err := vm.RunAll(); err != nil {
		return 0, err
	}
	for y := states.Data().([]float64); len(y) > 0; y = y[2:] {
		drift = max(drift, math.Abs(trueEnergy(y)/trueEnergy(start)-1))
	}
	_, err = fmt.Fprintf(out, "root mean square error of a stretch: %.1e\nover 100 units of time the true energy stays within %.2f%%\n", math.Sqrt(misfit), 100*drift)
	return drift, err
}

// motion builds the solve from rows of (q, p).
func motion(energy *layers.Network, starts, times []float64, settings odeint.Settings) (*graph.Solution, G.Nodes, error) {
	g := G.NewGraph()
	h0, errStart := graph.Constant(g, []int{len(starts) / 2, 2}, starts)
	params, err := energy.Nodes(g)
	if err := errors.Join(errStart, err); err != nil {
		return nil, nil, err
	}
	field := func(_, h *G.Node, params G.Nodes) (*G.Node, error) {
		// Each sample's energy depends on that sample alone, so the gradient of
		// their sum holds every sample's (∂H/∂q, ∂H/∂p).
		gradient, err := G.Grad(G.Must(G.Sum(G.Must(energy.ApplyParams(h, params)))), h)
		if err != nil {
			return nil, err
		}
		turn := G.Must(graph.Constant(h.Graph(), []int{2, 2}, []float64{0, -1, 1, 0}))
		return G.Mul(gradient[0], turn)
	}
	solution, err := graph.Solve(graph.ODE{Field: field, Params: params, Times: times, Settings: settings}, h0)
	return solution, params, err
}

// train returns the mean squared error at the ends of the stretches.
func train(energy *layers.Network, iterations int) (float64, error) {
	random := rand.New(rand.NewPCG(1, 2))
	var starts, ends []float64
	for range stretches {
		start := []float64{3*random.Float64() - 1.5, 3*random.Float64() - 1.5}
		end, err := odeint.Solve(context.Background(), pendulum, 0, start, step)
		if err != nil {
			return 0, err
		}
		starts, ends = append(starts, start...), append(ends, end[0]...)
	}
	solution, params, err := motion(energy, starts, []float64{step}, odeint.Settings{Method: odeint.RK4, Steps: 1, Gradient: odeint.Checkpointed})
	if err != nil {
		return 0, err
	}
	g := solution.End().Graph()
	observed := G.Must(graph.Constant(g, []int{stretches, 2}, ends))
	loss := G.Must(G.Mean(G.Must(G.Square(G.Must(G.Sub(solution.End(), observed))))))
	if _, err := graph.Grad(loss, params...); err != nil {
		return 0, err
	}
	var value G.Value
	G.Read(loss, &value)
	vm, err := graph.NewMachine(g, G.BindDualValues(params...))
	if err != nil {
		return 0, err
	}
	for _, rate := range []float64{0.03, 0.01, 0.002} {
		solver := G.NewAdamSolver(G.WithLearnRate(rate))
		for range iterations / 3 {
			if err := vm.RunAll(); err != nil {
				return 0, err
			}
			if err := solver.Step(G.NodesToValueGrads(params)); err != nil {
				return 0, err
			}
		}
	}
	return value.Data().(float64), nil
}
