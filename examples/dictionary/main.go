// Dictionary trains a dictionary of its own design on the Van der Pol
// oscillator: a gated layer written in Gorgonia, under two stacked ODE blocks.
// It then saves the model and opens it again.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train"
)

const width = 12

func main() {
	if _, err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// gated computes (x·W) ⊙ tanh(x·V + b). Any graph will do that treats each row on its own.
func gated(s *layers.Scope, x *G.Node) (*G.Node, error) {
	w, errWeight := s.Param("weight", []int{x.Shape()[1], width}, layers.Glorot(1))
	gate, errGate := s.Apply("gate", layers.Dense{Outputs: width, Activation: layers.Tanh}, x)
	if err := errors.Join(errWeight, errGate); err != nil {
		return nil, err
	}
	value, err := G.Mul(x, w)
	if err != nil {
		return nil, err
	}
	return G.HadamardProd(value, gate)
}

func network() layers.Layer {
	block := layers.ODE{
		Field:    layers.Sequential{layers.Dense{Outputs: width, Activation: layers.Tanh}, layers.Dense{Outputs: width}},
		Settings: odeint.Settings{Method: odeint.Midpoint, Steps: 1, Gradient: odeint.Checkpointed},
	}
	return layers.Sequential{layers.Func(gated), block, block, layers.Dense{Outputs: 10}}
}

// run returns the reopened model's median error over one cycle from new starts.
func run(ctx context.Context, out io.Writer) (_ float64, err error) {
	data, errData := systems.Simulate(ctx, systems.VanDerPol(), 200, 20, 1)
	unseen, errUnseen := systems.Simulate(ctx, systems.VanDerPol(), 100, 67, 2)
	if err := errors.Join(errData, errUnseen); err != nil {
		return 0, err
	}
	model, err := train.Fit(ctx, data, train.Settings{
		Dictionary: koopman.Learned{Layer: network()},
		Delays:     new(0), Ridge: new(1e-5), Loss: train.Rollout(), Horizon: 5, Iterations: 300, Batch: new(960), Rate: 0.01,
	})
	if err != nil {
		return 0, err
	}

	// A file holds the weights but no Go code, so Load takes the layer again.
	folder, err := os.MkdirTemp("", "dictionary")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	path := filepath.Join(folder, "model.safetensors")
	if err := model.Save(path); err != nil {
		return 0, err
	}
	if model, err = koopman.Load(path, network()); err != nil {
		return 0, err
	}

	score, err := model.Evaluate(ctx, unseen, koopman.Trial{})
	if err != nil {
		return 0, err
	}
	_, err = fmt.Fprintf(out, "%d parameters; median error over a cycle %.2g\n", model.Parameters(), score.MedianERecon)
	return score.MedianERecon, err
}
