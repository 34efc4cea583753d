package reproduce

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
	"github.com/koopnode/koopnode/koopman/systems"
	"github.com/koopnode/koopnode/layers"
	"github.com/koopnode/koopnode/train"
)

const ksSteps = 100

func paperKS(family train.Family) train.Settings {
	s := train.Paper(family)
	s.Network.Width, s.Network.FieldWidth, s.Iterations = 156, 85, 200
	if family == train.MLP {
		s.Network.Width = 303
	}
	return s
}

// beyondKS are koopnode's own methods. A hundred rough starts barely span the
// 128 states, so none is held out, and each network is kept from reading the
// rough part: by first weights near zero, or by seeing leading components only.
func beyondKS() []method {
	block := layers.Residual{Layer: layers.Dense{Outputs: 64, Activation: layers.Tanh}}
	relift := train.Paper(train.MLP)
	relift.Iterations = 300
	relift.Dictionary = koopman.Learned{Layer: layers.Sequential{layers.Dense{Outputs: 64, Init: layers.Uniform(0.001)}, block, block, layers.Dense{Outputs: 22}}}
	linear := train.Settings{
		Network: train.Network{Family: train.MLP, Width: 48, Components: 9}, Loss: koopman.LinearLoss{Stride: 50}, Horizon: 50,
		Delays: new(0), Ridge: new(1.0), Validation: new(0.0), Iterations: 150, Rate: 0.01,
	}
	return []method{
		{"relift", "MLP with small first weights, the paper's loss", relift, 100, ksSteps},
		{"linear", "MLP on 9 components, linear loss", linear, 100, ksSteps},
	}
}

// KS returns the paper's tables 4 and 5 and one of koopnode's own, in Markdown, and draws the figure.
func KS(ctx context.Context, o Options) (string, error) {
	e, err := begin(ctx, o, systems.KS(), 20, ksSteps)
	if err != nil {
		return "", err
	}
	methods, beyond := published(paperKS(train.MLP), paperKS(train.NODE), 100, ksSteps), beyondKS()
	all, err := e.measureAll(append(methods, beyond...), nil)
	if err != nil {
		return "", err
	}
	e.table("Table 4: Kuramoto-Sivashinsky, mean E_recon over 100 steps", "model", "parameters", "paper", "relift", "linear")
	for i, m := range methods {
		e.row(m.title, all[i].cell("parameters"), inPaper(i, "1.13", "1.09"), all[i].cell("relift mean"), all[i].cell("linear mean"))
	}
	e.eigenTable("Table 5: Kuramoto-Sivashinsky, E_eigen", methods, all, "0.85", "0.84")
	e.table("Beyond the paper: Kuramoto-Sivashinsky", "model", "parameters", "relift, mean", "linear, mean", "E_eigen", "rank")
	for i, m := range beyond {
		f := all[len(methods)+i]
		e.row(m.title, f.cell("parameters"), f.cell("relift mean"), f.cell("linear mean"), f.cell("eigen"), f.rank())
	}
	if err := e.drawKS(methods[0], methods[1]); err != nil {
		return "", err
	}
	return e.finish()
}

// drawKS draws the first test trajectory, and the errors of the first seed's re-lifted forecasts of it.
func (e *experiment) drawKS(methods ...method) error {
	const period = 16
	truth, n := e.test.Trajectory(0), e.system.Dim()
	draw := func(title, name string, values mat.Matrix) *plots.Figure {
		return plots.SpaceTime(plots.Labels{Title: title, X: "position x", Y: "time t"}, plots.Field{
			Name: name, Values: values,
			X: floats.Span(make([]float64, n), 0, period-period/float64(n)), Y: floats.Span(make([]float64, ksSteps), e.system.TimeStep(), ksSteps*e.system.TimeStep()),
		})
	}
	var maps []*plots.Figure
	for i, m := range methods {
		model, err := e.model(m, 1)
		if err != nil {
			return err
		}
		paths, err := ForecastFrom(e.ctx, model, koopman.Relift, []mat.Matrix{truth})
		if err != nil {
			return err
		}
		errs := mat.NewDense(ksSteps, n, nil)
		errs.Apply(func(k, j int, _ float64) float64 {
			if rows, _ := paths[0].Dims(); k+1 >= rows {
				return math.NaN() // drawn as missing
			}
			return paths[0].At(k+1, j) - truth.At(k+1, j)
		}, errs)
		maps = append(maps, draw("Error of the "+inPaper(i, "MLP", "NODE")+", relift", "error in u", errs))
	}
	maps = plots.ShareScale(maps...)
	return plots.Row(draw("Truth", "u", truth.Slice(1, ksSteps+1, 0, n)), maps[0], maps[1]).Save(e.path("-field.png"))
}
