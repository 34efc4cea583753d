package control_test

import (
	"context"
	"fmt"
	"log"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/control"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

// A crane's load is brought to an angle of 0.3, which takes the input tan 0.3 = 0.309.
func Example() {
	ctx, plant := context.Background(), systems.ForcedPendulum()
	data, err := systems.Simulate(ctx, plant, 50, 20, 1)
	if err != nil {
		log.Fatal(err)
	}
	model, err := train.Fit(ctx, data, train.Settings{Dictionary: koopman.Bilinear{Dictionary: koopman.Polynomial{}}, Delays: new(0)})
	if err != nil {
		log.Fatal(err)
	}
	controller, err := control.New(model, control.Settings{
		Target:        map[string]float64{"x1": 0.3},
		ChangeWeights: map[string]float64{"u": 0.1},
		Limits:        map[string]control.Limit{"u": {Low: -1, High: 1}},
	})
	if err != nil {
		log.Fatal(err)
	}
	state, inputs := []float64{-1, 0}, []float64{0}
	for range 150 {
		if inputs, err = controller.Step(ctx, state); err != nil {
			log.Fatal(err)
		}
		if state, err = plant.Step(ctx, state, inputs); err != nil {
			log.Fatal(err)
		}
	}
	fmt.Printf("angle %.3f, input %.3f\n", state[0], inputs[0])
	// Output: angle 0.300, input 0.309
}
