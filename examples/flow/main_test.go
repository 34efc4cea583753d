package main

import (
	"io"
	"math"
	"testing"
)

// The best normal distribution scores 2.36. Only the right divergence gives a mass of 1.
func TestFlowIsADensityThatBeatsANormal(t *testing.T) {
	surprise, mass, err := run(io.Discard, 100)
	if err != nil || surprise > 2.1 || math.Abs(mass-1) > 0.01 {
		t.Errorf("mean −log p %.3f, integral %.4f, error %v", surprise, mass, err)
	}
}
