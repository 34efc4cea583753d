package plots

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"math/cmplx"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg/draw"

	"github.com/koopnode/koopnode/koopman"
)

// Eigenvalues draws a spectrum about the unit circle, coloured by residual, with
// diamonds for doubtful eigenvalues. Under it lies the pseudospectrum from
// [SamplePseudospectrum], unless that is nil.
func Eigenvalues(title string, s *koopman.Spectrum, pseudospectrum *Field) *Figure {
	if s == nil {
		return failed("the spectrum is nil; take it from Model.Spectrum")
	}
	p := newPanel(Labels{title, "Re μ", "Im μ"})
	p.tight, p.square = true, true
	reach := spectrumReach(s)
	p.x.include(-reach, reach)
	p.y.include(-reach, reach)

	residuals := axis{label: "residual", log: true, low: -3, high: 0, filled: true}
	p.scales = []scale{{axis: residuals, ramp: viridis}}
	var under raster
	if pseudospectrum != nil {
		var err error
		if under, err = newRaster(*pseudospectrum); err != nil {
			return &Figure{err: err}
		}
		p.legend = []key{{name: "ε < 0.3, 0.1, 0.03, 0.01", marker: marker{square, 4, pseudoShade(0.05), nil}}}
	}
	trusted, doubtful := marker{disc, 3.6, white, ink}, marker{diamond, 2.6, white, ink}
	p.legend = append([]key{{name: "verified", marker: trusted}, {name: "doubtful", marker: doubtful}}, p.legend...)

	// The best are drawn last, on top.
	pairs := slices.SortedStableFunc(slices.Values(s.Pairs), func(a, b koopman.Eigenpair) int { return cmp.Compare(b.Residual, a.Residual) })
	p.content = func(c plane) {
		if under.values != nil {
			c.image(func(x, y float64) color.NRGBA {
				if x < under.x[0] || x > under.x[len(under.x)-1] || y < under.y[0] || y > under.y[len(under.y)-1] {
					return white
				}
				return pseudoShade(under.interpolated(x, y))
			})
		}
		x, y := make([]float64, 181), make([]float64, 181)
		for i := range x {
			y[i], x[i] = math.Sincos(float64(i) * math.Pi / 90)
		}
		c.line(draw.LineStyle{Color: ink, Width: 0.7}, x, y)
		for _, pair := range pairs {
			m := trusted
			if pair.Doubtful {
				m = doubtful
			}
			m.fill = c.scales[0].colour(min(max(pair.Residual, 1e-3), 1))
			c.point(m, real(pair.Value), imag(pair.Value))
		}
	}
	return single(p)
}

// pseudoShade is darker inside each of the nested ε-pseudospectra.
func pseudoShade(residual float64) color.NRGBA {
	inside := 0.0
	for _, epsilon := range []float64{0.3, 0.1, 0.03, 0.01} {
		if residual < epsilon {
			inside++
		}
	}
	return blend(white, rgb(0x7f8791), inside/4)
}

// spectrumReach is half the side of a square that holds the unit circle and the eigenvalues.
func spectrumReach(s *koopman.Spectrum) float64 {
	radius := 1.0
	for _, p := range s.Pairs {
		if size := cmplx.Abs(p.Value); size < huge/2 {
			radius = max(radius, size)
		}
	}
	return 1.2 * radius
}

// namedStates is the number of states up to which a mode is drawn as bars.
const namedStates = 8

// Modes draws the modes of the chosen pairs of a spectrum, each scaled to its
// amplitude. Up to 8 states get a bar each for their size in the mode. More are
// taken as a field, over which the mode's real part is a curve, at the phase at
// which that is largest.
func Modes(title string, s *koopman.Spectrum, states []string, pairs ...int) *Figure {
	if s == nil || len(pairs) == 0 {
		return failed("there are no modes to draw; give a spectrum and the numbers of some of its pairs")
	}
	var all []Series
	for _, k := range pairs {
		if k < 0 || k >= len(s.Pairs) {
			return failed("pair %d is not among the spectrum's %d, which count from 0", k, len(s.Pairs))
		}
		pair := s.Pairs[k]
		if len(pair.Mode) != len(states) || len(states) == 0 {
			return failed("a mode has %d entries, and %d states are named; name each, as Model.Schema does", len(pair.Mode), len(states))
		}
		all = append(all, modeShape(pair))
	}
	if len(states) > namedStates {
		p := newPanel(Labels{title, "state number", "mode (units of the state)"})
		p.x.whole = true
		return curves(p, all, 0)
	}
	p := newPanel(Labels{title, "state", "size (units of the state)"})
	p.x.names = slices.Clone(states)
	p.x.include(0.55, float64(len(states))+0.45)
	p.y.include(0)
	for i, s := range all {
		p.y.include(s.Y...)
		p.legend = append(p.legend, key{name: s.Name, marker: marker{square, 4, seriesColour(i), nil}})
	}
	p.content = func(c plane) {
		width := 0.8 / float64(len(all))
		for i, s := range all {
			for j, size := range s.Y {
				left := s.X[j] - 0.4 + float64(i)*width
				c.band(seriesColour(i), []float64{left, left + 0.9*width}, []float64{0, 0}, []float64{size, size})
			}
		}
	}
	return single(p)
}

func modeShape(p koopman.Eigenpair) Series {
	s := Series{Name: fmt.Sprintf("μ = %.4g", real(p.Value))}
	if imag(p.Value) != 0 {
		s.Name += fmt.Sprintf(" ± %.3gi", math.Abs(imag(p.Value)))
	}
	s.Name = strings.ReplaceAll(s.Name, "-", "−")
	var length float64
	for _, v := range p.Mode {
		length = math.Hypot(length, cmplx.Abs(v))
	}
	turn := mostReal(p.Mode)
	for j, v := range p.Mode {
		value := real(v * turn)
		if len(p.Mode) <= namedStates {
			value = cmplx.Abs(v)
		}
		if length > 0 {
			value *= p.Amplitude / length
		}
		s.X, s.Y = append(s.X, float64(j+1)), append(s.Y, value)
	}
	return s
}

// mostReal returns the unit factor that makes the real parts of some values largest.
func mostReal(values []complex128) complex128 {
	var sum complex128
	for _, v := range values {
		sum += v * v
	}
	return cmplx.Rect(1, -cmplx.Phase(sum)/2)
}
