package plots

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

const pixelsPerPoint = 2

func newCanvas(format Format, width, height vg.Length) (vg.CanvasWriterTo, error) {
	switch format {
	case PNG:
		return vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(72*pixelsPerPoint))}, nil
	case SVG:
		return svgCanvas{vgsvg.New(width, height)}, nil
	case PDF:
		return newPDF(width, height), nil
	}
	return nil, fmt.Errorf("%q is not a picture format; use png, svg or pdf", format)
}

// svgCanvas mends what vgsvg writes: it names no font to fall back on, calls
// its PNG images JPEG, and lets them keep their own shape.
type svgCanvas struct{ *vgsvg.Canvas }

// Each pattern has a quotation mark, which cannot occur in escaped text.
var svgRepairs = strings.NewReplacer(
	`"font-family:Liberation Sans;font-variant:normal;`, `"font-family:Liberation Sans,Arial,Helvetica,sans-serif;`,
	`xlink:href="data:image/jpg;`, `preserveAspectRatio="none" xlink:href="data:image/png;`,
)

func (c svgCanvas) WriteTo(w io.Writer) (int64, error) {
	var b bytes.Buffer
	if _, err := c.Canvas.WriteTo(&b); err != nil {
		return 0, err
	}
	n, err := io.WriteString(w, svgRepairs.Replace(b.String()))
	return int64(n), err
}
