package tune

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A candidate is a form of model and a way to train it.
type candidate struct {
	shooting.Memory
	shooting.Shape
	// horizon is the length that the training forecasts grow to, and rows bounds an iteration's steps.
	horizon, rows int
	jitter        bool
	restart       uint64
}

// readsMoreThan reports that c lets the inputs act in a way that the other does not.
func (c candidate) readsMoreThan(other candidate) bool {
	return c.Feedthrough && !other.Feedthrough || other.Affine && !c.Affine
}

// A run is a candidate in training on every fold. Each lesson relaxes the weight
// decay, so a run passes from too stiff a model to too free a one, and keeps the best on the way.
type run struct {
	candidate
	now, best []outcome // by fold
	score     score     // of the best
	handicap  float64   // multiplies its error in a ranking
	// lessons have been taken, of which the last `idle` brought nothing.
	lessons, idle int
	// work is that of the last lesson on all folds.
	work float64
	// curve has a point for each lesson, and the first bestPoints lead to the best.
	curve      []koopman.Point
	bestPoints int
}

// An outcome is a fold's state after a lesson.
type outcome struct {
	shooting.State
	shape shooting.Shape
	score score
	// oneStep is the error of the least-squares step on the training rows.
	oneStep float64
	// weights counts them, also once the journal has forgotten them.
	weights int
	entry   int // in the journal
}

// An outcome is stored as these many numbers, then the score, the weights and the anchor.
const outcomeHeader = 9

// ErrOtherSearch reports a journal that does not fit the search.
var ErrOtherSearch = errors.New("the saved results are those of another search")

func (o outcome) encode() []float64 {
	header := []float64{float64(len(o.score)), o.Error, o.Decay, o.Damping, float64(o.Horizon), float64(o.Iterations), o.Work, o.oneStep, float64(len(o.Weights))}
	return slices.Concat(header, o.score, o.Weights, o.Anchor)
}

func decode(v []float64, blocks int) (outcome, error) {
	if len(v) < outcomeHeader+blocks || v[0] != float64(blocks) {
		return outcome{}, ErrOtherSearch
	}
	o := outcome{score: v[outcomeHeader:][:blocks], oneStep: v[7], weights: int(v[8])}
	o.State = shooting.State{Error: v[1], Decay: v[2], Damping: v[3], Horizon: int(v[4]), Iterations: int(v[5]), Work: v[6]}
	weights := v[outcomeHeader+blocks:]
	o.Weights, o.Anchor = weights[:len(weights)/2], weights[len(weights)/2:]
	return o, nil
}

const (
	// lessonSteps Gauss-Newton steps come near the minimum for one weight decay, which then falls by relax.
	lessonSteps = 5
	relax       = 0.25
	// patience is the number of lessons without a gain after which a run is over.
	patience = 3
	// Training forecasts start short and grow with each lesson. Without inputs they
	// do so only while their error is below predictable, since chaos has no gradient worth following.
	firstHorizon = 8
	predictable  = 0.05
	// stillConverging is the share of its error that two lessons leave a run that has met no noise yet.
	stillConverging = 0.6
	// The first weight decay, over the squared error, lets only plain structure through. A system that
	// moves by itself for long is seldom near a linear one, and starts with less.
	forcedDecay   = 0.04
	unforcedDecay = 0.004
)

func (s *search) newRun(c candidate) *run {
	// Of many candidates one that reads much is the likelier to win by luck. Akaike's
	// final prediction error charges each value about twice its share of the rows.
	r := &run{candidate: c, handicap: 1 + 2*float64(c.Values(s.Record))/float64(shooting.Rows(s.Spans))}
	s.runs = append(s.runs, r)
	return r
}

// branch returns a run that goes on from the best of another.
func (s *search) branch(from *run) *run {
	r := *from
	r.now, r.idle = from.best, 0
	r.curve = slices.Clone(from.curve[:from.bestPoints])
	s.runs = append(s.runs, &r)
	return &r
}

// drop gives up runs, so that their weights need no longer be kept.
func (s *search) drop(runs ...*run) {
	s.runs = slices.DeleteFunc(s.runs, func(r *run) bool { return slices.Contains(runs, r) })
}

// nextLesson is the lesson that a run takes unless it is told otherwise.
func (s *search) nextLesson(r *run) shooting.Lesson {
	l := shooting.Lesson{Horizon: r.horizon, Rows: r.rows, Iterations: lessonSteps, Relax: relax, Jitter: r.jitter}
	switch {
	case r.Width == 0 && r.now == nil:
		l.Iterations, l.Relax = 0, forcedDecay // least squares itself is a candidate
	case r.Width == 0:
	case r.now == nil && s.Record.Inputs == 0:
		l.Horizon, l.Relax = min(r.horizon, max(2, r.horizon/2)), unforcedDecay
	case r.now == nil:
		l.Horizon, l.Relax = min(r.horizon, firstHorizon), forcedDecay
	case s.Record.Inputs == 0 && r.now[0].Error > predictable:
		l.Horizon = r.now[0].Horizon
	default:
		l.Horizon = min(r.horizon, max(3*r.now[0].Horizon, r.horizon/16))
	}
	return l
}

// teach gives each run one lesson on every fold, and marks the outcome.
func (s *search) teach(ctx context.Context, stage string, runs []*run, lesson func(*run) shooting.Lesson) error {
	folds := len(s.folds)
	outcomes, err := s.round(ctx, stage, len(runs)*folds, func(i, threads int) (outcome, error) {
		return s.learn(ctx, threads, runs[i/folds], i%folds, lesson(runs[i/folds]))
	})
	if err != nil {
		return err
	}
	for i, r := range runs {
		r.note(outcomes[i*folds:][:folds])
		s.spent += r.work
	}
	return nil
}

