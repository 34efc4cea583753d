package tune

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/koopnode/koopnode/train/internal/shooting"
)

// mostMembers bounds the networks of an ensemble, each of which every forecast step runs.
const mostMembers = 24

func (s *search) say(format string, values ...any) {
	s.reasons = append(s.reasons, fmt.Sprintf(format, values...))
}

// step returns a run's best step on one fold.
func (s *search) step(r *run, fold int) (*shooting.Step, error) {
	model, err := s.model(r.Memory, fold, r.best[fold])
	if err != nil {
		return nil, err
	}
	return model.Step(r.best[fold].Weights), nil
}

// markMean scores the mean of some runs' steps, on each fold with the members that have not seen it.
func (s *search) markMean(ctx context.Context, runs []*run) (all score, err error) {
	outcomes, err := s.round(ctx, "combining the finalists", len(s.folds), func(fold, threads int) (o outcome, err error) {
		steps := make([]*shooting.Step, len(runs))
		for i, r := range runs {
			if steps[i], err = s.step(r, fold); err != nil {
				return o, err
			}
		}
		o.Error = runs[0].best[fold].Error
		o.score, err = s.folds[fold].exam.mark(ctx, threads, s.Record, steps...)
		return o, err
	})
	for _, o := range outcomes {
		all = append(all, o.score...)
	}
	return all, err
}

// combine returns the best finalist with the others that do not harm it, or the
// linear model if they do not lead that by more than the noise.
func (s *search) combine(ctx context.Context, finalists []*run, linear *run) ([]*run, error) {
	rank(finalists)
	chosen, best := []*run{finalists[0]}, finalists[0].score
	for _, r := range finalists[1:] {
		if (len(chosen)+1)*len(s.folds) > mostMembers {
			break
		}
		// The best of many was also lucky, so a mean need not beat it to be worth more.
		together, err := s.markMean(ctx, append(slices.Clone(chosen), r))
		if err != nil {
			return nil, err
		}
		// Delays that were not offered cost rows to start from, and must gain.
		costsRows := s.MaxDelays == nil && r.Delays() > 2*max(1, chosen[0].Delays())
		if !best.leads(together) && (!costsRows || together.leads(best)) {
			chosen = append(chosen, r)
			if together.errorSize() < best.errorSize() {
				best = together
			}
		}
	}
	winner := fmt.Sprintf("the best of %d networks", s.tried)
	if s.tried == 1 {
		winner = "the network"
	}
	if s.Shape.Width == 0 && !best.leads(linear.score) {
		s.say("%s does not lead a linear model by more than the noise (error %.3g against %.3g), so DMD is kept",
			winner, best.errorSize(), linear.score.errorSize())
		return []*run{linear}, nil
	}
	s.say("%s had a relative error of %.3g in the search, against %.3g for the best linear model", winner, best.errorSize(), linear.score.errorSize())
	return chosen, nil
}

// plan trains the chosen runs on their validation rows too.
func (s *search) plan(ctx context.Context, chosen []*run) (*Plan, error) {
	best := chosen[0]
	p := &Plan{Scarce: s.scarce, Curve: best.curve, Iterations: best.now[0].Iterations, Best: best.best[0].Iterations, search: s, chosen: chosen}
	p.rows, s.runs = shooting.Rows(s.folds[0].train), nil
	spent := s.spent
	var err error
	if p.Members, err = s.members(chosen, s.folds[0].train); err != nil {
		return nil, err
	}
	if err := p.Extend(ctx, "training on the validation rows too", s.Spans); err != nil {
		return nil, err
	}
	p.Reasons = append([]string{s.describe(p, spent)}, s.reasons...)
	return p, nil
}

// Extend trains the members on the given rows, with the weight decay that validation chose.
func (p *Plan) Extend(ctx context.Context, stage string, spans []shooting.Span) error {
	s := p.search
	// The runs from before keep their weights in the journal, since their steps may be fallen back on.
	s.runs = append(s.runs, p.chosen...)
	for i, r := range p.chosen {
		p.chosen[i] = s.branch(r)
	}
	// The decay stands for a prior, which counts for less beside more rows.
	fewer := float64(p.rows) / float64(shooting.Rows(spans))
	due := slices.Clone(p.chosen)
	aims, usual := map[*run]shooting.Lesson{}, map[*run]float64{}
	for _, r := range due {
		o := r.best[0]
		usual[r] = r.curve[len(r.curve)-1].Loss
		aims[r] = shooting.Lesson{Spans: spans, Horizon: o.Horizon, Rows: r.rows, Iterations: min(o.Iterations, lessonSteps), Decay: fewer * o.Decay, Jitter: r.jitter}
	}
	for i := 0; len(due) > 0 && i < mostFinalLessons; i++ {
		err := s.teach(ctx, stage, due, func(r *run) shooting.Lesson {
			l := aims[r]
			switch {
			case s.scarce && i == 0: // the new rows may hold states in which long forecasts lose their way
				l.Horizon = max(l.Horizon/4, min(l.Horizon, shortHorizon))
			case !s.scarce && i > 0:
				l.Rows = max(r.rows, min(shooting.Rows(spans), finalRows*r.rows))
			}
			return l
		})
		if err != nil {
			return err
		}
		due = slices.DeleteFunc(due, func(r *run) bool {
			now, before := r.curve[len(r.curve)-1].Loss, r.curve[len(r.curve)-2].Loss
			return i > 0 && (!s.scarce || i > 1 && now > stillFalling*before || i == 1 && now < takenIn*usual[r])
		})
	}
	p.rows = shooting.Rows(spans)
	before := p.Members
	for _, r := range p.chosen {
		r.best, r.bestPoints = r.now, len(r.curve)
	}
	var err error
	if p.Members, err = s.members(p.chosen, spans); err != nil {
		return err
	}
	return p.keepSound(ctx, spans, before)
}

