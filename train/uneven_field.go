package train

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/score"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/train/internal/field"
)

const (
	// A field with less relative error than exactField leaves a larger one nothing to learn.
	exactField = 2e-5
	// A cubic field is tried if it has at most mostMonomials, which five variables give.
	mostMonomials = 50
	// A network has fieldDepth matrices, its readout included, and at least fieldWidth units in a layer.
	// For as many weights, two narrow layers fit a smooth field ten times better than one wide one.
	fieldDepth = 3
	fieldWidth = 12
	// fieldIterations is the most steps of a fit.
	fieldIterations = 45
	// fieldWork bounds the steps times the cube of the weights, which the linear algebra takes: about 15 s.
	fieldWork = 4e10
	// leastIterations is the fewest steps that are worth taking.
	leastIterations = 8
	// fieldRidge, for each pair, serves the K of a field with features.
	fieldRidge = 1e-9
)

// alone is the pool without its cluster. In a cluster each process fits the same field.
func (u *unevenFitter) alone() *cluster.Pool { return cluster.NewPool(u.Threads, nil) }

// chooseField fits the linear field, and then the one that was named or else ever richer ones.
func (u *unevenFitter) chooseField(ctx context.Context) (best candidate, err error) {
	rank, err := u.fieldRank(ctx)
	if err != nil {
		return best, err
	}
	identity, onlyLinear := u.Dictionary.(koopman.Identity)
	best, err = u.fitField(ctx, identity, "dmd", rank)
	if err != nil {
		return best, err
	}
	u.linear = best.model
	if onlyLinear {
		return best, nil
	}
	if u.Dictionary != nil {
		return u.namedField(ctx, u.Dictionary, describe(u.Dictionary, false), rank, best)
	}
	flow := dynamics.FlowOf(best.model)
	network, name := u.fieldNetwork(flow.Reduced, flow.Inputs), string(cmp.Or(u.Network.Family, NODE))
	if u.Network.Family != "" {
		return u.namedField(ctx, network, name, rank, best)
	}
	try := func(d koopman.Dictionary, name string) error {
		if best.err < exactField {
			return nil
		}
		c, err := u.fitField(ctx, d, name, rank)
		if err == nil && c.err < clearLead*best.err {
			best = c
		}
		if errors.Is(err, koopman.ErrBlowUp) || errors.Is(err, field.ErrTooLarge) {
			return nil
		}
		return err
	}
	if count, _ := lift.CountMonomials(flow.Reduced+flow.Inputs, 3); count > 0 && count <= mostMonomials {
		err = try(driven(koopman.Polynomial{Degree: 3}, flow.Inputs), describe(koopman.Polynomial{Degree: 3}, false))
	}
	if err == nil {
		err = try(network, name)
	}
	return best, err
}

func (u *unevenFitter) namedField(ctx context.Context, d koopman.Dictionary, name string, rank int, linear candidate) (candidate, error) {
	c, err := u.fitField(ctx, d, name, rank)
	if err == nil && linear.err < c.err {
		u.remarks = append(u.remarks, fmt.Sprintf("the %s model loses to a linear one (relative error %.3g against %.3g), and is kept because it was asked for by name", name, c.err, linear.err))
	}
	return c, err
}

// driven lets a dictionary read the inputs, if there are any.
func driven(d koopman.Dictionary, inputs int) koopman.Dictionary {
	if inputs == 0 {
		return d
	}
	return koopman.Driven{Dictionary: d}
}

// fieldNetwork returns layers of tanh units. The model is a neural ODE already, so it holds no other.
func (u *unevenFitter) fieldNetwork(states, inputs int) koopman.Dictionary {
	// Each unit starts so that it bends within the range of standardised data.
	const biasSpread = 0.7
	width := cmp.Or(u.Network.Width, min(max(fieldWidth, 3*(states+inputs)), 2*fieldWidth))
	var net layers.Sequential
	for range max(1, cmp.Or(u.Network.Depth, fieldDepth)-1) {
		net = append(net, layers.Dense{Outputs: width, Activation: layers.Tanh, BiasInit: layers.Normal(biasSpread)})
	}
	return driven(koopman.Learned{Layer: net, Components: u.Network.Components}, inputs)
}

