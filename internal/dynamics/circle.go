package dynamics

import (
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
)

// CirclePull is κ in the term κ·(1 − ‖p‖²)/2·p, which a field adds to the rate of each
// angle's point p = (cos, sin). It is zero on the circle, where all the data is. Beside it,
// where the features are guessing, it draws a forecast back by κ for each step.
const CirclePull = 1.0

// Circles returns the entries of z at which a field's points p begin. A linear field stays linear,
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
