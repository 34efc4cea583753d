package graph

import (
	"slices"

	G "gorgonia.org/gorgonia"
)

// A linearMap is a sparse matrix whose entries all have one weight:
// result[to[e]] += weight·operand[from[e]] for each entry e.
type linearMap struct {
	to, from        []int32
	weight          float64
	result, operand []int // shapes

	// of is the node whose gradient the map serves. The map keeps samples apart
	// if that node does.
	of *G.Node
}

func (m *linearMap) add(to, from int) {
	m.to, m.from = append(m.to, int32(to)), append(m.from, int32(from))
}

// apply returns the map of v.
func (m *linearMap) apply(v *G.Node) *G.Node { return m.node(false, v) }

// transposed returns the transposed map of v.
func (m *linearMap) transposed(v *G.Node) *G.Node { return m.node(true, v) }

// node takes an optional key, in the operand's shape. With one, each element of
// the result keeps only its entry with the largest key, the first in a tie.
func (m *linearMap) node(transpose bool, v *G.Node, key ...*G.Node) *G.Node {
	inputs, shape := append(G.Nodes{v}, key...), m.result
	if transpose {
		shape = m.operand
	}
	op := &linearOp{signature: newSignature("gradient of "+m.of.Op().String(), inputs, shape), linearMap: m, transpose: transpose}
	return G.Must(G.ApplyOp(op, inputs...))
}

// linearOp applies a linearMap or its transpose. Each is the other's gradient,
// so a formula that uses them has derivatives of every order.
type linearOp struct {
	signature
	*linearMap
	transpose bool
}

func (op *linearOp) Do(values ...G.Value) (G.Value, error) { return op.do(op, values) }

func (op *linearOp) DiffWRT(inputs int) []bool { return []bool{true, false}[:inputs] }

func (op *linearOp) SymDiff(inputs G.Nodes, _, cotangent *G.Node) (gradients G.Nodes, err error) {
	defer guard(&err)
	return G.Nodes{op.node(!op.transpose, cotangent, inputs[1:]...), nil}[:len(inputs)], nil
}

func (op *linearOp) run(_ caller, out []float64, in [][]float64) error {
	to, from, v := op.to, op.from, in[0]
	if op.transpose {
		to, from = from, to
	}
	clear(out)
	if len(in) == 1 {
		for e, i := range to {
			out[i] += op.weight * v[from[e]]
		}
		return nil
	}
	// The entries of one element of the result are consecutive.
	key := in[1]
	for e := 0; e < len(to); {
		best := e
		for ; e < len(to) && op.to[e] == op.to[best]; e++ {
			if key[op.from[e]] > key[op.from[best]] {
				best = e
			}
		}
		out[to[best]] += op.weight * v[from[best]]
	}
	return nil
}

// copyMaps returns a map for each of the first count operands of an op that
// only moves their elements about. It runs the op on the elements' numbers, from
// 1, and sees where they end up; padding shows as 0. Further operands are constants.
func copyMaps(n *G.Node, in G.Nodes, count int) []*linearMap {
	args, maps, firsts := make([]G.Value, len(in)), make([]*linearMap, count), make([]int, count)
	next := 1
	for i, operand := range in {
		if i >= count {
			args[i] = operand.Value()
			continue
		}
		numbers := make([]float64, size(operand.Shape()))
		for j := range numbers {
			numbers[j] = float64(next + j)
		}
		args[i], firsts[i] = newValue(G.Float64, operand.Shape(), numbers), next
		maps[i] = &linearMap{weight: 1, result: n.Shape(), operand: operand.Shape(), of: n}
		next += len(numbers)
	}
	moved := make([]float64, size(n.Shape()))
	value, err := n.Op().Do(args...)
	if err == nil {
		err = readValue(moved, value)
	}
	if err != nil {
		panic(err)
	}
	for to, source := range moved {
		if after, _ := slices.BinarySearch(firsts, int(source)+1); after > 0 {
			maps[after-1].add(to, int(source)-firsts[after-1])
		}
	}
	return maps
}

// sumMap returns the map that sums a tensor of the given shape along some axes,
// which it leaves with length 1.
func sumMap(of *G.Node, shape []int, axes ...int) *linearMap {
	m := &linearMap{weight: 1, result: slices.Clone(shape), operand: shape, of: of}
	members := []int{0} // the offsets of one sum's terms from its first
	for _, axis := range axes {
		m.result[axis] = 1
		var longer []int
		for _, offset := range members {
			for i := range shape[axis] {
				longer = append(longer, offset+i*size(shape[axis+1:]))
			}
		}
		members = longer
	}
	for to := range size(m.result) {
		first, rest := 0, to
		for axis, length := range slices.Backward(m.result) {
			first += rest % length * size(shape[axis+1:])
			rest /= length
		}
		for _, offset := range members {
			m.add(to, first+offset)
		}
	}
	return m
}

// poolMap returns the map that sums each window of a pooling op.
func poolMap(n, images *G.Node) *linearMap {
	in, out := images.Shape(), n.Shape()
	m := &linearMap{weight: 1, result: out, operand: in, of: n}
	above, left := opInt(n, "padNorth"), opInt(n, "padWest")
	if opSetting(n, "explicitPadding").Bool() {
		above, left = opInt(n, "padSouth"), opInt(n, "padEast") // as the op's Do has it
	}
	height, width, down, across := opInt(n, "h"), opInt(n, "w"), opInt(n, "strideH"), opInt(n, "strideW")
	for to := range size(out) {
		plane, top, side := to/(out[2]*out[3]), to/out[3]%out[2]*down-above, to%out[3]*across-left
		for row := max(top, 0); row < min(top+height, in[2]); row++ {
			for column := max(side, 0); column < min(side+width, in[3]); column++ {
				m.add(to, (plane*in[2]+row)*in[3]+column)
			}
		}
	}
	return m
}

// total returns v with each element replaced by the sum that it is a term of.
func (m *linearMap) total(v *G.Node) *G.Node { return m.transposed(m.apply(v)) }

// mean is total over the number of terms.
func (m *linearMap) mean(v *G.Node) *G.Node {
	return over(m.total(v), number(v, float64(len(m.to)/size(m.result))))
}
