package main

import "testing"

func TestTheBlockSeparatesTheRing(t *testing.T) {
	plain, deep, err := run(t.Output())
	if err != nil {
		t.Fatal(err)
	}
	if plain > 0.75 || deep < 0.99 {
		t.Errorf("accuracy %v without the block and %v with it, want at most 0.75 and at least 0.99", plain, deep)
	}
}
