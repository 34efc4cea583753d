package dynamics

import (
	"math"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// CirclePull is κ in the term κ·(1 − ‖p‖²)/2·p, which a field adds to the rate of each
// angle's point p = (cos, sin). It is zero on the circle, where all the data is. Beside it,
// where the features are guessing, it draws a forecast back by κ for each step.
const CirclePull = 1.0

// Circles returns the entries of z at which the angles' points p begin. A linear model stays linear,
// and projected states have no such entries.
func Circles(m *lift.Map) (cosines []int) {
	if m.Axes != nil || m.Featureless() {
		return nil
	}
	for k, a := range m.Angles {
		cosines = append(cosines, a.Column+k)
	}
	return cosines
}

// point returns the p that begins at entry j of z, and κ·(1 − ‖p‖²)/2.
func (r *Rollout) point(z []float64, j int) (cos, sin, pull float64) {
	cos, sin = z[j]*r.Scale[j]+r.Offset[j], z[j+1]*r.Scale[j+1]+r.Offset[j+1]
	return cos, sin, CirclePull * (1 - cos*cos - sin*sin) / 2
}

func (r *Rollout) pullToCircles(z, rate kernel.Matrix) {
	for _, j := range r.circles {
		for i := range z.Rows {
			cos, sin, pull := r.point(z.Row(i), j)
			rate.Row(i)[j] += pull * cos / r.Scale[j]
			rate.Row(i)[j+1] += pull * sin / r.Scale[j+1]
		}
	}
}

// backCircles adds to dz the cotangent of that term, whose Jacobian in p is pull·I − κ·ppᵀ.
func (r *Rollout) backCircles(z, drate, dz kernel.Matrix) {
	for _, j := range r.circles {
		for i := range z.Rows {
			cos, sin, pull := r.point(z.Row(i), j)
			dcos, dsin := drate.Row(i)[j]/r.Scale[j], drate.Row(i)[j+1]/r.Scale[j+1]
			along := CirclePull * (cos*dcos + sin*dsin)
			dz.Row(i)[j] += (pull*dcos - along*cos) * r.Scale[j]
			dz.Row(i)[j+1] += (pull*dsin - along*sin) * r.Scale[j+1]
		}
	}
}

// putOnCircles ends a discrete step with p ← p/‖p‖, or its errors would add up to a drift from the circle.
func (r *Rollout) putOnCircles(z []float64) {
	for _, j := range r.circles {
		cos, sin, _ := r.point(z, j)
		if radius := math.Hypot(cos, sin); radius > 0 {
			z[j], z[j+1] = (cos/radius-r.Offset[j])/r.Scale[j], (sin/radius-r.Offset[j+1])/r.Scale[j+1]
		}
	}
}

// backOffCircles takes a cotangent back through that, for the step from the regressors x.
// The Jacobian in p is ttᵀ/‖p‖³, where t = (−sin, cos).
func (r *Rollout) backOffCircles(x, dstates kernel.Matrix) {
	if r.circles == nil {
		return
	}
	states := linalg.Reuse(&r.unrounded, r.rows, r.Reduced)
	kernel.MulPacked(states, 1, x, r.factors.states, kernel.Matrix{})
	for _, j := range r.circles {
		for i := range r.rows {
			cos, sin, _ := r.point(states.Row(i), j)
			radius, d := math.Hypot(cos, sin), dstates.Row(i)
			if radius > 0 {
				along := (cos*d[j+1]/r.Scale[j+1] - sin*d[j]/r.Scale[j]) / (radius * radius * radius)
				d[j], d[j+1] = -along*sin*r.Scale[j], along*cos*r.Scale[j+1]
			}
		}
	}
}

// onCirclesNode is putOnCircles in a Gorgonia graph. The other states are divided by 1.
func (o *Operator) onCirclesNode(b *lift.Builder, state *G.Node) *G.Node {
	circles, n := Circles(o.Map), o.Reduced
	if circles == nil {
		return state
	}
	decode, encode, pairs := mat.NewDense(n, n, nil), mat.NewDense(n, n, nil), mat.NewDense(n, n, nil)
	shift, others := make([]float64, n), make([]float64, n)
	for j := range n {
		decode.Set(j, j, o.Scale[j])
		encode.Set(j, j, 1/o.Scale[j])
		shift[j], others[j] = -o.Offset[j]/o.Scale[j], 1
	}
	for _, j := range circles {
		linalg.Block(pairs, j, j+2, j, j+2).Copy(mat.NewDense(2, 2, []float64{1, 1, 1, 1}))
		others[j], others[j+1] = 0, 0
	}
	p := b.Affine(state, decode, o.Offset[:n])
	radii := b.Unary(G.Sqrt, b.Affine(b.Unary(G.Square, p), pairs, others))
	return b.Affine(b.Binary(G.HadamardDiv, p, radii), encode, shift)
}
