package plots

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/koopnode/koopnode/internal/store"
)

// Labels are the texts of a panel. Put units in those of the axes, as in "time (s)".
type Labels struct{ Title, X, Y string }

// A Format is a kind of picture file.
type Format string

// The formats. A PNG has two pixels to the point.
const (
	PNG Format = "png"
	SVG Format = "svg"
	PDF Format = "pdf"
)

// Sizes in points.
const (
	panelWidth, panelHeight = 360, 280
	leastSide, greatestSide = 100, 6000
)

// A Figure is one or more panels, each 360 by 280 points unless it is resized.
type Figure struct {
	width, height float64
	tiles         []tile
	err           error
}

// A tile places a panel, in points from the figure's top left corner.
type tile struct {
	panel               panel
	x, y, width, height float64
}

func single(p panel) *Figure {
	return &Figure{width: panelWidth, height: panelHeight, tiles: []tile{{p, 0, 0, panelWidth, panelHeight}}}
}

func failed(format string, args ...any) *Figure {
	return &Figure{err: fmt.Errorf(format, args...)}
}

func (f *Figure) check() error {
	if f == nil || f.err == nil && len(f.tiles) == 0 {
		return errors.New("the figure is empty; make it with a constructor of package plots")
	}
	return f.err
}

// Row sets figures side by side.
func Row(figures ...*Figure) *Figure { return Grid(max(1, len(figures)), figures...) }

// Grid sets figures in rows of so many columns, each stretched to the size of
// the largest. A nil figure leaves its cell blank.
func Grid(columns int, figures ...*Figure) *Figure {
	if columns < 1 {
		return failed("a grid of %d columns was asked for; give at least 1", columns)
	}
	var width, height float64
	for _, f := range figures {
		if f == nil {
			continue
		}
		if err := f.check(); err != nil {
			return &Figure{err: err}
		}
		width, height = max(width, f.width), max(height, f.height)
	}
	grid := &Figure{}
	for i, f := range figures {
		x, y := float64(i%columns)*width, float64(i/columns)*height
		grid.width, grid.height = max(grid.width, x+width), y+height
		if f != nil {
			grid.tiles = append(grid.tiles, f.placed(x, y, width, height)...)
		}
	}
	return grid
}

// Resize returns the figure at another size in points, of which an inch has 72.
// Text and lines keep their size.
func (f *Figure) Resize(width, height float64) *Figure {
	if err := f.check(); err != nil {
		return &Figure{err: err}
	}
	return &Figure{width: width, height: height, tiles: f.placed(0, 0, width, height)}
}

func (f *Figure) placed(x, y, width, height float64) []tile {
	sx, sy := width/f.width, height/f.height
	tiles := slices.Clone(f.tiles)
	for i, t := range tiles {
		tiles[i] = tile{t.panel, x + t.x*sx, y + t.y*sy, t.width * sx, t.height * sy}
	}
	return tiles
}

// Save writes the figure in the format of the path's extension: .png, .svg or
// .pdf. The path holds its old content or the new, whole, whatever happens.
func (f *Figure) Save(path string) error {
	var b bytes.Buffer
	if err := f.Write(&b, Format(strings.ToLower(strings.TrimPrefix(filepath.Ext(path), ".")))); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return store.WriteFile(path, b.Bytes())
}

// Write writes the figure to w.
func (f *Figure) Write(w io.Writer, format Format) error {
	if err := f.check(); err != nil {
		return err
	}
	for _, t := range f.tiles {
		if !(min(t.width, t.height) >= leastSide && max(f.width, f.height) <= greatestSide) {
			return fmt.Errorf("the figure is %g by %g points; resize it so that it has at most %d each way, and each panel at least %d", f.width, f.height, greatestSide, leastSide)
		}
	}
	canvas, err := newCanvas(format, vg.Length(f.width), vg.Length(f.height))
	if err != nil {
		return err
	}
	f.draw(canvas, format == SVG)
	_, err = canvas.WriteTo(w)
	return err
}

func (f *Figure) draw(canvas vg.CanvasSizer, anyGlyph bool) {
	whole := pen{draw.New(canvas), anyGlyph}
	whole.fill(white, whole.Rectangle)
	for _, t := range f.tiles {
		t.panel.draw(whole.within(rectangle(vg.Length(t.x), vg.Length(f.height-t.y-t.height), vg.Length(t.width), vg.Length(t.height))))
	}
}
