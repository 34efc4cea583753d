// Package reproduce redoes the experiments of Terao, Shirasaka and Suzuki
// (arXiv 2110.01450), and sets koopnode's own methods beside them.
package reproduce

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/train"
)

// Options configure an experiment.
type Options struct {
	// Folder receives the tables, the figures and the models. Models found in it are reused.
	Folder   string
	Seeds    int
	Quick    bool
	Threads  int
	Progress func(train.Progress)
}

// A method is a way to get a model.
type method struct {
	file, title         string
	settings            train.Settings
	trajectories, steps int // of training data
}

// experiment holds one system's test data, which no seed's training data shares, and its tables so far.
type experiment struct {
	Options
	ctx           context.Context
	system        systems.System
	test, uniform *series.Set
	text          strings.Builder
}

const testSeed, uniformSeed = 1_000_001, 1_000_002

func begin(ctx context.Context, o Options, system systems.System, starts, steps int) (e *experiment, err error) {
	e = &experiment{Options: o, ctx: ctx, system: system}
	if e.test, err = systems.Simulate(ctx, system, e.scaled(starts), steps, testSeed); err == nil {
		e.uniform, err = systems.Simulate(ctx, system, e.scaled(10_000), 1, uniformSeed)
	}
	return e, err
}

// scaled shrinks a number of trajectories for a quick run.
func (e *experiment) scaled(n int) int {
	if e.Quick {
		return max(4, n/20)
	}
	return n
}

// model fits one seed of a method, or loads it.
func (e *experiment) model(m method, seed int) (*koopman.Model, error) {
	s, name := m.settings, fmt.Sprintf("%s-%s-%d", e.system.Name(), m.file, seed)
	if e.Quick {
		name, s.Iterations, s.Horizon = name+"-quick", 3, min(s.Horizon, 5)
		s.Delays = new(0) // so brief a training would choose some, and E_eigen is taken on single steps
		s.Network.Width, s.Network.FieldWidth = max(4, s.Network.Width/8), max(4, s.Network.FieldWidth/8)
	}
	path := filepath.Join(e.Folder, name+".safetensors")
	if model, err := koopman.Load(path); err == nil {
		return model.On(e.Threads, nil), nil
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	data, err := systems.Simulate(e.ctx, e.system, e.scaled(m.trajectories), m.steps, uint64(seed))
	if err != nil {
		return nil, err
	}
	s.Seed, s.Threads, s.Checkpoint = uint64(seed), e.Threads, path+".checkpoint"
	_, err = os.Stat(s.Checkpoint)
	s.Resume = err == nil
	s.Progress = func(p train.Progress) {
		if p.Stage = fmt.Sprintf("%s, seed %d", m.title, seed); p.Notice != "" {
			p.Notice = p.Stage + ": " + p.Notice
		}
		e.Progress(p)
	}
	model, err := train.Fit(e.ctx, data, s)
	if err == nil {
		err = model.Save(path)
	}
	if err == nil {
		err = os.RemoveAll(s.Checkpoint)
	}
	return model, err
}

// figures are named measurements, each with a value for every seed.
type figures map[string][]float64

func (f figures) add(name string, value float64) { f[name] = append(f[name], value) }

// measure takes what all tables need of each seed's model, and what `more` adds.
func (e *experiment) measure(m method, more func(*koopman.Model, koopman.Mode, *koopman.Score, figures) error) (figures, error) {
	f := figures{}
	for seed := 1; seed <= e.Seeds; seed++ {
		model, err := e.model(m, seed)
		if err != nil {
			return nil, err
		}
		residuals, err := model.Residuals(e.ctx, e.uniform)
		if err != nil {
			return nil, err
		}
		rank, _ := model.Rank()
		f.add("parameters", float64(model.Parameters()))
		f.add("eigen", stat.Mean(residuals, nil))
		f.add("rank", float64(rank))
		f.add("functions", float64(len(model.Functions())))
		for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
			score, err := model.Evaluate(e.ctx, e.test, koopman.Trial{Mode: mode})
			if err == nil && more != nil {
				err = more(model, mode, score, f)
			}
			if err != nil {
				return nil, err
			}
			f.add(string(mode)+" mean", score.ERecon)
			f.add(string(mode)+" median", score.MedianERecon)
		}
	}
	return f, nil
}

