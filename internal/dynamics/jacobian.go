package dynamics

import (
	"context"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Differentiator finds the Jacobian of one re-lifted step, by the rollout's
// vector-Jacobian product. It belongs to one goroutine, and does not allocate once it is warm.
type Differentiator struct {
	rollout        *Rollout
	predicted      int // the entries of z that a step predicts; it shifts the others
	next, jacobian []float64
}

// NewDifferentiator returns a Differentiator of the operator's re-lifted step.
func (o *Operator) NewDifferentiator() (*Differentiator, error) {
	r, err := o.NewRollout(false)
	d := &Differentiator{rollout: r, predicted: o.Reduced}
	if o.Closed {
		d.predicted = o.PastStates()
	}
	return d, err
}

// At steps from each row [z, drive] of points. It returns a row with the next z
// for each, and Width rows for each: row i is ∂(next z)ᵢ/∂[z, drive]. The next call reuses both.
func (d *Differentiator) At(ctx context.Context, points kernel.Matrix) (next, jacobians kernel.Matrix, err error) {
	r, n := d.rollout, d.predicted
	width := r.Width()
	// Each point is stepped n times side by side, with one unit cotangent each.
	r.Begin(points.Rows*n, 1)
	for i := range r.Rows() {
		copy(r.State().Row(i), points.Row(i/n))
		copy(r.Drive(i), points.Row(i / n)[width:])
		r.Carried().Row(i)[i%n] = 1
	}
	if _, err := r.Step(ctx); err != nil {
		return next, jacobians, err
	}
	next = linalg.Reuse(&d.next, points.Rows, width)
	for p := range points.Rows {
		copy(next.Row(p), r.State().Row(p*n))
	}
	if err := r.Back(ctx, kernel.Matrix{}, Slopes{}); err != nil {
		return next, jacobians, err
	}
	jacobians = linalg.Reuse(&d.jacobian, points.Rows*width, width+r.Inputs)
	clear(jacobians.Data)
	for p := range points.Rows {
		for i := range width {
			row := jacobians.Row(p*width + i)
			if i < n {
				copy(row, r.Carried().Row(p*n+i))
				copy(row[width:], r.DriveSlope(p*n+i))
			} else {
				row[i] = 1
				r.Unshift(row[:width], row[width:])
			}
		}
	}
	return next, jacobians, nil
}
