package tune

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A move changes how a run goes on, and reports whether it can.
type move func(r *run, left float64) bool

const (
	// A move gets moveLessons to show its worth.
	moveLessons = 2
	// mostWidth and mostWeights bound a network: a step costs the cube of its weights.
	mostWidth   = 128
	mostWeights = 2000
	// A costlier run is begun only if the budget has room for that many of the present lessons.
	roomToWiden = 16
	roomToFeed  = 6
)

// refine tries each move in turn on the best of a run, and keeps those that
// help. It stops at the limit on spending, or when two turns have brought nothing.
func (s *search) refine(ctx context.Context, best *run, limit float64) (*run, error) {
	goOn := func(*run, float64) bool { return true }
	moves := []move{goOn, s.feed, s.lengthen, s.widen}
	failures := make([]int, len(moves))
	for slices.Min(failures) < 2 {
		for i, change := range moves {
			if s.spent+best.work > limit {
				return best, nil
			}
			if failures[i] >= 2 {
				continue
			}
			r := s.branch(best)
			if !change(r, limit-s.spent) {
				s.drop(r)
				failures[i]++
				continue
			}
			for range moveLessons {
				// The decay is relaxed only by going on, and at its second try not at all.
				err := s.teach(ctx, "training", []*run{r}, func(r *run) shooting.Lesson {
					l := r.nextLesson()
					if i > 0 && r.now[0].Decay < stiff*r.now[0].Error*r.now[0].Error || failures[i] > 0 {
						l.Relax = 1
					}
					return l
				})
				if err != nil {
					return nil, err
				}
			}
			failures[i]++
			if r.score.errorSize() < (1-leastLead/2)*best.score.errorSize() {
				failures[0], failures[i] = 0, 0
			}
			if r.score.errorSize() >= best.score.errorSize() {
				s.drop(r)
				continue
			}
			s.drop(best)
			best = r
		}
	}
	return best, nil
}

// stiff is the weight decay, over the squared error, above which it rather than the data holds a model back.
const stiff = 1e-2

// feed gives each iteration more rows, which steadies the steps on plentiful data.
func (s *search) feed(r *run, left float64) bool {
	const growth = 3
	useful := shooting.Rows(s.folds[0].train) * min(r.horizon, growth)
	more := r.rows < useful && left > roomToFeed*growth*r.work
	r.rows *= growth
	return more
}

// lengthen trains on longer forecasts, up to the longest that are judged.
func (s *search) lengthen(r *run, _ float64) bool {
	const growth = 4
	exam := s.folds[0].exam
	before := r.horizon
	r.horizon = min(growth*r.horizon, exam[len(exam)-1].windows[0].Rows())
	r.rows = max(r.rows, growth*r.horizon)
	return r.horizon > before
}

// widen adds a third or a half to the network, in whole vectors of four.
func (s *search) widen(r *run, left float64) bool {
	r.Width = (r.Width * 3 / 2) / 4 * 4
	return s.Shape.Width == 0 && r.Width <= mostWidth && left > roomToWiden*r.work && r.best[0].weights <= mostWeights/2
}
