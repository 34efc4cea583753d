//go:build linux

package main

import (
	"cmp"
	"sync"

	"github.com/koopnode/koopnode/internal/kernel"
)

// chain keeps the compiler from working out the clock's loop.
var chain uint64 = 3

// clockRate times a chain of integer multiplications, each of which takes three
// cycles on every amd64 processor that has AVX2.
var clockRate = sync.OnceValue(func() float64 {
	const links, cyclesEach = 1 << 22, 3
	return links * cyclesEach / fastest(20, func() {
		x := chain
		for range links / 4 {
			x *= x
			x *= x
			x *= x
			x *= x
		}
		chain = x | 3
	})
})

// shareOfPeak compares a task's products with two multiply-adds of whole
// vectors in every cycle of every thread. Other processors' peaks are not known.
func shareOfPeak(t task, r result) string {
	lanes := map[string]float64{"avx2": 4, "avx512": 8}[cmp.Or(t.Level, kernel.Level())]
	if t.Single {
		lanes *= 2
	}
	peak := clockRate() * 2 * 2 * lanes * float64(t.Threads)
	return cell("%.0f%%", 100*r.Operations/r.Seconds/peak)
}
