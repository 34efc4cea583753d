//go:build linux

// Command bench times koopnode beside PyTorch, torchdiffeq, OpenBLAS and SciPy
// in one run, and prints the tables of docs/performance.md. Every measurement
// has a process of its own. Rows whose peer is not installed say so.
package main

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/koopnode/koopnode/internal/kernel"
)

//go:embed peer.py
var peerScript []byte

// task is one measurement, for either side.
type task struct {
	Kind    string `json:"kind"` // iteration, gradient, product, step or lorenz
	System  string `json:"system"`
	Network string `json:"network"` // node, sine or mlp
	Mode    string `json:"mode"`    // the peer's: adjoint, seminorm or direct
	Repeats int    `json:"repeats"`
	Shape   [3]int `json:"shape"` // of a product: rows, depth, columns
	Folder  string `json:"folder"`

	Threads int    `json:"threads"`
	Level   string `json:"-"`
	Times   int    `json:"times"` // the multiple of the paper's number of trajectories
	Steps   int    `json:"steps"` // of RK4, in place of the adaptive solver
	Tight   bool   `json:"tight"`
}

// result is zero where a side could not be measured.
type result struct {
	Seconds     float64   `json:"seconds"`
	Gradient    []float64 `json:"gradient"`
	Allocations float64   `json:"allocations"`
	Megabytes   float64   `json:"megabytes"` // our side replaces the operating system's figure
}

type bench struct{ python, folder string }

func main() {
	log.SetFlags(0)
	python := flag.String("python", "/usr/bin/python3", "a Python with torch, NumPy and SciPy, and torchdiffeq on its path")
	only := flag.String("only", "", "print only the tables whose titles contain this")
	own := flag.String("task", "", "run one task, given as JSON, in this process")
	flag.Parse()
	if *own != "" {
		if err := serve(*own); err != nil {
			log.Fatal(err)
		}
		return
	}
	folder, err := os.MkdirTemp("", "koopnode-bench")
	if err != nil {
		log.Fatal(err)
	}
	if err = os.WriteFile(filepath.Join(folder, "peer.py"), peerScript, 0o600); err == nil {
		bench{*python, folder}.printTables(*only)
	}
	if err = errors.Join(err, os.RemoveAll(folder)); err != nil {
		log.Fatal(err)
	}
}

func (b bench) ours(t task) result {
	r, err := b.child(t, []string{"KOOPNODE_KERNEL=" + t.Level}, os.Args[0], "-task")
	if err != nil {
		log.Fatal(err)
	}
	return r
}

// peer runs with the settings under which it is fastest.
func (b bench) peer(t task) result {
	env := []string{"OMP_NUM_THREADS=1", fmt.Sprint("OPENBLAS_NUM_THREADS=", t.Threads), "MALLOC_TRIM_THRESHOLD_=4000000000", "MALLOC_MMAP_THRESHOLD_=4000000000"}
	if core := map[string]string{"avx512": "SkylakeX", "avx2": "Haswell"}[t.level()]; core != "" {
		env = append(env, "OPENBLAS_CORETYPE="+core)
	}
	r, err := b.child(t, env, b.python, filepath.Join(b.folder, "peer.py"))
	if err != nil {
		log.Printf("the peer was not measured: %v", err)
	}
	return r
}

func (t task) level() string {
	if t.Level == "" {
		return kernel.Level()
	}
	return t.Level
}

func (b bench) child(t task, env []string, program, argument string) (r result, err error) {
	t.Folder = b.folder
	text, err := json.Marshal(t)
	if err != nil {
		return r, err
	}
	var stderr bytes.Buffer
	cmd := exec.Command(program, argument, string(text))
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "OPENBLAS_") {
			cmd.Env = append(cmd.Env, entry)
		}
	}
	cmd.Env, cmd.Stderr = append(cmd.Env, env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		lines := strings.Split(strings.TrimSpace(stderr.String()), "\n")
		return r, fmt.Errorf("%w: %s", err, lines[len(lines)-1])
	}
	r.Megabytes = float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
	return r, json.Unmarshal(out, &r)
}
