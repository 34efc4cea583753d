package onnx

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/koopman"
)

// A trial is histories, and the model's own step from each.
type trial struct {
	history, nextInputs *mat.Dense // a history's rows are laid end to end
	next                []*mat.Dense
	angles              dataview.Angles
	sizes               []float64 // the largest value of each state in training
}

const (
	trialSamples = 32
	// trialDrift is the share of a column's range by which a history moves from row to row.
	trialDrift = 0.02
)

// newTrial draws slow random walks within the training range.
func newTrial(ctx context.Context, m *koopman.Model) (t trial, err error) {
	low, high := m.Range()
	states, rows, width := len(m.Schema().States), m.Delays()+1, len(low)
	for j := range states {
		t.sizes = append(t.sizes, cmp.Or(max(math.Abs(low[j]), math.Abs(high[j])), 1))
	}
	for _, angle := range m.Schema().Angles {
		t.angles = append(t.angles, dataview.Angle(angle))
	}
	random := rand.New(rand.NewPCG(1, 1)) // any samples will do
	walks := mat.NewDense(trialSamples, (rows+1)*width, nil)
	for i := range trialSamples {
		walk := mat.NewDense(rows+1, width, walks.RawRowView(i))
		for j := range width {
			share := random.Float64()
			for k := range rows + 1 {
				share = min(max(share+trialDrift*random.NormFloat64(), 0), 1)
				walk.Set(k, j, low[j]+share*(high[j]-low[j]))
			}
		}
		request := koopman.Request{Steps: 1}
		if m.Feedthrough() {
			request.Future = []mat.Matrix{walk.Slice(rows, rows+1, states, width)}
		}
		next, err := m.On(1, nil).Forecast(ctx, walk.Slice(0, rows, 0, width), request)
		if err != nil && !errors.Is(err, koopman.ErrDiverged) {
			return t, err
		}
		t.next = append(t.next, next)
	}
	t.history = mat.DenseCopyOf(walks.Slice(0, trialSamples, 0, rows*width))
	if m.Feedthrough() {
		t.nextInputs = mat.DenseCopyOf(walks.Slice(0, trialSamples, rows*width+states, (rows+1)*width))
	}
	return t, nil
}

// compare returns the largest difference from the model's steps that did not
// diverge, and the largest as a share of the state's size. Neither is ever NaN.
func (t trial) compare(next *mat.Dense) (difference, share float64) {
	stateAngles, _ := t.angles.Split(len(t.sizes))
	for i, want := range t.next {
		if want == nil {
			continue
		}
		stateAngles.Near(next.RawRowView(i), want.RawRowView(0))
		for j := range t.sizes {
			gap := math.Abs(next.At(i, j) - want.At(0, j))
			if math.IsNaN(gap) {
				gap = math.Inf(1)
			}
			difference, share = max(difference, gap), max(share, gap/max(t.sizes[j], math.Abs(want.At(0, j))))
		}
	}
	return difference, share
}
