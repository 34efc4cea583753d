package train

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/koopnode/koopnode/koopman"
)

// stopAfter fits until that many iterations have been reported. It returns a model only if there were too few.
func stopAfter(t *testing.T, data koopman.Data, s Settings, iterations int) (m *koopman.Model, stage string) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s.Progress = func(p Progress) {
		if p.Notice != "" || p.Silent > 0 {
			return
		}
		if iterations--; iterations == 0 {
			stage = p.Stage
			cancel()
		}
	}
	m, err := Fit(ctx, data, s)
	if err != nil && !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	return m, stage
}

func resumable(t *testing.T, s Settings) Settings {
	s.Checkpoint, s.Resume = filepath.Join(t.TempDir(), "checkpoint"), true
	return s
}

func TestStoppingAfterEveryIterationChangesNoBit(t *testing.T) {
	data, all := duffing(t, 50, 14), everyLoss()
	wild := everyLoss()["paper"]
	wild.Rate, wild.Network.Solver.MaxSteps = 100, 30
	all["retreating"] = wild
	for name, s := range all {
		want, stages := bits(fitted(t, data, s)), ""
		s = resumable(t, s)
		var m *koopman.Model
		for stops := 0; m == nil && stops < 1000; stops++ {
			var stage string
			m, stage = stopAfter(t, data, s, 1)
			stages, s.Threads = stages+stage, 1+stops%3
		}
		if m == nil || bits(m) != want {
			t.Errorf("%s: the resumed fit differs", name)
		}
		if !strings.Contains(stages, "training") || s.Delays == nil && !strings.Contains(stages, "delay") {
			t.Errorf("%s: it was stopped only in %q", name, stages)
		}
	}
}

// fused is a context that ends once it has been asked often enough whether it has.
type fused struct {
	context.Context
	left atomic.Int64
}

func (f *fused) Err() error {
	if f.left.Add(-1) < 0 {
		return context.Canceled
	}
	return nil
}

func TestStoppingInMidComputationChangesNoBit(t *testing.T) {
	for name, c := range map[string]struct {
		data     koopman.Data
		settings Settings
		points   int64
	}{
		"descent": {duffing(t, 14, 14), tiny(), 12},
		"search":  {noisyLogistic(120), Settings{Effort: Quick, Horizon: 2, MaxDelays: new(1), LookAhead: new(0), Threads: 2}, 5},
	} {
		counter := &fused{Context: t.Context()}
		counter.left.Store(math.MaxInt64)
		want, checks := bits(must(Fit(counter, c.data, c.settings))), math.MaxInt64-counter.left.Load()
		for point := range c.points {
			s, ctx := resumable(t, c.settings), &fused{Context: t.Context()}
			ctx.left.Store((2*point + 1) * checks / (2 * c.points))
			if _, err := Fit(ctx, c.data, s); !errors.Is(err, context.Canceled) {
				t.Fatalf("%s, point %d: the error is %v", name, point, err)
			}
			s.Threads = 3
			notices := listen(&s)
			if bits(fitted(t, c.data, s)) != want {
				t.Errorf("%s, point %d: the resumed fit differs", name, point)
			}
			if name == "search" && point > 0 && !strings.Contains(notices.String(), "trainings of the search") {
				t.Errorf("point %d: the search began afresh: %q", point, notices)
			}
		}
	}
}

func TestCheckpointOfAnotherFitIsRefused(t *testing.T) {
	data, s := duffing(t, 14, 14), resumable(t, settled())
	stopAfter(t, data, s, 5)
	before := string(must(os.ReadFile(s.Checkpoint)))
	for name, change := range map[string]func(*Settings){
		"seed":       func(s *Settings) { s.Seed++ },
		"rate":       func(s *Settings) { s.Rate *= 2 },
		"width":      func(s *Settings) { s.Network.Width++ },
		"iterations": func(s *Settings) { s.Iterations++ },
		"ridge":      func(s *Settings) { s.Ridge = nil },
		"loss":       func(s *Settings) { s.Loss = koopman.Paper{} },
		"dictionary": func(s *Settings) { s.Dictionary = koopman.Polynomial{} },
	} {
		other := s
		change(&other)
		_, err := Fit(t.Context(), data, other)
		refused(t, err, s.Checkpoint, "other settings ("+name+" was")
	}
	_, err := Fit(t.Context(), duffing(t, 14, 15), s)
	refused(t, err, s.Checkpoint, "other data")
	if string(must(os.ReadFile(s.Checkpoint))) != before {
		t.Error("a refusal changed the checkpoint")
	}

	if err := os.WriteFile(s.Checkpoint, []byte(before[:len(before)-1]), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Fit(t.Context(), data, s); !errors.Is(err, koopman.ErrDamaged) {
		t.Errorf("a cut checkpoint gave %v", err)
	}
	s.Resume = false
	notices := listen(&s)
	if fitted(t, data, s); !strings.Contains(notices.String(), "will replace") {
		t.Errorf("no warning in %q", notices)
	}
}

func TestUnfinishedWritesAreCleared(t *testing.T) {
	s := resumable(t, settled())
	for n := range 3 {
		if err := os.WriteFile(fmt.Sprint(s.Checkpoint, ".tmp", n), nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	fitted(t, circle(50), s)
	if left := must(filepath.Glob(s.Checkpoint + ".*")); left != nil {
		t.Errorf("%v are left", left)
	}
}
