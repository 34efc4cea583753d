package dynamics

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Solving returns an operator that has a field and no K, for re-lifted rollouts alone.
func Solving(m *lift.Map, f *Field) *Operator {
	return Operator{Map: m, Field: f}.WithK(mat.NewDense(m.Regressors(), m.Size, nil))
}

// Continuous returns the operator of a field. Its K is for one step: the
// exponential if there are no features, and otherwise a K-step's on the data's even pairs.
func Continuous(ctx context.Context, pool *cluster.Pool, m *lift.Map, f *Field, data *dataview.View, s KStep) (*Operator, error) {
	o := Solving(m, f)
	pairs, err := o.EvenPairs(ctx, data)
	if err != nil {
		return nil, err
	}
	o.Training, err = GramOf(ctx, pool, m, pairs)
	if err != nil {
		return nil, err
	}
	return o.withFieldK(s)
}

func (o Operator) withFieldK(s KStep) (*Operator, error) {
	if !o.Featureless() {
		return o.Refit(s)
	}
	k := mat.DenseCopyOf(linalg.Block(linalg.Exp(1, o.ownGenerator()), 0, o.Regressors(), 0, o.Size))
	if !kernel.Finite(k.RawMatrix().Data) {
		return nil, fmt.Errorf("%w: the generator's exponential overflows; check the times", linalg.ErrBlowUp)
	}
	o.KStep, o.Closed = s, true
	return o.WithK(k), nil
}

// Pairs of uneven data number at most mostEvenPairs, fewer if they would take over evenValues values.
const (
	mostEvenPairs = 20_000
	evenValues    = 8 << 20
)

// EvenPairs returns pairs one step apart. Uneven data is resampled, unless the operator has a field.
// That carries one end of each measured interval forward until the two are a step apart, so
// that each pair keeps the error of the model over the interval.
func (o *Operator) EvenPairs(ctx context.Context, data *dataview.View) (_ dataview.Pairs, err error) {
	switch {
	case !data.Uneven():
	case o.Field == nil:
		data, err = data.Resampled(o.Smoother)
	default:
		data, err = o.bridged(ctx, data)
	}
	if err != nil {
		return dataview.Pairs{}, err
	}
	return dataview.NewPairs(data, o.Delays)
}

func (o *Operator) bridged(ctx context.Context, data *dataview.View) (*dataview.View, error) {
	intervals, err := o.intervalsOf(data)
	if err != nil {
		return nil, err
	}
	f, err := Solving(o.Map, o.Field).NewForecaster(false)
	if err != nil {
		return nil, err
	}
	var runs []kernel.Matrix
	for tile := range slices.Chunk(intervals, o.TileRows) {
		f.Begin(len(tile), 0)
		f.Intervals = make([]float64, len(tile))
		moved := make([]int, len(tile)) // the later end of a short interval, or the earlier of a long one
		for i, s := range tile {
			if s.Times[1] < 1 {
				moved[i] = 1
			}
			f.Intervals[i] = math.Abs(s.Times[1] - 1)
			copy(f.State().Row(i), f.scaled(s.Values.Row(moved[i])))
			copy(f.Drive(i), f.scaled(s.Values.Row(0))[o.Reduced:])
		}
		states, err := f.Advance(ctx)
		if err != nil {
			return nil, err
		}
		for i, s := range tile {
			if !f.Lost[i] {
				copy(s.Values.Row(moved[i]), states.Row(i))
				runs = append(runs, s.Values)
			}
		}
	}
	return data.Like(runs), nil
}

// intervalsOf reads pairs of successive rows from all over the data.
func (o *Operator) intervalsOf(data *dataview.View) ([]dataview.Samples, error) {
	pairs, err := dataview.NewPairs(data, 0)
	if err != nil {
		return nil, err
	}
	intervals := make([]dataview.Samples, min(pairs.Total(), mostEvenPairs, max(1, evenValues/(2*o.RawWidth()))))
	for i := range intervals {
		trajectory, first := pairs.Locate(cluster.Evenly(i, len(intervals), pairs.Total()))
		intervals[i], err = data.Samples(trajectory, first, first+2)
		if err != nil {
			return nil, err
		}
	}
	return intervals, nil
}

// scaled returns [s, v] for a row of data.
func (f *Forecaster) scaled(row []float64) []float64 {
	out := make([]float64, f.RowWidth())
	f.Encode(out, slices.Clone(row))
	return out
}

// StableRates returns the rates of a linear field with no mode left growing, and
// all eigenvectors kept: G −= Re λ·ζξ* for each λ with a positive real part.
func (o *Operator) StableRates() (*mat.Dense, error) {
	e, err := o.Eigen()
	if err != nil {
		return nil, err
	}
	rates := mat.DenseCopyOf(o.Field.Rates)
	growth := max(0, real(e.Exponents[0]))
	if e.Condition >= linalg.IllConditioned { // the eigenvectors are of no use, so all modes are damped alike
		for j := range o.Reduced {
			rates.Set(o.Constant+j, j, rates.At(o.Constant+j, j)-growth)
		}
		return rates, nil
	}
	for p, exponent := range e.Exponents {
		for i, right := range e.Right[p] {
			for j, left := range e.Left[p][o.Constant:] {
				rates.RawRowView(i)[j] -= max(0, real(exponent)) * real(right*cmplx.Conj(left))
			}
		}
	}
	return rates, nil
}
