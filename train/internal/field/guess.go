package field

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

const (
	// An oscillation changes a scaled state by farChange in about a seventh of a turn.
	// Over longer intervals the trapezoidal rule says little, and then nothing, of its frequency.
	farChange = 0.9
	// The first rates come from at least 1/shortestShare of the intervals.
	shortestShare = 16
	// approachSteps are enough for each doubling, which starts near its minimum.
	approachSteps = 4
)

// approach finds rates to start from. Where the states go far between samples, it
// guesses from the shortest intervals alone, and takes in twice as many again and again.
func (f *fitter) approach(ctx context.Context) error {
	windows, err := f.windows(1)
	if err != nil {
		return err
	}
	slices.SortStableFunc(windows, func(a, b *window) int { return cmp.Compare(a.times[1], b.times[1]) })
	n := len(windows)
	for n/2 >= max(len(windows)/shortestShare, 2*f.Regressors()) && f.changeOver(windows[:n]) > farChange {
		n /= 2
	}
	err = f.guess(ctx, windows[:n])
	for ; err == nil && n < len(windows); n *= 2 {
		_, err = f.lesson(ctx, windows[:n], 1, approachSteps)
	}
	return err
}

// changeOver returns the root mean square change of a scaled state over some intervals.
func (f *fitter) changeOver(windows []*window) float64 {
	sum := 0.0
	for _, w := range windows {
		sum += linalg.SquaredDistance(w.samples.Row(0)[:f.Reduced], w.samples.Row(1))
	}
	return math.Sqrt(sum / float64(len(windows)*f.Reduced))
}

// guessRidge, as a share of the regressors' weight, keeps the first rates of a network small.
const guessRidge = 1e-6

// guess sets the rates by the trapezoidal rule, z₁ − z₀ ≈ h·(x₀ + x₁)/2·Rates, in
// which long intervals count little. It keeps the rotation of an oscillation undamped.
func (f *fitter) guess(ctx context.Context, windows []*window) error {
	lifter, err := f.NewLifter()
	if err != nil {
		return err
	}
	n, regressors := f.Reduced, f.Regressors()
	joined := mat.NewDense(len(windows), regressors+n, nil)
	ends := kernel.Dense(make([]float64, 2*regressors), 2, regressors)
	var squares, weight float64
	for i, w := range windows {
		from, to, h := w.samples.Row(0), w.samples.Row(1), w.times[1]
		copy(ends.Row(0)[f.Size:], from[n:])
		copy(ends.Row(1)[f.Size:], from[n:])
		if err := lifter.Lift(ctx, slices.Concat(from[:n], to[:n]), ends, nil); err != nil {
			return err
		}
		if err := lifter.Complete(ctx, ends); err != nil {
			return err
		}
		row, trust := joined.RawRowView(i), 1/(1+h*h*h)
		floats.Scale(trust*h/2, floats.AddTo(row[:regressors], ends.Row(0), ends.Row(1)))
		floats.Scale(trust, floats.SubTo(row[regressors:], to[:n], from[:n]))
		squares += floats.Dot(row[regressors:], row[regressors:]) / float64(n)
		weight += trust * h * trust * h
	}
	f.change = math.Sqrt(squares / weight)
	gram := dynamics.Gram{All: linalg.Product(joined.T(), joined), Regressors: regressors}
	rates, _, err := dynamics.LeastSquares(gram, guessRidge*weight)
	if err != nil {
		return err
	}
	dynamics.ConstrainRates(f.Map, rates)
	f.weights = slices.Concat(f.Weights, rates.RawMatrix().Data)
	return nil
}
