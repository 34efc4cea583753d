// Package tune makes a fit's choices: what the candidates are, how they are
// compared, and how much is spent on each. It returns a plan, and says why.
//
// [Search] chooses and trains a small model by Gauss-Newton steps. [Ladder]
// chooses for the fits whose form was given, and for large models.
package tune

import (
	"context"
	"math"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/shooting"
)

// A Job is what a search works on.
type Job struct {
	Record *shooting.Record
	// Spans are the rows to choose and train on. The search validates within them.
	Spans []shooting.Span
	// Horizon is the length of the forecasts that matter, and FirstStep says that the first step does too.
	Horizon   int
	FirstStep bool
	// Delays, unless nil, is the number of delays. MaxDelays, unless nil, is the most that forecasts can be given.
	Delays, MaxDelays *int
	// Feedthrough says that there is some. FindFeedthrough lets the search look for it.
	Feedthrough, FindFeedthrough bool
	// Shape, unless zero, is the only network to try, and no linear model is preferred to it.
	Shape shooting.Shape
	// Names are those of the states.
	Names []string

	Effort  Effort
	Seed    uint64
	Pool    *cluster.Pool
	Journal *Journal
	// Report is told what is being done, the share of the budget that is spent, and the latest error.
	Report func(stage string, spent, errorSize float64)
}

// An Effort is how much a search may spend, and on what.
type Effort struct {
	// Budget multiplies the work that the size of the data earns.
	Budget float64
	// Folds is the number of parts in which scarce data is cross-validated.
	Folds int
	// Finalists are refined to the end, and may be averaged: of scarce data, and of other data.
	ScarceFinalists, Finalists int
	// Passes is the number of times that variations of the best candidate are tried.
	Passes int
	// Enough is the error, in standard deviations, at which training stops.
	Enough float64
}

// The efforts.
var (
	Quick  = Effort{Budget: 0.125, Folds: 3, ScarceFinalists: 1, Finalists: 1, Passes: 0, Enough: 1e-5}
	Normal = Effort{Budget: 1, Folds: 4, ScarceFinalists: 5, Finalists: 3, Passes: 1, Enough: 7.5e-7}
	High   = Effort{Budget: 8, Folds: 6, ScarceFinalists: 8, Finalists: 5, Passes: 4, Enough: 1e-9}
)

// A Plan is a trained model: the mean of its members' steps.
type Plan struct {
	Members []*shooting.Step
	// Scarce says that the data was cross-validated, and that [Plan.Extend] is worth calling.
	Scarce bool
	// Reasons say what was chosen and why.
	Reasons []string
	// Curve follows the best candidate, of whose Iterations the first Best were kept.
	Curve            []koopman.Point
	Iterations, Best int

	search *search
	chosen []*run
	rows   int // that the members were trained on
}

// search is the state of one Search.
type search struct {
	Job
	folds   []fold
	scarce  bool
	longest int // the delays that the data can afford
	// deadTime, unless zero, may reach further back. Every judged forecast has history rows before it.
	deadTime shooting.Memory
	history  int
	// rows bounds the forecast steps of an iteration while candidates are compared.
	rows          int
	budget, spent float64
	bases         bases
	runs          []*run // all that hold weights
	// mayIntegrate has a bit for each state that a linear model does not tell from an integrator.
	mayIntegrate uint
	tried        int // networks
	reasons      []string
}

const (
	// With fewer values than scarceValues, no fifth of the data can stand for the rest.
	scarceValues = 4000
	// A thousand values earn baseWork operations, some 15 seconds of one core, and
	// more earn more by the power workGrowth, up to mostWork.
	baseWork   = 4e11
	workGrowth = 0.25
	mostWork   = 1.1e12
	// The shares of the budget by which the first candidates, and then their variations, must be done.
	// The share for variations is less on plentiful or clean data, and more on scarce noisy data.
	screeningShare         = 0.35
	variationShare         = 0.6
	learningVariationShare = 0.4
	noisyVariationShare    = 0.85
	// A linear model with less error than this leaves a network nothing to learn.
	exactEnough = 1e-6
)

// Search finds the best linear model, adds networks with several memories to it,
// drops the worse half of them again and again, varies the best, and refines the finalists.
func Search(ctx context.Context, job Job) (_ *Plan, err error) {
	s := &search{Job: job}
	s.Horizon = min(s.Horizon, math.MaxInt32/lookFurther)
	values := float64(shooting.Rows(job.Spans) * job.Record.States)
	s.scarce = values < scarceValues
	s.budget = job.Effort.Budget * min(baseWork*math.Pow(values/1000, workGrowth), mostWork)
	s.longest = s.affordableDelays(mostDelays, widestLinear)
	if s.deadTime, err = s.findDeadTime(); err != nil {
		return nil, err
	}
	if err := s.divide(max(s.longest, s.deadTime.Delays())); err != nil {
		return nil, err
	}
	linear, err := s.chooseLinear(ctx)
	if err == nil {
		linear, err = s.lookFurtherBack(ctx, linear)
	}
	if err != nil {
		return nil, err
	}
	if linear.score.errorSize() < exactEnough && s.Shape.Width == 0 {
		s.say("a linear model is as good as exact, so no network was tried")
		return s.plan(ctx, []*run{linear})
	}
	finalists, err := s.chooseNetworks(ctx, linear)
	if err != nil {
		return nil, err
	}
	finalists, err = s.refineAll(ctx, finalists)
	if err != nil {
		return nil, err
	}
	chosen, err := s.combine(ctx, finalists, linear)
	if err != nil {
		return nil, err
	}
	return s.plan(ctx, chosen)
}
