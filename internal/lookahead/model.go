package lookahead

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/store"
)

// A Plan is all that was chosen for a linear model, as a model file holds it.
type Plan struct {
	Steps    int     `json:"steps"`    // L
	Outputs  int     `json:"outputs"`  // p
	Features int     `json:"features"` // beside [1, z]
	Samples  int     `json:"samples"`  // along each rollout
	Starts   int     `json:"starts"`
	Floor    float64 `json:"floor"` // of the directions of z that K reads
	Stable   bool    `json:"stable,omitempty"`
}

// A Recipe makes a linear model from a flow, so that it can be made again when the flow changes.
type Recipe struct {
	Plan
	starts kernel.Matrix // rows [z, drive]
}

// ErrRunsOff reports a flow that has no look-ahead.
var ErrRunsOff = errors.New("with its inputs at rest the learned flow leaves the data too soon to be looked ahead; use a shorter look-ahead, or none")

// Derive returns the linear model of a flow.
func (r *Recipe) Derive(ctx context.Context, pool *cluster.Pool, flow *dynamics.Operator) (*dynamics.Operator, error) {
	pilot, err := newPilot(ctx, flow, r.starts)
	if err != nil {
		return nil, err
	}
	m, err := gather(ctx, pool, flow, pilot.outputs(r.Outputs), r.starts, r.Steps, r.Samples)
	if err != nil {
		return nil, err
	}
	if m.pairs == 0 {
		return nil, ErrRunsOff
	}
	forced, err := newForcedPairs(ctx, pool, m, r.starts)
	if err != nil {
		return nil, err
	}
	b, err := m.basis(r.Steps, r.Features, r.Floor, forced)
	if err != nil {
		return nil, err
	}
	return b.operator(r.Features, r.Stable || flow.KStep.Stable)
}

// leastNewShare of the starts come from new data however little there is, since it may lie where the old did not.
const leastNewShare = 0.1

// Including returns the recipe with that share of its starts taken from new data instead.
func (r *Recipe) Including(e *lift.Embedding, data *dataview.View, share float64) (*Recipe, error) {
	fresh, err := readStarts(e, data, int(math.Ceil(max(share, leastNewShare)*mostStarts)))
	if err != nil {
		return nil, err
	}
	values := fresh.Data
	old := min(r.Starts, int((1-share)*mostStarts))
	for i := range old {
		values = append(values, r.starts.Row(cluster.Evenly(i, old, r.Starts))...)
	}
	mixed := &Recipe{r.Plan, kernel.Dense(values, fresh.Rows+old, fresh.Cols)}
	mixed.Starts = mixed.starts.Rows
	return mixed, nil
}

// Describe adds the tensors of the recipe and of the dictionary that it made.
func (r *Recipe) Describe(linear *dynamics.Operator, prefix string, tensors store.Tensors) error {
	tensors[prefix+"starts"] = store.Tensor{Shape: []int{r.Starts, r.starts.Cols}, Data: r.starts.Data}
	_, err := linear.Free[0].Describe(prefix, tensors)
	return err
}

// Restore is the inverse of Describe. It returns nothing after an error.
func Restore(r *lift.Restorer, p Plan, flow *dynamics.Operator, prefix string) (*Recipe, *lift.Map) {
	if min(p.Steps, p.Samples, p.Outputs) < 1 || max(p.Steps, p.Samples) > MaxSteps || p.Outputs > flow.Reduced || p.Floor < 0 || p.Features > p.Steps*p.Outputs {
		r.Fail(errors.New("its look-ahead has impossible sizes"))
	}
	starts := r.Matrix(prefix+"starts", p.Starts, flow.Width()+flow.Inputs)
	outputs := r.Matrix(prefix+"outputs", flow.Reduced, p.Outputs)
	mix := r.Matrix(prefix+"mix", 1+flow.Width()+p.Steps*p.Outputs, p.Features)
	if r.Err != nil {
		return nil, nil
	}
	return &Recipe{p, linalg.View(starts)}, (&features{flow, p.Steps, outputs, mix}).lifting()
}

// A pilot is what a few short rollouts tell of a flow.
type pilot struct {
	// scale is the steps in which a state changes by its own size: 1/ω for an oscillation.
	scale    float64
	energies []float64
	axes     *mat.Dense // the states' principal directions
}

// pilotSteps cover several time scales of data that is sampled sensibly.
const pilotSteps = 64

func newPilot(ctx context.Context, flow *dynamics.Operator, starts kernel.Matrix) (*pilot, error) {
	n, rows := flow.Reduced, min(starts.Rows, flow.TileRows)
	z := kernel.Dense(make([]float64, rows*flow.Width()), rows, flow.Width())
	for i := range rows {
		copy(z.Row(i), starts.Row(cluster.Evenly(i, rows, starts.Rows)))
	}
	s, err := newStacker(flow, linalg.Identity(n))
	if err != nil {
		return nil, err
	}
	s.rollout.Bound = max(flow.Reach(), 1)
	stacked, err := s.stack(ctx, z, pilotSteps, nil)
	if err != nil {
		return nil, err
	}
	// A state's size is its distance from the mean of its own rollout.
	var size, change float64
	spread := mat.NewDense(n, n, nil)
	for i := range rows {
		path := mat.NewDense(pilotSteps, n, stacked.Row(i)[1+flow.Width():])
		linalg.AddProduct(spread, 1, path.T(), path)
		mean := make([]float64, n)
		for step := range pilotSteps {
			kernel.Axpy(mean, 1.0/pilotSteps, path.RawRowView(step))
		}
		for step := 1; step < pilotSteps; step++ {
			size += linalg.SquaredDistance(path.RawRowView(step), mean)
			change += linalg.SquaredDistance(path.RawRowView(step), path.RawRowView(step-1))
		}
	}
	p := &pilot{scale: math.Sqrt(size / max(change, math.SmallestNonzeroFloat32))}
	p.energies, p.axes, err = linalg.Principal(linalg.Symmetric(spread, 0))
	return p, err
}

// outputs returns the leading directions of the states.
func (p *pilot) outputs(count int) *mat.Dense {
	return mat.DenseCopyOf(linalg.Block(p.axes, 0, len(p.energies), 0, count))
}
