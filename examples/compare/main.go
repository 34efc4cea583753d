// Compare sets neural-ODE dictionaries against MLPs of about the same sizes, on
// the same data and with the same short budget. For a verdict, raise the
// iterations and the seeds.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

func main() {
	if _, err := run(context.Background(), os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, out io.Writer) ([]train.Size, error) {
	data, errData := systems.Simulate(ctx, systems.Duffing(), 300, 10, 1)
	unseen, errUnseen := systems.Simulate(ctx, systems.Duffing(), 200, 50, 2)
	if err := errors.Join(errData, errUnseen); err != nil {
		return nil, err
	}
	runs, err := train.Sweep(ctx, data, train.Plan{
		Settings: train.Settings{Delays: new(0), Ridge: new(1e-5), Loss: train.Rollout(), Horizon: 5, Iterations: 200, Batch: new(480), Rate: 0.01},
		Networks: []train.Network{
			{Family: train.MLP, Width: 6, Features: 12},
			{Family: train.MLP, Width: 16, Features: 12},
			{Family: train.NODE, Width: 6, FieldWidth: 5, Features: 12},
			{Family: train.NODE, Width: 16, FieldWidth: 12, Features: 12},
		},
		Seeds: 3,
		Test:  unseen,
	})
	if err != nil {
		return nil, err
	}
	sizes := train.Sizes(runs)
	for _, s := range sizes {
		if _, err := fmt.Fprintf(out, "%-4s %4d parameters: error %.1e (%.1e to %.1e over seeds)\n", s.Family, s.Parameters, s.Error, s.Least, s.Greatest); err != nil {
			return nil, err
		}
	}
	return sizes, nil
}