// members returns the runs' best steps. Where least squares won, it is found anew on the spans.
func (s *search) members(runs []*run, spans []shooting.Span) (steps []*shooting.Step, err error) {
	for _, r := range runs {
		if r.best[0].Iterations == 0 {
			basis, err := shooting.NewBasis(s.Record, spans, r.Memory)
			if err != nil {
				return nil, err
			}
			model := basis.With(shooting.Shape{})
			steps = append(steps, model.Step(model.Start(0).Weights))
			continue
		}
		for fold := range s.folds {
			step, err := s.step(r, fold)
			if err != nil {
				return nil, err
			}
			steps = append(steps, step)
		}
	}
	return steps, nil
}

const (
	// New rows are taken in by two lessons, or up to mostFinalLessons while the error on them falls fast.
	mostFinalLessons = 5
	// They are taken in once the error is at most takenIn times what it was without them.
	takenIn = 1.5
	// finalRows multiplies the rows of the last iterations, whose noise stays in the model.
	finalRows = 3
)

// keepSound guards against a mean of steps, or a training that nothing validated,
// that has lost its stability. It falls back on the members from before, and then
// on the best single one, if that forecasts all the rows much better.
func (p *Plan) keepSound(ctx context.Context, spans []shooting.Span, before []*shooting.Step) error {
	const muchBetter = 0.7
	s := p.search
	options := [][]*shooting.Step{p.Members, before}
	for i := 0; len(p.Members) > 1 && i < len(p.Members); i++ {
		options = append(options, p.Members[i:i+1])
	}
	exam := s.newExam(shooting.After(spans, s.history), blocks)
	errs := make([]float64, len(options))
	for i, members := range options {
		own, err := exam.mark(ctx, s.Pool.Threads, s.Record, members...)
		if err != nil {
			return err
		}
		errs[i] = own.errorSize()
	}
	// Processes that round differently must still agree.
	errs, err := s.Pool.Max(errs, len(errs))
	if err != nil {
		return err
	}
	if errs[1] < muchBetter*errs[0] {
		p.Members = before
	}
	// A single member is judged by the typical one, since the best has partly learned the rows by heart.
	if singles := errs[2:]; len(singles) > 0 && slices.Sorted(slices.Values(singles))[len(singles)/2] < muchBetter*min(errs[0], errs[1]) {
		p.Members = options[2+slices.Index(singles, slices.Min(singles))]
	}
	return nil
}

// describe says what was chosen, and by what.
func (s *search) describe(p *Plan, spent float64) string {
	best := p.chosen[0]
	shape := best.best[0].shape
	form := "a linear model"
	switch {
	case shape.ODE:
		form = fmt.Sprintf("a NODE of width %d", shape.Width)
	case shape.Width > 0:
		form = fmt.Sprintf("an MLP of width %d", shape.Width)
	}
	memory := map[int]string{0: "no delays", 1: "1 delay"}[best.StateLags]
	parts := []string{form + " with " + cmp.Or(memory, fmt.Sprint(best.StateLags, " delays"))}
	if s.Record.Inputs > 0 && best.InputLags != best.StateLags {
		parts[0] += fmt.Sprintf(" of the states and %d of the inputs", best.InputLags)
	}
	if best.Dead > 0 {
		parts[0] += fmt.Sprintf(", less the latest %d for a dead time", best.Dead)
	}
	if best.Feedthrough {
		parts = append(parts, "with feedthrough")
	}
	if best.Affine {
		parts = append(parts, "with inputs that act linearly")
	}
	for j, name := range s.Names {
		if best.Integrating>>j&1 == 1 {
			parts = append(parts, "with "+name+" as an integrator")
		}
	}
	if best.best[0].Iterations > 0 {
		parts = append(parts, fmt.Sprintf("trained on %d-step forecasts", best.best[0].Horizon))
	}
	if shape.Width > 0 && len(p.Members) > 1 {
		parts = append(parts, fmt.Sprintf("in a mean of %d networks", len(p.Members)))
	}
	if longest := slices.MaxFunc(p.chosen, func(a, b *run) int { return a.Delays() - b.Delays() }); longest.Delays() > best.Delays() {
		parts[len(parts)-1] += fmt.Sprintf(" with up to %d delays", longest.Delays())
	}
	how := "validation on a fifth"
	if s.scarce {
		how = fmt.Sprintf("%d-fold cross-validation", len(s.folds))
	}
	return fmt.Sprintf("chose %s, by %s of the training rows; the search took %.0f%% of its budget of %.2g operations",
		strings.Join(parts, ", "), how, 100*spent/s.budget, s.budget)
}
