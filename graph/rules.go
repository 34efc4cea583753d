package graph

import (
	"errors"
	"fmt"
	"math"
	"slices"

	G "gorgonia.org/gorgonia"
)

// A rule takes the cotangent g of y to y's operands. It runs under guard.
type rule func(y *G.Node, in G.Nodes, g *G.Node) G.Nodes

// ruleFor returns our rule for n's op, or nil where Gorgonia's is right and can
// itself be differentiated. TestEveryOp holds each op to finite differences.
func ruleFor(n *G.Node) rule {
	switch opType(n) {
	case unaryType:
		return unaryRules[n.Op().String()]
	case productType:
		if n.Op().String() == "a ⊗ b" {
			return outerProductRule
		}
	case byIndicesType:
		if isFixed(operands(n)[1]) {
			return copyRule
		}
	case sliceType, concatType, atType, im2colType, upsampleType:
		return copyRule
	case reshapeType:
		return reshapeRule
	case tensordotType:
		return tensordotRule
	case repeatType:
		return repeatRule
	case maxType, maxPoolType:
		return maxRule
	case averagePoolType, globalPoolType:
		return averageRule
	case softmaxType:
		return softmaxRule
	case sparsemaxType:
		return sparsemaxRule
	case batchNormType, groupNormType:
		return normRule
	}
	return nil
}

var unaryRules = map[string]rule{
	// d log₂x = dx/(x·ln 2)
	"log2": func(_ *G.Node, in G.Nodes, g *G.Node) G.Nodes {
		return G.Nodes{over(g, times(in[0], number(g, math.Ln2)))}
	},
	// d x^(−1/2) = −y³/2·dx
	"invSqrt": func(y *G.Node, _ G.Nodes, g *G.Node) G.Nodes {
		return G.Nodes{times(times(G.Must(G.Cube(y)), number(g, -0.5)), g)}
	},
}

// For y = a·bᵀ, ā = g·b and b̄ = aᵀ·g.
func outerProductRule(_ *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	a, b := reshaped(in[0], 1, size(in[0].Shape())), reshaped(in[1], size(in[1].Shape()), 1)
	return G.Nodes{matmul(g, b), matmul(a, g)}
}

// copyRule serves the ops that only move elements: the gradient moves them back.
func copyRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	count := len(in)
	if opType(y) == byIndicesType {
		count = 1
	}
	terms := make(G.Nodes, len(in))
	for i, m := range copyMaps(y, in, count) {
		terms[i] = m.transposed(g)
	}
	return terms
}

// reshapeRule leaves the work to pullBack, which gives each term its operand's
// shape. Gorgonia's own makes a tensor of no axes where a scalar is needed.
func reshapeRule(_ *G.Node, _ G.Nodes, g *G.Node) G.Nodes { return G.Nodes{g} }

// repeatRule serves a broadcast, which repeats an axis of length 1.
func repeatRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	axis, shape := opInt(y, "along"), y.Shape()
	if size(in[0].Shape())*shape[axis] != size(shape) {
		panic(fmt.Errorf("shape %v is repeated to %v: broadcast only along axes of length 1", in[0].Shape(), shape))
	}
	if len(shape) <= 2 {
		return G.Nodes{G.Must(G.Sum(g, axis)), nil}
	}
	return G.Nodes{sumMap(y, shape, axis).apply(g), nil}
}

// tensordotRule writes the contraction as Y = A·B, where A's columns and B's
// rows are the contracted axes. Then Ā = G·Bᵀ and B̄ = Aᵀ·G.
func tensordotRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	left, right := opInts(y, "aAxes"), opInts(y, "bAxes")
	contracted := 1
	for _, axis := range left {
		contracted *= in[0].Shape()[axis]
	}
	leftOrder := append(otherAxes(in[0].Dims(), left...), left...)
	rightOrder := append(right, otherAxes(in[1].Dims(), right...)...)
	a, b := G.Must(G.Transpose(in[0], leftOrder...)), G.Must(G.Transpose(in[1], rightOrder...))
	rows, columns := size(a.Shape())/contracted, size(b.Shape())/contracted
	g = reshaped(g, rows, columns)
	aBar := matmul(g, G.Must(G.Transpose(reshaped(b, contracted, columns))))
	bBar := matmul(G.Must(G.Transpose(reshaped(a, rows, contracted))), g)
	return G.Nodes{untransposed(reshaped(aBar, a.Shape()...), leftOrder), untransposed(reshaped(bBar, b.Shape()...), rightOrder)}
}

func otherAxes(dims int, axes ...int) (others []int) {
	for axis := range dims {
		if !slices.Contains(axes, axis) {
			others = append(others, axis)
		}
	}
	return others
}

