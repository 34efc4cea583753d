package main

import (
	"testing"

	"github.com/koopnode/koopnode/train"
)

func TestBothFamiliesLearn(t *testing.T) {
	sizes, err := run(t.Context(), t.Output())
	if err != nil || len(sizes) != 4 {
		t.Fatalf("got %d sizes, want 4: %v", len(sizes), err)
	}
	for _, family := range []train.Family{train.MLP, train.NODE} {
		if train.Fewest(sizes, family, 0.005) == 0 {
			t.Errorf("no %s reaches an error of 0.005", family)
		}
	}
}