// widestField is the most states of a field whose rank is not given.
const widestField = 24

// fieldRank projects states that are many, since a field's rates grow with their square.
func (u *unevenFitter) fieldRank(ctx context.Context) (int, error) {
	if u.Rank > 0 {
		return u.Rank, nil
	}
	f := *u.fitter
	f.open, f.pool, f.reporter = true, u.alone(), &reporter{}
	if err := f.findSpan(ctx); err != nil {
		return 0, err
	}
	if f.Rank == 0 && f.states() > widestField {
		variances, err := principalVariances(ctx, f.kept, !f.Raw)
		if err != nil {
			return 0, err
		}
		f.Rank = cluster.Tasks(aboveNoise(variances, max(f.states(), min(f.kept.Rows(), spanSnapshots))), f.partsOfState())
	}
	f.Rank = min(f.Rank, widestField/f.partsOfState())
	if f.Rank > 0 {
		u.remarks = append(u.remarks, fmt.Sprintf("the vector field works in the %d leading directions of the states; give a rank to choose another number", f.Rank))
	}
	return f.Rank, nil
}

func (u *unevenFitter) fitField(ctx context.Context, d koopman.Dictionary, name string, rank int) (c candidate, err error) {
	// The scales and the dictionary do not depend on the times, and this K is not kept.
	p, err := koopman.NewProblem(ctx, u.kept.AsEven(), koopman.Config{Dictionary: d, Rank: rank, Raw: u.Raw, Seed: u.Seed, Threads: u.Threads})
	if err != nil {
		return c, err
	}
	m, err := p.Model(ctx, p.Start(), koopman.Objective{})
	if err != nil {
		return c, err
	}
	t := u.layout(1)
	windows, err := dataview.NewWindows(u.evidence(1), dataview.Layout{Horizon: t.Horizon, Warmup: t.Warmup, Stride: t.Stride, Limit: t.Limit}, 0)
	if err != nil {
		return c, err
	}
	job := field.Job{Map: dynamics.FlowOf(m).Map, Data: u.kept, Pool: u.alone(), Ridge: u.Ridge}
	affordable := u.Effort.iterations() * min(fieldIterations, fieldWork/math.Pow(float64(job.Unknowns()), 3))
	job.Iterations = cmp.Or(u.Iterations, max(leastIterations, int(affordable)))
	job.Validate = func(ctx context.Context, o *dynamics.Operator) (float64, error) {
		errs, err := score.Trial{Windows: windows, Operator: o}.Evaluate(ctx, job.Pool)
		if err != nil {
			return 0, err
		}
		return errs.Model.Relative, nil
	}
	job.Progress = func(horizon, iteration, of int, rms float64) {
		u.report(Progress{Stage: fmt.Sprintf("fitting the %s field to %d-step forecasts", name, horizon), Iteration: iteration, Iterations: of, Loss: rms * rms})
	}
	fitted, err := field.Fit(ctx, job)
	if err != nil {
		return c, err
	}
	m, err = p.Model(ctx, fitted.Weights, koopman.Objective{Ridge: *orDefault(u.Ridge, fieldRidge*float64(p.Pairs()))})
	if err == nil {
		m, err = m.On(u.Threads, nil).WithField(ctx, u.kept, koopman.Field{Rates: fitted.Rates, Substep: fitted.Substep})
	}
	if err != nil {
		return c, err
	}
	r := koopman.Record{Dictionary: name, Loss: "rollout", Iterations: fitted.Iterations, Best: fitted.Iterations, Curve: fitted.Curve}
	return candidate{m.WithRecord(r), fitted.Validation, fitted.OnlyNoise}, nil
}

