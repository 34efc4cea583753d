package koopman_test

import (
	"math/cmplx"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/reference"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/odeint"
)

type iteration struct {
	Trajectories, Psi, K reference.Array
	Parameters, Gradient map[string]reference.Array
	J                    float64
	Residuals            []float64
	Re                   []float64       `json:"eigenvalues_re"`
	Im                   []float64       `json:"eigenvalues_im"`
	Forecast             reference.Array `json:"linear_forecast"`
}

func TestOneIterationMatchesPyTorch(t *testing.T) {
	for file, order := range map[string][]string{
		"edmd-dl-mlp.json":  {"Win", "bin", "Wh1", "bh1", "Wh2", "bh2", "Wout", "bout"},
		"edmd-dl-node.json": {"Win", "bin", "W1", "W2", "W3", "Wout", "bout"},
	} {
		t.Run(file, func(t *testing.T) {
			want := reference.Load[iteration](t, file)
			var weights, slopes []float64
			for _, name := range order {
				weights, slopes = append(weights, want.Parameters[name].Data...), append(slopes, want.Gradient[name].Data...)
			}
			shape := want.Parameters["Wout"].Shape
			layer := layers.MLP(shape[0], 3, shape[1])
			if w, ok := want.Parameters["W1"]; ok {
				layer = layers.NODE(shape[0], w.Shape[1], 3, shape[1], odeint.Settings{RelTol: 1e-11, AbsTol: 1e-13})
			}
			var all []mat.Matrix
			for i := range 8 {
				all = append(all, mat.NewDense(6, 2, want.Trajectories.Data[12*i:][:12]))
			}
			data := must(series.New(0.25, all...))
			p := must(koopman.NewProblem(ctx, data, koopman.Config{Dictionary: koopman.Learned{Layer: layer}, Raw: true}))
			for _, loss := range []koopman.Loss{koopman.Paper{}, koopman.Custom(koopman.Paper{})} {
				grad := make([]float64, len(weights))
				j := must(p.Evaluate(ctx, weights, koopman.Objective{Loss: loss, Ridge: 0.01}, grad))
				reference.Close(t, "J", []float64{j}, []float64{want.J}, 1e-8)
				reference.Close(t, "gradient", grad, slopes, 1e-6)
			}
			m := must(p.Model(ctx, weights, koopman.Objective{Ridge: 0.01}))
			reference.Close(t, "K", flat(m.K()), want.K.Data, 1e-8)
			reference.Close(t, "Ψ", flat(must(m.Lift(ctx, all[0]))), want.Psi.Data[:36], 1e-8)
			forecast := must(m.Forecast(ctx, rowsOf(data.Trajectory(0), 0, 1), koopman.Request{Steps: 5, Mode: koopman.Linear}))
			reference.Close(t, "linear forecast", flat(forecast), want.Forecast.Data, 1e-8)

			spectrum, residuals := must(m.Spectrum()), must(m.Residuals(ctx, data))
			for i := range want.Re {
				mu := complex(want.Re[i], want.Im[i])
				k := nearestPair(spectrum, mu)
				within(t, "an eigenvalue's error", cmplx.Abs(spectrum.Pairs[k].Value-mu), 0, 1e-8)
				within(t, "its residual", residuals[k], want.Residuals[i], 1e-8)
				within(t, "its residual from the Gram matrix", spectrum.Pairs[k].Residual, want.Residuals[i], 1e-6)
			}
		})
	}
}

func nearestPair(s *koopman.Spectrum, mu complex128) (best int) {
	for k, p := range s.Pairs {
		if cmplx.Abs(p.Value-mu) < cmplx.Abs(s.Pairs[best].Value-mu) {
			best = k
		}
	}
	return best
}
