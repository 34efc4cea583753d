package main

import (
	"math"
	"slices"
	"testing"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train"
)

// A cubic dictionary stands in for the default network, whose training would take most of the test.
func TestHoldsTheSaddleAgainstTheLoad(t *testing.T) {
	r, err := run(t.Context(), t.Output(), train.Settings{Dictionary: koopman.Polynomial{}, Delays: new(0)})
	if err != nil {
		t.Fatal(err)
	}
	if x, u := r.position[steps-1], r.input[steps-1]; !(math.Abs(r.position[steps/2]) < 0.002 && math.Abs(x) < 0.002 && math.Abs(u+load) < 0.01) {
		t.Errorf("the loop ends at %g under the input %g, want 0 under %g", x, u, -load)
	}
	if slices.Min(r.input) != -1 || slices.Max(r.input) > 1 {
		t.Errorf("the inputs run from %g to %g, want from the lower limit and within both", slices.Min(r.input), slices.Max(r.input))
	}
}
