// Spiral fits a neural ODE to one trajectory of a damped oscillator, and then
// tries the learned field from a start that it has not seen.
package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"os"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/graph"
	"github.com/koopnode/koopnode/layers"
)

const (
	step     = 0.1 // between observations
	segments = 60  // short stretches of the trajectory, fitted as one batch
	horizon  = 5   // observations in a segment
)

func main() {
	if _, err := run(os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// spiral is the true state at time t of a trajectory that starts at an angle.
func spiral(angle, t float64) []float64 {
	radius := math.Exp(-0.1 * t)
	return []float64{radius * math.Cos(angle+2*t), radius * math.Sin(angle+2*t)}
}

// run returns the root mean square error on the unseen trajectory.
func run(out io.Writer) (float64, error) {
	field, err := layers.New(layers.Sequential{
		layers.Dense{Outputs: 32, Activation: layers.Tanh},
		layers.Dense{Outputs: 2},
	}, 2, 1)
	if err != nil {
		return 0, err
	}

	// Many short segments are far easier to fit than one long solve.
	var starts []float64
	for i := range segments {
		starts = append(starts, float64(i)*step)
	}
	loss, params, err := misfit(field, 0, starts, horizon)
	if err != nil {
		return 0, err
	}
	if _, err := G.Grad(loss, params...); err != nil {
		return 0, err
	}
	var value G.Value
	G.Read(loss, &value)
	vm, err := graph.NewMachine(loss.Graph(), G.BindDualValues(params...))
	if err != nil {
		return 0, err
	}
	for _, rate := range []float64{0.03, 0.01, 0.003} {
		solver := G.NewAdamSolver(G.WithLearnRate(rate))
		for range 400 {
			if err := vm.RunAll(); err != nil {
				return 0, err
			}
			if err := solver.Step(G.NodesToValueGrads(params)); err != nil {
				return 0, err
			}
		}
		if _, err := fmt.Fprintf(out, "rate %-6g mean squared error %.2e\n", rate, value.Data()); err != nil {
			return 0, err
		}
	}

	// A second graph, of another size, shares the trained weights.
	if loss, _, err = misfit(field, math.Pi, []float64{1}, 40); err != nil {
		return 0, err
	}
	var unseen G.Value
	G.Read(loss, &unseen)
	if vm, err = graph.NewMachine(loss.Graph()); err != nil {
		return 0, err
	}
	if err := vm.RunAll(); err != nil {
		return 0, err
	}
	rmse := math.Sqrt(unseen.Data().(float64))
	_, err = fmt.Fprintf(out, "40 steps from a new start: root mean square error %.4f\n", rmse)
	return rmse, err
}

// misfit builds the mean squared distance between the field's solutions and the
// spiral, over some steps from each of the starting times.
func misfit(field *layers.Network, angle float64, starts []float64, steps int) (loss *G.Node, params G.Nodes, err error) {
	var times, states []float64
	for k := range steps + 1 {
		times = append(times, float64(k)*step)
		for _, start := range starts {
			states = append(states, spiral(angle, start+times[k])...)
		}
	}
	g, rows := G.NewGraph(), len(starts)
	h0, errStart := graph.Constant(g, []int{rows, 2}, states[:2*rows])
	observed, errObserved := graph.Constant(g, []int{steps, rows, 2}, states[2*rows:])
	params, err = field.Nodes(g)
	if err := errors.Join(errStart, errObserved, err); err != nil {
		return nil, nil, err
	}
	solution, err := graph.Solve(graph.ODE{
		Field:  func(_, h *G.Node, params G.Nodes) (*G.Node, error) { return field.ApplyParams(h, params) },
		Params: params,
		Times:  times[1:],
	}, h0)
	if err != nil {
		return nil, nil, err
	}
	loss, err = G.Mean(G.Must(G.Square(G.Must(G.Sub(solution.States(), observed)))))
	return loss, params, err
}
