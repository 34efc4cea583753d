package fused

import (
	"math"

	"github.com/koopnode/koopnode/internal/kernel"
)

// pieceBytes is the size of a piece of one array. Some ten of them fit in the
// first-level cache, and each repays the call of a kernel.
const pieceBytes = 3072

// evaluator is the operation of a formula.
type evaluator[F kernel.Float] struct {
	*formula
	piece   int // in values
	arrays  [][]F
	spare   [][]F // for a cotangent that must be added to an earlier one
	scratch [][]F
	numbers map[uint64][]F // a piece of each, by its bits

	value, valueAndSaved, derivative []boundCall[F]
}

// boundCall is a call with its pieces of scratch and of numbers in place.
type boundCall[F kernel.Float] struct {
	op     kernel.Op
	arrays [4]int // the result and the operands; −1 where pieces has it
	pieces [4][]F
}

func newEvaluator[F kernel.Float](f *formula) *evaluator[F] {
	e := &evaluator[F]{formula: f, piece: pieceBytes / 4, arrays: make([][]F, f.savedArray(f.saved)), spare: make([][]F, f.operands), numbers: map[uint64][]F{}}
	if _, isDouble := kernel.View[float64](e.spare[0]); isDouble {
		e.piece = pieceBytes / 8
	}
	e.value, e.valueAndSaved, e.derivative = e.bind(f.value), e.bind(f.valueAndSaved), e.bind(f.derivative)
	return e
}

func (e *evaluator[F]) bind(calls routine) []boundCall[F] {
	bound := make([]boundCall[F], len(calls))
	for i, c := range calls {
		bound[i] = boundCall[F]{op: c.op, arrays: [4]int{-1, -1, -1, -1}}
		for j, at := range c.places {
			switch at.kind {
			case inArray:
				bound[i].arrays[j] = at.index
			case inScratch:
				for len(e.scratch) <= at.index {
					e.scratch = append(e.scratch, kernel.Resize[F](nil, e.piece))
				}
				bound[i].pieces[j] = e.scratch[at.index]
			case inNumber:
				bound[i].pieces[j] = e.pieceOf(at.bits)
			}
		}
	}
	return bound
}

func (e *evaluator[F]) pieceOf(bits uint64) []F {
	if e.numbers[bits] == nil {
		piece := kernel.Resize[F](nil, e.piece)
		for i := range piece {
			piece[i] = F(math.Float64frombits(bits))
		}
		e.numbers[bits] = piece
	}
	return e.numbers[bits]
}

func (e *evaluator[F]) run(calls []boundCall[F], n int) {
	piece := e.piece
	if len(e.scratch) == 0 && len(e.numbers) == 0 && len(calls) == 1 {
		piece = n
	}
	for start := 0; start < n; start += piece {
		for i := range calls {
			c := &calls[i]
			for j, array := range c.arrays {
				if array >= 0 {
					c.pieces[j] = e.arrays[array][start:]
				}
			}
			kernel.Apply(c.op, c.pieces[0][:min(piece, n-start)], c.pieces[1], c.pieces[2], c.pieces[3])
		}
	}
}

func (e *evaluator[F]) forward(r *runner[F], c *cell[F]) error {
	for i, operand := range c.operands {
		e.arrays[i] = operand.value
	}
	e.arrays[e.resultArray()] = c.value
	if !r.keep {
		e.run(e.value, len(c.value))
		return nil
	}
	for i := e.savedArray(0); i < len(e.arrays); i++ {
		e.arrays[i] = kernel.Resize(e.arrays[i], len(c.value))
	}
	e.run(e.valueAndSaved, len(c.value))
	return nil
}

func (e *evaluator[F]) backward(r *runner[F], c *cell[F]) error {
	e.arrays[e.cotangentArray()] = c.cotangent
	for i, operand := range c.operands {
		e.spare[i] = e.spare[i][:0]
		switch {
		case e.slopes[i] == unitSlope:
			r.send(operand, c.cotangent)
		case e.slopes[i] == noSlope:
		case r.wants(operand) && !operand.seen && !r.inPlace(operand):
			e.arrays[e.slopeArray(i)], _ = r.receive(operand)
		default:
			e.spare[i] = kernel.Resize(e.spare[i], len(c.value))
			e.arrays[e.slopeArray(i)] = e.spare[i]
		}
	}
	e.run(e.derivative, len(c.value))
	for i, d := range e.spare {
		if len(d) > 0 {
			r.send(c.operands[i], d)
		}
	}
	return nil
}
