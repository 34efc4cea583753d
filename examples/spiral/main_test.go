package main

import "testing"

func TestLearnsTheSpiral(t *testing.T) {
	rmse, err := run(t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if !(rmse < 0.02) {
		t.Errorf("the error from a new start is %v, want less than 0.02", rmse)
	}
}
