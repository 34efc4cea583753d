package plots

import (
	"fmt"
	"image/color"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman"
)

// mostStretched bounds the ratio of a picture's sides, so that a thin strip stays visible.
const mostStretched = 6

// Image draws a frame as a picture, with square points and its first row at the
// top. name labels the colour bar. [ShareScale] applies to it.
func Image(title, name string, frame mat.Matrix) *Figure {
	f := heatMap(Labels{Title: title, X: "column", Y: "row"}, Field{Name: name, Values: frame}, 0, raster.nearest)
	if f.err != nil {
		return f
	}
	r, _ := newRaster(Field{Values: frame})
	p := &f.tiles[0].panel
	p.square, p.ratio = true, min(max(float64(len(r.y))/float64(len(r.x)), 1.0/mostStretched), mostStretched)
	p.x.whole, p.y.whole, p.y.downward = true, true, true
	p.content = func(c plane) {
		c.image(func(x, y float64) color.NRGBA { return c.scales[0].colour(r.nearest(x, float64(len(r.y)-1)-y)) })
	}
	return f
}

// ModeImages draws the mode of one pair of the Spectrum, for a model of frames. It
// returns a picture of the real part of each channel, and one of the imaginary part
// unless that is negligible, all on one scale. The mode has its typical size, and
// the phase that makes its real part largest.
func ModeImages(title string, m *koopman.Model, pair int) []*Figure {
	if m == nil || m.Schema().Frame == nil {
		return []*Figure{failed("the model has no frames; fit it to frames, or draw its modes with Modes")}
	}
	s, err := m.Spectrum()
	if err != nil {
		return []*Figure{{err: err}}
	}
	if pair < 0 || pair >= len(s.Pairs) {
		return []*Figure{failed("pair %d is not among the spectrum's %d", pair, len(s.Pairs))}
	}
	_, modes, err := m.Modes()
	if err != nil {
		return []*Figure{{err: err}}
	}
	shape := append(m.Schema().Frame, 1)
	height, width, channels := shape[0], shape[1], shape[2]
	raw := modes.RawCMatrix()
	mode := raw.Data[pair*raw.Stride:][:raw.Cols]
	turn, size, imaginary := mostReal(mode), 0.0, 0.0
	for _, v := range mode {
		size, imaginary = math.Hypot(size, math.Hypot(real(v), imag(v))), math.Hypot(imaginary, imag(v*turn))
	}
	const negligible = 1e-6
	parts := []string{"real part", "imaginary part"}
	if imaginary <= negligible*size {
		parts = parts[:1]
	}
	if size > 0 {
		turn *= complex(s.Pairs[pair].Amplitude/size, 0)
	}
	var figures []*Figure
	for channel := range channels {
		for part, name := range parts {
			values := mat.NewDense(height, width, nil)
			values.Apply(func(i, j int, _ float64) float64 {
				v := mode[(i*width+j)*channels+channel] * turn
				return [2]float64{real(v), imag(v)}[part]
			}, values)
			own := title
			if channels > 1 {
				own += fmt.Sprint(", channel ", channel+1)
			}
			figures = append(figures, Image(own, name, values))
		}
	}
	return ShareScale(figures...)
}
