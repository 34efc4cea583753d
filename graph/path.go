package graph

// Path says how a function or a vector field is evaluated. The paths agree to
// rounding error, and differ in speed.
type Path struct {
	// Fused is set if all of it runs on fused kernels, and none on the tape.
	Fused bool
	// Narrow is set if an ODE is solved in the coordinates of its field's
	// hidden layer, which saves a product in each evaluation.
	Narrow bool
	// WholeBatch is set if an ODE's samples could not be solved apart, in tiles.
	WholeBatch bool
	// Reason says why Fused is not set.
	Reason string
}

// String describes the path in one line.
func (p Path) String() string {
	text := "tape"
	if p.Fused {
		text = "fused"
	}
	if p.Narrow {
		text += ", in narrow coordinates"
	}
	if p.WholeBatch {
		text += ", the whole batch as one system"
	}
	if p.Reason != "" {
		text += " (" + p.Reason + ")"
	}
	return text
}
