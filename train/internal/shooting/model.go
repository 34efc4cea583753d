package shooting

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// A Model is a Basis with a network. Its weights are the network's, and then for
// each state a row of the readout: for the whitened values, then for the features.
type Model struct {
	*Basis
	Shape    Shape
	network  *network
	whitened int // the columns of L
}

// With returns the model that has a network of that shape.
func (b *Basis) With(s Shape) *Model {
	return &Model{Basis: b, Shape: s, network: newNetwork(s, b.compress.RawMatrix().Cols), whitened: b.whiten.RawMatrix().Cols}
}

// Size returns the number of weights.
func (m *Model) Size() int { return m.network.weights + m.record.States*(m.whitened+m.Shape.Width) }

// Start returns a state in which the model is the least-squares linear one.
func (m *Model) Start(seed uint64) State {
	weights := make([]float64, m.Size())
	m.network.initialise(weights, rand.New(rand.NewPCG(seed, 0x73686f6f74)))
	return State{Weights: weights, Anchor: weights}
}

// Widen returns a state in which the model forecasts as a narrower one of the same Basis does.
func (m *Model) Widen(narrow *Model, s State, seed uint64) State {
	widen := func(own []float64) []float64 {
		weights := m.Start(seed).Weights
		m.network.embed(weights, narrow.network, own)
		for j := range m.record.States {
			linear, features := m.readout(weights, j)
			ownLinear, ownFeatures := narrow.readout(own, j)
			copy(linear, ownLinear)
			copy(features, ownFeatures)
		}
		return weights
	}
	s.Weights, s.Anchor = widen(s.Weights), widen(s.Anchor)
	return s
}

func (m *Model) readout(weights []float64, state int) (linear, features []float64) {
	row := weights[m.network.weights+state*(m.whitened+m.Shape.Width):]
	return row[:m.whitened], row[m.whitened:][:m.Shape.Width]
}

// A Step is a model with its weights multiplied out: s′ = x·Linear + net(x)·Features.
type Step struct {
	Memory
	States, Inputs int
	Shape          Shape
	// Linear has a row for each value of x = [states, inputs, 1], oldest rows first.
	Linear *mat.Dense
	// Features is nil without a network.
	Features *mat.Dense
	// Network holds the weights of Shape.Layer, which reads x without its constant.
	Network []float64
}

// Step multiplies the weights out.
func (m *Model) Step(weights []float64) *Step {
	n, width := m.record.States, m.Shape.Width
	s := &Step{Memory: m.Memory, States: n, Inputs: m.record.Inputs, Shape: m.Shape}
	if width > 0 {
		s.Features = mat.NewDense(width, n, nil)
	}
	correction := mat.NewDense(m.whitened, n, nil)
	for j, scale := range m.scale {
		linear, features := m.readout(weights, j)
		for i, w := range linear {
			correction.Set(i, j, scale*w)
		}
		for i, w := range features {
			s.Features.Set(i, j, scale*w)
		}
	}
	s.Linear = linalg.Product(m.whiten, correction)
	s.Linear.Add(s.Linear, m.linear)
	if width > 0 {
		inputs := m.network.inputs
		first := linalg.Product(m.compress, mat.NewDense(inputs, width, weights[:inputs*width]))
		kernel.Axpy(first.RawRowView(m.width()-1), 1, weights[inputs*width:][:width])
		s.Network = append(first.RawMatrix().Data, weights[(inputs+1)*width:m.network.weights]...)
	}
	return s
}

// Rearranged returns the step's linear part and its network's weights for another
// x of that width, whose constant is its last value. state and input give the
// place in it of a column so many rows back, where -1 is the row that is forecast.
func (s *Step) Rearranged(width int, state, input func(lag, column int) int) (linear *mat.Dense, network []float64) {
	var places []int
	for lag := s.StateLags; lag >= 0; lag-- {
		for j := range s.States {
			places = append(places, state(lag, j))
		}
	}
	for row := range s.inputRows() {
		for j := range s.Inputs {
			places = append(places, input(s.InputLags-row, j))
		}
	}
	places = append(places, width-1)
	linear = mat.NewDense(width, s.States, nil)
	linalg.Place(linear, places, linalg.Span(0, s.States), s.Linear)
	if units := s.Shape.Width; units > 0 {
		first, own := mat.NewDense(width, units, nil), len(places)*units
		linalg.Place(first, places, linalg.Span(0, units), mat.NewDense(len(places), units, s.Network[:own]))
		network = append(first.RawMatrix().Data, s.Network[own:]...)
	}
	return linear, network
}
