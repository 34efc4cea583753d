package fused

import "github.com/koopnode/koopnode/internal/kernel"

// Axis is the geometry of a convolution along one axis of the image.
type Axis struct {
	In, Out, Taps, Pad, Stride, Dilation int
}

// Convolution correlates an image of Channels planes with a filter of shape
// Outputs × Channels × Y.Taps × X.Taps. A row is one image, plane after plane.
type Convolution struct {
	Channels, Outputs int
	Y, X              Axis
}

// Convolve returns the convolution of each row of x with a shared filter.
func (b *Builder) Convolve(x, filter Value, c Convolution) Value {
	return b.add(c, c.Outputs*c.Y.Out*c.X.Out, x, filter)
}

// spacedAxis is an Axis of an image with spacing − 1 zeros between its values.
type spacedAxis struct {
	Axis
	spacing int
}

// transposed returns the axis of the convolution that carries a cotangent back,
// with the filter's taps in reverse order.
func (a Axis) transposed() spacedAxis {
	return spacedAxis{Axis{a.Out, a.In, a.Taps, a.Dilation*(a.Taps-1) - a.Pad, 1, a.Dilation}, a.Stride}
}

// source returns the place in the image that a tap reads for an output, if it reads one.
func (a spacedAxis) source(output, tap int) (int, bool) {
	at := output*a.Stride + tap*a.Dilation - a.Pad
	return at / a.spacing, at >= 0 && at%a.spacing == 0 && at/a.spacing < a.In
}

// An unfolding turns a convolution into one product for each vertical tap.
//
// It copies every plane once for each horizontal tap, shifted by that tap. The
// vertical taps then read the same copies from different lines on. That is a
// third of the copying of a full patch matrix for 3 × 3 taps, and the products
// write the planes of the result where they belong.
type unfolding[F kernel.Float] struct {
	planes, outputs int
	y, x            spacedAxis
	copyLength      int // of one shifted copy of a plane
	tapOffset       int // from one vertical tap's first line to the next's
	runs            []run
	padding         []int // places that the runs overwrite, and that must be zero
	copies          []F
	filter          []F // by vertical tap, output, plane and horizontal tap
}

func newUnfolding[F kernel.Float](planes, outputs int, y, x spacedAxis) *unfolding[F] {
	linesApart := y.Dilation
	if y.Stride > 1 { // the taps read different lines, and share none
		linesApart = y.Out
	}
	lines := y.Out + (y.Taps-1)*linesApart
	u := &unfolding[F]{planes: planes, outputs: outputs, y: y, x: x, copyLength: lines * x.Out, tapOffset: linesApart * x.Out}
	u.copies, u.filter = make([]F, planes*x.Taps*u.copyLength), make([]F, y.Taps*outputs*planes*x.Taps)
	for tap := range x.Taps {
		for line := range lines {
			from, inside := y.source(line, 0)
			if y.Stride > 1 {
				from, inside = y.source(line%y.Out, line/y.Out)
			}
			if inside {
				u.addLine(from*x.In, tap*u.copyLength+line*x.Out, tap)
			}
		}
	}
	return u
}

// addLine lists the copying of one line. Where a line continues the last run
// but for the padding between them, as in a convolution that keeps the width,
// the run is extended over the padding.
func (u *unfolding[F]) addLine(from, to, tap int) {
	var entries []Entry
	for i := range u.x.Out {
		if at, inside := u.x.source(i, tap); inside {
			entries = append(entries, Entry{from + at, to + i, 1})
		}
	}
	for _, next := range runsOf(entries) {
		if len(u.runs) > 0 {
			last := &u.runs[len(u.runs)-1]
			if last.contiguous() && next.contiguous() && next.to-last.to == next.from-last.from {
				for at := last.to + last.count; at < next.to; at++ {
					u.padding = append(u.padding, at)
				}
				last.count = next.to + next.count - last.to
				continue
			}
		}
		u.runs = append(u.runs, next)
	}
}

func (u *unfolding[F]) unfold(image []F) {
	for plane := range u.planes {
		dst, src := u.copies[plane*u.x.Taps*u.copyLength:], image[plane*u.y.In*u.x.In:]
		for _, r := range u.runs {
			copyRun(dst, src, r)
		}
		for _, at := range u.padding {
			dst[at] = 0
		}
	}
}

