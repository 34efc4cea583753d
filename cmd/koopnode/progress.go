package main

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/koopnode/koopnode/train"
)

// progress shows a fit as a bar on a terminal, and as plain lines elsewhere.
type progress struct {
	*console
	terminal bool
	bar      *progressbar.ProgressBar

	stage       string
	first, last int // iterations seen in this stage
	began, told time.Time
}

// newProgress returns a display whose show method is a train.Settings.Progress.
// Its clear method must be called before anything else is printed.
func newProgress(c *console) *progress {
	file, ok := c.log.(*os.File)
	return &progress{console: c, terminal: ok && term.IsTerminal(int(file.Fd()))}
}

func (p *progress) show(now train.Progress) {
	if now.Notice != "" {
		p.clear()
		p.notef("%s", now.Notice)
		return
	}
	if now.Stage != p.stage || now.Iteration <= p.last {
		p.clear()
		p.stage, p.first, p.began, p.told = now.Stage, now.Iteration, time.Now(), time.Now()
	}
	p.last = now.Iteration
	status := fmt.Sprintf("loss %.3e", now.Loss)
	if done := now.Iteration - p.first; done > 0 && now.Iteration < now.Iterations {
		left := time.Since(p.began) / time.Duration(done) * time.Duration(now.Iterations-now.Iteration)
		status += fmt.Sprintf(", %v left", left.Round(time.Second))
	}
	switch {
	case p.terminal:
		p.draw(now, status)
	case now.Iteration == now.Iterations || time.Since(p.told) >= 5*time.Second || now.Iteration == p.first && now.Stage == "training":
		p.notef("%s: iteration %d of %d, %s", now.Stage, now.Iteration, now.Iterations, status)
		p.told = time.Now()
	}
}

func (p *progress) draw(now train.Progress, status string) {
	if p.bar == nil {
		p.bar = progressbar.NewOptions(now.Iterations,
			progressbar.OptionSetWriter(p.log), progressbar.OptionSetWidth(16), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionShowDescriptionAtLineEnd())
	}
	p.bar.Describe(now.Stage + ", " + status)
	_ = p.bar.Set(now.Iteration) // a fit does not fail for its display
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
