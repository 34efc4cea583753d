//go:build linux

// Command bench times koopnode beside diffrax, JAX, torchdiffeq, PyTorch and
// SciPy in one run, and prints the tables of docs/performance.md. Every
// measurement has a process of its own. Rows whose peer is not given say so.
package main

import (
	"bytes"
	"embed"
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
)

//go:embed *.py
var peerScripts embed.FS

// task is one measurement, for either side.
type task struct {
	Kind    string `json:"kind"` // a key of ourTasks
	System  string `json:"system"`
	Network string `json:"network"` // node or mlp; for a field, a key of fields
	Mode    string `json:"mode"`    // how the gradient is taken: adjoint, seminorm, checkpoint or direct
	Method  string `json:"method"`  // Dopri5 or Tsit5, as diffrax spells them
	Repeats int    `json:"repeats"`
	Shape   [3]int `json:"shape"` // of a product: rows, depth, columns
	Folder  string `json:"folder"`

	Threads   int     `json:"threads"`
	Level     string  `json:"-"`
	Times     int     `json:"times"`     // the multiple of the paper's number of trajectories
	Steps     int     `json:"steps"`     // of RK4, in place of the adaptive solver
	Tolerance float64 `json:"tolerance"` // the relative one; the absolute one is a hundredth of it
	Single    bool    `json:"single"`    // whether to compute in float32
}

// result is zero where a side could not be measured.
type result struct {
	Seconds     float64   `json:"seconds"`
	Gradient    []float64 `json:"gradient"`
	Allocations float64   `json:"allocations"`
	Megabytes   float64   `json:"megabytes"`  // our side replaces the operating system's figure
	Work        float64   `json:"work"`       // a field's evaluations, those with a gradient counted thrice
	Operations  float64   `json:"operations"` // the floating-point operations of the products
	Path        string    `json:"path"`
	Versions    string    `json:"versions"`
}

type bench struct {
	torch, jax, baseline string
	folder               string
	versions             map[string]bool
}

func main() {
	log.SetFlags(0)
	b := bench{versions: map[string]bool{}}
	flag.StringVar(&b.torch, "torch", "", "a Python with torch and SciPy, and torchdiffeq on its path")
	flag.StringVar(&b.jax, "jax", "", "a Python with JAX, and diffrax on its path")
	flag.StringVar(&b.baseline, "baseline", "", "this program as built from another commit, to time beside this one")
	only := flag.String("only", "", "print only the tables whose titles contain one of these words, separated by commas")
	own := flag.String("task", "", "run one task, given as JSON, in this process")
	flag.Parse()
	var err error
	if *own != "" {
		err = serve(*own)
	} else {
		err = b.run(*only)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func (b bench) run(only string) (err error) {
	b.folder, err = os.MkdirTemp("", "koopnode-bench")
	if err != nil {
		return err
	}
	err = os.CopyFS(b.folder, peerScripts)
	if err == nil {
		b.printTables(only)
	}
	return errors.Join(err, os.RemoveAll(b.folder))
}

func (b bench) ours(t task) result { return b.build(os.Args[0], t) }

// build runs a task in some build of this program.
func (b bench) build(program string, t task) result {
	r, err := b.child(t, []string{"KOOPNODE_KERNEL=" + t.Level}, program, "-task")
	if err != nil {
		log.Fatal(err)
	}
	return r
}

// peer runs a task in "torch" or "jax". Both are fastest when the allocator
// keeps its pages, since page faults otherwise take much of their time.
func (b bench) peer(name string, t task) result {
	python := map[string]string{"torch": b.torch, "jax": b.jax}[name]
	if python == "" {
		return result{}
	}
	env := []string{"MALLOC_TRIM_THRESHOLD_=4000000000", "MALLOC_MMAP_THRESHOLD_=4000000000", fmt.Sprint("OMP_NUM_THREADS=", t.Threads)}
	r, err := b.child(t, env, python, filepath.Join(b.folder, "peer_"+name+".py"))
	if err != nil {
		log.Printf("the peer was not measured: %v", err)
		return result{}
	}
	b.versions[r.Versions] = true
	return r
}

func (b bench) child(t task, env []string, program, argument string) (r result, err error) {
	t.Folder = b.folder
	text, err := json.Marshal(t)
	if err != nil {
		return r, err
	}
	var stderr bytes.Buffer
	cmd := exec.Command(program, argument, string(text))
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		lines := strings.Split(strings.TrimSpace(stderr.String()), "\n")
		return r, fmt.Errorf("%w: %s", err, lines[len(lines)-1])
	}
	r.Megabytes = float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6
	return r, json.Unmarshal(out, &r)
}
