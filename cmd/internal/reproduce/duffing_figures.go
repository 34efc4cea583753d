package reproduce

import (
	"cmp"
	"errors"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/koopman/plots"
)

// drawDuffing draws the first seed's models.
func (e *experiment) drawDuffing(mlp, node, linear method) error {
	labels := func(title string) plots.Labels { return plots.Labels{Title: title, X: "position x1", Y: "velocity x2"} }
	truth := Paths(e.test)
	starts := mat.NewDense(len(truth), 2, nil)
	for i, path := range truth {
		starts.SetRow(i, mat.Row(nil, 0, path))
	}
	drawBasins := func(title string, paths []mat.Matrix) *plots.Figure {
		return plots.BasinPoints(labels(title), starts, Wells(paths), "tends to x1 = −1", "tends to x1 = +1")
	}
	// The first start of each basin.
	shown := []int{max(0, slices.Index(Wells(truth), 1)), max(0, slices.Index(Wells(truth), 0))}
	var basins, phases []*plots.Figure
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		var forecasts [2][]plots.Paths
		for i, m := range []method{mlp, node} {
			model, err := e.model(m, 1)
			if err != nil {
				return err
			}
			paths, err := ForecastFrom(e.ctx, model, mode, truth)
			if err != nil {
				return err
			}
			name := inPaper(i, "MLP", "NODE")
			basins = append(basins, drawBasins(name+", "+string(mode), paths))
			for side, at := range shown {
				forecasts[side] = append(forecasts[side], plots.Paths{Name: name, Trajectories: paths[at : at+1]})
			}
		}
		basins = append(basins, drawBasins("Truth", truth))
		for side, at := range shown {
			title := []string{"To +1, ", "To −1, "}[side] + string(mode)
			phases = append(phases, plots.Phase(labels(title), plots.Paths{Name: "truth", Trajectories: truth[at : at+1]}, forecasts[side]...))
		}
	}
	var functions []*plots.Figure
	for _, m := range []method{node, linear} {
		field, err := e.separator(m)
		if err != nil {
			return err
		}
		functions = append(functions, plots.Eigenfunction(labels(m.title), field))
	}
	return errors.Join(plots.Grid(2, phases...).Save(e.path("-trajectories.png")), plots.Grid(3, basins...).Save(e.path("-basins.png")),
		plots.Row(functions...).Save(e.path("-eigenfunction.png")))
}

// separator returns the eigenfunction that tells the basins apart: of the two
// with eigenvalues nearest 1, the one that is not the constant.
func (e *experiment) separator(m method) (plots.Field, error) {
	model, err := e.model(m, 1)
	if err != nil {
		return plots.Field{}, err
	}
	spectrum, err := model.Spectrum()
	if err != nil {
		return plots.Field{}, err
	}
	order := make([]int, len(spectrum.Pairs))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int {
		return cmp.Compare(cmplx.Abs(spectrum.Pairs[a].Value-1), cmplx.Abs(spectrum.Pairs[b].Value-1))
	})
	return plots.SampleEigenfunction(e.ctx, model, slices.MinFunc(order[:2], func(a, b int) int {
		return cmp.Compare(cmplx.Abs(spectrum.Pairs[a].Right[0]), cmplx.Abs(spectrum.Pairs[b].Right[0]))
	}))
}
