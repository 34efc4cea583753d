// Package ilqr finds the inputs that minimise a tracking cost under limits, by
// iterated linear-quadratic regulation with a box on the inputs (Tassa, Mansard
// and Todorov, "Control-limited differential dynamic programming", 2014).
//
// Its work grows linearly with the horizon, and its trial steps run under
// feedback, so unstable systems and long horizons stay well conditioned. It
// allocates nothing after New.
package ilqr

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

// Dynamics is a system xₖ₊₁ = f(xₖ, uₖ).
type Dynamics interface {
	// Step writes f(x, u), which need not be finite.
	Step(ctx context.Context, x, u, next []float64) error
	// Linearise writes [∂f/∂x, ∂f/∂u], row-major, for each row of xs and us.
	Linearise(ctx context.Context, xs, us, jacobians []float64) error
}

// An Affine is a function of the state whose value after step k is Row·x + Offsets[k].
type Affine struct{ Row, Offsets []float64 }

func (a Affine) at(k int, x []float64) float64 { return floats.Dot(a.Row, x) + a.Offsets[k] }

// An Output is a function of the state, with its cost at each step.
type Output struct {
	// Affine is the output, unless Period is positive. Then the output is an angle
	// within a period from Start, whose cosine and sine are in the ratio of Affine
	// and Sine. It misses its target the short way round.
	Affine
	Sine          Affine
	Period, Start float64

	// The cost is Weight·(value − Targets[k])², plus Penalty times the square
	// of the distance by which the value lies outside [Low, High].
	Targets            []float64
	Weight             float64
	Low, High, Penalty float64
}

// An Input costs Weight·uₖ² + ChangeWeight·(uₖ − uₖ₋₁)², and stays in [Low, High].
type Input struct {
	Weight, ChangeWeight float64
	Low, High            float64
	// Scale is a change that counts as large.
	Scale float64
	// Previous is u₋₁.
	Previous float64
}

// A Problem may be changed between solves, but for its sizes. Its Horizon may be
// cut below the one that New saw; the later inputs are then left as they are.
type Problem struct {
	Dynamics Dynamics
	Horizon  int
	Start    []float64
	Outputs  []Output
	Inputs   []Input
	// Scale is a cost of one step that counts as large.
	Scale float64
}

// Value returns the output after step k.
func (o *Output) Value(k int, x []float64) float64 {
	if o.Period == 0 {
		return o.at(k, x)
	}
	turns := math.Atan2(o.Sine.at(k, x), o.at(k, x))/(2*math.Pi) - o.Start/o.Period
	return o.Start + (turns-math.Floor(turns))*o.Period
}

// gradient returns that of Value, in Row or in scratch.
func (o *Output) gradient(k int, x, scratch []float64) []float64 {
	if o.Period == 0 {
		return o.Row
	}
	// dθ = (cos·d sin − sin·d cos) / (cos² + sin²)
	cos, sin := o.at(k, x), o.Sine.at(k, x)
	factor := o.Period / (2 * math.Pi) / (cos*cos + sin*sin)
	floats.ScaleTo(scratch, factor*cos, o.Sine.Row)
	floats.AddScaled(scratch, -factor*sin, o.Row)
	return scratch
}

// cost also returns half its first and second derivatives in the output's value.
// All derivatives in this package are halved, which spares the factor 2 of each square.
func (o *Output) cost(k int, x []float64, stiffness float64) (cost, slope, curvature float64) {
	y := o.Value(k, x)
	miss := y - o.Targets[k]
	if o.Period > 0 {
		miss = math.Remainder(miss, o.Period)
	}
	cost, slope, curvature = o.Weight*miss*miss, o.Weight*miss, o.Weight
	if excess := y - min(max(y, o.Low), o.High); excess != 0 {
		penalty := stiffness * o.Penalty
		cost, slope, curvature = cost+penalty*excess*excess, slope+penalty*excess, curvature+penalty
	}
	return cost, slope, curvature
}

func (in *Input) cost(u, before float64) float64 {
	return in.Weight*u*u + in.ChangeWeight*(u-before)*(u-before)
}

// Clip returns the nearest value within the limits.
func (in *Input) Clip(u float64) float64 { return min(max(u, in.Low), in.High) }
