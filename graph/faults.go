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
	var compute func(out, x []float64)
	switch kind := opType(n); {
	case (kind == sumType || kind == maxType) && reducesWrongly(n):
		compute = reduction(n)
	case kind == groupNormType && groupSize(n) > largestRightGroup:
		compute = groupNorm(n)
	default:
		return nil
	}
	return &formulaOp{newSignature(n.Op().String(), operands(n), n.Shape()), compute}
}

// formulaOp is a function of one operand.
type formulaOp struct {
	signature
	compute func(out, x []float64)
}

func (op *formulaOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *formulaOp) run(_ caller, out []float64, in [][]float64) error {
	op.compute(out, in[0])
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

func reduction(n *G.Node) func(out, x []float64) {
	m := sumMap(n, operands(n)[0].Shape(), opInts(n, "along")...)
	terms, largest := len(m.from)/size(n.Shape()), opType(n) == maxType
	return func(out, x []float64) {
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

func groupNorm(n *G.Node) func(out, x []float64) {
	count, epsilon := groupSize(n), opSetting(n, "epsilon").Float()
	return func(out, x []float64) {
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
		case opType(n) == atType:
			return fmt.Errorf("a TapeMachine never computes %q, and reads another value in its place: use Slice", n.Op())
		case n.Op() != nil && n.Deriv() != nil && hasWrongGradient(n):
			return fmt.Errorf("gorgonia.Grad's formula for %q is wrong: call graph.Grad in its place", n.Op())
		}
	}
	return nil
}

// hasWrongGradient reports whether Gorgonia's own gradient of n is wrong without
// an error. TestEveryOp holds it to that.
func hasWrongGradient(n *G.Node) bool {
	switch opType(n) {
	case unaryType, productType:
		return ruleFor(n) != nil
	case averagePoolType:
		return true
	case groupNormType:
		return groupSize(n) > largestRightGroup
	case byIndicesType:
		return opInt(n, "axis") > 0
	case concatType:
		// The parts' gradients are slices, which Gorgonia may confuse.
		seen, start := map[[2]int]bool{}, 0
		for _, part := range operands(n) {
			length := part.Shape()[opInt(n, "axis")]
			key := [2]int{start % sliceModulus, length}
			if seen[key] {
				return true
			}
			seen[key], start = true, start+length
		}
	}
	return false
}
