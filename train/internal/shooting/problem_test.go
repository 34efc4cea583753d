package shooting

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/train/internal/newton"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// noise is two runs of random rows, which some forecasts clip at the upper limit.
func noise(states, inputs int) *Record {
	random := rand.New(rand.NewPCG(1, 2))
	draw := func(n int) []float64 {
		values := make([]float64, n)
		for i := range values {
			values[i] = random.NormFloat64()
		}
		return values
	}
	r := &Record{States: states, Inputs: inputs, Low: slices.Repeat([]float64{-9}, states), High: slices.Repeat([]float64{0.6}, states)}
	for _, rows := range []int{70, 45} {
		r.Runs = append(r.Runs, Run{draw(rows * states), draw(rows * inputs)})
	}
	return r
}

// anyModel draws a model, and weights away from its start.
func anyModel(t *rapid.T) (*Model, []float64) {
	r := noise(rapid.IntRange(1, 2).Draw(t, "states"), rapid.IntRange(0, 2).Draw(t, "inputs"))
	memory := Memory{
		StateLags: rapid.IntRange(0, 3).Draw(t, "state lags"), InputLags: rapid.IntRange(0, 3).Draw(t, "input lags"),
		Feedthrough: rapid.Bool().Draw(t, "feedthrough"), Integrating: rapid.UintRange(0, 1).Draw(t, "integrating"), Resolution: 1e-3,
		Affine: rapid.Bool().Draw(t, "affine"),
	}
	memory.Dead = rapid.IntRange(0, memory.InputLags).Draw(t, "dead")
	shape := rapid.SampledFrom([]Shape{{}, {Width: 3, Depth: 1}, {Width: 3, Depth: 2}, {Width: 3, Depth: 1, ODE: true}, {Width: 2, Depth: 2, ODE: true}}).Draw(t, "shape")
	m := must(NewBasis(r, r.Whole(), memory)).With(shape)
	weights, random := m.Start(1).Weights, rand.New(rand.NewPCG(3, 4))
	for i := range weights {
		weights[i] += 0.1 * random.NormFloat64()
	}
	return m, weights
}

func TestDerivativesMatchFiniteDifferences(t *testing.T) {
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		m, weights := anyModel(t)
		steps := rapid.SampledFrom([]int{1, 5, 40}).Draw(t, "steps")
		loss := Loss{Windows: Windows(After(m.record.Whole(), 4), steps, steps, math.MaxInt, 1), ByStep: floats.Span(make([]float64, steps+1), 2, 1), Knee: 1, Jitter: 0.1}
		p, n := m.Problem(2), len(weights)
		p.Set(loss, rapid.SampledFrom([]int{20, 1000}).Draw(t, "folded"), 7)
		at := newton.Expansion{Gradient: make([]float64, n), Folded: make([]float64, p.Rows()), Jacobian: kernel.Dense(make([]float64, p.Rows()*n), p.Rows(), n)}
		if err := p.Linearise(ctx, weights, &at); err != nil {
			t.Fatal(err)
		}
		const h = 1e-7
		for i := range weights {
			moved := func(by float64) (float64, []float64) {
				w, folded := slices.Clone(weights), make([]float64, p.Rows())
				w[i] += by
				return must(p.Evaluate(ctx, w, folded)), folded
			}
			costAbove, above := moved(h)
			costBelow, below := moved(-h)
			near := func(what string, got, want float64) {
				if math.Abs(got-want) > 1e-4*(1+math.Abs(want)) {
					t.Fatalf("the %s by weight %d is %g, want %g", what, i, got, want)
				}
			}
			near("gradient", at.Gradient[i], (costAbove-costBelow)/(4*h))
			for row := range above {
				near("Jacobian", at.Jacobian.Row(row)[i], (above[row]-below[row])/(2*h))
			}
		}
	})
}

func TestNetworksMatchTheirGraphs(t *testing.T) {
	for _, shape := range []Shape{{Width: 5, Depth: 1}, {Width: 5, Depth: 3}, {Width: 5, Depth: 1, ODE: true}, {Width: 5, Depth: 2, ODE: true}} {
		net := must(layers.New(shape.Layer(), 3, 1))
		graph := must(must(net.Compile()).NewEvaluator())
		graph.Load(net.Weights())
		x, readout := []float64{0.3, -1, 2}, []float64{1, -2, 3, 0.5, -1}
		features, byInput, byWeights := make([]float64, 5), make([]float64, 3), make([]float64, len(net.Weights()))
		if err := graph.Forward(t.Context(), x, features, nil); err != nil {
			t.Fatal(err)
		}
		if err := graph.Backward(t.Context(), x, nil, readout, byInput, byWeights); err != nil {
			t.Fatal(err)
		}
		pass, ownByWeights := newNetwork(shape, 3).newPass(), make([]float64, len(byWeights))
		own := pass.forward(net.Weights(), kernel.Dense(x, 1, 3)).Data
		pass.transpose(net.Weights())
		ownByInput := pass.backward(readout, kernel.Dense(ownByWeights, 1, len(byWeights))).Data
		if got, want := slices.Concat(own, ownByInput, ownByWeights), slices.Concat(features, byInput, byWeights); !floats.EqualApprox(got, want, 1e-12) {
			t.Errorf("%+v gives the values and derivatives %v, and its graph %v", shape, got, want)
		}
	}
}

func TestWideningChangesNoForecast(t *testing.T) {
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		narrow, weights := anyModel(t)
		shape := narrow.Shape
		shape.Width *= 2
		wide, r := narrow.With(shape), narrow.record
		widened := wide.Widen(narrow, State{Weights: weights, Anchor: weights}, 5)
		windows := Windows(After(r.Whole(), 4), 6, 6, math.MaxInt, 0)
		got, want := must(r.Errors(ctx, 1, windows, wide.Step(widened.Weights))), must(r.Errors(ctx, 1, windows, narrow.Step(weights)))
		if !floats.EqualApprox(slices.Concat(got...), slices.Concat(want...), 1e-10) {
			t.Fatalf("the errors are %v, and were %v", got[0], want[0])
		}
	})
}

func TestAffineInputsActLinearly(t *testing.T) {
	for _, affine := range []bool{false, true} {
		r := noise(1, 1)
		m := must(NewBasis(r, r.Whole(), Memory{StateLags: 1, InputLags: 1, Affine: affine, Resolution: 1e-3})).With(Shape{Width: 3, Depth: 1})
		step := m.Step(slices.Repeat([]float64{0.3}, m.Size()))
		r.High[0] = math.Inf(1)
		next := func(input float64) float64 {
			r.Runs[0].Inputs[4] = input
			return must(r.Errors(t.Context(), 1, []Span{{First: 5, End: 6}}, step))[0][0]
		}
		slope, bend := next(1)-next(0), next(1)-2*next(0)+next(-1)
		if slope == 0 || (math.Abs(bend) < 1e-12) != affine {
			t.Errorf("with Affine %v the step has the slope %g and the bend %g in its input", affine, slope, bend)
		}
	}
}
