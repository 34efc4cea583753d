package main

import "testing"

func TestBeatsDMD(t *testing.T) {
	learned, dmd, err := run(t.Context(), t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if !(learned < 0.8*dmd) {
		t.Errorf("the error is %v, want less than 0.8 of DMD's %v", learned, dmd)
	}
}
