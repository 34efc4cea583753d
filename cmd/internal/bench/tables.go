//go:build linux

package main

import (
	"fmt"
	"math"
	"strings"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

func (b bench) printTables(only string) {
	for _, table := range []struct {
		title string
		print func()
	}{{"One iteration", b.iterations}, {"Matrix products", b.products}, {"Scaling", b.scaling}, {"Latency", b.latency}} {
		if strings.Contains(table.title, only) {
			fmt.Printf("### %s\n\n", table.title)
			table.print()
			fmt.Println()
		}
	}
}

func row(cells ...string) { fmt.Println("| " + strings.Join(cells, " | ") + " |") }

func header(cells ...string) {
	row(cells...)
	fmt.Println(strings.Repeat("|---", len(cells)) + "|")
}

// cell formats a figure, which is zero or not finite if its side was not measured.
func cell(format string, v float64) string {
	if v == 0 || math.IsInf(v, 0) || math.IsNaN(v) {
		return "no peer"
	}
	return fmt.Sprintf(format, v)
}

func gradientError(r, tight result) float64 {
	if len(r.Gradient) != len(tight.Gradient) {
		return 0
	}
	return floats.Distance(r.Gradient, tight.Gradient, 2) / floats.Norm(tight.Gradient, 2)
}

// levels are the instruction sets to measure, best first.
func levels() []string {
	if kernel.Level() == "avx512" {
		return []string{"avx512", "avx2"}
	}
	return []string{kernel.Level()}
}

func (b bench) iterations() {
	header("set-up", "peer's mode", "peer, s", "ours, s", "ratio", "peer, MB", "ours, MB", "peer's gradient error", "ours")
	for _, c := range []struct {
		title, system, network string
		modes                  []string
		repeats                int
	}{
		{"Duffing NODE", "duffing", "node", []string{"adjoint", "seminorm", "direct"}, 3},
		{"Duffing, sine field", "duffing", "sine", []string{"adjoint"}, 2},
		{"Duffing MLP", "duffing", "mlp", []string{"backpropagation"}, 20},
		{"KS NODE", "ks", "node", []string{"adjoint"}, 2},
		{"KS MLP", "ks", "mlp", []string{"backpropagation"}, 8},
	} {
		t := task{Kind: "gradient", System: c.system, Network: c.network, Repeats: c.repeats, Threads: 2}
		usual := b.ours(t)
		t.Tight = true
		tight := b.ours(t)
		t.Kind, t.Tight = "iteration", false
		for _, t.Mode = range c.modes {
			peer, ours := b.peer(t), b.ours(t)
			errs := []string{cell("%.1e", gradientError(peer, tight)), fmt.Sprintf("%.1e", gradientError(usual, tight))}
			if c.network == "mlp" {
				errs[1] = "(the reference)"
			}
			row(c.title, t.Mode, cell("%.3g", peer.Seconds), cell("%.3g", ours.Seconds), cell("**%.1fx**", peer.Seconds/ours.Seconds),
				cell("%.0f", peer.Megabytes), cell("%.0f", ours.Megabytes), errs[0], errs[1])
		}
	}
}

func (b bench) products() {
	header("rows x depth x columns", "kernels", "OpenBLAS, GFLOP/s", "ours", "ratio")
	for _, level := range levels() {
		for _, shape := range [][3]int{{11040, 67, 67}, {11040, 120, 67}, {11040, 67, 120}, {11040, 170, 170}, {10080, 302, 302}} {
			t := task{Kind: "product", Shape: shape, Level: level, Threads: 1, Repeats: 40}
			peer, ours, work := b.peer(t), b.ours(t), 2e-9*float64(shape[0]*shape[1]*shape[2])
			row(fmt.Sprintf("%d x %d x %d", shape[0], shape[1], shape[2]), level, cell("%.0f", work/peer.Seconds), cell("%.0f", work/ours.Seconds), cell("**%.2fx**", peer.Seconds/ours.Seconds))
		}
	}
}

func (b bench) scaling() {
	header("Duffing NODE", "s", "MB", "against the first row")
	base := task{Kind: "iteration", System: "duffing", Network: "node", Repeats: 6, Threads: 2}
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
	vary("10 times the samples", func(t *task) { t.Times, t.Repeats = 10, 3 })
	vary("4 steps of RK4", func(t *task) { t.Steps = 4 })
	vary("40 steps of RK4", func(t *task) { t.Steps = 40 })
}

func (b bench) latency() {
	header("call", "µs", "allocations", "peer")
	for _, c := range [][2]string{{"", "the default NODE"}, {"node", "the paper's NODE"}, {"mlp", "the paper's MLP"}} {
		r := b.ours(task{Kind: "step", System: "duffing", Network: c[0], Repeats: 20})
		row("one re-lifted step of one state, "+c[1], cell("%.3g", 1e6*r.Seconds), fmt.Sprint(r.Allocations), "")
	}
	t := task{Kind: "lorenz", Repeats: 30, Threads: 1}
	peer, ours := b.peer(t), b.ours(t)
	row("Lorenz to t = 10, Dormand-Prince at 1e-7", cell("%.3g", 1e6*ours.Seconds), fmt.Sprint(ours.Allocations), cell("SciPy's RK45 takes **%.0fx** as long", peer.Seconds/ours.Seconds))
}
