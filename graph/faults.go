package graph

import (
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	G "gorgonia.org/gorgonia"
)

// correctValue returns an op that computes n where Gorgonia's gives a wrong
// value, and nil elsewhere. The tape and NewMachine run it in its place.
func correctValue(n *G.Node) *formulaOp {
	var compute formula
	switch kind := opType(n); {
	case (kind == sumType || kind == maxType) && reducesWrongly(n):
		compute = reduction(n)
	case kind == groupNormType && groupSize(n) > largestRightGroup:
		compute = groupNorm(n)
	case kind == dropoutGradientType && opSetting(n, "probability").Float() != 0.5:
		compute = dropoutGradient
	default:
		return nil
	}
	return &formulaOp{newSignature(n.Op().String(), operands(n), n.Shape()), compute}
}

type formula func(out []float64, in [][]float64)

// formulaOp is an op that cannot fail.
type formulaOp struct {
	signature
	compute formula
}

func (op *formulaOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *formulaOp) run(_ caller, out []float64, in [][]float64) error {
	op.compute(out, in)
	return nil
}

// reducesWrongly follows Gorgonia's Sum and Max, which remove one axis at a time
// from the front. They misplace elements at an axis that is then neither among
// the first two nor the last, as in the mean of each channel of an image.
func reducesWrongly(n *G.Node) bool {
	shape := operands(n)[0].Shape()
	for removed, axis := range slices.Sorted(slices.Values(opInts(n, "along"))) {
		axis -= removed
		if axis >= 2 && axis < len(shape)-1 && size(shape[1:axis]) > 1 && shape[axis] != 2 {
			return true
		}
		shape = slices.Delete(shape, axis, axis+1)
	}
	return false
}

func reduction(n *G.Node) formula {
	m := sumMap(n, operands(n)[0].Shape(), opInts(n, "along")...)
	terms, largest := len(m.from)/size(n.Shape()), opType(n) == maxType
	return func(out []float64, in [][]float64) {
		x := in[0]
		for i := range out {
			members := m.from[i*terms:][:terms]
			out[i] = x[members[0]]
			for _, at := range members[1:] {
				if largest {
					out[i] = max(out[i], x[at])
				} else {
					out[i] += x[at]
				}
			}
		}
	}
}

// largestRightGroup is the most elements for which Gorgonia's GroupNorm finds a
// group's mean and variance. Beyond two blocks of 128 it merges them wrongly.
const largestRightGroup = 263

func groupSize(n *G.Node) int { return size(n.Shape()[1:]) / opInt(n, "numGroups") }

func groupNorm(n *G.Node) formula {
	count, epsilon := groupSize(n), opSetting(n, "epsilon").Float()
	return func(out []float64, in [][]float64) {
		x := in[0]
		for at := 0; at < len(x); at += count {
			group := x[at:][:count]
			mean, variance := stat.PopMeanVariance(group, nil)
			scale := 1 / math.Sqrt(variance+epsilon)
			for i, v := range group {
				out[at+i] = (v - mean) * scale
			}
		}
	}
}

// dropoutGradient scales the cotangent as the value was scaled, in either mode.
// Gorgonia divides it by the probability of dropping, in place of that of keeping.
func dropoutGradient(out []float64, in [][]float64) {
	x, y, cotangent := in[0], in[1], in[2]
	clear(out)
	for i, kept := range y {
		if kept != 0 {
			out[i] = cotangent[i] * kept / x[i]
		}
	}
}

// checkCorrectable reports the first value that only our machine computes rightly.
func checkCorrectable(nodes G.Nodes) error {
	for _, n := range nodes {
		if correctValue(n) != nil {
			return fmt.Errorf("on a plain TapeMachine %q is wrong for shape %v: run the graph on graph.NewMachine, which corrects it", n.Op(), operands(n)[0].Shape())
		}
	}
	return nil
}

// checkValuesOf refuses the uses of Gorgonia's ops whose values are wrong and
// have no correction.
func checkValuesOf(nodes G.Nodes) error {
	for _, n := range nodes {
		if opType(n) != sparsemaxType {
			continue
		}
		if axis := opInt(n, "axis"); axis != -1 && (axis != 1 || n.Dims() != 2) {
			return fmt.Errorf("a Sparsemax along axis %d scrambles its result: transpose that axis to the end, and name none", axis)
		}
	}
	return nil
}

// checkMachineOps refuses what is wrong on a machine, though right in a field.
// gorgonia.Grad leaves a derivative on each node that it passes through.
func checkMachineOps(nodes G.Nodes) error {
	for _, n := range nodes {
		switch {
		case opType(n) == atType && n.Graph().To(n.ID()).Len() > 0:
			return fmt.Errorf("a TapeMachine never computes %q, and reads another value in its place: use Slice", n.Op())
		case n.Op() != nil && n.Deriv() != nil && hasWrongGradient(n):
			return wrongGradient(n)
		}
	}
	return nil
}

func wrongGradient(n *G.Node) error {
	remedy := "call graph.Grad in its place"
	switch {
	case opType(n) == ctcType:
		remedy = "give it the result of a LogSoftMax, and ReductionSum"
	case ruleFor(n) == nil:
		remedy = "transpose that axis to the front, or use constant indices"
	}
	return fmt.Errorf("gorgonia.Grad's formula for %q is wrong: %s", n.Op(), remedy)
}

// hasWrongGradient reports whether Gorgonia's own gradient of n is wrong without
// an error. TestEveryOp holds it to that.
func hasWrongGradient(n *G.Node) bool {
	switch opType(n) {
	case unaryType, productType:
		return ruleFor(n) != nil
	case averagePoolType:
		return true
	case ctcType:
		// Its formula holds only for the sum, and only on through a LogSoftMax.
		logs := operands(n)[0]
		return opSetting(n, "reduction").Uint() != uint64(G.ReductionSum) || opType(logs) != softmaxType || !opSetting(logs, "isLog").Bool()
	case groupNormType:
		return groupSize(n) > largestRightGroup
	case byIndicesType:
		return opInt(n, "axis") > 0
	case concatType:
		// The parts' gradients are slices, which Gorgonia may confuse. The first
		// of them is right, and a part that no gradient reaches does not matter.
		seen, start := map[[2]int]bool{}, 0
		for _, part := range operands(n) {
			length := part.Shape()[opInt(n, "axis")]
			key := [2]int{start % sliceModulus, length}
			if seen[key] && part.Deriv() != nil {
				return true
			}
			seen[key], start = true, start+length
		}
	}
	return false
}
