package plots

import (
	"fmt"
	"image/color"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/mat"
)

// A Field is a quantity on a grid.
type Field struct {
	// Name labels the colour bar.
	Name string
	// X and Y rise strictly. If nil, they count from 0.
	X, Y []float64
	// Values has a row for each Y and a column for each X.
	Values mat.Matrix
}

// Mesh returns the points of a grid as rows (x, y), with x changing fastest,
// which is the order of [Field.Values] and of [BasinGrid]. It is nil for an empty grid.
func Mesh(x, y []float64) *mat.Dense {
	if len(x) == 0 || len(y) == 0 {
		return nil
	}
	points := make([]float64, 0, 2*len(x)*len(y))
	for _, b := range y {
		for _, a := range x {
			points = append(points, a, b)
		}
	}
	return mat.NewDense(len(x)*len(y), 2, points)
}

// A raster is a checked copy of a Field.
type raster struct {
	x, y   []float64
	values *mat.Dense
}

func newRaster(f Field) (r raster, err error) {
	rows, columns := dims(f.Values)
	if rows == 0 || columns == 0 {
		return r, fmt.Errorf("the field %q has no values; give a row for each Y and a column for each X", f.Name)
	}
	if r.x, err = coordinates("X", f.X, columns); err != nil {
		return r, err
	}
	if r.y, err = coordinates("Y", f.Y, rows); err != nil {
		return r, err
	}
	r.values = mat.DenseCopyOf(f.Values)
	return r, nil
}

func coordinates(name string, given []float64, n int) ([]float64, error) {
	if given == nil {
		return linspace(0, float64(n-1), n), nil
	}
	if len(given) != n {
		return nil, fmt.Errorf("the grid has %d values of %s where its data has %d; give a row for each Y and a column for each X", len(given), name, n)
	}
	for i, v := range given {
		if !(math.Abs(v) <= huge) || i > 0 && v <= given[i-1] {
			return nil, fmt.Errorf("%s[%d] of the grid is %g; give finite values that rise strictly", name, i, v)
		}
	}
	return slices.Clone(given), nil
}

// cover makes the axes span the raster, to the far edges of its outer cells.
func (r raster) cover(p *panel) {
	edges := func(v []float64) (low, high float64) {
		last := len(v) - 1
		return v[0] - (v[min(1, last)]-v[0])/2, v[last] + (v[last]-v[max(last-1, 0)])/2
	}
	p.tight = true
	p.x.include(edges(r.x))
	p.y.include(edges(r.y))
}

// locate returns the grid lines on either side of v, and v's share of the way between them.
func locate(grid []float64, v float64) (below, above int, share float64) {
	above = sort.SearchFloat64s(grid, v)
	if above == 0 || above == len(grid) {
		above = min(above, len(grid)-1)
		return above, above, 0
	}
	return above - 1, above, (v - grid[above-1]) / (grid[above] - grid[above-1])
}

func (r raster) nearest(x, y float64) float64 {
	j, _, s := locate(r.x, x)
	i, _, t := locate(r.y, y)
	return r.values.At(i+int(math.Round(t)), j+int(math.Round(s)))
}

func (r raster) interpolated(x, y float64) float64 {
	left, right, s := locate(r.x, x)
	below, above, t := locate(r.y, y)
	along := func(i int) float64 { return (1-s)*r.values.At(i, left) + s*r.values.At(i, right) }
	return (1-t)*along(below) + t*along(above)
}

// image fills the plane with the colours at its points.
func (p plane) image(colour func(x, y float64) color.NRGBA) {
	p.paint(func(u, v float64) color.NRGBA {
		return colour(p.x.low+u*(p.x.high-p.x.low), p.y.low+v*(p.y.high-p.y.low))
	})
}

// valueScale spans the range of an axis. Values that reach well to both sides
// of zero get blue and red about white, and others run from dark to light.
func valueScale(a axis) scale {
	s := scale{axis: a, ramp: viridis, levels: 64, shared: true}
	if size := max(-a.low, a.high); min(-a.low, a.high) > 0.2*size {
		s.low, s.high, s.ramp = -size, size, blueRed
	}
	return s
}

// heatMap lets a share of the values lie beyond each end of the colour scale.
func heatMap(l Labels, f Field, beyond float64, sample func(r raster, x, y float64) float64) *Figure {
	r, err := newRaster(f)
	if err != nil {
		return &Figure{err: err}
	}
	p := newPanel(l)
	r.cover(&p)
	values := axis{label: f.Name}
	data := r.values.RawMatrix().Data
	if beyond > 0 {
		data = slices.DeleteFunc(slices.Sorted(slices.Values(data)), func(v float64) bool { return math.IsNaN(values.position(v)) })
		cut := int(beyond * float64(len(data)))
		data = data[cut : len(data)-cut]
	}
	values.include(data...)
	p.scales = []scale{valueScale(values)}
	p.content = func(c plane) {
		c.image(func(x, y float64) color.NRGBA { return c.scales[0].colour(sample(r, x, y)) })
	}
	return single(p)
}

// SpaceTime draws a field or its error as cells of colour. With a trajectory as
// the values, X is the position and Y the time. Missing values are grey.
func SpaceTime(l Labels, f Field) *Figure { return heatMap(l, f, 0, raster.nearest) }

// Eigenfunction draws a smooth function of two states, such as one from
// [SampleEigenfunction]. The highest and lowest 3% of the values saturate the
// colours, since a learned function is often extreme in corners without data.
func Eigenfunction(l Labels, f Field) *Figure { return heatMap(l, f, 0.03, raster.interpolated) }

// ShareScale returns the figures with one colour scale for all their panels
// from [SpaceTime] and [Eigenfunction].
func ShareScale(figures ...*Figure) []*Figure {
	figures = slices.Clone(figures)
	var scales []*scale
	var values axis
	for i, f := range figures {
		if f.check() != nil {
			continue
		}
		figures[i] = f.Resize(f.width, f.height)
		for j, t := range f.tiles {
			if len(t.panel.scales) == 1 && t.panel.scales[0].shared {
				own := slices.Clone(t.panel.scales)
				figures[i].tiles[j].panel.scales, scales = own, append(scales, &own[0])
				if own[0].filled {
					values.include(own[0].low, own[0].high)
				}
			}
		}
	}
	for _, s := range scales {
		values.label = s.label
		*s = valueScale(values)
	}
	return figures
}
