package fused

import (
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A term is the number of a node of an expression. Its operands have lower numbers.
type term int

type nodeKind int

const (
	variableNode nodeKind = iota
	numberNode
	opNode
)

type node struct {
	kind   nodeKind
	op     kernel.Op
	a, b   term   // b is a for an op of one operand
	bits   uint64 // of a number
	active bool   // whether a derivative can reach it
}

// An expression is elementwise arithmetic, in which equal terms are one.
type expression struct {
	nodes []node
	known map[node]term
}

func (e *expression) push(n node) term {
	e.nodes = append(e.nodes, n)
	return term(len(e.nodes) - 1)
}

func (e *expression) intern(n node) term {
	if e.known == nil {
		e.known = map[node]term{}
	}
	if _, ok := e.known[n]; !ok {
		e.known[n] = e.push(n)
	}
	return e.known[n]
}

func (e *expression) variable(active bool) term { return e.push(node{active: active}) }

func (e *expression) number(v float64) term {
	return e.intern(node{kind: numberNode, bits: math.Float64bits(v)})
}

func (e *expression) numberOf(t term) (float64, bool) {
	return math.Float64frombits(e.nodes[t].bits), e.nodes[t].kind == numberNode
}

// copyOf returns a new term with the value of t.
func (e *expression) copyOf(t term) term {
	return e.push(node{kind: opNode, op: kernel.OpMul, a: t, b: e.number(1), active: e.nodes[t].active})
}

func (e *expression) apply(op kernel.Op, a, b term) term {
	if op.Operands() == 1 {
		b = a
	}
	if op == kernel.OpMul {
		if v, ok := e.numberOf(a); ok && v == 1 {
			return b
		}
		if v, ok := e.numberOf(b); ok && v == 1 {
			return a
		}
	}
	stepwise := op == kernel.OpLess || op == kernel.OpAtMost || op == kernel.OpFloor
	return e.intern(node{kind: opNode, op: op, a: a, b: b, active: !stepwise && (e.nodes[a].active || e.nodes[b].active)})
}

func (e *expression) add(a, b term) term           { return e.apply(kernel.OpAdd, a, b) }
func (e *expression) sub(a, b term) term           { return e.apply(kernel.OpSub, a, b) }
func (e *expression) mul(a, b term) term           { return e.apply(kernel.OpMul, a, b) }
func (e *expression) div(a, b term) term           { return e.apply(kernel.OpDiv, a, b) }
func (e *expression) of(op kernel.Op, a term) term { return e.apply(op, a, a) }
func (e *expression) negated(a term) term          { return e.mul(a, e.number(-1)) }

// costly reports whether t takes longer to compute than to store and load.
func (e *expression) costly(t term) bool {
	switch n := e.nodes[t]; n.op {
	case kernel.OpAdd, kernel.OpSub, kernel.OpMul, kernel.OpLess, kernel.OpAtMost, kernel.OpAbs:
		return false
	default:
		return n.kind == opNode
	}
}

// differentiate returns the cotangent of every active term that result depends on.
func (e *expression) differentiate(result, cotangent term) map[term]term {
	cotangents := map[term]term{result: cotangent}
	for y := result; y >= 0; y-- {
		g, reached := cotangents[y]
		n := e.nodes[y]
		if !reached || n.kind != opNode || !n.active {
			continue
		}
		for side, operand := range []term{n.a, n.b}[:n.op.Operands()] {
			if !e.nodes[operand].active {
				continue
			}
			part := e.pullBack(n, y, g, side == 1)
			if earlier, ok := cotangents[operand]; ok {
				part = e.add(earlier, part)
			}
			cotangents[operand] = part
		}
	}
	return cotangents
}

// pullBack returns g·∂y/∂a, or g·∂y/∂b if second is set, where y = n.op(a, b).
func (e *expression) pullBack(n node, y, g term, second bool) term {
	a, b, one := n.a, n.b, e.number(1)
	switch n.op {
	case kernel.OpAdd:
		return g
	case kernel.OpSub:
		if second {
			return e.negated(g)
		}
		return g
	case kernel.OpMul:
		if second {
			return e.mul(g, a)
		}
		return e.mul(g, b)
	case kernel.OpDiv:
		if second {
			return e.negated(e.mul(e.div(g, b), y))
		}
		return e.div(g, b)
	case kernel.OpPow:
		if second {
			return e.mul(g, e.mul(y, e.of(kernel.OpLog, a)))
		}
		return e.mul(g, e.mul(b, e.apply(kernel.OpPow, a, e.sub(b, one))))
	case kernel.OpAbs:
		zero := e.number(0)
		return e.mul(g, e.sub(e.apply(kernel.OpLess, zero, a), e.apply(kernel.OpLess, a, zero)))
	case kernel.OpSqrt:
		return e.div(g, e.add(y, y))
	case kernel.OpTanh:
		return e.apply(kernel.OpTanhGrad, g, y)
	case kernel.OpSigmoid:
		return e.mul(e.mul(g, y), e.sub(one, y))
	case kernel.OpSoftplus:
		return e.mul(g, e.of(kernel.OpSigmoid, a))
	case kernel.OpExp:
		return e.mul(g, y)
	case kernel.OpExpm1:
		return e.mul(g, e.of(kernel.OpExp, a))
	case kernel.OpLog:
		return e.div(g, a)
	case kernel.OpLog1p:
		return e.div(g, e.add(a, one))
	case kernel.OpSin:
		return e.mul(g, e.of(kernel.OpCos, a))
	case kernel.OpCos:
		return e.negated(e.mul(g, e.of(kernel.OpSin, a)))
	}
	panic("fused: an op has no derivative")
}