// patches is what a vertical tap reads: a row for each plane and horizontal tap,
// and a column for each place of the result.
func (u *unfolding[F]) patches(tap int) kernel.MatrixOf[F] {
	return kernel.MatrixOf[F]{Data: u.copies[tap*u.tapOffset:], Rows: u.planes * u.x.Taps, Cols: u.y.Out * u.x.Out, RowStride: u.copyLength, ColStride: 1}
}

// convolve overwrites out with the convolution of the unfolded image, or adds that to it.
func (u *unfolding[F]) convolve(out []F, add bool) {
	result, depth := matrix(out, u.y.Out*u.x.Out), u.planes*u.x.Taps
	for tap := range u.y.Taps {
		var earlier kernel.MatrixOf[F]
		if add || tap > 0 {
			earlier = result
		}
		kernel.Mul(result, 1, kernel.Dense(u.filter[tap*u.outputs*depth:], u.outputs, depth), u.patches(tap), earlier)
	}
}

type convolver[F kernel.Float] struct {
	Convolution
	ahead, back *unfolding[F]
	image       kernel.PackedOf[F]
	gradient    []F // of the filter: by vertical tap, output, horizontal tap and channel, the taps reversed
}

func newConvolver[F kernel.Float](c Convolution) *convolver[F] {
	v := &convolver[F]{
		Convolution: c,
		ahead:       newUnfolding[F](c.Channels, c.Outputs, spacedAxis{c.Y, 1}, spacedAxis{c.X, 1}),
		back:        newUnfolding[F](c.Outputs, c.Channels, c.Y.transposed(), c.X.transposed()),
	}
	v.gradient = make([]F, len(v.back.filter))
	return v
}

// eachTap visits the filter's values in their own order.
func (v *convolver[F]) eachTap(visit func(i, output, channel, y, x int)) {
	i := 0
	for output := range v.Outputs {
		for channel := range v.Channels {
			for y := range v.Y.Taps {
				for x := range v.X.Taps {
					visit(i, output, channel, y, x)
					i++
				}
			}
		}
	}
}

func (v *convolver[F]) weights(c *cell[F]) []*cell[F] { return c.operands[1:] }

func (v *convolver[F]) prepare(c *cell[F]) {
	filter := c.operands[1].value
	v.eachTap(func(i, output, channel, y, x int) {
		v.ahead.filter[((y*v.Outputs+output)*v.Channels+channel)*v.X.Taps+x] = filter[i]
		y, x = v.Y.Taps-1-y, v.X.Taps-1-x
		v.back.filter[((y*v.Channels+channel)*v.Outputs+output)*v.X.Taps+x] = filter[i]
	})
}

func (v *convolver[F]) forward(r *runner[F], c *cell[F]) error {
	x := c.operands[0]
	for row := range r.rowsOf(c) {
		v.ahead.unfold(x.value[row*x.width:])
		v.ahead.convolve(c.value[row*c.width:][:c.width], false)
	}
	return nil
}

// backward unfolds each image's cotangent once, for both gradients.
func (v *convolver[F]) backward(r *runner[F], c *cell[F]) error {
	x, filter := c.operands[0], c.operands[1]
	var dx []F
	var filled bool
	if r.wants(x) {
		dx, filled = r.receive(x)
	}
	clear(v.gradient)
	for row := range r.rowsOf(c) {
		v.back.unfold(c.cotangent[row*c.width:])
		if dx != nil {
			v.back.convolve(dx[row*x.width:][:x.width], filled)
		}
		if r.wants(filter) {
			v.addGradient(x.value[row*x.width:][:x.width], r.scale(c))
		}
	}
	if r.wants(filter) {
		r.scratch = kernel.Resize(r.scratch, filter.width)
		v.eachTap(func(i, output, channel, y, x int) {
			y, x = v.Y.Taps-1-y, v.X.Taps-1-x
			r.scratch[i] = v.gradient[((y*v.Outputs+output)*v.X.Taps+x)*v.Channels+channel]
		})
		r.send(filter, r.scratch)
	}
	return nil
}

func (v *convolver[F]) addGradient(image []F, scale F) {
	v.image.Pack(matrix(image, v.Y.In*v.X.In).T())
	rows := v.Outputs * v.X.Taps
	for tap := range v.Y.Taps {
		part := kernel.Dense(v.gradient[tap*rows*v.Channels:], rows, v.Channels)
		kernel.MulPacked(part, scale, v.back.patches(tap), &v.image, part)
	}
}
