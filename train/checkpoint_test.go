package train

import (
	"context"
	"errors"
	"fmt"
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
		if p.Notice != "" {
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

// fused is data that cancels its reader after some reads.
type fused struct {
	koopman.Data
	left   atomic.Int64
	cancel func()
}

func (f *fused) ReadRows(trajectory, first int, dst []float64) error {
	if f.left.Add(-1) == 0 {
		f.cancel()
	}
	return f.Data.ReadRows(trajectory, first, dst)
}

func TestStoppingInMidComputationChangesNoBit(t *testing.T) {
	data := &fused{Data: duffing(t, 14, 14)}
	want, reads := bits(fitted(t, data, tiny())), -data.left.Load()
	for point := range int64(25) {
		s := resumable(t, tiny())
		ctx, cancel := context.WithCancel(t.Context())
		data.left.Store(1 + point*reads/25)
		data.cancel = cancel
		if _, err := Fit(ctx, data, s); !errors.Is(err, context.Canceled) {
			t.Fatalf("point %d: the error is %v", point, err)
		}
		if bits(fitted(t, data, s)) != want {
			t.Errorf("point %d: the resumed fit differs", point)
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
