package graph

import (
	"fmt"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"
)

// NewMachine returns a TapeMachine for g, which must pass [Check]. It differs
// from a plain one in three ways: float64 products and tanh run on vector
// kernels, RunAll always recomputes, with or without a Reset, and the error of
// a failed solve works with errors.Is.
//
// To train with Gorgonia's solvers, pass gorgonia.BindDualValues(params...).
func NewMachine(g *G.ExprGraph, opts ...G.VMOpt) (vm G.VM, err error) {
	program, err := compileChecked(g)
	if err != nil {
		return nil, err
	}
	defer guard(&err)
	m := &machine{VM: G.NewTapeMachine(g, append([]G.VMOpt{program, G.WithEngine(engine{})}, opts...)...)}
	for _, n := range g.AllNodes() {
		if op, ok := n.Op().(*solveOp); ok {
			m.solves = append(m.solves, op.integrator)
		} else if n.IsVar() {
			m.inputs = append(m.inputs, n)
		}
	}
	return m, nil
}

type machine struct {
	G.VM
	inputs G.Nodes
	solves []*integrator
}

func (m *machine) RunAll() error {
	m.Reset()
	if err := checkInputs(m.inputs); err != nil {
		return fmt.Errorf("graph: %w", err)
	}
	for _, n := range m.inputs {
		// A tensor bound since the last run still has the engine it was made with.
		if d, ok := n.Value().(*tensor.Dense); ok && d.Engine() != (engine{}) {
			tensor.WithEngine(engine{})(d)
		}
	}
	for _, s := range m.solves {
		s.err = nil
	}
	err := m.VM.RunAll()
	for _, s := range m.solves {
		if s.err != nil {
			return s.err
		}
	}
	return err
}
