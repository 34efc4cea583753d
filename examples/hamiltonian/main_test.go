package main

import (
	"io"
	"testing"
)

func TestForecastKeepsTheEnergy(t *testing.T) {
	if drift, err := run(io.Discard, 600); err != nil || drift > 0.05 {
		t.Errorf("the energy changes by %.3f; error %v", drift, err)
	}
}
