package graph

import (
	"fmt"
	"strings"

	G "gorgonia.org/gorgonia"
)

// Gorgonia's op types are unexported, so they are known by their printed names.
// Whatever does not match exactly is left to the op's own Do.
const (
	binaryType  = "gorgonia.elemBinOp"
	unaryType   = "gorgonia.elemUnaryOp"
	productType = "gorgonia.linAlgBinOp"
	reshapeType = "gorgonia.reshapeOp"
	repeatType  = "gorgonia.repeatOp"
	sizeType    = "gorgonia.sizeOp"
	sumType     = "gorgonia.sumOp"
	scalarType  = "gorgonia.constantScalar"
	tensorType  = "gorgonia.constantTensor"

	atType              = "gorgonia.atOp"
	averagePoolType     = "gorgonia.avgPoolOp"
	batchNormType       = "gorgonia.BatchNormOp"
	byIndicesType       = "gorgonia.byIndicesOp"
	concatType          = "gorgonia.concatOp"
	ctcType             = "gorgonia.ctcLossOp"
	dropoutGradientType = "gorgonia.dropoutDiffOp"
	globalPoolType      = "gorgonia.globalAveragePoolOp"
	groupNormType       = "gorgonia.GroupNormOp"
	im2colType          = "gorgonia.im2colOp"
	maxBetweenType      = "gorgonia.maxBetween"
	maxPoolType         = "gorgonia.maxPoolOp"
	maxType             = "gorgonia.maxOp"
	minBetweenType      = "gorgonia.minBetween"
	sliceType           = "gorgonia.sliceOp"
	softmaxType         = "gorgonia.softmaxOp"
	sparsemaxType       = "gorgonia.sparsemaxOp"
	tensordotType       = "gorgonia.tensordotOp"
	transposeType       = "gorgonia.transposeOp"
	upsampleType        = "gorgonia.upsampleOp"
)

func opType(n *G.Node) string { return strings.TrimPrefix(fmt.Sprintf("%T", plainOp(n)), "*") }

func isOp(n *G.Node, goType, text string) bool { return opType(n) == goType && n.Op().String() == text }

// operands returns n's children in order, repeats included.
func operands(n *G.Node) G.Nodes {
	var children G.Nodes
	for it := n.Graph().From(n.ID()); it != nil && it.Next(); {
		children = append(children, it.Node().(*G.Node))
	}
	return children
}

// ancestry returns the roots and the nodes that next leads to from them, each
// after those it leads to.
func ancestry(next func(*G.Node) G.Nodes, roots ...*G.Node) G.Nodes {
	var order G.Nodes
	seen := map[*G.Node]bool{}
	var descend func(n *G.Node)
	descend = func(n *G.Node) {
		if seen[n] {
			return
		}
		seen[n] = true
		for _, child := range next(n) {
			descend(child)
		}
		order = append(order, n)
	}
	for _, root := range roots {
		descend(root)
	}
	return order
}

// isFixed reports whether n is a constant, ours or Gorgonia's.
func isFixed(n *G.Node) bool {
	if n.Op() == nil {
		return strings.HasPrefix(n.Name(), constantPrefix)
	}
	return opType(n) == scalarType || opType(n) == tensorType
}

func isNumber(n *G.Node, want float64) bool {
	var got [1]float64
	return opType(n) == scalarType && readValue(got[:], n.Value()) == nil && got[0] == want
}

// guard turns a panic, which is how Gorgonia reports many faults, into an error.
func guard(err *error) {
	switch p := recover().(type) {
	case nil:
	case error:
		*err = fmt.Errorf("recovered from a panic: %w", p)
	default:
		*err = fmt.Errorf("recovered from a panic: %v", p)
	}
}
