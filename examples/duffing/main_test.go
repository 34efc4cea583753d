package main

import "testing"

func TestForecastsNewStarts(t *testing.T) {
	median, err := run(t.Context(), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if !(median < 0.002) {
		t.Errorf("the median error is %v, want less than 0.002", median)
	}
}
