package graph

import (
	"fmt"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/odeint"
)

// A Solution is an ODE solve in a graph. Like the graph, it serves one machine
// run at a time.
type Solution struct {
	integrator *integrator
	states     *G.Node
	at         G.Nodes // filled on demand
}

func newSolution(it *integrator, inputs G.Nodes) (*Solution, error) {
	shape := append([]int{len(it.span.Times)}, inputs[0].Shape()...)
	states, err := G.ApplyOp(&solveOp{signature: newSignature("ODE solve", inputs, shape), integrator: it}, inputs...)
	if err != nil {
		return nil, err
	}
	s := &Solution{integrator: it, states: states, at: make(G.Nodes, shape[0])}
	_, err = s.At(shape[0] - 1)
	return s, err
}

// States returns the states at all output times, stacked along a new first axis.
func (s *Solution) States() *G.Node { return s.states }

// At returns the state at output time i, in the shape of the initial state.
func (s *Solution) At(i int) (*G.Node, error) {
	if i < 0 || i >= len(s.at) {
		return nil, fmt.Errorf("graph: there is no output time %d: the solve has %d, numbered from 0", i, len(s.at))
	}
	var err error
	if s.at[i] == nil {
		shape := s.states.Shape()[1:]
		s.at[i], err = part(s.states, i*size(shape), shape)
	}
	return s.at[i], err
}

// End returns the state at the last output time.
func (s *Solution) End() *G.Node { return s.at[len(s.at)-1] }

// Err returns the error of the latest run, forward or backward, in a form that
// errors.Is can match with those of package odeint. Gorgonia's own machines
// keep only its text.
func (s *Solution) Err() error { return s.integrator.err }

// Stats returns the work of the latest run, summed over the tiles.
func (s *Solution) Stats() (forward, backward odeint.Stats) {
	return s.integrator.forwardStats, s.integrator.backwardStats
}

// Path says how the field is evaluated.
func (s *Solution) Path() Path { return s.integrator.path }
