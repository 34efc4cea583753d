package graph

import (
	"fmt"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/odeint"
)

// A Solution is an ODE solve in a graph.
type Solution struct {
	integrator       *integrator
	states, stopTime *G.Node
	at               G.Nodes // filled on demand
}

// newSolution runs under guard.
func newSolution(it *integrator, inputs G.Nodes) (*Solution, error) {
	solver := &recordOp{inertSignature{newSignature("ODE record", inputs, []int{it.recordSize()})}, it}
	solver.dtype = G.Float64
	inputs = append(inputs, G.Must(G.ApplyOp(solver, inputs...)))
	results := func(shape ...int) *G.Node {
		return G.Must(G.ApplyOp(&solveOp{newSignature("ODE solve", inputs, shape), it}, inputs...))
	}

	shape := append([]int{len(it.span.Times)}, inputs[0].Shape()...)
	s := &Solution{integrator: it, at: make(G.Nodes, shape[0])}
	if it.event == nil {
		s.states = results(shape...)
	} else {
		all := results(it.stateCount() + it.stopCount())
		var stops []int
		if it.event.condition.batched {
			stops = []int{it.rows}
		}
		s.states, s.stopTime = G.Must(part(all, 0, shape)), G.Must(part(all, it.stateCount(), stops))
		G.Must(G.ApplyOp(newAnchor(s.stopTime), s.stopTime))
	}
	end, err := s.At(shape[0] - 1)
	if err != nil {
		return nil, err
	}
	// A LispMachine takes each node that nothing reads for a cost, and the model
	// may have no use for this one.
	_, err = G.ApplyOp(newAnchor(end), end)
	return s, err
}

// StopTime returns the time of the [Event], or the last output time where it did
// not come. It is a vector if each sample has its own, and otherwise a scalar.
// It is nil if the ODE has no event.
func (s *Solution) StopTime() *G.Node { return s.stopTime }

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
func (s *Solution) Err() error { return s.integrator.latestOutcome().err }

// Stats returns the work of the latest run, summed over the tiles, and any
// warning about its gradient. The clones of a graph all report here.
func (s *Solution) Stats() (forward, backward odeint.Stats) {
	latest := s.integrator.latestOutcome()
	return latest.forward, latest.backward
}

// Path says how the field is evaluated.
func (s *Solution) Path() Path { return s.integrator.path }

// TileRows returns the number of samples that share their steps.
func (s *Solution) TileRows() int { return min(s.integrator.tileRows, s.integrator.rows) }
