package lift

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// shareScale gives columns j and j+1, the parts of one complex value, the same
// scale, so that scaling commutes with a change of phase.
func (e *Embedding) shareScale(j int) {
	size := 0.0
	for k := j; k < j+2; k++ {
		size = math.Hypot(size, math.Hypot(e.Columns.Deviation[k], e.Columns.Mean[k]-e.Offset[k]))
	}
	if size > 0 {
		e.Scale[j], e.Scale[j+1] = size/math.Sqrt2, size/math.Sqrt2
	}
}

// TimesI multiplies complex values, each its real and then its imaginary part, by i.
func TimesI(parts []float64) {
	for j := 0; j < len(parts); j += 2 {
		parts[j], parts[j+1] = -parts[j+1], parts[j]
	}
}

// pairedAxes returns count orthonormal columns v₁, i·v₁, v₂, i·v₂, …, by the method
// of Gram and Schmidt on the given ones, so that a projection on them is complex.
func pairedAxes(axes *mat.Dense, count int) *mat.Dense {
	// A column that keeps less of its length than this is i times an earlier one.
	const leastNew = 0.1
	rows, columns := axes.Dims()
	var kept [][]float64
	for j := 0; j < columns && len(kept) < count; j++ {
		v := mat.Col(nil, j, axes)
		for _, earlier := range kept {
			floats.AddScaled(v, -floats.Dot(v, earlier), earlier)
		}
		if size := floats.Norm(v, 2); size > leastNew {
			floats.Scale(1/size, v)
			turned := slices.Clone(v)
			TimesI(turned)
			kept = append(kept, v, turned)
		}
	}
	paired := mat.NewDense(rows, count, nil)
	for j, v := range kept {
		paired.SetCol(j, v)
	}
	return paired
}
