package lift

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
)

// Standardise sets the scales from Columns. Only a dictionary with a constant
// can undo a shift, so the others scale by the root mean square.
func (e *Embedding) Standardise(centre bool) {
	for j, deviation := range e.Columns.Deviation {
		if centre {
			e.Offset[j] = e.Columns.Mean[j]
		}
		if size := math.Hypot(deviation, e.Columns.Mean[j]-e.Offset[j]); size > 0 {
			e.Scale[j] = size
		}
	}
	for j := 0; e.Complex && j < e.States; j += 2 {
		e.shareScale(j)
	}
}

// StateVariance is the mean variance of a scaled state over the training data, or 1 if none varies.
func (e *Embedding) StateVariance() (variance float64) {
	for j := range e.States {
		deviation := e.Columns.Deviation[j] / e.Scale[j]
		variance += deviation * deviation / float64(e.Reduced)
	}
	return cmp.Or(variance, 1)
}

// Subspace iteration carries spare vectors beside the wanted ones, which makes
// a few passes enough (Halko, Martinsson and Tropp, 2011).
const (
	spareAxes      = 12
	subspacePasses = 6
)

// Project finds the leading singular vectors of the states by subspace
// iteration, which needs only passes over the data. Unless raw is set the states
// then share one scale, so that the vectors are those of the field as it was measured.
func (e *Embedding) Project(ctx context.Context, pool *cluster.Pool, data *dataview.View, raw bool) error {
	k := min(e.States, e.Reduced+spareAxes)
	unit := max(floats.Max(e.Columns.Deviation[:e.States]), math.SmallestNonzeroFloat64)
	random := rand.New(rand.NewPCG(1, 2)) // any start gives the same vectors
	axes := mat.NewDense(e.States, k, nil)
	axes.Apply(func(int, int, float64) float64 { return random.NormFloat64() }, axes)
	var svd mat.SVD
	for range subspacePasses {
		// axes ← the left singular vectors of XᵀX·axes.
		packed := linalg.Pack(linalg.View(axes))
		sums, err := data.Scan(ctx, pool, e.States*k, func(_ int, rows kernel.Matrix, part []float64) {
			x := linalg.Columns(rows, 0, e.States)
			for i := range x.Rows {
				for j, v := range x.Row(i) {
					x.Row(i)[j] = (v - e.Offset[j]) / unit
				}
			}
			scores := kernel.Dense(make([]float64, x.Rows*k), x.Rows, k)
			kernel.MulPacked(scores, 1, x, packed, kernel.Matrix{})
			sum := kernel.Dense(part, e.States, k)
			kernel.Mul(sum, 1, x.T(), scores, kernel.Matrix{})
			if e.Complex { // a complex direction holds i times each sample as well
				for i := range x.Rows {
					TimesI(x.Row(i))
				}
				kernel.MulPacked(scores, 1, x, packed, kernel.Matrix{})
				kernel.Mul(sum, 1, x.T(), scores, sum)
			}
		})
		if err != nil {
			return err
		}
		floats.Scale(1/float64(data.Rows()), sums)
		if !kernel.Finite(sums) || !svd.Factorize(mat.NewDense(e.States, k, sums), mat.SVDThinU) {
			return fmt.Errorf("the states have no %d leading directions; check that they vary", e.Reduced)
		}
		svd.UTo(axes)
	}
	if e.Complex {
		axes = pairedAxes(axes, e.Reduced)
	}
	e.SetAxes(mat.DenseCopyOf(linalg.Block(axes, 0, e.States, 0, e.Reduced)).RawMatrix().Data, e.Reduced)
	if size := unit * math.Sqrt(svd.Values(nil)[0]); !raw && size > 0 {
		copy(e.Scale, slices.Repeat([]float64{size}, e.States))
	}
	return nil
}

// A sample has up to mostSampled states, fewer if they would take more than
// sampleValues raw values to read, but at least leastSampled.
const (
	mostSampled  = 4096
	leastSampled = 64
	sampleValues = 1 << 24
)

// Sample returns rows [z, drive] from all over the data: at most `most`, if that is positive.
func (e *Embedding) Sample(pairs dataview.Pairs, most int, random *rand.Rand) (kernel.Matrix, error) {
	n := min(pairs.Total(), mostSampled, max(leastSampled, sampleValues/(e.RawWidth()*(e.Delays+1))))
	if most > 0 {
		n = min(n, most)
	}
	sample := kernel.Dense(make([]float64, n*(e.Width()+e.Inputs)), n, e.Width()+e.Inputs)
	reader := Reader{Embedding: e}
	for i, item := range dataview.Stratified(n, pairs.Total(), random) {
		trajectory, first := pairs.Locate(item)
		if err := reader.ReadStep(pairs.Data, trajectory, first+e.Delays, sample.Row(i)); err != nil {
			return sample, err
		}
	}
	return sample, nil
}
