package lift

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/mat"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// MaxSize is the largest length of Ψ.
const MaxSize = 4096

// CheckSize refuses a Ψ that is too long.
func CheckSize(size int) error {
	if size > MaxSize {
		return fmt.Errorf("the dictionary would have more than the limit of %d functions; use fewer features or delays or a lower degree, or project the states with a rank", MaxSize)
	}
	return nil
}

// Features are a run of columns computed from each row of an argument. A new
// kind of dictionary is one implementation of them, and a case in Restore.
type Features interface {
	Count() int
	// Names takes the names of the argument's columns.
	Names(argument []string) []string
	NewEvaluator() (Evaluator, error)
	// Node computes them in a Gorgonia graph.
	Node(b *Builder, argument *G.Node) *G.Node
	// Describe returns their entry in a model file, and adds their tensors.
	Describe(prefix string, tensors store.Tensors) (Entry, error)
}

// An Evaluator is one goroutine's workspace for some Features. It has the methods of graph.Evaluator.
type Evaluator interface {
	Load(weights []float64)
	Forward(ctx context.Context, z, y, memo []float64) error
	Backward(ctx context.Context, z, memo, dy, dz, grad []float64) error
}

// Parts are a dictionary's features, by what they read.
type Parts struct {
	Free   []Features // read z, and belong to Ψ
	Driven []Features // read [z, drive], and help only to predict the next Ψ
}

// A Map is the whole way from rows of data to
//
//	Ψ = [1, z, free features]  and  the regressors [Ψ, drive, driven features].
//
// It never changes.
type Map struct {
	*Embedding
	Parts
	Constant int // 1 if Ψ starts with 1, and so the column at which z starts

	Size      int       // M, the length of Ψ
	Weights   []float64 // of all networks, one after another
	MemoWidth int       // the values a row that a lift keeps for its pull-back
	TileRows  int       // the rows that are lifted together

	drivenSize int
}

// leastTile is the number of rows at which the kernels' products reach their speed.
const leastTile = 48

// NewMap composes a lift.
func NewMap(e *Embedding, constant int, parts Parts) *Map {
	m := &Map{Embedding: e, Parts: parts, Constant: constant, Size: constant + e.Width(), TileRows: leastTile}
	for i, f := range slices.Concat(parts.Free, parts.Driven) {
		free := i < len(parts.Free)
		if free {
			m.Size += f.Count()
		} else {
			m.drivenSize += f.Count()
		}
		if n, ok := f.(*Network); ok {
			m.Weights = append(m.Weights, n.Net.Weights()...)
			m.TileRows = max(m.TileRows, n.function.TileRows())
			if free {
				m.MemoWidth += n.function.MemoWidth()
			}
		}
	}
	return m
}

// Networks returns the features that have weights, in the order of Weights.
func (m *Map) Networks() (networks []*Network) {
	for _, f := range slices.Concat(m.Free, m.Driven) {
		if n, ok := f.(*Network); ok {
			networks = append(networks, n)
		}
	}
	return networks
}

// With returns the same map with other weights.
func (m *Map) With(weights []float64) *Map {
	all := slices.Concat(m.Free, m.Driven)
	for i, f := range all {
		if n, ok := f.(*Network); ok {
			all[i] = n.with(weights)
			weights = weights[len(n.Net.Weights()):]
		}
	}
	free := len(m.Free)
	return NewMap(m.Embedding, m.Constant, Parts{all[:free:free], all[free:]})
}

// Fixed is the length of [1, z], with which Ψ starts.
func (m *Map) Fixed() int { return m.Constant + m.Width() }

// Regressors is the number of rows of K.
func (m *Map) Regressors() int { return m.Size + m.Inputs + m.drivenSize }

// Featureless reports whether the regressors are [1, z, drive] and no more.
func (m *Map) Featureless() bool { return m.Regressors() == m.Fixed()+m.Inputs }

// HasComplexK reports whether K is to be linear in complex values, and not only in their parts.
func (m *Map) HasComplexK() bool { return m.Complex && m.Featureless() }

// Joined is the length of a pair: its regressors, then the next Ψ.
func (m *Map) Joined() int { return m.Regressors() + m.Size }

// StateColumns returns the columns of a that belong to the present state.
func (m *Map) StateColumns(a kernel.Matrix) kernel.Matrix {
	return linalg.Columns(a, m.Constant, m.Constant+m.Reduced)
}

// PastInputs returns the columns of Ψ that hold delayed inputs.
func (m *Map) PastInputs() []int { return linalg.Span(m.Constant+m.PastStates(), m.Fixed()) }

// Evolving lists the entries of Ψ that are not delayed inputs. Those only shift,
// and would add a Jordan block at zero that says nothing of the system, so the
// spectrum counts them as forcing, like the present inputs.
func (m *Map) Evolving() []int {
	return slices.Concat(linalg.Span(0, m.Constant+m.PastStates()), linalg.Span(m.Fixed(), m.Size))
}

// Eigenvalues is the number that K has: one for each evolving entry, or for each complex pair of them.
func (m *Map) Eigenvalues() int {
	if m.HasComplexK() {
		return m.Constant + m.PastStates()/2
	}
	return len(m.Evolving())
}

// A Copy says that an entry of the next Ψ is one of the present regressors.
type Copy struct{ To, From int }

// Copies lists the entries of Ψ that leave nothing to fit: delayed inputs,
// parameters, delayed states if those are asked for, and the constant. That must
// stay 1 wherever it carries the data's offsets, or they would decay with it;
// without any offset, K is the textbook's.
func (m *Map) Copies(delayedStates bool) (copies []Copy) {
	if slices.ContainsFunc(m.Offset, func(offset float64) bool { return offset != 0 }) {
		copies = append(copies, Copy{0, 0})
	}
	for _, j := range m.Parameters {
		copies = append(copies, Copy{m.Constant + j, m.Constant + j})
	}
	for j := m.Reduced; delayedStates && j < m.PastStates(); j++ {
		copies = append(copies, Copy{m.Constant + j, m.Constant + j - m.Reduced})
	}
	for i, j := range m.PastInputs() {
		if i < m.Inputs {
			copies = append(copies, Copy{j, m.Size + i})
		} else {
			copies = append(copies, Copy{j, j - m.Inputs})
		}
	}
	return copies
}

// Functions returns the name of each entry of Ψ.
func (m *Map) Functions(states, inputs []string) []string {
	z := m.Names(states, inputs)
	names := slices.Concat([]string{"1"}[:m.Constant], z)
	for _, f := range m.Free {
		names = append(names, f.Names(z)...)
	}
	return names
}

// Readout returns B, for which Ψ·B is the state in the data's units.
func (m *Map) Readout() *mat.Dense {
	b := mat.NewDense(m.Size, m.States, nil)
	if m.Constant == 1 {
		b.SetRow(0, m.Offset[:m.States])
	}
	for j := range m.States {
		if m.Axes == nil {
			b.Set(m.Constant+j, j, m.Scale[j])
			continue
		}
		for i, v := range m.Axes[j*m.Reduced:][:m.Reduced] {
			b.Set(m.Constant+i, j, v*m.Scale[j])
		}
	}
	return b
}
