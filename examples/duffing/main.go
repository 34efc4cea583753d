// Duffing learns a Koopman model of a double-well oscillator, with a neural ODE
// as its dictionary, and forecasts from starts that it has not seen.
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

func main() {
	if _, err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

// run returns the median error of forecasts over 50 steps.
func run(ctx context.Context, out io.Writer) (float64, error) {
	// For measurements, use series.Read(series.Options{}, "data.csv").
	data, err := systems.Simulate(ctx, systems.Duffing(), 500, 10, 1)
	if err != nil {
		return 0, err
	}
	model, err := train.Fit(ctx, data, train.Settings{
		Network: train.Network{Family: train.NODE, Width: 24, FieldWidth: 20},
		Delays:  new(0), Ridge: new(1e-5), Iterations: 500, Batch: new(960),
	})
	if err != nil {
		return 0, err
	}

	unseen, err := systems.Simulate(ctx, systems.Duffing(), 200, 50, 2)
	if err != nil {
		return 0, err
	}
	score, err := model.Evaluate(ctx, unseen, koopman.Trial{Mode: koopman.Relift})
	if err != nil {
		return 0, err
	}
	_, err = fmt.Fprintf(out, "%d parameters; median error over 50 steps %.2g\n", model.Parameters(), score.MedianERecon)
	return score.MedianERecon, err
}