// round runs tasks through the journal. Task i works on fold i mod the folds.
func (s *search) round(ctx context.Context, stage string, n int, task func(i, threads int) (outcome, error)) ([]outcome, error) {
	s.forget()
	results, err := s.Journal.round(ctx, s.Pool, n, func(i, threads int) ([]float64, error) {
		o, err := task(i, threads)
		return o.encode(), err
	}, func(result []float64) {
		s.Report(stage, min(s.spent/s.budget, 1), result[1])
	})
	if err != nil {
		return nil, err
	}
	outcomes := make([]outcome, n)
	for i, result := range results {
		if outcomes[i], err = decode(result, s.folds[i%len(s.folds)].exam.blocks()); err != nil {
			return nil, err
		}
		outcomes[i].entry = s.Journal.passed - n + i
	}
	return outcomes, nil
}

// forget cuts from the journal the weights that no run holds.
func (s *search) forget() {
	held := map[int]bool{}
	for _, r := range s.runs {
		for _, o := range slices.Concat(r.now, r.best) {
			held[o.entry] = true
		}
	}
	for i, result := range s.Journal.Results[:s.Journal.passed] {
		if kept := outcomeHeader + int(result[0]); !held[i] && len(result) > kept {
			s.Journal.Results[i] = slices.Clone(result[:kept])
		}
	}
}

// model returns the model that an outcome's weights belong to.
func (s *search) model(m shooting.Memory, fold int, o outcome) (*shooting.Model, error) {
	basis, err := s.basis(m, fold)
	if err != nil {
		return nil, err
	}
	model := basis.With(o.shape)
	if len(o.Weights) != model.Size() {
		return nil, ErrOtherSearch
	}
	return model, nil
}

// learn takes one fold of a run through a lesson, which is on the fold's rows unless it names others.
func (s *search) learn(ctx context.Context, threads int, r *run, fold int, l shooting.Lesson) (o outcome, err error) {
	basis, err := s.basis(r.Memory, fold)
	if err != nil {
		return o, err
	}
	model, seed := basis.With(r.Shape), s.Seed<<20^r.restart<<8^uint64(fold)
	o = outcome{State: model.Start(seed), oneStep: basis.OneStepError()}
	if r.now != nil {
		before, err := s.model(r.Memory, fold, r.now[fold])
		if err != nil {
			return o, err
		}
		o.State = model.Widen(before, r.now[fold].State, seed)
	}
	if l.Spans == nil {
		l.Spans = s.folds[fold].train
	}
	l.Horizon = min(l.Horizon, longestSpan(l.Spans))
	exam := s.folds[fold].exam
	o.Work = float64(exam.rows()+2*min(l.Rows, shooting.Rows(l.Spans))) * model.ForecastWork()
	if o.State, err = model.Train(ctx, threads, o.State, l); err != nil {
		return o, err
	}
	o.score, err = exam.mark(ctx, threads, s.Record, model.Step(o.Weights))
	return o, err
}

// note takes in the outcomes of a lesson.
func (r *run) note(outcomes []outcome) {
	r.work = 0
	loss := 0.0
	for i, o := range outcomes {
		outcomes[i].shape = r.Shape
		r.work += o.Work
		loss += o.Error / float64(len(outcomes))
	}
	r.now = outcomes
	all := r.lastScore()
	r.lessons++
	r.idle++
	r.curve = append(r.curve, koopman.Point{Iteration: outcomes[0].Iterations, Loss: loss, Validation: all.errorSize()})
	if r.best == nil || all.errorSize() < (1-leastLead/2)*r.score.errorSize() {
		r.idle = 0
	}
	if r.best == nil || all.errorSize() < r.score.errorSize() {
		r.best, r.score, r.bestPoints = outcomes, all, len(r.curve)
	}
}

// lastScore is that of the last lesson, on all folds.
func (r *run) lastScore() (all score) {
	for _, o := range r.now {
		all = append(all, o.score...)
	}
	return all
}

// gaining reports that the last lesson was the best.
func (r *run) gaining() bool { return r.idle == 0 }

// converging reports a run on data with little noise: it forecasts well, and its
// training error has kept falling fast for two lessons.
func (r *run) converging() bool {
	n := len(r.curve)
	return n > 2 && r.score.errorSize() < predictable && r.curve[n-1].Loss < stillConverging*r.curve[n-3].Loss
}

// over reports that progress has stopped. The first lessons are too stiff to tell.
func (r *run) over() bool { return r.idle >= patience && r.lessons > patience+1 }

// train gives the runs lessons until each has had that many or is over, or the spending reaches a limit.
func (s *search) train(ctx context.Context, stage string, runs []*run, lessons int, limit float64) error {
	for {
		due := slices.DeleteFunc(slices.Clone(runs), func(r *run) bool {
			return r.lessons >= lessons || r.over() || s.spent >= limit && r.lessons > 0
		})
		if len(due) == 0 {
			return nil
		}
		if err := s.teach(ctx, stage, due, s.nextLesson); err != nil {
			return err
		}
	}
}

// rank sorts runs by their error.
func rank(runs []*run) {
	slices.SortStableFunc(runs, func(a, b *run) int {
		return cmp.Compare(a.handicap*a.score.errorSize(), b.handicap*b.score.errorSize())
	})
}

// simplest returns the first of the runs that the best does not lead by more than the noise.
func simplest(runs []*run) *run {
	ranked := slices.Clone(runs)
	rank(ranked)
	return runs[slices.IndexFunc(runs, func(r *run) bool { return !ranked[0].score.leads(r.score) })]
}
