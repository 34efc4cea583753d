package main

import (
	"math"
	"testing"
)

// Each flight lasts 2·speed/gravity, so the times form a geometric series.
func TestBouncesMatchTheClosedForm(t *testing.T) {
	const count = 20
	found, err := bounces(t.Context(), count)
	if err != nil || len(found) != count {
		t.Fatalf("%d bounces, %v", len(found), err)
	}
	drop := math.Sqrt(2 * dropHeight / gravity)
	for i, got := range found {
		kept := math.Pow(restitution, float64(i))
		want := bounce{time: drop * (1 + 2*restitution*(1-kept)/(1-restitution)), speed: gravity * drop * kept}
		if !(math.Hypot(got.time-want.time, got.speed-want.speed) < 1e-10) {
			t.Errorf("bounce %d is %+v, want %+v", i+1, got, want)
		}
	}
}
