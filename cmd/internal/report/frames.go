package report

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/koopman/plots"
)

// drawnImages bounds the pictures of one mode: both parts of three channels.
const drawnImages = 6

// showModeImages draws each chosen mode in the shape of the frames.
func (e explanation) showModeImages(s *section, chosen []int) {
	for _, k := range chosen {
		_, caption := e.describe(k)
		images := plots.ModeImages("Mode of μ = "+e.eigenvalue(k), e.model, k)
		for _, image := range images[:min(len(images), drawnImages)] {
			s.show(image, caption)
		}
	}
	s.sayf("Each mode is drawn as a frame, at its typical size. One that oscillates moves from its real part to its imaginary part, or the negative of that, in a quarter of its period.")
}

// showFrames draws the first channel of the last frame of a forecast, beside the truth.
func (t *trial) showFrames(s *section, e example) {
	height, width := t.Frame[0], t.Frame[1]
	each, name := len(t.States)/(height*width), t.field("value")
	if len(t.Complex) > 0 {
		name = t.field("real part")
	}
	last := func(states mat.Matrix) *mat.Dense {
		rows, _ := states.Dims()
		frame := mat.NewDense(height, width, nil)
		frame.Apply(func(i, j int, _ float64) float64 { return states.At(rows-1, (i*width+j)*each) }, frame)
		return frame
	}
	truth, forecast := last(e.truth), last(e.forecasts[0])
	var misfit mat.Dense
	misfit.Apply(func(i, j int, v float64) float64 { return math.Abs(v - truth.At(i, j)) }, forecast)
	when := fmt.Sprintf("The frame %s ahead", t.span(t.windows.horizon))
	if len(t.Frame) > 2 {
		when += ", in its first channel"
	}
	frames := plots.ShareScale(plots.Image("Truth", name, truth), plots.Image("Typical forecast", name, forecast))
	s.show(frames[0], when+".")
	s.show(frames[1], "On the same scale as the truth. Grey marks a forecast that has diverged.")
	s.show(plots.Image("Error: "+t.own.name, t.field("size of error"), &misfit), "The difference between the two.")
}
