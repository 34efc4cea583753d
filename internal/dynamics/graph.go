package dynamics

import (
	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// StepNode returns the z one re-lifted step after z, under a fixed scaled drive, in a Gorgonia graph.
func (o *Operator) StepNode(b *lift.Builder, z *G.Node, drive []float64) *G.Node {
	width := o.Width()
	readout := func(from, count int) *mat.Dense {
		return linalg.Block(o.K, from, from+count, o.Constant, o.Constant+o.Reduced)
	}
	driveShare := make([]float64, o.Reduced)
	for j, v := range drive {
		for i := range driveShare {
			driveShare[i] += v * o.K.At(o.Size+j, o.Constant+i)
		}
	}
	state := b.Affine(o.Node(b, z), readout(0, o.Size), driveShare)
	row := o.Size + o.Inputs
	for _, f := range o.Driven {
		argument := b.Affine(z, lift.Placement(0, width, width+o.Inputs), append(make([]float64, width), drive...))
		state = b.Binary(G.Add, state, b.Affine(f.Node(b, argument), readout(row, f.Count()), nil))
		row += f.Count()
	}
	state = o.onCirclesNode(b, state)
	if o.Limits != nil { // s + max(low − s, 0) − max(s − high, 0)
		low, high := o.Limits[:o.States], mat.NewDense(1, o.States, nil)
		high.Scale(-1, mat.NewDense(1, o.States, o.Limits[o.States:]))
		under := b.Unary(G.Rectify, b.AddRow(b.Unary(G.Neg, state), low))
		over := b.Unary(G.Rectify, b.AddRow(state, high.RawRowView(0)))
		state = b.Binary(G.Sub, b.Binary(G.Add, state, under), over)
	}

	// The shift is affine in z: its rows are the shifts of the unit vectors.
	shift, shiftedDrive := mat.NewDense(width, width, nil), make([]float64, width)
	noState, noDrive := make([]float64, o.Reduced), make([]float64, o.Inputs)
	for i := range width {
		shift.Set(i, i, 1)
		o.Shift(shift.RawRowView(i), shift.RawRowView(i), noState, noDrive)
	}
	o.Shift(shiftedDrive, shiftedDrive, noState, drive)
	return b.Binary(G.Add, b.Affine(state, lift.Placement(0, o.Reduced, width), nil), b.Affine(z, shift, shiftedDrive))
}
