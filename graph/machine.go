package graph

import (
	"errors"
	"fmt"

	G "gorgonia.org/gorgonia"
	"gorgonia.org/tensor"

	"github.com/koopnode/koopnode/internal/tether"
)

// NewMachine returns a TapeMachine for g, unless [Check] finds it unfit. It differs
// from a plain one in four ways: float64 products and tanh run on vector
// kernels, it corrects the faults that Check says it does, RunAll always
// recomputes, with or without a Reset, and the error of a failed solve works with errors.Is.
//
// To train with Gorgonia's solvers, pass gorgonia.BindDualValues(params...).
func NewMachine(g *G.ExprGraph, opts ...G.VMOpt) (vm G.VM, err error) {
	defer inPackage(&err)
	defer guard(&err)
	if err := checkNodes(g); err != nil {
		return nil, err
	}
	program, err := compileCorrected(g)
	if err != nil {
		return nil, err
	}
	m := &machine{VM: G.NewTapeMachine(g, append([]G.VMOpt{program, G.WithEngine(engine{})}, opts...)...)}
	for _, n := range g.AllNodes() {
		if op, ok := n.Op().(*solveOp); ok && op.evaluationField != nil {
			m.modal, m.evaluating = append(m.modal, op.integrator), op.evaluating.Load()
		} else if n.IsVar() {
			m.inputs = append(m.inputs, n)
		}
	}
	return m, nil
}

// compileCorrected returns the option that hands g's program to a machine. The
// program has other ops for some nodes, while g keeps its own.
func compileCorrected(g *G.ExprGraph) (G.VMOpt, error) {
	standIns := map[*G.Node]G.Op{}
	for _, n := range g.AllNodes() {
		if op := correctValue(n); op != nil {
			standIns[n] = op
		} else if needsCopy(n) {
			standIns[n] = copyingOp{n.Op()}
		}
	}
	for n, op := range standIns {
		defer replaceOp(n, n.Op())
		replaceOp(n, op)
	}
	code, registers, err := G.Compile(g)
	return G.WithPrecompiled(code, registers), err
}

type machine struct {
	G.VM
	inputs G.Nodes

	// Gorgonia sets each op's mode once, and a later machine on the graph may set another.
	modal      []*integrator
	evaluating bool
}

func (m *machine) RunAll() error {
	m.Reset()
	for _, n := range m.inputs {
		tether.Pull(n)
		// A tensor bound since the last run still has the engine it was made with.
		if d, ok := n.Value().(*tensor.Dense); ok && d.Engine() != (engine{}) {
			tensor.WithEngine(engine{})(d)
		}
	}
	if err := checkInputs(m.inputs); err != nil {
		return fmt.Errorf("graph: %w", err)
	}
	for _, it := range m.modal {
		it.evaluating.Store(m.evaluating)
	}
	err := m.VM.RunAll()
	// Gorgonia's error has its cause behind Err, where errors.Is does not look.
	if placed, ok := err.(interface{ Err() error }); ok { //nolint:errorlint // it is never wrapped
		if failure, ok := errors.AsType[solveError](placed.Err()); ok {
			return failure
		}
	}
	return err
}
