//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
	"github.com/koopnode/koopnode/train"
)

var ctx = context.Background()

var ourTasks = map[string]func(task) (result, error){
	"iteration": iteration, "gradient": gradient, "field": field, "product": product, "step": step, "lorenz": lorenz,
}

func serve(text string) error {
	var t task
	if err := json.Unmarshal([]byte(text), &t); err != nil {
		return err
	}
	r, err := ourTasks[t.Kind](t)
	// The peak that a parent is told is never below the parent's own size, which would hide ours.
	status, readErr := os.ReadFile("/proc/self/status")
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	_, scanErr := fmt.Sscan(peak, &r.Megabytes)
	r.Megabytes *= 1024 / 1e6
	return errors.Join(err, readErr, scanErr, json.NewEncoder(os.Stdout).Encode(r))
}

func (t task) solver() odeint.Settings {
	s := odeint.Settings{RelTol: t.Tolerance, AbsTol: t.Tolerance / 100}
	if t.Method == "Tsit5" {
		s.Method = odeint.Tsit5
	}
	if t.Steps > 0 {
		s.Method, s.Steps = odeint.RK4, t.Steps
	}
	if t.Mode == "checkpoint" {
		s.Gradient = odeint.Checkpointed
	}
	return s
}

// setUp returns the paper's data and settings.
func setUp(t task) (*series.Set, train.Settings, error) {
	system, trajectories, steps, width, field, mlp := systems.Duffing(), 1000, 10, 120, 67, 170
	if t.System == "ks" {
		system, trajectories, steps, width, field, mlp = systems.KS(), 100, 100, 156, 85, 303
	}
	s := train.Paper(train.NODE)
	s.Threads, s.Iterations = t.Threads, t.Repeats
	if t.Single {
		s.Precision = train.Float32
	}
	s.Dictionary = koopman.Learned{Layer: layers.NODE(width, field, 3, 22, t.solver())}
	if t.Network == "mlp" {
		s.Dictionary = koopman.Learned{Layer: layers.MLP(mlp, 3, 22)}
	}
	data, err := systems.Simulate(ctx, system, trajectories*max(1, t.Times), steps, 1)
	return data, s, err
}

// iteration is the shortest whole iteration of a fit: the lift, the K-step, the gradient and Adam.
func iteration(t task) (result, error) {
	data, s, err := setUp(t)
	if err != nil {
		return result{}, err
	}
	r, last := result{Seconds: math.Inf(1)}, time.Now()
	s.Progress = func(p train.Progress) {
		if p.Notice == "" && p.Silent == 0 {
			r.Seconds, last = min(r.Seconds, time.Since(last).Seconds()), time.Now()
		}
	}
	_, err = train.Fit(ctx, data, s)
	return r, err
}

// gradient also leaves the data and the weights in the folder, for the peer to start from.
func gradient(t task) (result, error) {
	data, s, err := setUp(t)
	if err != nil {
		return result{}, err
	}
	p, err := koopman.NewProblem(ctx, data, koopman.Config{Dictionary: s.Dictionary, Raw: true})
	if err != nil {
		return result{}, err
	}
	r := result{Gradient: p.Start()}
	_, err = p.Evaluate(ctx, p.Start(), koopman.Objective{Ridge: *s.Ridge}, r.Gradient)
	var states []float64
	for i := range data.Len() {
		states = append(states, data.Trajectory(i).RawMatrix().Data...)
	}
	shape := []int{data.Len(), data.Lengths()[0], len(data.StateNames())}
	return r, errors.Join(err, leaveProblem(t.Folder, shape, states, p.Shapes(), p.Start()))
}

// leaveProblem writes the files that peer.py reads.
func leaveProblem(folder string, shape []int, states []float64, shapes [][]int, weights []float64) error {
	listed, err := json.Marshal(shapes)
	var x, w bytes.Buffer
	return errors.Join(err,
		series.WriteNPY(&x, shape, states), os.WriteFile(filepath.Join(folder, "states.npy"), x.Bytes(), 0o600),
		series.WriteNPY(&w, []int{len(weights)}, weights), os.WriteFile(filepath.Join(folder, "weights.npy"), w.Bytes(), 0o600),
		os.WriteFile(filepath.Join(folder, "shapes.json"), listed, 0o600))
}

func fastest(repeats int, f func()) float64 {
	best := math.Inf(1)
	for range repeats {
		start := time.Now()
		f()
		best = min(best, time.Since(start).Seconds())
	}
	return best
}

// product includes the packing of the right factor.
func product(t task) (result, error) {
	if t.Single {
		return productOf[float32](t), nil
	}
	return productOf[float64](t), nil
}

func productOf[F kernel.Float](t task) result {
	noise := func(rows, cols int) kernel.MatrixOf[F] {
		m := kernel.Dense(kernel.Resize[F](nil, rows*cols), rows, cols)
		for i := range m.Data {
			m.Data[i] = F(rand.NormFloat64())
		}
		return m
	}
	rows, depth, cols := t.Shape[0], t.Shape[1], t.Shape[2]
	a, b, c := noise(rows, depth), noise(depth, cols), noise(rows, cols)
	var packed kernel.PackedOf[F]
	return result{Operations: float64(2 * rows * depth * cols), Seconds: fastest(t.Repeats, func() {
		packed.Pack(b)
		for i := 0; i < rows; i += 48 {
			kernel.MulPacked(c.Slice(i, i+48, 0, cols), 1, a.Slice(i, i+48, 0, depth), &packed, kernel.MatrixOf[F]{})
		}
	})}
}

// step is the latency of one re-lifted step of one state.
func step(t task) (result, error) {
	data, s, err := setUp(t)
	if err != nil {
		return result{}, err
	}
	if s.Iterations = 3; t.Network == "" {
		s = train.Settings{Network: train.Network{Family: train.NODE}, Iterations: 50}
	}
	m, err := train.Fit(ctx, data, s)
	if err != nil {
		return result{}, err
	}
	stepper, err := m.NewStepper(data.Trajectory(0), koopman.Relift)
	if err != nil {
		return result{}, err
	}
	const steps = 50
	run := func() {
		for i := 0; i < steps && err == nil; i++ {
			_, err = stepper.Step(ctx, nil)
		}
	}
	r := result{Seconds: fastest(t.Repeats, run) / steps, Allocations: testing.AllocsPerRun(5, run)}
	return r, err
}

func lorenz(t task) (result, error) {
	solver, err := odeint.NewSolver(odeint.Settings{})
	if err != nil {
		return result{}, err
	}
	f := odeint.Func(func(_ float64, y, dydt []float64) {
		dydt[0], dydt[1], dydt[2] = 10*(y[1]-y[0]), y[0]*(28-y[2])-y[1], y[0]*y[1]-8.0/3*y[2]
	})
	start, times, end := []float64{1, 1, 1}, []float64{10}, make([]float64, 3)
	run := func() { _, err = solver.Solve(ctx, f, 0, start, times, end) }
	r := result{Seconds: fastest(t.Repeats, run), Allocations: testing.AllocsPerRun(5, run)}
	return r, err
}
