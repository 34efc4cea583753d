// KS learns a model of the Kuramoto-Sivashinsky equation, a field on 128
// points, and sets its forecasts against those of linear DMD.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

func main() {
	if _, _, err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// run returns the median errors of both models over 100 steps from new starts.
func run(ctx context.Context, out io.Writer) (learned, dmd float64, err error) {
	data, errData := systems.Simulate(ctx, systems.KS(), 100, 100, 1)
	unseen, errUnseen := systems.Simulate(ctx, systems.KS(), 20, 100, 2)
	if err := errors.Join(errData, errUnseen); err != nil {
		return 0, 0, err
	}

	// The network reads only the field's 15 leading components, which are what
	// lasts. The linear part of the dictionary still has all 128 points, and
	// needs every one of the 100 starts, so none is held out.
	model, err := train.Fit(ctx, data, train.Settings{
		Network: train.Network{Family: train.NODE, Width: 32, FieldWidth: 32, Features: 22, Components: 15},
		Delays:  new(0), Ridge: new(0.01), Loss: train.Rollout(), Horizon: 1,
		Validation: new(0.0), Iterations: 60, Batch: new(0), Rate: 0.02,
	})
	if err != nil {
		return 0, 0, err
	}
	baseline, err := model.Baseline()
	if err != nil {
		return 0, 0, err
	}
	own, errOwn := model.Evaluate(ctx, unseen, koopman.Trial{})
	linear, errLinear := baseline.Evaluate(ctx, unseen, koopman.Trial{})
	if err := errors.Join(errOwn, errLinear); err != nil {
		return 0, 0, err
	}
	_, err = fmt.Fprintf(out, "median error over 100 steps: learned %.3f, DMD %.3f\n", own.MedianERecon, linear.MedianERecon)
	return own.MedianERecon, linear.MedianERecon, err
}
