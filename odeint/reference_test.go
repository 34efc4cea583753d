package odeint_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/odeint"
)

func TestDopri5MatchesSciPy(t *testing.T) {
	file := reference.Load[struct {
		Cases []struct {
			Name        string
			Y0          vec
			T1          float64
			SciPy       vec `json:"rk45_y"`
			Evaluations int `json:"rk45_evaluations"`
			Exact       vec `json:"exact_y"`
		}
	}](t, "dopri5.json")
	fields := map[string]odeint.Func{"duffing": duffing, "vanderpol": vanDerPol(2), "lorenz": lorenz}
	if len(file.Cases) != len(fields) {
		t.Fatalf("%d cases, want %d", len(file.Cases), len(fields))
	}
	for _, c := range file.Cases {
		theirs := floats.Distance(c.SciPy, c.Exact, 2)
		t.Logf("%-9s SciPy  %5d evaluations, error %.2e", c.Name, c.Evaluations, theirs)
		for _, m := range adaptive {
			y, stats := solve(t, odeint.Settings{Method: m}, fields[c.Name], 0, c.Y0, vec{c.T1})
			ours := floats.Distance(y, c.Exact, 2)
			t.Logf("%-9s %-6v %5d evaluations, error %.2e", c.Name, m, stats.Evaluations, ours)
			reference.Close(t, c.Name+" "+m.String(), y, c.Exact, 2e-5)
			if m == odeint.Dopri5 && (ours > 2*theirs || 10*stats.Evaluations > 11*c.Evaluations) {
				t.Errorf("%s: dopri5 falls behind SciPy", c.Name)
			}
		}
	}
}

// network is dh/dt = tanh(tanh(h·W1)·W2)·W3, one sample a row.
type network [3]*mat.Dense

func (w network) layers(y vec) (x [4]*mat.Dense) {
	width, _ := w[0].Dims()
	x[0] = mat.NewDense(len(y)/width, width, y)
	for i := range w {
		x[i+1] = new(mat.Dense)
		x[i+1].Mul(x[i], w[i])
		if i < 2 {
			x[i+1].Apply(func(_, _ int, v float64) float64 { return math.Tanh(v) }, x[i+1])
		}
	}
	return x
}

func (w network) Derivative(_ float64, y, d vec) error {
	copy(d, w.layers(y)[3].RawMatrix().Data)
	return nil
}

func (w network) VJP(_ float64, y, a, d, ay vec, weight float64, grad vec) error {
	x := w.layers(y)
	copy(d, x[3].RawMatrix().Data)
	rows, width := x[0].Dims()
	bar := mat.NewDense(rows, width, a)
	for i := 2; i >= 0; i-- {
		var g, below mat.Dense
		if weight != 0 {
			g.Mul(x[i].T(), bar)
			rest := len(grad) - len(g.RawMatrix().Data)
			floats.AddScaled(grad[rest:], weight, g.RawMatrix().Data)
			grad = grad[:rest]
		}
		below.Mul(bar, w[i].T())
		if i > 0 {
			below.Apply(func(r, c int, v float64) float64 { return v * (1 - x[i].At(r, c)*x[i].At(r, c)) }, &below)
		}
		bar = &below
	}
	copy(ay, bar.RawMatrix().Data)
	return nil
}

func TestGradientsMatchTorchdiffeq(t *testing.T) {
	file := reference.Load[struct {
		W1, W2, W3, H0, Times, H, Cotangent reference.Array

		GradH0    reference.Array `json:"grad_h0"`
		GradTimes reference.Array `json:"grad_times"`
		GradW1    reference.Array `json:"grad_W1"`
		GradW2    reference.Array `json:"grad_W2"`
		GradW3    reference.Array `json:"grad_W3"`
	}](t, "node-gradient.json")
	var net network
	for i, w := range []reference.Array{file.W1, file.W2, file.W3} {
		net[i] = mat.NewDense(w.Shape[0], w.Shape[1], w.Data)
	}
	params := slices.Concat(file.GradW1.Data, file.GradW2.Data, file.GradW3.Data)
	p := problem{net, len(params), file.Times.Data[0], file.H0.Data, file.Times.Data[1:], file.Cotangent.Data}
	for _, m := range adaptiveExplicit {
		for _, mode := range gradients {
			t.Run(m.String()+"/"+mode.String(), func(t *testing.T) {
				settings := odeint.Settings{Method: m, Gradient: mode, RelTol: 1e-9, AbsTol: 1e-10}
				h, _ := solve(t, settings, net, p.t0, p.y0, p.times)
				reference.Close(t, "h", h, file.H.Data, 1e-7)
				g := p.gradient(t, settings)
				reference.Close(t, "h0", g.Y0, file.GradH0.Data, 1e-6)
				reference.Close(t, "weights", g.Params, params, 1e-6)
				reference.Close(t, "times", g.Times, file.GradTimes.Data, 1e-6)
				t.Logf("relative errors: h0 %.1e, weights %.1e, times %.1e",
					relative(g.Y0, file.GradH0.Data), relative(g.Params, params), relative(g.Times, file.GradTimes.Data))
			})
		}
	}
}

func relative(got, want vec) float64 { return floats.Distance(got, want, 2) / floats.Norm(want, 2) }
