//go:build linux

package main

import (
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"

	"github.com/koopnode/koopnode/internal/kernel"
)

func (b bench) printTables(only string) {
	for _, table := range []struct {
		title string
		print func()
	}{
		{"The paper's iteration", b.iterations}, {"Other fields", b.fields}, {"A convolutional field", b.convolution},
		{"float32", b.precisions}, {"Against the baseline", b.againstBaseline},
		{"Matrix products", b.products}, {"Scaling", b.scaling}, {"Latency", b.latency},
	} {
		asked := slices.ContainsFunc(strings.Split(only, ","), func(word string) bool { return strings.Contains(table.title, word) })
		if asked && (b.baseline != "" || table.title != "Against the baseline") {
			fmt.Printf("### %s\n\n", table.title)
			table.print()
			fmt.Println()
		}
	}
	fmt.Println(strings.Join(append([]string{runtime.Version() + ", " + kernel.Level() + " kernels"}, slices.Sorted(maps.Keys(b.versions))...), "; "))
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func header(cells ...string) {
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

// cell formats a figure, which is zero or not finite if its side was not measured.
func cell(format string, v float64) string {
	if v == 0 || math.IsInf(v, 0) || math.IsNaN(v) {
		return "not measured"
	}
	return fmt.Sprintf(format, v)
}

// levels are the instruction sets to measure, best first.
func levels() []string {
	if kernel.Level() == "avx512" {
		return []string{"avx512", "avx2"}
	}
	return []string{kernel.Level()}
}

func (b bench) fields() {
	header("field", "kernels", "path", "s", "over tanh's", "the same, for one evaluation", "share of peak")
	for _, level := range levels() {
		var first result
		for _, name := range []string{"tanh", "SiLU", "GELU", "sin", "softplus", "gated", "timed"} {
			t := task{Kind: "field", Network: name, Tolerance: paperTolerance, Repeats: 4, Threads: 2, Level: level}
			r := b.ours(t)
			if name == "tanh" {
				first = r
			}
			ratio := r.Seconds / first.Seconds
			row(name, level, r.Path, cell("%.3g", r.Seconds), cell("**%.2f**", ratio), cell("%.2f", ratio*first.Work/r.Work), shareOfPeak(t, r))
		}
	}
}

func (b bench) precisions() {
	header("at a tolerance of 1e-5", "kernels", "float64, s", "float32, s", "ratio")
	for _, level := range levels() {
		for _, c := range [][3]string{
			{"the paper's iteration", "iteration", "node"}, {"the paper's MLP", "iteration", "mlp"},
			{"the tanh field", "field", "tanh"}, {"the GELU field", "field", "GELU"},
		} {
			t := task{Kind: c[1], System: "duffing", Network: c[2], Tolerance: singleTolerance, Repeats: 6, Threads: 2, Level: level}
			double := b.ours(t)
			t.Single = true
			single := b.ours(t)
			row(c[0], level, cell("%.3g", double.Seconds), cell("%.3g", single.Seconds), cell("**%.2fx**", double.Seconds/single.Seconds))
		}
	}
}

func (b bench) againstBaseline() {
	header("one iteration", "baseline, s", "ours, s", "ratio", "baseline, MB", "ours, MB")
	for _, t := range []task{{System: "duffing", Network: "node", Repeats: 4}, {System: "duffing", Network: "mlp", Repeats: 20}, {System: "ks", Network: "mlp", Repeats: 6}} {
		t.Kind, t.Threads = "iteration", 2
		before, after := b.build(b.baseline, t), b.ours(t)
		row(t.System+" "+t.Network, cell("%.3g", before.Seconds), cell("%.3g", after.Seconds), cell("**%.2fx**", before.Seconds/after.Seconds),
			cell("%.0f", before.Megabytes), cell("%.0f", after.Megabytes))
	}
}

func (b bench) products() {
	header("rows x depth x columns", "kernels", "float64, GFLOP/s", "share of peak", "float32, GFLOP/s", "share of peak")
	for _, level := range levels() {
		for _, shape := range [][3]int{{11040, 67, 67}, {11040, 120, 67}, {11040, 170, 170}, {10080, 302, 302}} {
			cells := []string{fmt.Sprintf("%d x %d x %d", shape[0], shape[1], shape[2]), level}
			for _, single := range []bool{false, true} {
				t := task{Kind: "product", Shape: shape, Level: level, Threads: 1, Repeats: 8, Single: single}
				r := b.ours(t)
				cells = append(cells, cell("%.0f", r.Operations/r.Seconds/1e9), shareOfPeak(t, r))
			}
			row(cells...)
		}
	}
}

func (b bench) scaling() {
	header("Duffing NODE", "s", "MB", "against the first row")
	base := task{Kind: "iteration", System: "duffing", Network: "node", Repeats: 4, Threads: 2}
	first := b.ours(base)
	show := func(title string, r result, comparison string) {
		row(title, cell("%.3g", r.Seconds), cell("%.0f", r.Megabytes), comparison)
	}
	vary := func(title string, change func(*task)) result {
		t := base
		change(&t)
		r := b.ours(t)
		show(title, r, cell("%.2fx the time", r.Seconds/first.Seconds))
		return r
	}
	show("2 threads, "+kernel.Level(), first, "")
	for _, level := range levels()[1:] {
		vary("2 threads, "+level, func(t *task) { t.Level = level })
	}
	alone := vary("1 thread", func(t *task) { t.Threads = 1 })
	var group sync.WaitGroup
	var both [2]result
	for i := range both {
		t := base
		t.Threads = 1
		group.Go(func() { both[i] = b.ours(t) })
	}
	group.Wait()
	threads, processes := alone.Seconds/first.Seconds, alone.Seconds/both[0].Seconds+alone.Seconds/both[1].Seconds
	show("1 thread, in each of 2 processes at once", both[0], fmt.Sprintf("threads gain %.2fx and processes %.2fx: **%.2f**", threads, processes, threads/processes))
	vary("10 times the samples", func(t *task) { t.Times, t.Repeats = 10, 2 })
	vary("4 steps of RK4", func(t *task) { t.Steps = 4 })
	vary("40 steps of RK4", func(t *task) { t.Steps, t.Repeats = 40, 2 })
}

func (b bench) latency() {
	header("call", "µs", "allocations", "peer")
	for _, c := range [][2]string{{"", "the default NODE"}, {"node", "the paper's NODE"}, {"mlp", "the paper's MLP"}} {
		r := b.ours(task{Kind: "step", System: "duffing", Network: c[0], Repeats: 20})
		row("one re-lifted step of one state, "+c[1], cell("%.3g", 1e6*r.Seconds), fmt.Sprint(r.Allocations), "")
	}
	t := task{Kind: "lorenz", Repeats: 10, Threads: 1}
	peer, ours := b.peer("torch", t), b.ours(t)
	row("Lorenz to t = 10, Dormand-Prince at 1e-7", cell("%.3g", 1e6*ours.Seconds), fmt.Sprint(ours.Allocations), cell("SciPy's RK45 takes **%.0fx** as long", peer.Seconds/ours.Seconds))
}
