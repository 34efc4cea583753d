package tune

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A move changes how a run goes on, and reports whether it can.
type move func(r *run, left float64) bool

const (
	// pathLessons is the length of a run before any move is tried.
	pathLessons = 9
	// A move gets moveLessons to show its worth.
	moveLessons = 2
	// Errors drift if longer forecasts raise them by this factor.
	drifting = 2
	// mostWidth and mostWeights bound a network: a step costs the cube of its weights.
	mostWidth   = 128
	mostWeights = 2000
	// A costlier run is begun only if the budget has room for that many of the present lessons.
	roomToWiden = 10
	roomToFeed  = 6
)

const (
	// A leader that has cut its error to this share in one refinement is matching a
	// smooth map digit by digit. No mean can help it, so it may spend all that is left.
	farAhead = 0.1
	// Another start is made only while this share of the budget is left.
	roomToRestart = 0.2
)

// refineAll refines the finalists, and while there is room makes new starts of the first.
// Each gets half of what is left, and the last one all.
func (s *search) refineAll(ctx context.Context, finalists []*run) (_ []*run, err error) {
	form, most := finalists[0].candidate, s.finalists()
	for i := 0; i < most; i++ {
		if i > 0 && s.isExact(finalists[i-1]) {
			return finalists[:i], nil
		}
		if i == len(finalists) {
			if s.budget-s.spent < roomToRestart*s.budget {
				break
			}
			finalists = append(finalists, s.newRun(s.restarted(form, i)))
			s.tried++
		}
		before := finalists[i].score
		share := (s.budget - s.spent) / float64(min(2, most-i))
		if finalists[i], err = s.refine(ctx, finalists[i], s.spent+share); err != nil {
			return nil, err
		}
		if i == 0 && finalists[0].score.errorSize() < farAhead*before.errorSize() {
			if finalists[0], err = s.refine(ctx, finalists[0], s.budget); err != nil {
				return nil, err
			}
		}
	}
	return finalists, nil
}

// restarted returns a candidate with other first weights. A shallow network, which leads
// early and may stall, gives way to the NODE.
func (s *search) restarted(c candidate, start int) candidate {
	c.restart += uint64(start) << 4
	if c.Shape == shallowShape && s.Shape.Width == 0 {
		c.Shape = firstShape
	}
	return c
}

// isExact reports an error so small that more work is not worth the wait.
func (s *search) isExact(r *run) bool { return r.score.errorSize() < s.Effort.Enough }

// finalists is the most runs that are refined.
func (s *search) finalists() int {
	if s.scarce {
		return s.Effort.ScarceFinalists
	}
	return s.Effort.Finalists
}

// refine lets a run finish its path, then tries each move in turn on its best, and
// keeps those that help. It stops at the limit on spending, or once every move has failed.
func (s *search) refine(ctx context.Context, best *run, limit float64) (*run, error) {
	if err := s.train(ctx, "training", []*run{best}, pathLessons, (s.spent+limit)/2); err != nil {
		return nil, err
	}
	goOn := func(*run, float64) bool { return true }
	moves := []move{s.lengthen, s.widen, s.feed, goOn}
	if !s.scarce { // rows are what plentiful data has to offer
		moves = []move{s.feed, s.widen, s.lengthen, goOn}
	}
	failed := make([]bool, len(moves))
	for i := 0; slices.Contains(failed, false) && s.spent+best.work <= limit && !s.isExact(best); i = (i + 1) % len(moves) {
		if failed[i] {
			continue
		}
		r := s.branch(best)
		failed[i] = true
		if !moves[i](r, limit-s.spent) {
			s.drop(r)
			continue
		}
		if err := s.pursue(ctx, r, r.candidate != best.candidate, limit); err != nil {
			return nil, err
		}
		if r.score.errorSize() < (1-leastLead)*best.score.errorSize() {
			failed[i], failed[len(moves)-1] = false, false
		}
		// Where errors keep growing, longer forecasts guard against a drift that validation is too short to show, and need only do no harm.
		drifts := s.Record.Inputs > 0 && r.now[0].Horizon > best.best[0].Horizon && r.now[0].Error > drifting*best.best[0].Error
		if last := r.lastScore(); drifts && !best.score.leads(last) && !r.score.leads(last) {
			r.best, r.score, r.bestPoints = r.now, last, len(r.curve)
			failed[i] = false
		} else if r.score.errorSize() >= best.score.errorSize() {
			s.drop(r)
			continue
		}
		s.drop(best)
		best = r
	}
	return best, nil
}

// pursue gives a run a few lessons, and one more if the last brought a gain or its forecasts have only now grown to length.
func (s *search) pursue(ctx context.Context, r *run, changed bool, limit float64) error {
	grown := false
	for i := 0; i < moveLessons || i == moveLessons && (r.gaining() || grown); i++ {
		if i > 0 && s.spent+r.work > limit {
			break
		}
		l := s.nextLesson(r)
		grown = l.Horizon > r.now[0].Horizon
		if i == 0 && changed || grown { // a change is tried by itself first
			l.Relax = 1
		}
		if err := s.teach(ctx, "training", []*run{r}, func(*run) shooting.Lesson { return l }); err != nil {
			return err
		}
	}
	return nil
}

// feed gives each iteration more rows, which steadies the steps on plentiful data.
func (s *search) feed(r *run, left float64) bool {
	const growth = 3
	useful := shooting.Rows(s.folds[0].train) * min(r.horizon, growth)
	more := 2*r.rows < useful && left > roomToFeed*r.work
	r.rows *= growth
	return more
}

// lengthen trains on longer forecasts, unless they would be chaos.
func (s *search) lengthen(r *run, _ float64) bool {
	const growth = 9
	before := r.best[0].Horizon
	s.stretch(&r.candidate, growth*before)
	return r.horizon > before && (s.Record.Inputs > 0 || r.best[0].Error < predictable/2)
}

// stretch sets the horizon, up to the longest that is judged, and gives an iteration the rows for several such forecasts.
func (s *search) stretch(c *candidate, horizon int) {
	const forecasts, overlap = 12, 3
	exam := s.folds[0].exam
	before := c.horizon
	c.horizon = min(horizon, exam[len(exam)-1].windows[0].Rows(), longestRun, longestSpan(s.folds[0].train)/2)
	c.horizon = max(c.horizon, before)
	c.rows = max(c.rows, min(forecasts*c.horizon, overlap*shooting.Rows(s.folds[0].train)))
}

// widen adds a third or a half to the network, in whole vectors of four.
func (s *search) widen(r *run, left float64) bool {
	r.Width = (r.Width * 3 / 2) / 4 * 4
	return s.Shape.Width == 0 && r.Width <= mostWidth && left > roomToWiden*r.work && r.best[0].weights <= mostWeights/2
}
