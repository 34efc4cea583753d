package graph

import (
	"math"
	"testing"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func scaled(_, h *G.Node, p G.Nodes) (*G.Node, error) { return G.HadamardProd(h, p[0]) }

// h = h₀·eᵃᵗ reaches the level c at T = ln(c/h₀)/a. The last sample never does.
func TestEventTimesAndTheirGradients(t *testing.T) {
	const rate, level, last = 0.5, 3.0, 4.0
	for dtype, tolerance := range map[tensor.Dtype]float64{G.Float64: 1e-6, G.Float32: 1e-4} {
		g := G.NewGraph()
		in := G.Nodes{must(NewParam(g, "h0", []int{3, 1}, []float64{1, 2, 0.1})), must(NewParam(g, "rate", nil, []float64{rate})), must(NewParam(g, "level", nil, []float64{level}))}
		cast := func(i int) *G.Node { return must(Convert(in[i], dtype)) }
		event := &Event{Condition: func(_, h *G.Node, p G.Nodes) (*G.Node, error) { return G.Sub(h, p[1]) }}
		s := must(Solve(ODE{Field: scaled, Params: G.Nodes{cast(1), cast(2)}, Times: []float64{1, last}, Event: event}, cast(0)))
		states := watch(s.States())
		got := evaluate(t, s.StopTime(), must(G.Sum(s.StopTime())), in...)
		first, second := math.Log(level)/rate, math.Log(level/2)/rate
		for i, want := range [][]float64{{first, second, last}, {-1 / rate, -1 / (2 * rate), 0}, {-(first + second) / rate}, {2 / (rate * level)}} {
			reference.Close(t, dtype.String(), got[i], want, tolerance)
		}
		reference.Close(t, "states", states(), []float64{math.Exp(rate), level, 0.1 * math.Exp(rate), level, level, 0.1 * math.Exp(rate*last)}, tolerance)
	}
}

func TestEventGradientsAgainstDifferences(t *testing.T) {
	perSample := func(t, h *G.Node, p G.Nodes) (*G.Node, error) {
		return G.Sub(must(G.Sum(must(G.Square(matmul(h, p[0]))), 1)), must(G.Square(t)))
	}
	whole := func(t, h *G.Node, p G.Nodes) (*G.Node, error) { return G.Mean(must(perSample(t, h, p))) }
	for _, condition := range []Field{perSample, whole} {
		for _, direction := range []float64{1, -1} {
			g := G.NewGraph()
			times := given(g, "times", 0.01*direction, 0.05*direction, 3*direction, 4*direction)
			in := G.Nodes{random(g, "h0", 2, 3), random(g, "w1", 3, 1), random(g, "w2", 1, 3), times}
			s := must(Solve(ODE{Field: chain, Params: in[1:3], TimeNode: times, Event: &Event{Condition: condition}, Settings: tight}, in[0]))
			stops := watch(s.StopTime())
			checkGradient(t, plus(sumSquares(s.States()), sumSquares(s.StopTime())), in...)
			if stop := math.Abs(stops()[0]); stop > 2 {
				t.Errorf("the event came at %v", stop)
			}
		}
	}
}

func TestTimesForEachSample(t *testing.T) {
	build := func(ode ODE, times ...float64) (*Solution, G.Nodes, error) {
		g := G.NewGraph()
		ode.TimeNode = must(NewParam(g, "times", []int{len(times) / 3, 3}, times))
		ode.Params = G.Nodes{must(NewParam(g, "rate", nil, []float64{0.5}))}
		h0 := must(NewParam(g, "h0", []int{2, 1}, []float64{1, 3}))
		s, err := Solve(ode, h0)
		return s, G.Nodes{h0, ode.Params[0], ode.TimeNode}, err
	}
	s, in, err := build(ODE{Field: scaled, Settings: tight}, 0, 1, 2, 5, 4, 1)
	ok(t, err)
	states := watch(s.States())
	checkGradient(t, sumSquares(s.States()), in...)
	reference.Close(t, "states", states(), []float64{math.Exp(0.5), 3 * math.Exp(-0.5), math.E, 3 * math.Exp(-2)}, 1e-4)

	_, _, err = build(ODE{Field: scaled}, 0, 1, 2)
	refused(t, err, "a row for each sample")
	_, _, err = build(ODE{Field: scaled, TileRows: 2}, 0, 1, 2, 0, 1, 2)
	refused(t, err, "their own steps")
	_, _, err = build(ODE{Field: func(_, h *G.Node, _ G.Nodes) (*G.Node, error) { return G.Mul(h, sumSquares(h)) }}, 0, 1, 2, 0, 1, 2)
	refused(t, err, "cannot be solved apart")
	_, _, err = build(ODE{Field: scaled, Event: &Event{}}, 0, 1, 2, 0, 1, 2)
	refused(t, err, "Condition is nil")
}

// A pulse of height c from t = 5.1 to 5.3 adds 0.2·c.
func TestJumpsInEitherPrecision(t *testing.T) {
	pulse := func(t, _ *G.Node, p G.Nodes) (*G.Node, error) {
		on := times(must(G.Gte(t, number(t, 5.1), true)), must(G.Lte(t, number(t, 5.3), true)))
		return G.HadamardProd(p[0], on)
	}
	for dtype, tolerance := range map[tensor.Dtype]float64{G.Float64: 1e-12, G.Float32: 1e-5} {
		for _, settings := range []odeint.Settings{{}, {Method: odeint.RK4, Steps: 3, Gradient: odeint.Checkpointed}} {
			g := G.NewGraph()
			height := given(g, "height", 2)
			settings.Jumps = []float64{5.1, 5.3}
			s := must(Solve(ODE{Field: pulse, Params: G.Nodes{must(Convert(height, dtype))}, Times: []float64{20}, Settings: settings}, must(Convert(given(g, "h0", 0), dtype))))
			got := evaluate(t, s.End(), must(G.Sum(s.End())), height)
			reference.Close(t, dtype.String(), append(got[0], got[1]...), []float64{0.4, 0.2}, tolerance)
		}
	}
}

func TestStiffSolverAndWarningsInAGraph(t *testing.T) {
	for _, field := range []Field{chain, wavy} {
		s, in := problem(ODE{Field: field, Settings: odeint.Settings{Method: odeint.Radau5, RelTol: 1e-8, AbsTol: 1e-10}}, 2, 6, 1)
		checkGradient(t, sumSquares(s.End()), in[1])
	}
	for gradient, warned := range map[odeint.Gradient]bool{odeint.Adjoint: true, odeint.Checkpointed: false} {
		s, in := problem(ODE{Field: chain, Settings: odeint.Settings{Method: odeint.Euler, Steps: 4, Gradient: gradient}}, 2, 2, 2)
		evaluate(t, s.End(), sumSquares(s.End()), in...)
		if _, backward := s.Stats(); (backward.Warning != "") != warned {
			t.Errorf("%v: the warning is %q", gradient, backward.Warning)
		}
	}
}
