package ilqr

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/koopnode/koopnode/internal/kernel"
)

// box is the quadratic programme of one step: the least dᵀ·curvature·d + 2·slope·d
// with low ≤ d ≤ high, where zero is within the limits.
type box struct {
	curvature        square
	slope, low, high []float64

	held      []bool // at a limit
	factor    square // Cholesky's, of the curvature with the identity in the rows of those held
	direction []float64
}

func newBox(m int) *box {
	vector := func() []float64 { return make([]float64, m) }
	return &box{curvature: newSquare(m), slope: vector(), low: vector(), high: vector(), held: make([]bool, m), factor: newSquare(m), direction: vector()}
}

// roundsPerInput is far more than the active-set method needs, and stops it where rounding makes it cycle.
const roundsPerInput = 8

// minimise is the primal active-set method (Nocedal and Wright, algorithm 16.3).
// It reports whether the curvature was positive.
func (b *box) minimise(d []float64) bool {
	clear(d)
	for j, slope := range b.slope {
		b.held[j] = b.low[j] == 0 && slope >= 0 || b.high[j] == 0 && slope <= 0
	}
	for range roundsPerInput * len(d) {
		if !b.factorise() {
			return false
		}
		if !b.advance(d) && !b.release(d) {
			return true
		}
	}
	return b.factorise()
}

func (b *box) gradient(j int, d []float64) float64 {
	return b.slope[j] + floats.Dot(b.curvature.row(j), d)
}

// advance takes Newton's step in the free inputs, as far as the limits allow. It reports whether one stopped it.
func (b *box) advance(d []float64) bool {
	for j := range d {
		b.direction[j] = -b.gradient(j, d)
	}
	b.solveFree(kernel.Dense(b.direction, len(d), 1))
	length, blocked, limit := 1.0, -1, 0.0
	for j, v := range b.direction {
		reached := min(max(d[j]+v, b.low[j]), b.high[j])
		if share := (reached - d[j]) / v; reached != d[j]+v && share <= length {
			length, blocked, limit = share, j, reached
		}
	}
	floats.AddScaled(d, length, b.direction)
	if blocked >= 0 {
		d[blocked], b.held[blocked] = limit, true
	}
	return blocked >= 0
}

// release frees an input that the gradient draws away from its limit, if there is one.
func (b *box) release(d []float64) bool {
	for j, held := range b.held {
		if g := b.gradient(j, d); held && (g < 0 && d[j] < b.high[j] || g > 0 && d[j] > b.low[j]) {
			b.held[j] = false
			return true
		}
	}
	return false
}

// factorise is Cholesky's method, written out because LAPACK's costs more than it saves on a few inputs.
func (b *box) factorise() bool {
	for i := range b.held {
		row := b.factor.row(i)
		clear(row)
		if b.held[i] {
			row[i] = 1
			continue
		}
		for j := range i {
			if !b.held[j] {
				row[j] = (b.curvature.row(i)[j] - floats.Dot(row[:j], b.factor.row(j)[:j])) / b.factor.row(j)[j]
			}
		}
		pivot := b.curvature.row(i)[i] - floats.Dot(row[:i], row[:i])
		if !(pivot > 0) || !finite(pivot) {
			return false
		}
		row[i] = math.Sqrt(pivot)
	}
	return true
}

// solveFree replaces v with curvature⁻¹·v in the rows of the free inputs, and with zero in the others.
func (b *box) solveFree(v kernel.Matrix) {
	for i, held := range b.held {
		if held {
			clear(v.Row(i))
		}
		for j, factor := range b.factor.row(i)[:i] {
			floats.AddScaled(v.Row(i), -factor, v.Row(j))
		}
		floats.Scale(1/b.factor.row(i)[i], v.Row(i))
	}
	for i := v.Rows - 1; i >= 0; i-- {
		floats.Scale(1/b.factor.row(i)[i], v.Row(i))
		for j, factor := range b.factor.row(i)[:i] {
			floats.AddScaled(v.Row(j), -factor, v.Row(i))
		}
	}
}
