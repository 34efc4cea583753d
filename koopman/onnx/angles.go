package onnx

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/linalg"
)

// cos is sin(x + π/2), since a runtime may have only Sin in float64.
func (g *graph) cos(x value) value { return g.apply("Sin", g.combine("Add", x, g.row(math.Pi/2))) }

// open replaces each angle with its cosine and its sine, in rows of that width that are laid end to end.
func (g *graph) open(x value, angles dataview.Angles, width int) value {
	if len(angles) == 0 {
		return x
	}
	parts := []value{x}
	var order []int
	for first := 0; first < x.width(); first += width {
		row := make([]int, width+len(angles))
		dataview.OpenEach(angles, row, linalg.Span(first, first+width), func(a dataview.Angle, column int) (cos, sin int) {
			radians := g.combine("Mul", g.columns(x, []int{column}), g.row(2*math.Pi/a.Period))
			parts = append(parts, g.cos(radians), g.apply("Sin", radians))
			return x.width() + len(parts) - 3, x.width() + len(parts) - 2
		})
		order = append(order, row...)
	}
	return g.columns(g.join(parts...), order)
}

// close is the inverse of open for one row. Each angle lies within a period from its Start.
func (g *graph) close(x value, angles dataview.Angles) value {
	if len(angles) == 0 {
		return x
	}
	parts, order := []value{x}, make([]int, x.width()-len(angles))
	dataview.CloseEach(angles, order, linalg.Span(0, x.width()), func(a dataview.Angle, cos, sin int) int {
		turns := g.combine("Div", g.atan2(g.columns(x, []int{sin}), g.columns(x, []int{cos})), g.row(2*math.Pi))
		whole := g.apply("Round", g.combine("Sub", turns, g.row(a.Start/a.Period+0.5)))
		parts = append(parts, g.combine("Mul", g.combine("Sub", turns, whole), g.row(a.Period)))
		return x.width() + len(parts) - 2
	})
	return g.columns(g.join(parts...), order)
}

// atan2 finds the angle φ of a point with Sin alone, since runtimes lack Atan in float64.
// The first guess, ±(1 − cos φ)·π/2, errs by at most 0.34. Each round of θ ← θ + sin(φ − θ)
// takes an error e to e³/6, so that three leave only rounding.
func (g *graph) atan2(sin, cos value) value {
	const rounds = 3
	radius := g.apply("Sqrt", g.combine("Add", g.combine("Mul", sin, sin), g.combine("Mul", cos, cos)))
	sin, cos = g.combine("Div", sin, radius), g.combine("Div", cos, radius)
	side := g.apply("Sign", g.combine("Add", g.apply("Sign", sin), g.row(0.5))) // 1 for a sine of zero
	angle := g.combine("Mul", g.combine("Mul", g.combine("Sub", cos, g.row(1)), g.row(-math.Pi/2)), side)
	for range rounds {
		miss := g.combine("Sub", g.combine("Mul", sin, g.cos(angle)), g.combine("Mul", cos, g.apply("Sin", angle)))
		angle = g.combine("Add", angle, miss)
	}
	return angle
}

// pullToCircles adds to a field's rate the term of [dynamics.CirclePull].
func (w *writer) pullToCircles(z, rate value) value {
	const half = dynamics.CirclePull / 2
	f := w.flow
	for _, j := range dynamics.Circles(f.Map) {
		point := w.combine("Add", w.combine("Mul", w.columns(z, []int{j, j + 1}), w.row(f.Scale[j:j+2]...)), w.row(f.Offset[j:j+2]...))
		pull := w.affine(w.combine("Mul", point, point), mat.NewDense(2, 2, []float64{-half, -half, -half, -half}), []float64{half, half})
		place := mat.NewDense(2, f.Reduced, nil)
		place.Set(0, j, 1/f.Scale[j])
		place.Set(1, j+1, 1/f.Scale[j+1])
		rate = w.combine("Add", rate, w.affine(w.combine("Mul", pull, point), place, nil))
	}
	return rate
}
