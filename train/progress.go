package train

import (
	"sync"
	"time"
)

// Progress is one report from a fit.
type Progress struct {
	// Stage says what is being done, such as "trying 4 delays" or "training".
	Stage string
	// Iteration counts up to Iterations.
	Iteration, Iterations int
	Loss                  float64
	// Searching marks a report of the default search. Its iterations are thousandths of
	// a budget that may not all be spent, and its Loss is the latest candidate's error.
	Searching bool
	// Notice, unless empty, is a sentence for the user, and the numbers are not new.
	Notice string
	// Silent, unless zero, is the time for which the stage has had no numbers to report.
	Silent time.Duration
}

// longestSilence is about the time after which a user starts to doubt that a program is alive.
const longestSilence = 1500 * time.Millisecond

// A reporter passes on reports one at a time, and fills the silences between them.
type reporter struct {
	to func(Progress)

	mu    sync.Mutex
	stage string
	last  time.Time
}

func (r *reporter) report(p Progress) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.to != nil {
		r.to(p)
	}
	if p.Notice == "" {
		r.stage, r.last = p.Stage, time.Now()
	}
}

// begin names the stage that a silence is put down to.
func (r *reporter) begin(stage string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.stage = stage
}

// watch reports silences until the function that it returns is called.
func (r *reporter) watch() (stop func()) {
	r.last = time.Now()
	if r.to == nil {
		return func() {}
	}
	done, ticker := make(chan struct{}), time.NewTicker(longestSilence/3)
	var watching sync.WaitGroup
	watching.Go(func() {
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
				r.breakSilence()
			}
		}
	})
	return func() {
		close(done)
		watching.Wait()
	}
}

func (r *reporter) breakSilence() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if silent := time.Since(r.last); silent >= longestSilence {
		r.to(Progress{Stage: r.stage, Iterations: 1, Silent: silent})
	}
}
