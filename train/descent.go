package train

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// descent is one run of the alternating loop. Its exported fields, its three
// copies of the weights and its optimiser's state are all that a checkpoint needs.
type descent struct {
	Iteration int `json:"iteration"`
	// Retreats counts the returns to the last good weights. Each quarters the rate.
	Retreats int `json:"retreats"`
	// Loss is that at the last good weights, and Length the gradient's recent length.
	Loss   float64 `json:"loss"`
	Length float64 `json:"length"`
	// Size is zero while no loss has been negative, and then the greatest size of any since.
	Size float64 `json:"size,omitempty"`
	// Validated is one more than the last iteration that was validated.
	Validated int             `json:"validated"`
	Best      int             `json:"best"`
	BestScore float64         `json:"best_score"`
	Stopped   bool            `json:"stopped"`
	Curve     []koopman.Point `json:"curve"`
	Notes     []string        `json:"notes"`

	weights, good, best, moments []float64
}

// job is what a descent works on.
type job struct {
	stage       string
	problem     *koopman.Problem
	ridge       float64
	iterations  int
	rate, decay float64
	batch       int
	// validate is nil if no data is held out.
	validate func(ctx context.Context, m *koopman.Model) (float64, error)
}

const (
	mostRetreats = 25
	validations  = 40  // in a run
	curvePoints  = 200 // of the loss
	// A validation error within this factor of the least is as good, and the later weights are kept.
	nearLeast = 1.03
	// interimPairs bounds the K-step of a model that is only to be validated.
	interimPairs = 100_000
)

// descend trains from the start, or from where its place in the state left off.
func (f *fitter) descend(ctx context.Context, j job, saved **descent) (*descent, error) {
	o := newOptimizer(f.Optimizer, j.problem.Shapes())
	d, start := *saved, j.problem.Start()
	if d == nil {
		d = &descent{BestScore: tune.Unscored, weights: start, good: slices.Clone(start), best: slices.Clone(start)}
	} else if len(d.weights) != len(start) || len(d.moments) != len(o.state) {
		return nil, f.mismatch("another dictionary")
	}
	copy(o.state, d.moments)
	*saved, d.moments = d, o.state
	grad := make([]float64, len(start))
	for {
		finished, err := f.iterate(ctx, j, d, o, grad)
		if errors.Is(err, koopman.ErrBlowUp) {
			err = f.retreat(d, o, err)
		}
		if err != nil || finished {
			return d, err
		}
		f.saveIfDue()
	}
}

// iterate changes d only after all that can fail, so that d is always fit to be saved.
func (f *fitter) iterate(ctx context.Context, j job, d *descent, o *optimizer, grad []float64) (finished bool, err error) {
	finished = d.Stopped || d.Iteration >= j.iterations
	if due := finished || d.Iteration%max(25, j.iterations/validations) == 0; due && d.Validated <= d.Iteration {
		if err := f.validate(ctx, j, d, finished); err != nil {
			return false, err
		}
	}
	if finished {
		return true, nil
	}
	objective := koopman.Objective{
		Loss: f.lossAt(d.Iteration, j.iterations), Ridge: j.ridge, Batch: j.batch, Float32: f.Precision == Float32,
		Draw: f.Seed<<40 ^ uint64(d.Retreats)<<32 ^ uint64(d.Iteration),
	}
	loss, err := j.problem.Evaluate(ctx, d.weights, objective, grad)
	if err != nil {
		return false, err
	}
	if d.Iteration > 0 && d.leapsTo(loss) && !slices.Equal(d.weights, d.good) {
		return false, fmt.Errorf("%w: the loss leapt from %.3g to %.3g", koopman.ErrBlowUp, d.Loss, loss)
	}
	if d.Iteration%max(1, j.iterations/curvePoints) == 0 {
		d.point().Loss = loss
	}
	if loss < 0 && d.Size == 0 && *f.Clip > 0 { // the gradients to come have another scale than the logarithm's
		d.Length = 0
		o.reset()
	}
	if loss < 0 || d.Size > 0 {
		d.Size = max(d.Size, math.Abs(loss), math.Abs(d.Loss))
	}
	d.Loss = loss
	copy(d.good, d.weights)
	if loss <= f.Tolerance && f.Tolerance > 0 {
		d.Stopped = true
		return false, nil
	}
	switch {
	case *f.Clip > 0 && d.Size > 0: // a signed loss has no logarithm
		d.clip(grad, 1, *f.Clip)
	case *f.Clip > 0 && loss > 0:
		d.clip(grad, loss, *f.Clip)
	}
	rate := j.rate * f.Schedule.at(d.Iteration, j.iterations) * math.Pow(0.25, float64(d.Retreats))
	o.step(d.weights, grad, rate)
	floats.Scale(max(0, 1-rate*j.decay), d.weights)
	d.Iteration++
	f.report(Progress{Stage: j.stage, Iteration: d.Iteration, Iterations: j.iterations, Loss: loss})
	return false, nil
}

