package main

import (
	"cmp"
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
	columns int // of the terminal, or 0 without one
	bar     *progressbar.ProgressBar

	stage       string
	first, last int // iterations seen in this stage
	began, told time.Time
}

// newProgress returns a display whose show method is a train.Settings.Progress.
// Its clear method must be called before anything else is printed.
func newProgress(c *console) *progress {
	p := &progress{console: c, told: time.Now()}
	if file, ok := c.log.(*os.File); ok && term.IsTerminal(int(file.Fd())) && os.Getenv("TERM") != "dumb" {
		columns, _, _ := term.GetSize(int(file.Fd())) // a terminal of unknown size gives 0
		p.columns = cmp.Or(columns, 80)
	}
	return p
}

func (p *progress) show(now train.Progress) {
	if now.Notice != "" {
		p.clear()
		p.notef("%s", now.Notice)
		return
	}
	if now.Silent > 0 {
		p.showSilence(now)
		return
	}
	fresh := !now.Searching && (now.Stage != p.stage || now.Iteration != p.last)
	if now.Stage != p.stage || now.Iteration < p.last {
		p.clear()
		p.stage, p.first, p.began = now.Stage, now.Iteration, time.Now()
	}
	p.last = now.Iteration
	count, status := p.describe(now)
	switch {
	case p.columns >= 40:
		p.draw(now, status)
	case time.Since(p.told) >= lineEvery || fresh && (now.Iteration == now.Iterations || now.Iteration == p.first && now.Stage == "training"):
		p.notef("%s: %s, %s", now.Stage, count, status)
		p.told = time.Now()
	}
}

// describe says how far a stage has come, and how it stands.
func (p *progress) describe(now train.Progress) (count, status string) {
	if now.Searching {
		return fmt.Sprintf("%d%% of the budget", 100*now.Iteration/now.Iterations), fmt.Sprintf("training error %.3g", now.Loss)
	}
	status = fmt.Sprintf("loss %.3e", now.Loss)
	if done := now.Iteration - p.first; done > 0 && now.Iteration < now.Iterations {
		left := time.Since(p.began) / time.Duration(done) * time.Duration(now.Iterations-now.Iteration)
		status += fmt.Sprintf(", %v left", left.Round(time.Second))
	}
	return fmt.Sprintf("iteration %d of %d", now.Iteration, now.Iterations), status
}

// lineEvery is the longest wait for a line, where there is no terminal to draw on.
const lineEvery = 1500 * time.Millisecond

// showSilence says that a stage with nothing to count is still at work.
func (p *progress) showSilence(now train.Progress) {
	status := fmt.Sprintf("%v so far", now.Silent.Round(time.Second))
	switch {
	case p.columns >= 40 && now.Stage == p.stage: // its bar stands
	case p.columns >= 40:
		p.clear()
		p.stage = ""
		p.draw(now, status)
	case time.Since(p.told) >= lineEvery:
		p.notef("%s: %s", now.Stage, status)
		p.told = time.Now()
	}
}

func (p *progress) draw(now train.Progress, status string) {
	width := min(16, p.columns/8)
	if p.bar == nil {
		p.bar = progressbar.NewOptions(now.Iterations,
			progressbar.OptionSetWriter(p.log), progressbar.OptionSetWidth(width), progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false), progressbar.OptionShowDescriptionAtLineEnd())
	}
	// A line that wraps cannot be drawn over, so its start gives way.
	text := []rune(now.Stage + ", " + status)
	p.bar.Describe(string(text[max(0, len(text)-(p.columns-width-12)):]))
	_ = p.bar.Set(now.Iteration) // a fit does not fail for its display
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
