package fused

import (
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A routine is an expression as calls of the elementwise kernels.
type routine []call

// A call has the place of its result, and then those of its operands.
type call struct {
	op     kernel.Op
	places []place
}

type placeKind int

const (
	inArray   placeKind = iota // as long as the tile
	inScratch                  // as long as a piece
	inNumber
)

type place struct {
	kind  placeKind
	index int
	bits  uint64 // of a number
}

// needed lists in order the wanted terms and those that they are computed from,
// looking no further than any that is at hand.
func (e *expression) needed(wanted map[term]int, atHand func(term) bool) (terms []term) {
	marked := make([]bool, len(e.nodes))
	for t := range wanted {
		marked[t] = true
	}
	for i, n := range slices.Backward(e.nodes) {
		if !marked[i] {
			continue
		}
		terms = append(terms, term(i))
		if n.kind == opNode && !atHand(term(i)) {
			marked[n.a], marked[n.b] = true, true
		}
	}
	slices.Reverse(terms)
	return terms
}

// pending is a call on terms, before they have places.
type pending struct {
	op       kernel.Op
	result   term
	operands []term
}

// compile returns the routine that computes the wanted terms from the given
// ones. Both map a term to its array.
func (e *expression) compile(given, wanted map[term]int) routine {
	isGiven := func(t term) bool { _, ok := given[t]; return ok }
	var calls []pending
	places := map[term]place{}
	for _, t := range e.needed(wanted, isGiven) {
		switch n := e.nodes[t]; {
		case isGiven(t):
			places[t] = place{index: given[t]}
		case n.kind == numberNode:
			places[t] = place{kind: inNumber, bits: n.bits}
		default:
			calls = append(calls, pending{n.op, t, []term{n.a, n.b}[:n.op.Operands()]})
		}
	}
	for t, array := range wanted {
		places[t] = place{index: array}
	}
	return allocate(joinMultiplyAdds(calls, wanted), places)
}

// joinMultiplyAdds makes one call of a product and the sum that is its only reader.
func joinMultiplyAdds(calls []pending, wanted map[term]int) []pending {
	readers := map[term]int{}
	for _, c := range calls {
		for _, t := range c.operands {
			readers[t]++
		}
	}
	var joined []pending
	for _, c := range calls {
		for side := 0; side < 2 && c.op == kernel.OpAdd; side++ {
			t := c.operands[side]
			at := slices.IndexFunc(joined, func(p pending) bool { return p.result == t && p.op == kernel.OpMul })
			if _, kept := wanted[t]; at >= 0 && !kept && readers[t] == 1 {
				c = pending{kernel.OpMulAdd, c.result, []term{joined[at].operands[0], joined[at].operands[1], c.operands[1-side]}}
				joined = slices.Delete(joined, at, at+1)
			}
		}
		joined = append(joined, c)
	}
	return joined
}

// allocate gives a piece of scratch to every result that has no place, and
// takes it back after its last use.
func allocate(calls []pending, places map[term]place) (r routine) {
	lastUse := map[term]int{}
	for i, c := range calls {
		for _, t := range c.operands {
			lastUse[t] = i
		}
	}
	var busy []bool
	for i, c := range calls {
		var operands []place
		for _, t := range c.operands {
			at := places[t]
			operands = append(operands, at)
			if at.kind == inScratch && lastUse[t] == i {
				busy[at.index] = false
			}
		}
		if _, placed := places[c.result]; !placed {
			free := slices.Index(busy, false)
			if free < 0 {
				free, busy = len(busy), append(busy, false)
			}
			busy[free], places[c.result] = true, place{kind: inScratch, index: free}
		}
		r = append(r, call{c.op, append([]place{places[c.result]}, operands...)})
	}
	return r
}
