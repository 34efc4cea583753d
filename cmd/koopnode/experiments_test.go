package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
)

// tripwire is a log that calls trip once a line holds its word.
type tripwire struct {
	strings.Builder
	word string
	trip func()
}

func (w *tripwire) Write(p []byte) (int, error) {
	if strings.Contains(string(p), w.word) {
		w.trip()
	}
	return w.Builder.Write(p)
}

// interrupt runs a command until it logs a word, and returns its log.
func interrupt(t *testing.T, line, word string) string {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	log := &tripwire{word: word, trip: cancel}
	if status := run(&console{ctx: ctx, out: io.Discard, log: log}, strings.Fields(line)); status != 1 {
		t.Fatalf("%s: status %d\n%s", line, status, log)
	}
	return log.String()
}

func TestSweepGoesOnAfterAStop(t *testing.T) {
	withDuffing(t, 30, 12)
	const sweep = "sweep duffing.csv --mlp-widths 4,8 --node-widths 8 --seeds 2 --features 4 --iterations 10 --delays 0 --ridge 1e-6 --horizon 3 --error 10,1e-12 --out "
	mentions(t, succeed(t, sweep+"whole").out, "median E_recon", "an MLP needs", "not reached")
	mentions(t, interrupt(t, sweep+"broken", "mlp of width 4, seed 1"), "stopped after 3 fits")
	if log := succeed(t, sweep+"broken").log; strings.Contains(log, "seed 0") || !strings.Contains(log, "seed 1") {
		t.Errorf("the sweep did not go on where it stopped:\n%s", log)
	}
	got, want := column(t, content(t, "broken/sweep.csv"), "rmse"), column(t, content(t, "whole/sweep.csv"), "rmse")
	if len(want) != 6 || !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	mentions(t, content(t, "whole/sweep.png")[:4], "PNG")
	if o := call(t, sweep+"whole --test duffing.csv"); o.status != 1 || !strings.Contains(o.log, "differs in its") {
		t.Errorf("other data went into the same journal: %+v", o)
	}
}

func TestReproduceQuickly(t *testing.T) {
	if testing.Short() {
		t.Skip("trains dozens of models")
	}
	for _, system := range []string{"duffing", "ks"} {
		t.Run(system, func(t *testing.T) {
			t.Chdir(t.TempDir())
			out := succeed(t, "reproduce --quick --out results "+system).out
			mentions(t, out, "NODE", "MLP", "E_recon")
			if strings.Contains(out, "NaN") || matching("results/*.png") == nil {
				t.Errorf("with the files %v:\n%s", matching("results/*"), out)
			}
			// The tables' figures are those of the stored models.
			node := decode[modelInfo](t, succeed(t, "info --json results/"+system+"-node-1-quick.safetensors").out)
			mentions(t, out, fmt.Sprintf("| %d of %d |", node.Rank, node.Functions), fmt.Sprintf("| %d |", node.Parameters))
		})
	}
}
