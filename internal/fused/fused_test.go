package fused

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func wave(n int, phase float64) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = 0.5 * math.Sin(phase+1.7*float64(i*i))
	}
	return values
}

func TestActivations(t *testing.T) {
	x := []float64{-800, -1, 0, 2, 800}
	s1, s2, t1, t2 := 1/(1+math.E), 1/(1+math.Exp(-2)), math.Tanh(-1), math.Tanh(2)
	for a, want := range map[Activation][2][]float64{
		Identity: {x, {1, 1, 1, 1, 1}},
		Tanh:     {{-1, t1, 0, t2, 1}, {0, 1 - t1*t1, 1, 1 - t2*t2, 0}},
		Sigmoid:  {{0, s1, 0.5, s2, 1}, {0, s1 * (1 - s1), 0.25, s2 * (1 - s2), 0}},
		ReLU:     {{0, 0, 0, 2, 800}, {0, 0, 1, 1, 1}},
	} {
		y, slopes := make([]float64, 5), []float64{1, 1, 1, 1, 1}
		a.apply(y, x)
		a.chain(slopes, slopes, y)
		reference.Close(t, "values", y, want[0], 1e-15)
		reference.Close(t, "slopes", slopes, want[1], 1e-15)
	}
}

// bottleneck is tanh(h·W + b)·V + c, with its parameters in that order.
func bottleneck(width, hidden int) *Program {
	return &Program{Inputs: width, Steps: []Step{
		{Width: hidden, Weight: &Tensor{Rows: width, Cols: hidden}, Bias: &Tensor{Offset: width * hidden, Rows: 1, Cols: hidden}, Activation: Tanh},
		{Source: 1, Width: width, Weight: &Tensor{Offset: (width + 1) * hidden, Rows: hidden, Cols: width}, Bias: &Tensor{Offset: (2*width + 1) * hidden, Rows: 1, Cols: width}},
	}}
}

func TestNarrowsOnlyWhereItGains(t *testing.T) {
	if !ProgramField(bottleneck(12, 3)).Narrow() || ProgramField(bottleneck(2, 50)).Narrow() {
		t.Error("a thin hidden layer must be narrowed, and a broad one not")
	}
}

func TestBlockGradientMatchesDifferences(t *testing.T) {
	const width, hidden, rows, count = 6, 2, 3, (2*6+1)*2 + 6
	field := bottleneck(width, hidden)
	for _, f := range []*Field{ProgramField(field), OpaqueField(width, field.NewRunner)} {
		block := &Block{Field: f, Args: []*Tensor{{Rows: 1, Cols: count}}, End: 1, Settings: odeint.Settings{RelTol: 1e-11, AbsTol: 1e-13}}
		r, err := (&Program{Inputs: width, Steps: []Step{{Width: width, Flow: block}, {Source: 1, Sum: true, Width: width, Activation: Sigmoid}}}).NewRunner()
		if err != nil {
			t.Fatal(err)
		}
		all, dy, y := wave(count+rows*width, 1), wave(rows*width, 2), make([]float64, rows*width)
		params, x := all[:count], all[count:]
		want := make([]float64, len(all))
		for i, v := range all {
			for _, h := range []float64{-1e-5, 1e-5} {
				all[i] = v + h
				r.Load(params)
				if err := r.Forward(t.Context(), 0, x, y, nil); err != nil {
					t.Fatal(err)
				}
				want[i] += floats.Dot(y, dy) / (2 * h)
			}
			all[i] = v
		}
		got := make([]float64, len(all))
		r.Load(params)
		if err := r.Backward(t.Context(), 0, x, nil, VJP{DY: dy, DX: got[count:], Weight: 1, Grad: got[:count]}); err != nil {
			t.Fatal(err)
		}
		reference.Close(t, "gradient", got, want, 1e-8)
	}
}
