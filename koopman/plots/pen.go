package plots

import (
	"image"
	"image/color"
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A pen draws in one rectangle of a canvas.
type pen struct {
	draw.Canvas
	// anyGlyph is set if the viewer supplies the fonts.
	anyGlyph bool
}

func rectangle(x, y, width, height vg.Length) vg.Rectangle {
	return vg.Rectangle{Min: vg.Point{X: x, Y: y}, Max: vg.Point{X: x + width, Y: y + height}}
}

func (p pen) within(r vg.Rectangle) pen {
	p.Rectangle = r
	return p
}

func (p pen) fill(colour color.Color, r vg.Rectangle) {
	p.SetColor(colour)
	p.Fill(r.Path())
}

func (p pen) frame() {
	p.SetLineStyle(frameLine)
	p.Stroke(p.Path())
}

// pixels is the size of an image of that length, within what a figure can use.
func pixels(l vg.Length) int { return min(max(int(pixelsPerPoint*l), 1), 1200) }

// paint fills the rectangle with the colours at fractions of its width and height.
func (p pen) paint(colour func(u, v float64) color.NRGBA) {
	width, height := pixels(p.Size().X), pixels(p.Size().Y)
	img := image.NewNRGBA(image.Rect(0, 0, width, height))
	for y := range height {
		for x := range width {
			img.SetNRGBA(x, y, colour((float64(x)+0.5)/float64(width), 1-(float64(y)+0.5)/float64(height)))
		}
	}
	p.DrawImage(p.Rectangle, img)
}

// dots draws a small disc at each point. They are one image, since thousands of shapes would swell a page.
func (p plane) dots(x, y []float64, colour func(i int) color.NRGBA) {
	const radius = 2 * pixelsPerPoint
	width, height := pixels(p.Size().X), pixels(p.Size().Y)
	img := image.NewNRGBA(image.Rect(0, 0, width, height))
	for i := range x {
		u, v := p.x.fraction(x[i]), p.y.fraction(y[i])
		if !(u >= 0 && u <= 1 && v >= 0 && v <= 1) {
			continue
		}
		for dx := -radius; dx <= radius; dx++ {
			for dy := -radius; dy <= radius; dy++ {
				if dx*dx+dy*dy <= radius*(radius+1) {
					img.SetNRGBA(int(u*float64(width))+int(dx), int((1-v)*float64(height))+int(dy), colour(i))
				}
			}
		}
	}
	p.DrawImage(p.Rectangle, img)
}

// A marker is a filled shape.
type marker struct {
	shape         shape
	radius        vg.Length
	fill, outline color.Color
}

// A shape is a regular polygon, turned by a share of a full turn and scaled to look as large as the others.
type shape struct {
	corners    int
	turn, size float64
}

var (
	disc    = shape{14, 0, 1}
	square  = shape{4, 0.125, 1.25}
	diamond = shape{4, 0, 1.25}
	shapes  = []shape{disc, square, {3, 0.25, 1.4}, diamond, {3, 0.75, 1.4}}
)

func seriesMarker(i int, radius vg.Length) marker {
	return marker{shape: shapes[i%len(shapes)], radius: radius, fill: seriesColour(i)}
}

func (p pen) mark(m marker, at vg.Point) {
	if m.radius == 0 {
		return
	}
	path := make(vg.Path, m.shape.corners)
	for i := range path {
		sin, cos := math.Sincos(2 * math.Pi * (m.shape.turn + float64(i)/float64(len(path))))
		path[i] = vg.PathComp{Type: vg.LineComp, Pos: at.Add(vg.Point{X: vg.Length(cos), Y: vg.Length(sin)}.Scale(m.radius * vg.Length(m.shape.size)))}
	}
	path[0].Type = vg.MoveComp
	path.Close()
	p.SetColor(m.fill)
	p.Fill(path)
	if m.outline != nil {
		p.SetLineStyle(draw.LineStyle{Color: m.outline, Width: 0.6})
		p.Stroke(path)
	}
}

// A plane draws in the units of a panel's axes.
type plane struct {
	pen
	x, y   axis
	scales []scale
}

// at returns where a point lies, and false if it cannot be shown.
func (p plane) at(x, y float64) (vg.Point, bool) {
	const far = 1e4 // widths of the panel; clipping stays exact within it
	u, v := p.x.fraction(x), p.y.fraction(y)
	return vg.Point{X: p.X(min(max(u, -far), far)), Y: p.Y(min(max(v, -far), far))}, !math.IsNaN(u + v)
}

func (p plane) point(m marker, x, y float64) {
	if at, ok := p.at(x, y); ok && p.Contains(at) {
		p.mark(m, at)
	}
}

// line joins the points, with a gap at any that cannot be shown and a dot for one that stands alone.
func (p plane) line(style draw.LineStyle, x, y []float64) {
	var run []vg.Point
	flush := func() {
		if len(run) == 1 && p.Contains(run[0]) {
			p.mark(marker{shape: disc, radius: 1 + style.Width/2, fill: style.Color}, run[0])
		} else if len(run) > 1 {
			p.StrokeLines(style, p.ClipLinesXY(thinned(run))...)
		}
		run = nil
	}
	for i := range x {
		if at, ok := p.at(x[i], y[i]); ok {
			run = append(run, at)
		} else {
			flush()
		}
	}
	flush()
}

// thinned keeps the ends and extremes of each stretch that stays within one column of pixels.
func thinned(points []vg.Point) (kept []vg.Point) {
	if len(points) < 2000 {
		return points
	}
	for first := 0; first < len(points); {
		last, low, high := first, first, first
		for last+1 < len(points) && math.Abs(float64(points[last+1].X-points[first].X)) < 1.0/pixelsPerPoint {
			if last++; points[last].Y < points[low].Y {
				low = last
			} else if points[last].Y > points[high].Y {
				high = last
			}
		}
		previous := -1
		for _, i := range []int{first, min(low, high), max(low, high), last} {
			if i != previous {
				kept, previous = append(kept, points[i]), i
			}
		}
		first = last + 1
	}
	return kept
}

// band fills the space between two curves.
func (p plane) band(colour color.Color, x, low, high []float64) {
	var below, above []vg.Point
	flush := func() {
		outline := thinned(below)
		above = thinned(above)
		for i := range above {
			outline = append(outline, above[len(above)-1-i])
		}
		if len(below) == 1 {
			p.StrokeLines(draw.LineStyle{Color: colour, Width: 5}, p.ClipLinesXY(outline)...)
		} else {
			p.FillPolygon(colour, p.ClipPolygonXY(outline))
		}
		below, above = nil, nil
	}
	for i := range low {
		a, okLow := p.at(x[i], low[i])
		if b, okHigh := p.at(x[i], high[i]); okLow && okHigh {
			below, above = append(below, a), append(above, b)
		} else {
			flush()
		}
	}
	flush()
}
