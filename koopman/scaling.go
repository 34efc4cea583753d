package koopman

import (
	"slices"

	"gonum.org/v1/gonum/mat"
)

// A Scaling says how the data's columns enter Ψ. An entry that [Model.Functions]
// names after a column, such as x or u[-1], holds (value − Offset)/Scale.
type Scaling struct {
	// Offset and Scale have a value for each state and then for each input, as [Schema.Coordinates] lists them.
	Offset, Scale []float64
	// Axes is nil unless the states are projected. Then the entries pc1, pc2 and
	// so on are the row of scaled states times Axes, which has a row for each state.
	Axes *mat.Dense
}

// Scaling returns the scaling inside Ψ, and so inside the matrices of [Model.StateSpace].
func (m *Model) Scaling() Scaling {
	e := m.linear.Embedding
	s := Scaling{Offset: slices.Clone(e.Offset), Scale: slices.Clone(e.Scale)}
	if e.Axes != nil {
		s.Axes = mat.NewDense(e.States, e.Reduced, slices.Clone(e.Axes))
	}
	return s
}
