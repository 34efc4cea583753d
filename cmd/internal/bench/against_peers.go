//go:build linux

package main

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"
)

// Relative tolerances: the paper's, the default in float32, and the reference's.
const (
	paperTolerance     = 1e-7
	singleTolerance    = 1e-5
	referenceTolerance = 1e-11
)

func gradientError(r, reference result) float64 {
	if len(r.Gradient) != len(reference.Gradient) {
		return 0
	}
	return floats.Distance(r.Gradient, reference.Gradient, 2) / floats.Norm(reference.Gradient, 2)
}

// A ladder holds the error of our gradient at tolerances that grow by √2 from rung to rung.
type ladder struct {
	bench
	task      task // at rung 0
	reference result
	errors    map[task]float64 // shared with the ladders of other methods
}

// rungs bounds the search on either side of the peer's tolerance.
const rungs = 12

func (l ladder) tolerance(rung int) float64 {
	return l.task.Tolerance * math.Pow(math.Sqrt2, float64(rung))
}

func (l ladder) errorAt(rung int) float64 {
	t := l.task
	t.Tolerance, t.Repeats = l.tolerance(rung), 1
	if _, ok := l.errors[t]; !ok {
		l.errors[t] = gradientError(l.ours(t), l.reference)
	}
	return l.errors[t]
}

// match returns the last rung before our error first passes the given one.
func (l ladder) match(peerError float64) (rung int) {
	for rung > -rungs && l.errorAt(rung) > peerError {
		rung--
	}
	for rung >= 0 && rung < rungs && l.errorAt(rung+1) <= peerError {
		rung++
	}
	return rung
}

func comparisonHeader() {
	header("set-up", "peer", "peer, s", "MB", "error", "ours: kernels", "tolerance", "s", "MB", "error", "ratio")
}

// compare prints our time for a task beside the peer's, at each instruction set.
func (b bench) compare(title, peerName string, peer result, peerError float64, t task, ourError float64) {
	errorCell := func(v float64) string {
		if t.Network == "mlp" {
			return ""
		}
		return cell("%.1e", v)
	}
	tolerance := fmt.Sprintf("%.2g", t.Tolerance)
	if t.Network == "mlp" || t.Steps > 0 {
		tolerance = ""
	}
	for _, t.Level = range levels() {
		ours := b.ours(t)
		row(title, peerName, cell("%.3g", peer.Seconds), cell("%.0f", peer.Megabytes), errorCell(peerError),
			t.Level, tolerance, cell("%.3g", ours.Seconds), cell("%.0f", ours.Megabytes), errorCell(ourError), cell("**%.1fx**", peer.Seconds/ours.Seconds))
	}
}

// A rival is a peer in one of its modes.
type rival struct{ title, peer, mode, method string }

// race compares a task with each rival with the rival's method and tolerance, and again
// at the tolerance that gives us the rival's accuracy.
func (b bench) race(title string, l ladder, timed task, peerRepeats int, rivals ...rival) {
	for _, r := range rivals {
		l.task.Method, timed.Method = r.method, r.method
		t := timed
		t.Mode, t.Repeats = r.mode, peerRepeats
		peer := b.peer(r.peer, t)
		peerError := gradientError(peer, l.reference)
		b.compare(title, r.title, peer, peerError, timed, l.errorAt(0))
		if peerError == 0 {
			continue
		}
		if rung := l.match(peerError); rung != 0 {
			t = timed
			t.Tolerance = l.tolerance(rung)
			b.compare("the same, at equal accuracy", r.title, peer, peerError, t, l.errorAt(rung))
		}
	}
}

func (b bench) newLadder(t task, tightest float64) ladder {
	exact := t
	exact.Tolerance, exact.Single, exact.Repeats = tightest, false, 1
	return ladder{b, t, b.ours(exact), map[task]float64{}}
}

func (b bench) iterations() {
	comparisonHeader()
	t := task{Kind: "gradient", System: "duffing", Network: "node", Tolerance: paperTolerance, Repeats: 3, Threads: 2}
	l := b.newLadder(t, referenceTolerance)
	timed := t
	timed.Kind = "iteration"
	b.race("Duffing NODE", l, timed, 2,
		rival{"diffrax, Dopri5, checkpointed", "jax", "checkpoint", "Dopri5"},
		rival{"diffrax, Tsit5, adjoint with seminorm", "jax", "seminorm", "Tsit5"},
		rival{"torchdiffeq, direct", "torch", "direct", "Dopri5"})

	// Both sides differentiate the same two steps exactly.
	t.Steps, t.Mode, timed.Steps, timed.Mode, timed.Repeats = 2, "checkpoint", 2, "checkpoint", 6
	peer := b.peer("jax", timed)
	b.compare("Duffing NODE, 2 steps of RK4", "JAX", peer, gradientError(peer, l.reference), timed, gradientError(b.ours(t), l.reference))

	t = task{Kind: "gradient", System: "duffing", Network: "mlp", Repeats: 20, Threads: 2}
	exact := b.ours(t)
	t.Kind = "iteration"
	for _, r := range []rival{{title: "JAX", peer: "jax"}, {title: "PyTorch", peer: "torch"}} {
		peer := b.peer(r.peer, t)
		if gradientError(peer, exact) > 1e-6 {
			r.title += ", WHICH COMPUTES ANOTHER GRADIENT"
		}
		b.compare("Duffing MLP", r.title, peer, 0, t, 0)
	}
}

func (b bench) convolution() {
	comparisonHeader()
	t := task{Kind: "field", Network: "convolutional", Tolerance: singleTolerance, Single: true, Repeats: 5, Threads: 2}
	b.race("float32", b.newLadder(t, singleTolerance/1e4), t, 3,
		rival{"torchdiffeq, direct", "torch", "direct", ""},
		rival{"torchdiffeq, adjoint with seminorm", "torch", "seminorm", ""})
	fmt.Printf("\nOur products run at %s of the peak rate.\n", shareOfPeak(t, b.ours(t)))
}