// finishField gives the chosen field its linear model, bands, residuals and record.
func (u *unevenFitter) finishField(ctx context.Context, m *koopman.Model) (_ *koopman.Model, err error) {
	flow := dynamics.FlowOf(m)
	form := "a vector field that is solved over each interval"
	if flow.Featureless() {
		form = "a linear generator, found by optimised DMD"
	}
	u.note("the samples are uneven, so the model is in continuous time: " + form)
	for _, remark := range u.remarks {
		u.note(remark)
	}
	u.noteUnused(flow.Featureless())
	m, err = u.withKStep(ctx, m)
	if err != nil {
		return nil, err
	}
	if !flow.Featureless() || u.LookAhead != nil || u.LinearFunctions > 0 {
		m, err = u.lineariseField(ctx, m)
	}
	var validation koopman.Validation
	if err == nil && u.validates() {
		m, validation, err = u.validate(ctx, m, 1)
	}
	if err == nil {
		m, err = m.Verify(ctx, u.evidence(1), u.validates())
	}
	if err != nil {
		return nil, err
	}
	u.remark(m)
	r := m.Record()
	r.Feedback, err = u.kept.FedBack(ctx, u.Feedthrough)
	if len(r.Feedback) > 0 {
		u.note(dataview.FeedbackWarning(r.Feedback))
	}
	return u.recorded(m.WithRecord(r), validation), err
}

// withKStep takes the K-step that was asked for. A linear field is its own K, and can only be made stable.
func (u *unevenFitter) withKStep(ctx context.Context, m *koopman.Model) (*koopman.Model, error) {
	flow, step := dynamics.FlowOf(m), u.kStep(m.KStep().Ridge)
	switch {
	case step == m.KStep():
		return m, nil
	case !flow.Featureless():
		return m.Refit(step)
	case !u.Stable:
		return m, nil
	}
	rates, err := flow.StableRates()
	if err != nil {
		return nil, err
	}
	return m.WithField(ctx, u.kept, koopman.Field{Rates: rates, Substep: flow.Field.Substep})
}

// lineariseField looks ahead for any field with features, since none was trained for the sake of its K.
func (u *unevenFitter) lineariseField(ctx context.Context, m *koopman.Model) (*koopman.Model, error) {
	if u.LookAhead != nil || u.LinearFunctions > 0 || m.KStep() != (koopman.KStep{Ridge: m.KStep().Ridge, Stable: u.Stable}) {
		return u.linearise(ctx, m, u.kept, u.evidence(1))
	}
	u.begin("deriving the linear model")
	return m.WithLookAhead(ctx, u.kept, u.evidence(1), koopman.LookAhead{Horizon: u.Horizon})
}

// noteUnused names the settings that were given, and that the fit of a field has no use for.
func (u *unevenFitter) noteUnused(linear bool) {
	s := u.given
	var unused []string
	for _, setting := range []struct {
		name  string
		given bool
	}{
		{"loss", s.Loss != nil}, {"optimiser", s.Optimizer != "" && s.Optimizer != GaussNewton}, {"precision", s.Precision == Float32}, {"rate", s.Rate != 0}, {"schedule", s.Schedule != ""},
		{"clip", s.Clip != nil}, {"batch", s.Batch != nil}, {"tolerance", s.Tolerance != 0}, {"solver", s.Network.Solver != nil},
		{"field width", s.Network.FieldWidth != 0}, {"number of features", s.Dictionary == nil && s.Network.Features != 0},
		{"resuming", s.Resume},
		{"K-step", linear && (s.Estimator != "" || s.Truncate != 0)},
	} {
		if setting.given {
			unused = append(unused, setting.name)
		}
	}
	if unused != nil {
		u.note("a vector field is fitted by Gauss-Newton steps on its forecasts, so these settings have no effect: " + strings.Join(unused, ", "))
	}
}
