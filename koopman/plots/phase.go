package plots

import (
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Paths are named trajectories, each with a sample in each row.
type Paths struct {
	Name         string
	Trajectories []mat.Matrix
}

// dims is the size of a matrix, which is zero for nil, such as a forecast that diverged at once.
func dims(m mat.Matrix) (rows, columns int) {
	if d, dense := m.(*mat.Dense); m == nil || dense && d == nil {
		return 0, 0
	}
	return m.Dims()
}

// Phase draws forecasts against the truth in the plane of the first two
// columns, with a dot at each true start. The axes follow the truth.
func Phase(l Labels, truth Paths, forecasts ...Paths) *Figure {
	groups := make([][]Series, 1+len(forecasts))
	for i, paths := range append([]Paths{truth}, forecasts...) {
		for _, t := range paths.Trajectories {
			rows, columns := dims(t)
			if rows == 0 {
				continue
			}
			if columns < 2 {
				return failed("a trajectory of %q has one column, and a phase plane takes two; use Forecast", paths.Name)
			}
			groups[i] = append(groups[i], Series{X: mat.Col(nil, 0, t), Y: mat.Col(nil, 1, t)})
		}
	}
	p := newPanel(l)
	for _, s := range groups[0] {
		p.x.include(s.X...)
		p.y.include(s.Y...)
	}
	p.legend = []key{{name: truth.Name, line: truthLine}}
	var x, y [][]float64
	for i, paths := range forecasts {
		p.legend = append(p.legend, key{name: paths.Name, line: seriesLine(i)})
		for _, s := range groups[1+i] {
			x, y = append(x, s.X), append(y, s.Y)
		}
	}
	p.x, p.y = p.x.followed(x), p.y.followed(y)
	start := marker{shape: disc, radius: 2.5, fill: ink}
	p.legend = append(p.legend, key{name: "start", marker: start})
	p.content = func(c plane) {
		for _, s := range groups[0] {
			c.line(truthLine, s.X, s.Y)
		}
		for i, group := range slices.Backward(groups[1:]) {
			for _, s := range group {
				c.line(seriesLine(i), s.X, s.Y)
			}
		}
		for _, s := range groups[0] {
			c.point(start, s.X[0], s.Y[0])
		}
	}
	return single(p)
}
