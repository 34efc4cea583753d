// MPC learns the forced Duffing oscillator from runs under random inputs, and
// then steers it from a well to the saddle, where only feedback can hold it.
// Halfway through, a load appears that the model has never seen.
//
//	go run ./examples/mpc [PICTURE.png]
package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control"
	"github.com/koopnode/koopnode/koopman/plots"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

const (
	steps = 160
	load  = 0.3 // a force that acts through the second half
)

func main() {
	loop, err := run(context.Background(), os.Stdout, train.Settings{})
	if err == nil && len(os.Args) > 1 {
		err = loop.picture().Save(os.Args[1])
	}
	if err != nil {
		log.Fatal(err)
	}
}

// record is a closed loop, sample by sample.
type record struct{ time, position, input []float64 }

func run(ctx context.Context, out io.Writer, fit train.Settings) (r record, err error) {
	plant := systems.ForcedDuffing()
	data, err := systems.Simulate(ctx, plant, 100, 50, 1)
	if err != nil {
		return r, err
	}
	model, err := train.Fit(ctx, data, fit)
	if err != nil {
		return r, err
	}
	if r, err = steer(ctx, plant, model); err != nil {
		return r, err
	}
	_, err = fmt.Fprintf(out, "x1 starts at 1, is %.4f before the load, and %.4f at the end, where u is %.3f\n",
		r.position[steps/2], r.position[steps-1], r.input[steps-1])
	return r, err
}

func steer(ctx context.Context, plant systems.System, model *koopman.Model) (r record, err error) {
	controller, err := control.New(model, control.Settings{
		Target:        map[string]float64{"x1": 0},
		ChangeWeights: map[string]float64{"u": 0.05},
		Limits:        map[string]control.Limit{"u": {Low: -1, High: 1}},
	})
	if err != nil {
		return r, err
	}
	state := []float64{1, 0}
	for k := range steps {
		inputs, err := controller.Step(ctx, state)
		if err != nil {
			return r, err
		}
		r.time = append(r.time, float64(k)*plant.TimeStep())
		r.position, r.input = append(r.position, state[0]), append(r.input, inputs[0])
		force := inputs[0]
		if k >= steps/2 {
			force += load
		}
		if state, err = plant.Step(ctx, state, []float64{force}); err != nil {
			return r, err
		}
	}
	return r, nil
}

func (r record) picture() *plots.Figure {
	return plots.Row(
		plots.Forecast(plots.Labels{Title: "From the well to the saddle; a load from time 8", X: "time", Y: "position x1"},
			plots.Series{Name: "plant", X: r.time, Y: r.position}, plots.Series{Name: "target", X: r.time, Y: make([]float64, steps)}),
		plots.Forecast(plots.Labels{Title: "The controller's input, within ±1", X: "time", Y: "input u"},
			plots.Series{Name: "input", X: r.time, Y: r.input}))
}
