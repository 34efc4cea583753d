package plots

import (
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/plot/vg/draw"
)

// hues go round a circle, so that they end as they begin.
var hues = ramp{0xe2d9e2, 0x9ebbc9, 0x6785be, 0x5e43a5, 0x421257, 0x8e2c50, 0xba6657, 0xceac94, 0xe2d9e2}

// A Scatter is a value at each of some points, and sets to draw over them.
type Scatter struct {
	// Name labels the colour bar.
	Name string
	// Points has a row for each value, of which the first two columns are drawn.
	Points mat.Matrix
	// Values that are NaN are grey.
	Values []float64
	// Angles marks values from 0 to 2π, whose colours go round a circle.
	Angles bool
	// Sets are drawn in black: as a line, or as a dot if they have one row.
	Sets []mat.Matrix
}

// Levels colours points in a few bands of their values, whose borders are level
// sets, such as isostables or isochrons. The most extreme 2% saturate the colours.
func Levels(l Labels, s Scatter) *Figure {
	const bands, saturated = 12, 0.02
	rows, columns := dims(s.Points)
	if columns < 2 || rows != len(s.Values) {
		return failed("there are %d values for %d points of %d columns; give a value for each point, and two columns", len(s.Values), rows, columns)
	}
	x, y, values := mat.Col(nil, 0, s.Points), mat.Col(nil, 1, s.Points), slices.Clone(s.Values)
	var sets []Series
	for _, set := range s.Sets {
		if rows, columns := dims(set); rows > 0 && columns >= 2 {
			sets = append(sets, Series{X: mat.Col(nil, 0, set), Y: mat.Col(nil, 1, set)})
		}
	}
	p := newPanel(l)
	p.x.include(x...)
	p.y.include(y...)
	colours := scale{axis: axis{label: s.Name}, ramp: viridis, levels: bands}
	if s.Angles {
		colours.ramp, colours.levels = hues, 0
		colours.include(0, 2*math.Pi)
	} else {
		known := slices.DeleteFunc(slices.Sorted(slices.Values(values)), func(v float64) bool { return !(math.Abs(v) <= huge) })
		cut := int(saturated * float64(len(known)))
		colours.include(known[cut : len(known)-cut]...)
	}
	p.scales = []scale{colours}
	p.content = func(c plane) {
		c.dots(x, y, func(i int) color.NRGBA { return c.scales[0].colour(values[i]) })
		for _, set := range sets {
			if len(set.X) == 1 {
				c.point(marker{shape: disc, radius: 3.5, fill: ink, outline: white}, set.X[0], set.Y[0])
			} else {
				c.line(draw.LineStyle{Color: ink, Width: 1}, set.X, set.Y)
			}
		}
	}
	return single(p)
}
