package tune

import (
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
		if !best.leads(together) {
			chosen = append(chosen, r)
			if together.errorSize() < best.errorSize() {
				best = together
			}
		}
	}
	if s.Shape.Width == 0 && !best.leads(linear.score) {
		s.say("the best of %d networks does not lead a linear model by more than the noise (error %.3g against %.3g), so DMD is kept",
			s.tried, best.errorSize(), linear.score.errorSize())
		return []*run{linear}, nil
	}
	s.say("the best of %d networks has an error of %.3g there, against %.3g for the best linear model", s.tried, best.errorSize(), linear.score.errorSize())
	return chosen, nil
}

// plan trains the chosen runs on their validation rows too.
func (s *search) plan(ctx context.Context, chosen []*run) (*Plan, error) {
	best := chosen[0]
	p := &Plan{Scarce: s.scarce, Curve: best.curve, Iterations: best.now[0].Iterations, Best: best.best[0].Iterations, search: s, chosen: chosen}
	if err := p.Extend(ctx, "training on the validation rows too", s.Spans); err != nil {
		return nil, err
	}
	p.Reasons = append([]string{s.describe(p)}, s.reasons...)
	return p, nil
}

// Extend trains the members on the given rows, with the weight decay that validation chose.
func (p *Plan) Extend(ctx context.Context, stage string, spans []shooting.Span) error {
	s := p.search
	s.runs = slices.Clone(p.chosen)
	for i, r := range p.chosen {
		p.chosen[i] = s.branch(r)
	}
	err := s.teach(ctx, stage, p.chosen, func(r *run) shooting.Lesson {
		l := r.nextLesson()
		l.Spans, l.Horizon, l.Relax = spans, r.best[0].Horizon, 1
		l.Rows = max(r.rows, min(shooting.Rows(spans), finalRows*r.rows))
		if r.best[0].Iterations == 0 { // least squares won, and is found anew below
			l.Iterations = 0
		}
		return l
	})
	if err != nil {
		return err
	}
	p.Members = nil
	for _, r := range p.chosen {
		r.best = r.now
		if r.best[0].Iterations == 0 {
			basis, err := shooting.NewBasis(s.Record, spans, r.Memory)
			if err != nil {
				return err
			}
			model := basis.With(shooting.Shape{})
			p.Members = append(p.Members, model.Step(model.Start(0).Weights))
			continue
		}
		for fold := range s.folds {
			step, err := s.step(r, fold)
			if err != nil {
				return err
			}
			p.Members = append(p.Members, step)
		}
	}
	return p.keepSound(ctx, spans)
}

// finalRows multiplies the rows of the last iterations, whose noise stays in the model.
const finalRows = 4

// keepSound falls back on the best member if the mean of the steps forecasts the
// training rows worse than the typical member does. A mean of stable steps need not be stable.
func (p *Plan) keepSound(ctx context.Context, spans []shooting.Span) error {
	if len(p.Members) == 1 {
		return nil
	}
	s := p.search
	exam := s.newExam(shooting.After(spans, s.longest+1), blocks)
	var errs []float64
	for _, member := range p.Members {
		own, err := exam.mark(ctx, s.Pool.Threads, s.Record, member)
		if err != nil {
			return err
		}
		errs = append(errs, own.errorSize())
	}
	together, err := exam.mark(ctx, s.Pool.Threads, s.Record, p.Members...)
	if err != nil {
		return err
	}
	if typical := slices.Sorted(slices.Values(errs))[len(errs)/2]; clearGain*together.errorSize() > typical {
		p.Members = []*shooting.Step{p.Members[slices.Index(errs, slices.Min(errs))]}
	}
	return nil
}

// describe says what was chosen, and by what.
func (s *search) describe(p *Plan) string {
	best := p.chosen[0]
	shape := best.best[0].shape
	form := "a linear model"
	switch {
	case shape.ODE:
		form = fmt.Sprintf("a NODE of width %d", shape.Width)
	case shape.Width > 0:
		form = fmt.Sprintf("an MLP of width %d", shape.Width)
	}
	parts := []string{fmt.Sprintf("%s on %d earlier rows of the states", form, best.StateLags)}
	if s.Record.Inputs > 0 {
		parts[0] += fmt.Sprintf(" and %d of the inputs", best.InputLags)
	}
	if best.Feedthrough {
		parts = append(parts, "with feedthrough")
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
	how := "validation on a fifth"
	if s.scarce {
		how = fmt.Sprintf("%d-fold cross-validation", len(s.folds))
	}
	return fmt.Sprintf("chose %s, by %s of the training rows, for %.2g of a budget of %.2g operations", strings.Join(parts, ", "), how, s.spent, s.budget)
}