// leapsTo reports a loss so far above the last that the step must have blown up.
// A loss that takes both signs may pass close to zero, so it is judged by its greatest size.
func (d *descent) leapsTo(loss float64) bool {
	const leap, rounding = 1e4, 1e-9
	return loss > leap*max(d.Loss, d.Size)+rounding
}

// point returns the curve's point for the present iteration.
func (d *descent) point() *koopman.Point {
	if n := len(d.Curve); n == 0 || d.Curve[n-1].Iteration != d.Iteration {
		d.Curve = append(d.Curve, koopman.Point{Iteration: d.Iteration, Loss: d.Loss})
	}
	return &d.Curve[len(d.Curve)-1]
}

// clip divides grad by the loss, which gives the gradient of its logarithm, and
// cuts it to `most` times its recent length.
func (d *descent) clip(grad []float64, loss, most float64) {
	length := floats.Norm(grad, 2)
	if length == 0 {
		return
	}
	allowed := length / loss
	if d.Length == 0 {
		d.Length = allowed
	}
	allowed = min(allowed, most*d.Length)
	d.Length += 0.1 * (allowed - d.Length)
	floats.Scale(allowed/length, grad)
}

// validate keeps the weights if they are the best so far. Without held-out data
// it keeps the last, once it has seen that they give a model.
func (f *fitter) validate(ctx context.Context, j job, d *descent, finished bool) error {
	if j.validate == nil && !finished {
		return nil
	}
	m, err := j.problem.Model(ctx, d.weights, koopman.Objective{Ridge: j.ridge, Batch: interimPairs})
	score := 0.0
	if err == nil && j.validate != nil {
		score, err = j.validate(ctx, m)
	}
	if err != nil {
		return err
	}
	if d.Validated, d.point().Validation = d.Iteration+1, score; score <= nearLeast*d.BestScore {
		d.Best, d.BestScore = d.Iteration, min(score, d.BestScore)
		copy(d.best, d.weights)
	}
	return nil
}

func (f *fitter) retreat(d *descent, o *optimizer, cause error) error {
	if d.Iteration == 0 || d.Retreats == mostRetreats {
		return fmt.Errorf("training cannot go on at iteration %d: %w", d.Iteration, cause)
	}
	d.Retreats++
	copy(d.weights, d.good)
	o.reset()
	note := fmt.Sprintf("at iteration %d training went back to its last good state, with a quarter of the rate, because %v", d.Iteration, cause)
	d.Notes = append(d.Notes, note)
	f.report(Progress{Notice: note})
	return nil
}

// lossAt grows a loss's horizon geometrically over the first part of a run.
func (f *fitter) lossAt(iteration, of int) koopman.Loss {
	grown := func(own int, part float64) (now, final int) {
		final = min(cmp.Or(own, min(f.Horizon, longestLoss)), max(1, f.kept.Longest()-1))
		return int(math.Round(math.Pow(float64(final), min(1, float64(iteration+1)/(part*float64(of)))))), final
	}
	switch l := f.Loss.(type) {
	case koopman.LinearLoss:
		now, final := grown(l.Horizon, 0.2)
		l.Horizon, l.Stride = now, cmp.Or(l.Stride, final/5)
		return l
	case koopman.RolloutLoss:
		l.Horizon, _ = grown(l.Horizon, 0.5)
		return l
	}
	return f.Loss
}

// longestLoss bounds the horizon that a loss takes from the Settings.
const longestLoss = 100
