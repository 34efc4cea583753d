package plots

import (
	"cmp"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A panel is a title, a legend under it, a pair of axes, and colour bars on their right.
type panel struct {
	title  string
	x, y   axis
	legend []key
	scales []scale
	// tight leaves out the margins and grid lines, for an image. square gives both axes the same length.
	tight, square bool
	// ratio, unless zero, is the height over the width of a square panel, in place of 1.
	ratio   float64
	content func(plane)
}

// A key is one entry of a legend.
type key struct {
	name   string
	line   draw.LineStyle
	marker marker
}

func newPanel(l Labels) panel {
	return panel{title: l.Title, x: axis{label: l.X}, y: axis{label: l.Y}}
}

// Sizes in points.
const (
	margin     = 7
	lineHeight = 14
	barWidth   = 9
	keyWidth   = 18
)

func (p panel) draw(c pen) {
	c.Canvas = draw.Crop(c.Canvas, margin, -margin, margin, -margin)
	if p.title != "" {
		style := titleStyle()
		style.YAlign = draw.YTop
		c.FillText(style, vg.Point{X: c.Min.X, Y: c.Max.Y}, c.fit(style, p.title, c.Size().X))
		c.Max.Y -= lineHeight + 3
	}
	c.Max.Y = p.drawLegend(c) - 4

	share := 0.04
	if p.tight {
		share = 0
	}
	area := plane{x: p.x.padded(share), y: p.y.padded(share)}
	var bars []bar
	for _, s := range p.scales {
		s.axis = s.padded(0)
		area.scales = append(area.scales, s)
		if b := newBar(s, c.Size().Y-40); c.Size().X-b.width() > leastSide {
			bars = append(bars, b)
			c.Max.X -= b.width()
		}
	}

	xTicks, yTicks := area.x.ticks(int(c.Size().X/55)+1), area.y.ticks(int(c.Size().Y/40)+1)
	axes := plot.New()
	axes.BackgroundColor = nil
	setAxis(c, &axes.X, p.x.label, xTicks, c.Size().X-45, (c.Size().X-45)/vg.Length(max(len(p.x.names), 1)))
	setAxis(c, &axes.Y, p.y.label, yTicks, c.Size().Y-35, c.Size().X/2)
	axes.Y.Label.Padding = 4
	if p.square {
		size := axes.DataCanvas(c.Canvas).Size()
		ratio := vg.Length(cmp.Or(p.ratio, 1))
		c.Max.X -= max(0, size.X-size.Y/ratio)
		c.Min.Y += max(0, size.Y-size.X*ratio)
	}
	area.pen = c.within(axes.DataCanvas(c.Canvas).Rectangle)
	if size := area.Size(); size.X < 1 || size.Y < 1 {
		return
	}
	if !p.tight {
		area.drawGrid(xTicks, yTicks)
	}
	p.content(area)
	axes.Draw(c.Canvas)
	area.frame()
	x := c.Max.X
	for _, b := range bars {
		b.draw(c.within(rectangle(x, area.Min.Y, b.width(), area.Size().Y)))
		x += b.width()
	}
}

// setAxis makes a gonum axis run from 0 to 1, so that it meets no awkward number.
func setAxis(c pen, a *plot.Axis, label string, ticks []plot.Tick, room, tickRoom vg.Length) {
	a.Min, a.Max, a.Padding = 0, 1, 0
	a.LineStyle, a.Tick.LineStyle, a.Tick.Length = frameLine, frameLine, 4
	a.Label.TextStyle.Font, a.Label.TextStyle.Handler, a.Label.TextStyle.Color = labelStyle().Font, labelStyle().Handler, ink
	a.Tick.Label.Font, a.Tick.Label.Handler, a.Tick.Label.Color = tickStyle().Font, tickStyle().Handler, ink
	a.Label.Text, a.Label.Padding = c.fit(labelStyle(), label, room), 2
	for i := range ticks {
		ticks[i].Label = c.fit(tickStyle(), ticks[i].Label, tickRoom)
	}
	a.Tick.Marker = plot.ConstantTicks(ticks)
}

func (p plane) drawGrid(xTicks, yTicks []plot.Tick) {
	style := draw.LineStyle{Color: faint, Width: 0.6}
	for _, t := range xTicks {
		if !t.IsMinor() {
			p.StrokeLine2(style, p.X(t.Value), p.Min.Y, p.X(t.Value), p.Max.Y)
		}
	}
	for _, t := range yTicks {
		if !t.IsMinor() {
			p.StrokeLine2(style, p.Min.X, p.Y(t.Value), p.Max.X, p.Y(t.Value))
		}
	}
}

// drawLegend sets the keys in lines, within the top third, and returns where they end.
func (p panel) drawLegend(c pen) (bottom vg.Length) {
	style := tickStyle()
	style.YAlign = draw.YCenter
	x, bottom := c.Max.X, c.Max.Y
	for _, k := range slices.DeleteFunc(slices.Clone(p.legend), func(k key) bool { return k.name == "" }) {
		sample := vg.Length(keyWidth)
		if k.line.Width == 0 {
			sample /= 2
		}
		name := c.fit(style, k.name, c.Size().X-sample-4)
		width := sample + 4 + textWidth(style, name)
		if x+width > c.Max.X {
			if c.Max.Y-bottom > c.Size().Y/3 {
				c.FillText(style, vg.Point{X: min(x, c.Max.X-4), Y: bottom + lineHeight/2}, "…")
				break
			}
			x, bottom = c.Min.X, bottom-lineHeight
		}
		y := bottom + lineHeight/2
		if k.line.Width > 0 {
			c.StrokeLine2(k.line, x, y, x+sample, y)
		}
		c.mark(k.marker, vg.Point{X: x + sample/2, Y: y})
		c.FillText(style, vg.Point{X: x + sample + 4, Y: y + 1}, name)
		x += width + 10
	}
	return bottom
}

// A bar shows a scale.
type bar struct {
	scale
	marks     []plot.Tick
	markWidth vg.Length
}

func newBar(s scale, height vg.Length) bar {
	b := bar{scale: s, marks: slices.DeleteFunc(s.ticks(int(max(height, 0)/35)+1), plot.Tick.IsMinor)}
	for _, t := range b.marks {
		b.markWidth = max(b.markWidth, tickStyle().Width(t.Label))
	}
	return b
}

func (b bar) width() vg.Length { return margin + barWidth + 4 + b.markWidth + lineHeight }

func (b bar) draw(c pen) {
	strip := c.within(rectangle(c.Min.X+margin, c.Min.Y, barWidth, c.Size().Y))
	strip.paint(func(_, v float64) color.NRGBA { return b.shade(v) })
	strip.frame()
	style := tickStyle()
	style.YAlign = draw.YCenter
	for _, t := range b.marks {
		y := c.Y(t.Value)
		c.StrokeLine2(frameLine, strip.Max.X, y, strip.Max.X+2, y)
		c.FillText(style, vg.Point{X: strip.Max.X + 4, Y: y + 1}, t.Label)
	}
	style.XAlign, style.YAlign, style.Rotation = draw.XCenter, draw.YBottom, math.Pi/2
	c.FillText(style, vg.Point{X: c.Max.X, Y: c.Y(0.5)}, c.fit(style, b.label, c.Size().Y))
}