func untransposed(n *G.Node, order []int) *G.Node {
	inverse := make([]int, len(order))
	for i, axis := range order {
		inverse[axis] = i
	}
	return G.Must(G.Transpose(n, inverse...))
}

// maxRule sends each cotangent to the first largest of its candidates.
func maxRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	var candidates *linearMap
	if opType(y) == maxPoolType {
		candidates = poolMap(y, in[0])
	} else {
		candidates = sumMap(y, in[0].Shape(), opInts(y, "along")...)
		candidates.result = y.Shape()
	}
	return G.Nodes{candidates.node(true, g, in[0])}
}

// averageRule follows Gorgonia's values: AveragePool2D divides a window's sum by
// the width of the image, whatever the window's area.
func averageRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	shape := in[0].Shape()
	var windows *linearMap
	if opType(y) == averagePoolType {
		windows = poolMap(y, in[0])
		windows.weight = 1 / float64(shape[3])
	} else {
		windows = sumMap(y, shape, 2, 3)
		windows.weight = 1 / float64(shape[2]*shape[3])
	}
	return G.Nodes{windows.transposed(g)}
}

// softmaxAxis returns the axis that a SoftMax or LogSoftMax normalises.
func softmaxAxis(n *G.Node) int {
	switch axis := opInt(n, "axis"); {
	case axis >= 0:
		return axis
	case n.Shape().IsColVec():
		return 0
	}
	return n.Dims() - 1
}

// For y = softmax(x), x̄ = y⊙(g − Σ g⊙y). For its logarithm, x̄ = g − eʸ·Σ g.
func softmaxRule(y *G.Node, _ G.Nodes, g *G.Node) G.Nodes {
	sums := sumMap(y, y.Shape(), softmaxAxis(y))
	if opSetting(y, "isLog").Bool() {
		return G.Nodes{minus(g, times(G.Must(G.Exp(y)), sums.total(g)))}
	}
	return G.Nodes{times(y, minus(g, sums.total(times(g, y))))}
}

// With s = 1 where y > 0, x̄ = s⊙(g − Σ s⊙g / Σ s).
func sparsemaxRule(y *G.Node, _ G.Nodes, g *G.Node) G.Nodes {
	sums, support := sumMap(y, y.Shape(), y.Dims()-1), G.Must(G.Sign(y))
	return G.Nodes{times(support, minus(g, over(sums.total(times(support, g)), sums.total(support))))}
}

// For y = (x − mean x)/σ with σ² = var x + ε, x̄ = (g − mean g − y·mean(g⊙y))/σ.
func normRule(y *G.Node, in G.Nodes, g *G.Node) G.Nodes {
	x, epsilon := in[0], opSetting(y, "epsilon").Float()
	var groups *linearMap
	switch {
	case opType(y) == groupNormType:
		groups = groupMap(y)
	case isTraining(y):
		groups = sumMap(y, y.Shape(), otherAxes(y.Dims(), 1)...)
	default:
		return G.Nodes{over(g, storedDeviations(y, epsilon))}
	}
	variance := groups.mean(G.Must(G.Square(minus(x, groups.mean(x)))))
	deviation := G.Must(G.Sqrt(plus(variance, number(x, epsilon))))
	return G.Nodes{over(minus(minus(g, groups.mean(g)), times(y, groups.mean(times(g, y)))), deviation)}
}

// groupMap sums the groups of a GroupNorm, which are runs of each sample's elements.
func groupMap(n *G.Node) *linearMap {
	samples, groups := n.Shape()[0], opInt(n, "numGroups")
	m := sumMap(n, []int{samples, groups, size(n.Shape()) / samples / groups}, 2)
	m.operand = n.Shape()
	return m
}

// storedDeviations returns the σ of each element for a BatchNorm that is not training.
func storedDeviations(n *G.Node, epsilon float64) *G.Node {
	_, variances := storedStatistics(n)
	values, run := make([]float64, size(n.Shape())), size(n.Shape()[2:])
	for i := range values {
		values[i] = math.Sqrt(variances[i/run%len(variances)] + epsilon)
	}
	return fixedLike(n, values)
}

func isTraining(batchNorm *G.Node) bool { return opSetting(batchNorm, "training").Bool() }

// storedStatistics returns a BatchNorm's running mean and variance, by channel.
func storedStatistics(n *G.Node) (means, variances []float64) {
	mean, variance := plainOp(n).(*G.BatchNormOp).Stats()
	means, variances = make([]float64, n.Shape()[1]), make([]float64, n.Shape()[1])
	if err := errors.Join(readValue(means, mean), readValue(variances, variance)); err != nil {
		panic(err)
	}
	return means, variances
}
