package control

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/onnx"
	"github.com/koopnode/koopnode/train"
)

var seed = flag.Uint64("seed", 1, "seed of the benchmarks' data and weights")

// fitted keeps the default fits, which the benchmarks share.
var fitted = map[string]*koopman.Model{}

func (k task) fit(d koopman.Dictionary) *koopman.Model {
	return must(train.Fit(context.Background(), k.data(100, 50, *seed), train.Settings{Dictionary: d, Seed: *seed}))
}

func (k task) defaultFit() *koopman.Model {
	if fitted[k.name] == nil {
		fitted[k.name] = k.fit(nil)
	}
	return fitted[k.name]
}

// BenchmarkClosedLoop reports each loop's cost over that of the same controller on the true equations.
func BenchmarkClosedLoop(b *testing.B) {
	for _, k := range []task{duffing, pendulum, position} {
		b.Run(k.name, func(b *testing.B) {
			best, _ := k.loop(b, k.onEquations())
			report := func(name string, m *koopman.Model, mode koopman.Mode) {
				s := k.settings()
				s.Mode = mode
				cost, _ := k.loop(b, must(New(m, s)))
				b.ReportMetric(100*(cost/best-1), name+"-excess-%")
			}
			for b.Loop() {
				report("relift", k.defaultFit(), koopman.Relift)
				report("linear", k.defaultFit(), koopman.Linear)
				report("dmd", k.fit(koopman.Identity{}), koopman.Linear)
				report("bilinear", k.fit(koopman.Bilinear{Dictionary: koopman.Polynomial{}}), koopman.Relift)
			}
			b.ReportMetric(best, "true-cost")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// replay gives a new controller the measurements, and returns its inputs and the seconds of each warm step.
func replay(b *testing.B, m *koopman.Model, s Settings, measurements [][]float64) (inputs, seconds []float64) {
	c := must(New(m, s))
	for _, x := range measurements {
		began := time.Now()
		u := must(c.Step(b.Context(), x))
		seconds, inputs = append(seconds, time.Since(began).Seconds()), append(inputs, u[0])
	}
	return inputs, seconds[1:]
}

// BenchmarkWarmStep times the steps of the Duffing loop. If KOOPNODE_PYTHON names
// a Python with casadi and onnx, IPOPT then solves the same problems with the same model.
func BenchmarkWarmStep(b *testing.B) {
	m, s := duffing.defaultFit(), duffing.settings()
	s.Adaptation = new(0.0) // which the other side lacks
	_, measurements := duffing.loop(b, must(New(m, s)))
	var inputs, seconds []float64
	for b.Loop() {
		inputs, seconds = replay(b, m, s, measurements)
	}
	mean := func(v []float64) float64 { return floats.Sum(v) / float64(len(v)) }
	b.ReportMetric(1e3*mean(seconds), "mean-ms")
	b.ReportMetric(1e3*slices.Max(seconds), "longest-ms")
	b.ReportMetric(0, "ns/op")
	python := os.Getenv("KOOPNODE_PYTHON")
	if python == "" {
		return
	}
	path := filepath.Join(b.TempDir(), "step.onnx")
	check(b, must(onnx.New(b.Context(), m)).Save(path))
	var rows [][]float64
	for k, x := range measurements {
		rows = append(rows, append(slices.Clone(x), inputs[k]))
	}
	peer := exec.CommandContext(b.Context(), python, "testdata/casadi_peer.py", path)
	peer.Stdin, peer.Stderr = bytes.NewReader(must(json.Marshal(rows))), os.Stderr
	var runs map[string]struct{ Inputs, Seconds []float64 }
	check(b, json.Unmarshal(must(peer.Output()), &runs))
	fastest := math.Inf(1)
	for name, run := range runs {
		b.Logf("IPOPT, %s: %.3g ms a step; its inputs differ by at most %.1e", name, 1e3*mean(run.Seconds), floats.Distance(inputs, run.Inputs, math.Inf(1)))
		fastest = min(fastest, mean(run.Seconds))
	}
	b.ReportMetric(1e3*fastest, "ipopt-ms")
	b.ReportMetric(fastest/mean(seconds), "times-faster")
}
