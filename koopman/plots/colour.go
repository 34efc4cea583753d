package plots

import (
	"image/color"
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

func rgb(hex uint32) color.NRGBA {
	return color.NRGBA{R: uint8(hex >> 16), G: uint8(hex >> 8), B: uint8(hex), A: 255}
}

var (
	white   = rgb(0xffffff)
	ink     = rgb(0x222222)
	grey    = rgb(0x999999)
	faint   = rgb(0xe8e8e8)
	missing = rgb(0xbbbbbb)

	// okabeIto are told apart under every common kind of colour blindness.
	okabeIto = []color.NRGBA{rgb(0x0072b2), rgb(0xe69f00), rgb(0x009e73), rgb(0xcc79a7), rgb(0xd55e00), rgb(0x56b4e9), rgb(0x222222), rgb(0xf0e442)}
	dashes   = [][]vg.Length{nil, {5, 2.5}, {1.5, 2}, {7, 2, 1.5, 2}, {3, 3}}

	viridis = ramp{0x440154, 0x472d7b, 0x3b528b, 0x2c728e, 0x21918c, 0x28ae80, 0x5ec962, 0xaddc30, 0xfde725}
	blueRed = ramp{0x2166ac, 0x4393c3, 0x92c5de, 0xd1e5f0, 0xf7f7f7, 0xfddbc7, 0xf4a582, 0xd6604d, 0xb2182b}
)

func seriesColour(i int) color.NRGBA { return okabeIto[i%len(okabeIto)] }

func seriesLine(i int) draw.LineStyle {
	return draw.LineStyle{Color: seriesColour(i), Width: 1.4, Dashes: dashes[i%len(dashes)]}
}

var (
	truthLine = draw.LineStyle{Color: rgb(0xb0b0b0), Width: 3}
	ruleLine  = draw.LineStyle{Color: ink, Width: 0.7, Dashes: []vg.Length{3, 2}}
	frameLine = draw.LineStyle{Color: grey, Width: 0.6}
)

// A ramp is evenly spaced colours, from low values to high.
type ramp []uint32

func (r ramp) at(t float64) color.NRGBA {
	if math.IsNaN(t) {
		return missing
	}
	t = min(max(t, 0), 1) * float64(len(r)-1)
	i := min(int(t), len(r)-2)
	return blend(rgb(r[i]), rgb(r[i+1]), t-float64(i))
}

func blend(a, b color.NRGBA, t float64) color.NRGBA {
	mix := func(a, b uint8) uint8 { return uint8(math.Round(float64(a)*(1-t) + float64(b)*t)) }
	return color.NRGBA{R: mix(a.R, b.R), G: mix(a.G, b.G), B: mix(a.B, b.B), A: 255}
}

// A scale turns values into colours, and is shown as a bar.
type scale struct {
	axis
	ramp ramp
	// levels, if positive, is the number of distinct colours.
	levels int
	// shared lets [ShareScale] change the range.
	shared bool
}

func (s scale) colour(v float64) color.NRGBA { return s.shade(s.fraction(v)) }

func (s scale) shade(t float64) color.NRGBA {
	if n := float64(s.levels); n > 1 {
		t = min(math.Floor(t*n), n-1) / (n - 1)
	}
	return s.ramp.at(t)
}
