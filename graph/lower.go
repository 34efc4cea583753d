package graph

import (
	"errors"
	"fmt"
	"slices"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/fused"
)

// lowering matches a trace against the steps that package fused runs.
type lowering struct {
	*trace
	program fused.Program
	values  map[*G.Node]int
	offsets map[*G.Node]int // of the parameters that all rows share
	path    Path
}

// lower returns the program that computes tr, or nil and the reason in the path.
func lower(d *definition, tr *trace) (*fused.Program, Path) {
	if tr.x.Dims() != 2 {
		return nil, Path{Reason: "the state is not a matrix"}
	}
	l := lowering{
		trace: tr, program: fused.Program{Inputs: tr.x.Shape()[1]}, path: Path{Fused: true},
		values: map[*G.Node]int{tr.x: 0}, offsets: map[*G.Node]int{},
	}
	offset := 0
	for _, p := range tr.params[:len(tr.params)-d.perRow] {
		l.offsets[p] = offset
		offset += size(p.Shape())
	}
	if _, err := l.value(tr.y); err != nil {
		return nil, Path{Reason: err.Error()}
	}
	if len(l.program.Steps) == 0 {
		l.program.Steps = []fused.Step{{Width: l.program.Inputs}}
	}
	l.program.Steps = foldActivations(l.program.Steps)
	return &l.program, l.path
}

// value returns the number of the program's value that equals n.
func (l *lowering) value(n *G.Node) (int, error) {
	if v, ok := l.values[n]; ok {
		return v, nil
	}
	step, sources, err := l.match(n)
	if err != nil {
		return 0, err
	}
	if step.Source, err = l.value(sources[0]); err != nil {
		return 0, err
	}
	if step.Sum {
		if step.Other, err = l.value(sources[1]); err != nil {
			return 0, err
		}
	}
	step.Width = n.Shape()[1]
	l.program.Steps = append(l.program.Steps, step)
	l.values[n] = len(l.program.Steps)
	return l.values[n], nil
}

// match returns the step that computes n, and the nodes that the step reads.
func (l *lowering) match(n *G.Node) (step fused.Step, sources G.Nodes, err error) {
	if n.Op() == nil || isFixed(n) {
		return step, nil, errors.New("a parameter or a constant is neither a dense layer's weight nor its bias")
	}
	in := operands(n)
	if part, ok := n.Op().(*partOp); ok {
		return l.block(part, in[0])
	}
	switch {
	case n.Dims() != 2:
	case isOp(n, unaryType, "tanh"):
		return fused.Step{Activation: fused.Tanh}, in, nil
	case isOp(n, unaryType, "sigmoid"):
		return fused.Step{Activation: fused.Sigmoid}, in, nil
	case isOp(n, binaryType, "⊙ false") && isOp(in[1], binaryType, ">= true"):
		if compared := operands(in[1]); compared[0] == in[0] && isNumber(compared[1], 0) {
			return fused.Step{Activation: fused.ReLU}, in, nil
		}
	case isOp(n, productType, "A × B"):
		if step.Weight = l.tensor(in[1]); step.Weight != nil {
			return step, in, nil
		}
	case isOp(n, binaryType, "+ false") && slices.Equal(in[0].Shape(), in[1].Shape()):
		for i, product := range in {
			if bias := l.bias(in[1-i]); bias != nil && isOp(product, productType, "A × B") {
				step, sources, err = l.match(product)
				step.Bias = bias
				return step, sources, err
			}
		}
		return fused.Step{Sum: true}, in, nil
	}
	if slices.Contains(ancestry(operands, n), l.t) {
		return step, nil, errors.New("it reads the time")
	}
	return step, nil, fmt.Errorf("%q has no fused form here", n.Op())
}

// tensor returns nil unless n is a shared parameter or a constant, in either precision.
func (l *lowering) tensor(n *G.Node) *fused.Tensor {
	if _, converted := n.Op().(*convertOp); converted {
		n = operands(n)[0]
	}
	t := &fused.Tensor{Rows: 1, Cols: size(n.Shape())}
	if n.Dims() == 2 {
		t.Rows, t.Cols = n.Shape()[0], n.Shape()[1]
	}
	if offset, ok := l.offsets[n]; ok {
		t.Offset = offset
		return t
	}
	if isFixed(n) {
		if t.Fixed = make([]float64, t.Rows*t.Cols); readValue(t.Fixed, n.Value()) == nil {
			return t
		}
	}
	return nil
}

// bias returns the row that n repeats, if n is the result of broadcasting one.
func (l *lowering) bias(n *G.Node) *fused.Tensor {
	if !isOp(n, repeatType, "Repeat0") {
		return nil
	}
	row := operands(n)[0]
	if opType(row) != reshapeType || !slices.Equal(row.Shape(), []int{1, n.Shape()[1]}) {
		return nil
	}
	t := l.tensor(operands(row)[0])
	if t != nil {
		t.Rows, t.Cols = 1, t.Rows*t.Cols
	}
	return t
}

// block matches the end of a solve.
func (l *lowering) block(part *partOp, stack *G.Node) (step fused.Step, sources G.Nodes, err error) {
	op, ok := stack.Op().(*solveOp)
	if !ok || len(part.shape) != 2 || part.offset+size(part.shape) != size(op.shape) {
		return step, nil, errors.New("it uses an ODE's state before the last time")
	}
	if !op.fusable() {
		return step, nil, errors.New("an ODE has a TimeNode, PerRow inputs, an Event, its own TileRows or samples that interact")
	}
	times, in := op.span.Times, operands(stack)
	step.Flow = &fused.Block{Field: op.field, Start: op.span.Start, End: times[len(times)-1], Settings: op.settings}
	for _, p := range in[1 : len(in)-1] { // the last operand is the record
		t := l.tensor(p)
		if t == nil {
			return step, nil, errors.New("an ODE's parameter is computed from other nodes")
		}
		step.Flow.Args = append(step.Flow.Args, t)
	}
	l.path.Narrow = l.path.Narrow || op.path.Narrow
	if !op.path.Fused {
		l.path.Fused, l.path.Reason = false, "only an ODE's field: "+op.path.Reason
	}
	return step, in, nil
}

// foldActivations moves each activation into the step before it, where nothing
// else reads that step's result.
func foldActivations(steps []fused.Step) []fused.Step {
	readers := make([]int, len(steps)+1)
	for _, s := range steps {
		readers[s.Source]++
		if s.Sum {
			readers[s.Other]++
		}
	}
	var folded []fused.Step
	renumbered := make([]int, len(steps)+1)
	for i, s := range steps {
		sole := s.Source > 0 && readers[s.Source] == 1
		s.Source, s.Other = renumbered[s.Source], renumbered[s.Other]
		if s.Activation != fused.Identity && sole && folded[s.Source-1].Activation == fused.Identity {
			folded[s.Source-1].Activation, renumbered[i+1] = s.Activation, s.Source
			continue
		}
		folded = append(folded, s)
		renumbered[i+1] = len(folded)
	}
	return folded
}
