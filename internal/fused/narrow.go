package fused

import (
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
)

// narrowing is a field dh/dt = u(h·W + b)·V in the coordinates of its last
// hidden layer. The field may read h through several such products.
//
// Every solution is h = h₀ + q·V, where q starts at zero and obeys
//
//	dq/dt = u(z₀ + q·M),  z₀ = h₀·W + b,  M = V·W.
//
// A Runge-Kutta method commutes with this affine change of coordinates, so the
// steps and the result are those of the wide solve, for one product in place of
// two. A bias on the last layer is one more row of V, and a constant 1 in u.
type narrowing struct {
	// fixed computes from h₀ all that stays the same during a solve. Its results
	// are V and then the parameters of core: the shared ones, and those with rows.
	fixed *Program
	core  *Program // dq/dt
}

// narrow returns nil unless p has that form and gains by it.
func narrow(p *Program) *narrowing {
	last := p.steps[p.roots[0]]
	exit, ok := last.op.(product)
	isStatic := func(v Value) bool { return p.steps[v].static() }
	if !ok || last.width != exit.cols || last.in[0] == Input || p.steps[last.in[0]].shared || !isStatic(last.in[1]) || !isStatic(last.in[len(last.in)-1]) {
		return nil
	}
	width, entered := exit.depth+len(last.in)-2, 0 // of q, and of all the z₀
	for _, s := range p.steps {
		if _, solves := s.op.(*Block); solves {
			return nil
		}
		if !slices.Contains(s.in, Input) {
			continue
		}
		if entry, ok := s.op.(product); !ok || entry.depth != p.Inputs() || !isStatic(s.in[1]) {
			return nil
		}
		entered += s.width
	}
	// Multiply-adds in six evaluations. The error norm widens twice a step.
	if 6*width*entered+2*width*p.Inputs() >= 6*p.Inputs()*(width+entered) {
		return nil
	}
	return split(p, width)
}

// split writes p in the coordinates q, which have the given width.
func split(p *Program, width int) *narrowing {
	fixed, core := &Builder{slices.Clone(p.steps)}, NewBuilder(width)
	last := p.steps[p.roots[0]]
	v := fixed.Concat(1, last.in[1:]...)

	// Values of fixed become parameters of core, whose offsets are set at the end.
	inCore := map[Value]Value{}
	var handed []Value
	var take func(from Value) Value
	take = func(from Value) Value {
		if to, ok := inCore[from]; ok {
			return to
		}
		s := fixed.steps[from]
		switch {
		case s.learned() && !s.moving():
			handed = append(handed, from)
			inCore[from] = core.parameterLike(s)
		case slices.Contains(s.in, Input):
			bias := s.in[2:]
			var drift []Value // a bias that reads the time stays inside the solve
			if len(bias) > 0 && fixed.steps[bias[0]].moving() {
				bias, drift = nil, bias
			}
			z0 := fixed.add(s.op, s.width, append([]Value{Input, s.in[1]}, bias...)...)
			handed = append(handed, z0)
			inCore[z0] = core.parameterLike(fixed.steps[z0])
			addend := inCore[z0]
			if len(drift) > 0 {
				addend = core.Apply(kernel.OpAdd, addend, take(drift[0]))
			}
			m := take(fixed.Product(v, s.in[1], p.Inputs()))
			inCore[from] = core.add(product{width, s.width}, s.width, Input, m, addend)
		default:
			s.in = slices.Clone(s.in)
			for i, operand := range s.in {
				s.in[i] = take(operand)
				s.origins |= core.steps[s.in[i]].origins
			}
			inCore[from] = core.push(s)
		}
		return inCore[from]
	}
	slope := take(last.in[0])
	if len(last.in) > 2 {
		slope = core.Concat(1, slope, core.Constant(1))
	}

	roots, at := []Value{v}, param{}
	for _, shared := range []bool{true, false} {
		for _, from := range handed {
			s := &core.steps[inCore[from]]
			if s.shared != shared {
				continue
			}
			roots, s.op = append(roots, from), at
			if shared {
				at.offset += s.width
			} else {
				at.perRow += s.width
			}
		}
	}
	n := &narrowing{fixed.program(roots...), core.Program(slope)}
	n.fixed.single, n.core.single = p.single, p.single
	return n
}

func (b *Builder) parameterLike(s step) Value {
	if s.shared {
		return b.Param(0, s.width)
	}
	return b.RowParam(0, 0, s.width)
}
