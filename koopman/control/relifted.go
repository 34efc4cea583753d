package control

import (
	"context"
	"errors"
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/koopman"
)

// relifted predicts with the model's own step. Both of its states are z: the
// scaled states and inputs that the dictionary reads.
type relifted struct {
	flow           *dynamics.Operator // without its saturation
	saturation     saturation
	rollout        *dynamics.Rollout
	differentiator *dynamics.Differentiator
	toStates       *mat.Dense
	// angles are those among all columns, and inputAngles those among the inputs.
	angles, inputAngles dataview.Angles

	reader              lift.Reader
	disturbance, points []float64
}

func newRelifted(m *koopman.Model) (*relifted, error) {
	saturated := dynamics.FlowOf(m)
	flow := new(*saturated)
	flow.Map = new(*saturated.Map)
	flow.Embedding = saturated.Unlimited()
	rollout, err := flow.NewRollout(false)
	if err != nil {
		return nil, err
	}
	differentiator, err := flow.NewDifferentiator()
	if err != nil {
		return nil, err
	}
	var angles dataview.Angles
	for _, angle := range m.Schema().Angles {
		angles = append(angles, dataview.Angle(angle))
	}
	_, inputAngles := angles.Split(flow.Measured())
	return &relifted{
		angles: angles, inputAngles: inputAngles, saturation: saturationOf(saturated.Embedding),
		flow: flow, rollout: rollout, differentiator: differentiator,
		toStates: mat.DenseCopyOf(linalg.Block(flow.Readout(), flow.Constant, flow.Fixed(), 0, flow.States).T()),
		reader:   lift.Reader{Embedding: flow.Embedding},
	}, nil
}

func (r *relifted) readout() *mat.Dense { return r.toStates }
func (r *relifted) observed() int       { return r.flow.Width() }
func (r *relifted) levels() *saturation { return &r.saturation }

func (r *relifted) observe(_ context.Context, rows, z []float64) error {
	r.reader.StateOf(rows, r.angles, z)
	return nil
}

func (r *relifted) advance(ctx context.Context, z, inputs, next []float64) error {
	r.rollout.Begin(1, 0)
	copy(r.rollout.State().Data, z)
	r.encode(r.rollout.Drive(0), inputs)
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
	for i, d := range r.disturbance {
		next[i], _ = r.saturation.hold(i, next[i]+d)
	}
	return err
}

// encode turns inputs into the drive.
func (r *relifted) encode(drive, inputs []float64) {
	r.inputAngles.Open(drive, inputs)
	r.flow.EncodeInputs(drive, drive)
}

// pullBack is the transpose of encode's derivative at some inputs. It overwrites ddrive.
func (r *relifted) pullBack(dinputs, ddrive, inputs []float64) {
	floats.Div(ddrive, r.flow.Scale[r.flow.States:])
	dataview.CloseEach(r.inputAngles, dinputs, ddrive, func(a dataview.Angle, dcos, dsin float64) float64 {
		rate := 2 * math.Pi / a.Period
		sin, cos := math.Sincos(rate * inputs[a.Column])
		return rate * (cos*dsin - sin*dcos)
	})
}

func (r *relifted) Linearise(ctx context.Context, zs, inputs, jacobians []float64) error {
	n, m := r.flow.Width(), r.flow.Inputs-len(r.inputAngles)
	points := linalg.Reuse(&r.points, len(zs)/n, n+r.flow.Inputs)
	for k := range points.Rows {
		copy(points.Row(k), zs[k*n:][:n])
		r.encode(points.Row(k)[n:], inputs[k*m:][:m])
	}
	// The differentiator steps each point once for each predicted state, so a few points fill its tile.
	each := max(1, r.flow.TileRows/r.flow.Reduced)
	for k := 0; k < points.Rows; k += each {
		next, scaled, err := r.differentiator.At(ctx, points.Slice(k, min(k+each, points.Rows), 0, points.Cols))
		if err != nil {
			return err
		}
		for i := range scaled.Rows {
			row := jacobians[(k*n+i)*(n+m):][:n+m]
			copy(row[:n], scaled.Row(i))
			r.pullBack(row[n:], scaled.Row(i)[n:], inputs[(k+i/n)*m:][:m])
			if _, slope := r.saturation.hold(i%n, next.Data[i]+r.disturbance[i%n]); slope != 1 {
				floats.Scale(slope, row)
			}
		}
	}
	return nil
}
