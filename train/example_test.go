package train_test

import (
	"context"
	"fmt"
	"log"

	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

func ExampleFit() {
	ctx := context.Background()
	data, err := systems.Simulate(ctx, systems.Duffing(), 50, 20, 1) // or series.Read, for a file
	if err != nil {
		log.Fatal(err)
	}
	model, err := train.Fit(ctx, data, train.Settings{Delays: new(0), Iterations: 50})
	if err != nil {
		log.Fatal(err)
	}
	record := model.Record()
	fmt.Println("dictionary:", record.Dictionary)
	fmt.Println("five times better than DMD:", 5*record.Validation.Model.RMSE < record.Validation.DMD.RMSE)
	// Output:
	// dictionary: node
	// five times better than DMD: true
}
