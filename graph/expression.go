package graph

import (
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"
)

// These functions let a formula be written as one expression. They panic where
// Gorgonia returns an error, so their callers run under guard.

func plus(a, b *G.Node) *G.Node   { return G.Must(G.Add(a, b)) }
func minus(a, b *G.Node) *G.Node  { return G.Must(G.Sub(a, b)) }
func times(a, b *G.Node) *G.Node  { return G.Must(G.HadamardProd(a, b)) }
func over(a, b *G.Node) *G.Node   { return G.Must(G.HadamardDiv(a, b)) }
func matmul(a, b *G.Node) *G.Node { return G.Must(G.Mul(a, b)) }

// number returns a scalar in like's graph and precision. Gorgonia merges
// constants by name, so the name tells the precisions apart.
func number(like *G.Node, v float64) *G.Node {
	name := fmt.Sprintf("%v(%v)", like.Dtype(), v)
	return like.Graph().AddNode(G.NewConstant(newValue(like.Dtype(), nil, []float64{v}), G.WithName(name)))
}

// fixedLike returns constant values in like's graph, precision and shape.
func fixedLike(like *G.Node, values []float64) *G.Node {
	return G.Must(Convert(G.Must(Constant(like.Graph(), like.Shape(), values)), like.Dtype()))
}

func reshaped(n *G.Node, shape ...int) *G.Node {
	switch {
	case slices.Equal(n.Shape(), shape):
		return n
	case len(shape) == 0:
		return G.Must(G.Sum(n))
	}
	return G.Must(G.Reshape(n, slices.Clone(shape)))
}
