package koopman

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// A Model is a fitted dictionary and its K. It never changes: methods that
// would change it return a new one.
type Model struct {
	*basis
	schema    Schema
	kStep     KStep
	k         *mat.Dense
	training  gram
	heldOut   gram      // empty if there were no held-out pairs
	residuals []float64 // by eigenvalue; nil if they are to be taken from a Gram matrix
	bands     map[Mode]*calibration
	record    Record
	threads   int
	cluster   Cluster

	derived *derived
}

// derived holds what follows from K and is made on first use.
type derived struct {
	factors func() factors
	eigen   func() (*eigensystem, error)
}

// factors are K and its state columns, packed.
type factors struct{ all, states *kernel.Packed }

func (m *Model) setK(k *mat.Dense) {
	b := m.basis
	m.k, m.derived = k, &derived{
		factors: sync.OnceValue(func() factors { return factors{pack(view(k)), pack(b.stateColumns(view(k)))} }),
		eigen:   sync.OnceValues(func() (*eigensystem, error) { return b.decompose(k) }),
	}
}

func (m *Model) newCrew() *crew { return newCrew(m.threads, m.cluster) }

// On returns the same model working with that many threads, zero for all
// processors, and sharing its sums over data with a cluster, unless that is nil.
func (m *Model) On(threads int, cluster Cluster) *Model {
	c := *m
	c.threads, c.cluster = threads, cluster
	return &c
}

// Schema returns the columns and time step of the data.
func (m *Model) Schema() Schema { return m.schema.clone() }

// Delays returns the number of earlier samples in z. A forecast starts from one row more.
func (m *Model) Delays() int { return m.delays }

// Feedthrough reports whether a state depends on the input of the same sample.
func (m *Model) Feedthrough() bool { return m.feedthrough == 1 }

// Parameters returns the number of weights in the dictionary. K is not counted.
func (m *Model) Parameters() int { return len(m.weights) }

// Range returns the least and greatest training value of each state and then each input.
func (m *Model) Range() (low, high []float64) {
	return slices.Clone(m.columns.low), slices.Clone(m.columns.high)
}

// Functions returns the name of each entry of Ψ.
func (m *Model) Functions() []string {
	z := m.names(m.schema)
	names := slices.Concat([]string{"1"}[:m.constant], z)
	for _, p := range m.parts {
		names = append(names, p.names(z)...)
	}
	return names
}

// Paths says for each network in the dictionary whether it runs on fused kernels or on the tape.
func (m *Model) Paths() (paths []string) {
	for _, p := range m.parts {
		if n, ok := p.(*network); ok {
			paths = append(paths, n.function.Path().String())
		}
	}
	return paths
}

// K returns a copy of K: a row for each entry of Ψ and then for each scaled
// input, and a column for each entry of Ψ.
func (m *Model) K() *mat.Dense { return mat.DenseCopyOf(m.k) }

// KStep returns the way in which K was found.
func (m *Model) KStep() KStep { return m.kStep }

// Rank returns the effective rank of the dictionary: the number of singular
// values of the lifted training data above both √λ, under which the ridge
// silences a direction, and 10⁻⁷ of the largest. collapsed reports that fewer
// than a quarter of the features add to the rank of [1, z].
func (m *Model) Rank() (rank int, collapsed bool) {
	count := func(n int) (rank int) {
		var eigen mat.EigenSym
		if !eigen.Factorize(symmetric(part(m.training.all, 0, n, 0, n), 0), false) {
			return 0
		}
		values := eigen.RawValues()
		for _, v := range values {
			if v > math.Max(m.kStep.Ridge, noiseFloor*values[n-1]) {
				rank++
			}
		}
		return rank
	}
	fixed := m.constant + m.width()
	rank = count(m.lifted)
	return rank, m.lifted > fixed && 4*(rank-count(fixed)) < m.lifted-fixed
}

// Lift returns Ψ for each row of a trajectory that has Delays rows before it.
// A row holds the states and then the inputs.
func (m *Model) Lift(ctx context.Context, trajectory mat.Matrix) (*mat.Dense, error) {
	data, err := m.history(trajectory)
	if err != nil {
		return nil, err
	}
	w, err := m.newWorker()
	if err != nil {
		return nil, err
	}
	length := data.Lengths()[0]
	rows, z := make([]float64, length*m.rowWidth()), make([]float64, (length-m.delays)*m.width())
	if err := w.reader.read(data, 0, 0, rows); err != nil {
		return nil, err
	}
	for at := m.delays; at < length; at++ {
		m.embed(z[(at-m.delays)*m.width():][:m.width()], rows, at)
	}
	psi := mat.NewDense(length-m.delays, m.lifted, nil)
	if err := w.lift(ctx, z, view(psi), nil); err != nil {
		return nil, err
	}
	if !kernel.Finite(psi.RawMatrix().Data) {
		return nil, fmt.Errorf("%w: the features overflow on this trajectory; check its units", ErrBlowUp)
	}
	return psi, nil
}

// liftLast returns Ψ of the end of a history.
func (m *Model) liftLast(ctx context.Context, history mat.Matrix) ([]float64, error) {
	psi, err := m.Lift(ctx, history)
	if err != nil {
		return nil, err
	}
	return psi.RawRowView(psi.RawMatrix().Rows - 1), nil
}

// readout returns B, for which Ψ·B is the state in the data's units.
func (m *Model) readout() *mat.Dense {
	b := mat.NewDense(m.lifted, m.states, nil)
	if m.constant == 1 {
		b.SetRow(0, m.mean[:m.states])
	}
	for j := range m.states {
		if m.axes == nil {
			b.Set(m.constant+j, j, m.scale[j])
			continue
		}
		for i, v := range m.axes[j*m.reduced:][:m.reduced] {
			b.Set(m.constant+i, j, v*m.scale[j])
		}
	}
	return b
}

// StateSpace returns the lifted system in column vectors and the data's units,
//
//	ψₙ₊₁ = A·ψₙ + B·uₙ,  xₙ = C·ψₙ,
//
// with ψ a row of [Model.Lift]. Under feedthrough uₙ₊₁ stands for uₙ. B is nil
// without inputs. The constant in ψ carries the offsets, and cannot be steered.
func (m *Model) StateSpace() (a, b, c *mat.Dense) {
	a, c = mat.DenseCopyOf(part(m.k, 0, m.lifted, 0, m.lifted).T()), mat.DenseCopyOf(m.readout().T())
	if m.inputs > 0 {
		b = mat.NewDense(m.lifted, m.inputs, nil)
	}
	for j := range m.inputs {
		for i, v := range m.k.RawRowView(m.lifted + j) {
			v /= m.scale[m.states+j]
			b.Set(i, j, v)
			a.Set(i, 0, a.At(i, 0)-v*m.mean[m.states+j])
		}
	}
	return a, b, c
}

// Baseline returns the DMD model with the same delays and training pairs.
func (m *Model) Baseline() (*Model, error) {
	e := *m.embedding
	e.limits = nil
	b := newBasis(&e, m.constant, nil)
	kept := slices.Concat(span(0, b.lifted), span(m.lifted, m.regressors()+b.lifted))
	training := gram{pick(m.training.all, kept, kept), b.regressors(), m.training.pairs}
	return (&Model{basis: b, schema: m.schema, training: training, threads: m.threads, cluster: m.cluster}).Refit(KStep{Ridge: m.kStep.Ridge})
}
