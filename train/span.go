package train

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/lift"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/koopman"
)

const (
	// spanSnapshots bounds the sample of rows whose span is measured.
	spanSnapshots = 400
	// A direction with less than this share of the greatest variance is rounding, as of a file written with 7 digits.
	roundingShare = 1e-12
)

// findSpan sets the Rank where the states have fewer directions than columns:
// where there are fewer snapshots than states, and where many states move as a few.
func (f *fitter) findSpan(ctx context.Context) error {
	states, rows := len(f.kept.StateNames()), f.kept.Rows()
	identity, linear := f.Dictionary.(koopman.Identity)
	// Any other fixed dictionary is a function of the states as they were named.
	wide := states > rows && states > mostSearchedStates && (linear || f.Dictionary == nil && !f.Raw)
	crowded := states > mostSearchedStates && (f.open || linear && f.Delays == nil && !f.Raw && len(f.ladder().Candidates(true)) == 1)
	if f.Rank > 0 || !wide && !crowded || rows < 2 || f.Network.Components > 0 {
		return nil
	}
	variances, err := principalVariances(ctx, f.kept, !f.Raw && !identity.NoConstant)
	if err := f.pool.Exchange(nil, err); err != nil {
		return err
	}
	rank := len(slices.DeleteFunc(slices.Clone(variances), func(v float64) bool { return v <= roundingShare*variances[0] }))
	full, reason := rank >= len(variances)-1, "the training rows span only"
	switch {
	case rank == 0, !wide && (full || 2*rank > states):
		return nil
	case full && f.open:
		rank, reason = aboveNoise(variances[:rank], states), "what stands above the noise in the training rows spans only"
	case full && rows > spanSnapshots:
		rank = min(rows, koopman.MaxLifted/2)
	}
	rank = cluster.Tasks(rank, f.partsOfState())
	// Processes that round differently must still agree.
	agreed, err := f.pool.Max([]float64{float64(rank)}, 1)
	if err != nil {
		return err
	}
	f.Rank, f.spanned = int(agreed[0]), true
	f.note(fmt.Sprintf("%s %d of the %d states' directions, so the model works in those; give a rank to choose another number", reason, f.Rank, states/f.partsOfState()))
	return nil
}

// principalVariances returns those of a sample of the states, the greatest first, up to a common factor.
func principalVariances(ctx context.Context, data *dataview.View, centre bool) ([]float64, error) {
	index := dataview.NewIndex(data.Lengths(), func(rows int) int { return rows })
	count, states := min(index.Total(), spanSnapshots), len(data.StateNames())
	sample, row, mean := mat.NewDense(count, states, nil), make([]float64, data.Width()), make([]float64, states)
	for i := range count {
		trajectory, first := index.Locate(cluster.Evenly(i, count, index.Total()))
		if err := data.ReadRows(trajectory, first, row); err != nil {
			return nil, err
		}
		sample.SetRow(i, row[:states])
		floats.AddScaled(mean, 1/float64(count), row[:states])
	}
	for i := 0; centre && i < count; i++ {
		floats.Sub(sample.RawRowView(i), mean)
	}
	if data.AllComplex() { // a complex direction holds i times each sample as well
		turned := mat.DenseCopyOf(sample)
		lift.TimesI(turned.RawMatrix().Data)
		sample, count = mat.NewDense(2*count, states, append(sample.RawMatrix().Data, turned.RawMatrix().Data...)), 2*count
	}
	sample.Scale(1/cmp.Or(floats.Norm(sample.RawMatrix().Data, math.Inf(1)), 1), sample) // so that no square overflows
	if count < states {
		sample = mat.DenseCopyOf(sample.T())
	}
	gram := linalg.Product(sample.T(), sample)
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(min(count, states), gram.RawMatrix().Data), false) {
		return []float64{0}, ctx.Err()
	}
	variances := eigen.Values(nil)
	slices.Reverse(variances)
	return variances, ctx.Err()
}

// aboveNoise counts the variances that white noise does not explain, by the
// threshold of Gavish and Donoho (2014): ω(β) times the median singular value.
func aboveNoise(variances []float64, columns int) int {
	beta := float64(len(variances)) / float64(columns)
	omega := 0.56*beta*beta*beta - 0.95*beta*beta + 1.82*beta + 1.43
	threshold := omega * omega * variances[len(variances)/2]
	return max(1, slices.IndexFunc(variances, func(v float64) bool { return v <= threshold }))
}
