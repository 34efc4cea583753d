package koopman

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/lookahead"
	"github.com/koopnode/koopnode/internal/score"
	"github.com/koopnode/koopnode/internal/spectral"
)

// A Model is a fitted dictionary and its K. It never changes: methods that
// would change it return a new one.
type Model struct {
	holder                       // of the flow: the operator behind re-lifted forecasts
	linear    *dynamics.Operator // behind all else; often the flow itself
	recipe    *lookahead.Recipe  // by which linear was derived from the flow, if it was
	schema    Schema
	residuals []float64 // by eigenvalue; nil if they are to be taken from a Gram matrix
	bands     map[Mode]*score.Bands
	record    Record
	threads   int
	cluster   Cluster
}

type holder = dynamics.Holder

func (m *Model) flow() *dynamics.Operator { return dynamics.FlowOf(m) }

// withFlow returns the model with another flow, and the linear model that goes
// with it. What was measured with the old one is dropped.
func (m Model) withFlow(flow *dynamics.Operator) (*Model, error) {
	return m.withFlowContext(context.Background(), flow)
}

func (m Model) withFlowContext(ctx context.Context, flow *dynamics.Operator) (_ *Model, err error) {
	m.holder, m.linear = dynamics.Hold(flow), flow
	m.residuals, m.bands, m.record.Validation = nil, nil, Validation{}
	switch {
	case m.recipe != nil:
		m.linear, err = m.recipe.Derive(ctx, m.pool().Alone(), flow)
	case len(flow.Driven) > 0:
		m.linear, err = flow.Narrowed(lift.NewMap(flow.Embedding, flow.Constant, lift.Parts{Free: flow.Free}), flow.KStep)
	}
	if err != nil {
		return nil, err
	}
	return &m, nil
}

func (m *Model) pool() *cluster.Pool { return cluster.NewPool(m.threads, m.cluster) }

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
func (m *Model) Delays() int { return m.linear.Delays }

// Feedthrough reports whether a state depends on the input of the same sample.
func (m *Model) Feedthrough() bool { return m.linear.Feedthrough == 1 }

// Parameters returns the number of weights in the dictionary. K is not counted.
func (m *Model) Parameters() int { return len(m.flow().Weights) }

// Range returns the least and greatest training value of each state and then each input. An angle has its whole turn.
func (m *Model) Range() (low, high []float64) {
	angles := m.schema.angles()
	low = withAngles(angles, m.linear.Columns.Low, func(a dataview.Angle) float64 { return a.Start })
	high = withAngles(angles, m.linear.Columns.High, func(a dataview.Angle) float64 { return a.Start + a.Period })
	return low, high
}

// Limits returns the values at which re-lifted forecasts hold each state, which
// are infinite unless [Config.Saturate] found that it saturates.
func (m *Model) Limits() (low, high []float64) {
	low, high = m.flow().RawLimits()
	low = withAngles(m.flow().Angles, low, func(dataview.Angle) float64 { return math.Inf(-1) })
	high = withAngles(m.flow().Angles, high, func(dataview.Angle) float64 { return math.Inf(1) })
	return low, high
}

// Constants returns the names of the states that never changed within a training
// trajectory, but differed between them. The model keeps each as it is given, and depends on it.
func (m *Model) Constants() (names []string) {
	states, _ := m.schema.Coordinates()
	for _, j := range m.flow().Parameters {
		names = append(names, states[j])
	}
	return names
}

// Functions returns the name of each entry of Ψ.
func (m *Model) Functions() []string { return m.linear.Functions(m.schema.Coordinates()) }

// Paths says for each network in the dictionary whether it runs on fused kernels or on the tape.
func (m *Model) Paths() (paths []string) {
	for _, n := range m.flow().Networks() {
		paths = append(paths, n.Path().String())
	}
	return paths
}

// K returns a copy of K: a row for each entry of Ψ and then for each scaled
// input, and a column for each entry of Ψ.
func (m *Model) K() *mat.Dense { return mat.DenseCopyOf(m.linear.K) }

// Rank returns the effective rank of the dictionary: the number of singular
// values of the lifted training data above both √λ, under which the ridge
// silences a direction, and 10⁻⁷ of the largest. collapsed reports that fewer
// than a quarter of the features add to the rank of [1, z], and that they do
// not even halve an error that [1, z] leaves.
func (m *Model) Rank() (rank int, collapsed bool) { return spectral.Rank(m.linear) }

// Lift returns Ψ for each row of a trajectory that has Delays rows before it.
// A row holds the states and then the inputs.
func (m *Model) Lift(ctx context.Context, trajectory mat.Matrix) (*mat.Dense, error) {
	data, err := m.history(trajectory)
	if err != nil {
		return nil, err
	}
	psi, err := m.linear.Trajectory(ctx, data)
	if err != nil {
		return nil, err
	}
	if !kernel.Finite(psi.Data) {
		return nil, fmt.Errorf("%w: the features overflow on this trajectory; check its units", ErrBlowUp)
	}
	return mat.NewDense(psi.Rows, psi.Cols, psi.Data), nil
}

// StateSpace returns the lifted system in column vectors and the data's units,
//
//	ψₙ₊₁ = A·ψₙ + B·uₙ,  xₙ = C·ψₙ,
//
// with ψ a row of [Model.Lift]. Under feedthrough uₙ₊₁ stands for uₙ. B is nil
// without inputs. The constant in ψ carries the offsets, and cannot be steered.
// x and u are the [Schema.Coordinates], which differ from the columns where there are angles.
func (m *Model) StateSpace() (a, b, c *mat.Dense) {
	a, b = m.inColumns(m.linear.K)
	return a, b, mat.DenseCopyOf(m.linear.Readout().T())
}

// inColumns splits a matrix of the shape of K into what acts on ψ, and on the inputs in their own units.
func (m *Model) inColumns(k *mat.Dense) (a, b *mat.Dense) {
	o := m.linear
	a = mat.DenseCopyOf(linalg.Block(k, 0, o.Size, 0, o.Size).T())
	if o.Inputs > 0 {
		b = mat.NewDense(o.Size, o.Inputs, nil)
	}
	// K acts on (u − offset)/scale, so B is its row over the scale, and the constant takes the offset.
	for j := range o.Inputs {
		for i, v := range k.RawRowView(o.Size + j) {
			v /= o.Scale[o.States+j]
			b.Set(i, j, v)
			a.Set(i, 0, a.At(i, 0)-v*o.Offset[o.States+j])
		}
	}
	return a, b
}
