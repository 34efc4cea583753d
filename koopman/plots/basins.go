package plots

import (
	"fmt"
	"image/color"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// BasinGrid colours a grid by basin. There is a label for each point of
// [Mesh](x, y), which indexes the names. A negative label is grey, for a start
// that reached no attractor.
func BasinGrid(l Labels, x, y []float64, labels []int, names ...string) *Figure {
	if len(labels) == 0 || len(labels) != len(x)*len(y) {
		return failed("there are %d labels for a grid of %d by %d; give one for each point", len(labels), len(x), len(y))
	}
	values := make([]float64, len(labels))
	for i, label := range labels {
		values[i] = float64(min(max(label, -1), 1<<30))
	}
	r, err := newRaster(Field{X: x, Y: y, Values: mat.NewDense(len(y), len(x), values)})
	if err != nil {
		return &Figure{err: err}
	}
	p := newPanel(l)
	r.cover(&p)
	p.legend = basinKeys(labels, names, func(label int) marker { return marker{shape: square, radius: 4, fill: basinColour(label)} })
	p.content = func(c plane) {
		c.image(func(x, y float64) color.NRGBA { return basinColour(int(r.nearest(x, y))) })
	}
	return single(p)
}

// BasinPoints is [BasinGrid] for scattered points, which are the first two columns of each row.
func BasinPoints(l Labels, points mat.Matrix, labels []int, names ...string) *Figure {
	rows, columns := dims(points)
	if columns < 2 || rows != len(labels) {
		return failed("there are %d labels for %d points of %d columns; give a label for each point, and two columns", len(labels), rows, columns)
	}
	x, y, labels := mat.Col(nil, 0, points), mat.Col(nil, 1, points), slices.Clone(labels)
	p := newPanel(l)
	p.x.include(x...)
	p.y.include(y...)
	dot := func(label int) marker {
		m := seriesMarker(max(label, 0), 3)
		m.fill = basinColour(label)
		return m
	}
	p.legend = basinKeys(labels, names, dot)
	p.content = func(c plane) {
		for i, label := range labels {
			m := dot(label)
			if rows > 300 {
				m.radius = 1.6
			}
			c.point(m, x[i], y[i])
		}
	}
	return single(p)
}

func basinColour(label int) color.NRGBA {
	if label < 0 {
		return missing
	}
	return seriesColour(label)
}

func basinKeys(labels []int, names []string, sample func(label int) marker) (keys []key) {
	present := slices.Compact(slices.Sorted(slices.Values(labels)))
	for _, label := range present {
		if label >= 0 {
			name := fmt.Sprintf("basin %d", label)
			if label < len(names) {
				name = names[label]
			}
			keys = append(keys, key{name: name, marker: sample(label)})
		}
	}
	if len(present) > 0 && present[0] < 0 {
		keys = append(keys, key{name: "none", marker: sample(-1)})
	}
	return keys
}
