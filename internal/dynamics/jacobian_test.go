package dynamics_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/series"
	"github.com/koopnode/koopnode/layers"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func TestJacobiansMatchFiniteDifferences(t *testing.T) {
	ctx, random := context.Background(), rand.New(rand.NewPCG(1, 1))
	rows := mat.NewDense(80, 3, nil)
	rows.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, rows)
	data, net := koopman.Data(dataview.Table([]string{"x", "y"}, []string{"u"}, rows)), koopman.Learned{Layer: layers.MLP(4, 2, 3)}
	for name, c := range map[string]struct {
		config koopman.Config
		step   koopman.KStep
	}{
		"angle":    {koopman.Config{Dictionary: net, Delays: 1}, koopman.KStep{Ridge: 0.1}},
		"network":  {koopman.Config{Dictionary: net}, koopman.KStep{Ridge: 0.1}},
		"driven":   {koopman.Config{Dictionary: koopman.Concat{net, koopman.Driven{Dictionary: net}}, Delays: 2, Feedthrough: true}, koopman.KStep{Ridge: 0.1}},
		"bilinear": {koopman.Config{Dictionary: koopman.Bilinear{Dictionary: koopman.RBF{Centres: 4}}, Delays: 1}, koopman.KStep{Ridge: 0.1}},
		"closed":   {koopman.Config{Delays: 2}, koopman.KStep{Rank: 3}},
	} {
		data := data
		if name == "angle" {
			data = must(must(must(series.New(1, rows.Slice(0, 80, 0, 2))).WithInputs(rows.Slice(0, 80, 2, 3))).WithAngles(2*math.Pi, 0, 0))
		}
		p := must(koopman.NewProblem(ctx, data, c.config))
		flow := dynamics.FlowOf(must(must(p.Model(ctx, p.Start(), koopman.Objective{})).Refit(c.step)))
		d, n := must(flow.NewDifferentiator()), flow.Width()
		at := func(point []float64) (next, jacobian []float64) {
			z, j, err := d.At(ctx, kernel.Dense(point, 1, n+1))
			return slices.Clone(must(z, err).Data), slices.Clone(j.Data)
		}
		point := slices.Clone(rows.RawMatrix().Data[:n+1])
		_, jacobian := at(point)
		const h = 1e-6
		for j := range point {
			up, down := slices.Clone(point), slices.Clone(point)
			up[j], down[j] = up[j]+h, down[j]-h
			above, _ := at(up)
			below, _ := at(down)
			for i := range n {
				if want := (above[i] - below[i]) / (2 * h); math.Abs(jacobian[i*(n+1)+j]-want) > 1e-7 {
					t.Errorf("%s: entry (%d, %d) is %g, want %g", name, i, j, jacobian[i*(n+1)+j], want)
				}
			}
		}
	}
}
