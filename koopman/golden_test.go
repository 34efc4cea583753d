package koopman_test

import (
	"encoding/json"
	"fmt"
	"math"
	"math/cmplx"
	"os"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
)

// pinned returns the forecasts, spectrum, losses and gradients of each dictionary on each form of data.
func pinned() map[string][]float64 {
	dictionaries := map[string]koopman.Dictionary{
		"dmd": koopman.Identity{}, "poly": koopman.Polynomial{Degree: 2}, "rbf": koopman.RBF{Centres: 5}, "fourier": koopman.Fourier{Features: 4},
		"node": smallNODE(), "mlp": koopman.Learned{Layer: layers.MLP(5, 3, 3), Components: 2},
	}
	losses := map[string]koopman.Loss{
		"paper": koopman.Paper{}, "custom": koopman.Custom(twoSided{}),
		"linear":  koopman.LinearLoss{Horizon: 5, Stride: 2, Huber: 0.05, Closure: 0.3},
		"rollout": koopman.RolloutLoss{Horizon: 6, Discount: 1, Huber: 0.05, Closure: 0.3},
	}
	all := map[string][]float64{}
	for name, dictionary := range dictionaries {
		for form, c := range map[string]struct {
			data    koopman.Data
			config  koopman.Config
			history mat.Matrix
			future  []mat.Matrix
		}{
			"free":   {duffing(40, 8, 1), koopman.Config{}, row(0.5, -1), nil},
			"forced": {withInput(forced(300, 0.2, 0.5, 1)), koopman.Config{Delays: 1, Feedthrough: true}, forced(4, 0.2, 0.5, 2), []mat.Matrix{row(5, 3, 6, 4).T()}},
		} {
			key := name + " " + form
			c.config.Dictionary, c.config.Seed = dictionary, 3
			p := must(koopman.NewProblem(ctx, c.data, c.config))
			for loss, l := range losses {
				grad := p.Start()
				value := must(p.Evaluate(ctx, p.Start(), koopman.Objective{Loss: l, Ridge: 0.05, Draw: 2}, grad))
				sums := []float64{value, 0, 0, 0}
				for i, g := range grad {
					sums[1+i%3] += g * math.Cos(float64(i))
				}
				all[key+" "+loss] = sums
			}
			m := must(p.Model(ctx, p.Start(), koopman.Objective{Ridge: 0.05}))
			all[key+" relift"] = flat(must(m.Forecast(ctx, c.history, koopman.Request{Steps: 4, Future: c.future})))
			if m.Delays() > 0 { // version 1 fitted the delay rows, which are shifts
				continue
			}
			for _, step := range []koopman.KStep{m.KStep(), {Method: koopman.TotalLeastSquares, Rank: 2}, {Method: koopman.ForwardBackward, Ridge: 0.05, Stable: true}} {
				key, m := fmt.Sprint(key, " ", step), must(m.Refit(step))
				all[key] = flat(must(m.Forecast(ctx, c.history, koopman.Request{Steps: 4, Mode: koopman.Linear})))
				for _, pair := range must(m.Spectrum()).Pairs[:3] {
					all[key+" spectrum"] = append(all[key+" spectrum"], cmplx.Abs(pair.Value))
				}
			}
		}
	}
	return all
}

// The release that wrote format version 1 made testdata/golden.json, which may never be made again.
func TestResultsAreThoseOfTheFirstRelease(t *testing.T) {
	var want map[string][]float64
	check(json.Unmarshal(must(os.ReadFile("testdata/golden.json")), &want))
	got := pinned()
	if len(got) != len(want) {
		t.Fatalf("there are %d results, want %d", len(got), len(want))
	}
	for name, values := range got {
		alike(t, name, row(values...), row(want[name]...), 1e-7)
	}
}