func (f figures) median(name string) float64 {
	return stat.Quantile(0.5, stat.Empirical, slices.Sorted(slices.Values(f[name])), nil)
}

// cell spells the median over seeds, and the range if there is one.
func (f figures) cell(name string) string {
	spell := func(v float64) string {
		switch {
		case math.IsInf(v, 0):
			return "diverged"
		case v == math.Round(v):
			return fmt.Sprintf("%.0f", v)
		case v > 10:
			return fmt.Sprintf("%.2f", v)
		case v < 0.01:
			return strings.Replace(fmt.Sprintf("%.1e", v), "e-0", "e-", 1)
		}
		return fmt.Sprintf("%#.2g", v)
	}
	low, high := spell(slices.Min(f[name])), spell(slices.Max(f[name]))
	if low == high {
		return low
	}
	return fmt.Sprintf("%s (%s to %s)", spell(f.median(name)), low, high)
}

func (f figures) rank() string { return f.cell("rank") + " of " + f.cell("functions") }

// table starts a Markdown table.
func (e *experiment) table(title string, header ...string) {
	e.text.WriteString("\n### " + title + "\n\n")
	e.row(header...)
	e.text.WriteString(strings.Repeat("|---", len(header)) + "|\n")
}

func (e *experiment) row(cells ...string) {
	e.text.WriteString("| " + strings.Join(cells, " | ") + " |\n")
}

func (e *experiment) path(name string) string { return filepath.Join(e.Folder, e.system.Name()+name) }

func (e *experiment) finish() (string, error) {
	text := strings.TrimLeft(e.text.String(), "\n")
	return text, store.WriteFile(e.path(".md"), []byte(text))
}

// published returns the paper's four runs and two baselines. The paper adds λ to
// the mean Gram matrix, which is a ridge of λ for each pair.
func published(mlp, node train.Settings, trajectories, steps int) []method {
	onMean := func(s train.Settings) train.Settings {
		s.Ridge, s.Iterations = new(*s.Ridge*float64(trajectories*steps)), 100
		return s
	}
	fixed := func(d koopman.Dictionary) train.Settings {
		s := mlp
		s.Dictionary = d
		return s
	}
	return []method{
		{"mlp", "MLP, λ on the sum", mlp, trajectories, steps},
		{"node", "NODE, λ on the sum", node, trajectories, steps},
		{"mlp-mean", "MLP, λ on the mean", onMean(mlp), trajectories, steps},
		{"node-mean", "NODE, λ on the mean", onMean(node), trajectories, steps},
		{"dmd", "DMD", fixed(koopman.Identity{NoConstant: true}), trajectories, steps},
		{"rbf", "100 RBFs", fixed(koopman.RBF{}), trajectories, steps},
	}
}

// inPaper returns the paper's figure for method i of published.
func inPaper(i int, mlp, node string) string {
	if i < 4 {
		return []string{mlp, node}[i%2]
	}
	return ""
}

func (e *experiment) eigenTable(title string, methods []method, all []figures, mlp, node string) {
	e.table(title, "model", "paper", "ours", "rank")
	for i, m := range methods {
		e.row(m.title, inPaper(i, mlp, node), all[i].cell("eigen"), all[i].rank())
	}
}

func (e *experiment) measureAll(methods []method, more func(*koopman.Model, koopman.Mode, *koopman.Score, figures) error) (all []figures, err error) {
	for _, m := range methods {
		f, err := e.measure(m, more)
		if err != nil {
			return nil, err
		}
		all = append(all, f)
	}
	return all, nil
}
