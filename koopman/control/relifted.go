package control

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/koopman"
)

// relifted predicts with the model's own step. Both of its states are z: the
// scaled states and inputs that the dictionary reads.
type relifted struct {
	flow           *dynamics.Operator
	rollout        *dynamics.Rollout
	differentiator *dynamics.Differentiator
	toStates       *mat.Dense

	reader              lift.Reader
	disturbance, points []float64
}

func newRelifted(m *koopman.Model) (*relifted, error) {
	flow := dynamics.FlowOf(m)
	rollout, err := flow.NewRollout(false)
	if err != nil {
		return nil, err
	}
	differentiator, err := flow.NewDifferentiator()
	if err != nil {
		return nil, err
	}
	return &relifted{
		flow: flow, rollout: rollout, differentiator: differentiator,
		toStates: mat.DenseCopyOf(linalg.Block(flow.Readout(), flow.Constant, flow.Fixed(), 0, flow.States).T()),
		reader:   lift.Reader{Embedding: flow.Embedding},
	}, nil
}

func (r *relifted) readout() *mat.Dense { return r.toStates }
func (r *relifted) observed() int       { return r.flow.Width() }

func (r *relifted) observe(_ context.Context, rows, z []float64) error {
	r.reader.StateOf(rows, z)
	return nil
}

func (r *relifted) advance(ctx context.Context, z, inputs, next []float64) error {
	r.rollout.Begin(1, 0)
	copy(r.rollout.State().Data, z)
	r.flow.EncodeInputs(r.rollout.Drive(0), inputs)
	_, err := r.rollout.Step(ctx)
	copy(next, r.rollout.State().Data)
	if r.rollout.Lost[0] || errors.Is(err, koopman.ErrBlowUp) {
		next[0] = math.NaN()
		return nil
	}
	return err
}

func (r *relifted) begin(z, disturbance, start []float64, offsets *mat.Dense) {
	r.disturbance = disturbance
	copy(start, z)
	for j, offset := range r.flow.Offset[:r.flow.States] {
		row := offsets.RawRowView(j)
		clear(row)
		floats.AddConst(offset, row)
	}
}

func (r *relifted) Step(ctx context.Context, z, inputs, next []float64) error {
	err := r.advance(ctx, z, inputs, next)
	floats.Add(next, r.disturbance)
	return err
}

func (r *relifted) Linearise(ctx context.Context, zs, inputs, jacobians []float64) error {
	n, m := r.flow.Width(), r.flow.Inputs
	points := linalg.Reuse(&r.points, len(zs)/n, n+m)
	for k := range points.Rows {
		copy(points.Row(k), zs[k*n:][:n])
		r.flow.EncodeInputs(points.Row(k)[n:], inputs[k*m:][:m])
	}
	// The differentiator steps each point once for each predicted state, so a few points fill its tile.
	each := max(1, r.flow.TileRows/r.flow.Reduced)
	for k := 0; k < points.Rows; k += each {
		_, scaled, err := r.differentiator.At(ctx, points.Slice(k, min(k+each, points.Rows), 0, n+m))
		if err != nil {
			return err
		}
		into := kernel.Dense(jacobians[k*n*(n+m):], scaled.Rows, n+m)
		copy(into.Data, scaled.Data)
		for i := range into.Rows { // the drive is (input − offset)/scale
			floats.Div(into.Row(i)[n:], r.flow.Scale[r.flow.States:])
		}
	}
	return nil
}
