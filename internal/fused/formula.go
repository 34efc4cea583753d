package fused

import (
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A formula is a connected group of elementwise steps with one result, and its
// derivative. It is evaluated a piece of the tile at a time, so that what lies
// between its operands and its result never leaves the first-level cache.
//
// Its routines read and write arrays as long as the tile. They are, in order:
// the operands, the result, its cotangent, the operands' cotangents, and the
// costly terms that the derivative reuses.
type formula struct {
	operands, saved int
	value           routine
	valueAndSaved   routine
	derivative      routine
	slopes          []slope // for each operand
	rereads         bool    // whether the derivative reads an operand
}

// slope says how an operand gets its cotangent.
type slope int

const (
	noSlope       slope = iota
	unitSlope           // it is the result's
	computedSlope       // from the derivative routine
)

func (f *formula) resultArray() int           { return f.operands }
func (f *formula) cotangentArray() int        { return f.operands + 1 }
func (f *formula) slopeArray(operand int) int { return f.operands + 2 + operand }
func (f *formula) savedArray(i int) int       { return 2*f.operands + 2 + i }

// fused returns p with its elementwise steps gathered into formulas. A step
// joins a formula if nothing outside that formula reads it.
func (p *Program) fused() *Program {
	const unread, several = -1, -2
	owner := slices.Repeat([]Value{unread}, len(p.steps)) // the last step of the formula that a step is in
	for _, v := range p.roots {
		owner[v] = several
	}
	for i, s := range slices.Backward(p.steps) {
		_, elementwise := s.op.(element)
		if !elementwise || owner[i] < 0 || s.static() != p.steps[owner[i]].static() {
			owner[i] = Value(i)
		}
		for _, v := range s.in {
			if elementwise && (owner[v] == unread || owner[v] == owner[i]) {
				owner[v] = owner[i]
			} else {
				owner[v] = several
			}
		}
	}
	result := &Program{steps: slices.Clone(p.steps), roots: p.roots, single: p.single}
	for i, s := range p.steps {
		if _, elementwise := s.op.(element); elementwise && owner[i] == Value(i) {
			result.steps[i].op, result.steps[i].in = p.formulaOf(Value(i), owner)
		}
	}
	return result.pruned()
}

// formulaOf returns the formula that ends in the step last, and its operands.
func (p *Program) formulaOf(last Value, owner []Value) (*formula, []Value) {
	var e expression
	var in []Value
	var operands []term
	terms := map[Value]term{}
	var visit func(v Value) term
	visit = func(v Value) term {
		if t, ok := terms[v]; ok {
			return t
		}
		s := p.steps[v]
		if n, ok := s.op.(number); ok {
			return e.number(float64(n))
		}
		if op, ok := s.op.(element); ok && owner[v] == last {
			first := visit(s.in[0])
			terms[v] = e.apply(kernel.Op(op), first, visit(s.in[len(s.in)-1]))
		} else {
			terms[v] = e.variable(s.learned() || s.origins&fromInput != 0)
			in, operands = append(in, v), append(operands, terms[v])
		}
		return terms[v]
	}
	result := visit(last)
	if slices.Contains(operands, result) {
		result = e.copyOf(result)
	}
	return newFormula(&e, operands, result), in
}

func newFormula(e *expression, operands []term, result term) *formula {
	f := &formula{operands: len(operands), slopes: make([]slope, len(operands))}
	given := map[term]int{}
	for i, t := range operands {
		given[t] = i
	}
	f.value = e.compile(given, map[term]int{result: f.resultArray()})

	cotangent := e.variable(false)
	cotangents, wanted := e.differentiate(result, cotangent), map[term]int{}
	for i, operand := range operands {
		switch t, ok := cotangents[operand]; {
		case !ok:
		case t == cotangent:
			f.slopes[i] = unitSlope
		default:
			if _, taken := wanted[t]; taken {
				t = e.copyOf(t)
			}
			f.slopes[i], wanted[t] = computedSlope, f.slopeArray(i)
		}
	}

	// The derivative recomputes cheap terms, and is handed the result and the costly ones.
	kept := map[term]int{result: f.resultArray()}
	isKept := func(t term) bool { return t == result || t < cotangent && e.costly(t) }
	for _, t := range e.needed(wanted, isKept) {
		f.rereads = f.rereads || slices.Contains(operands, t)
		if isKept(t) && t != result {
			kept[t] = f.savedArray(f.saved)
			f.saved++
		}
	}
	f.valueAndSaved = e.compile(given, kept)
	for t, array := range kept {
		given[t] = array
	}
	given[cotangent] = f.cotangentArray()
	f.derivative = e.compile(given, wanted)
	return f
}
