package spectral

import (
	"context"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/dynamics"
	"github.com/koopnode/koopnode/internal/kernel"
)

const (
	// The pairs are resampled in up to mostGroups groups: enough to give a spread
	// to about a tenth, and each long enough to hold a trajectory's correlations.
	mostGroups = 40
	// Fewer are made if their Gram matrices would pass groupValues, 256 MB, but leastGroups at least.
	groupValues = 1 << 25
	leastGroups = 4
	// Groups are of whole trajectories if none has over 1/dominantShare of the pairs.
	dominantShare = 10
)

// Bag returns for each eigenvalue the root mean square distance to the nearest
// one of K refitted to each of that many resamples of the pairs.
func Bag(ctx context.Context, pool *cluster.Pool, o *dynamics.Operator, pairs dataview.Pairs, bags int, seed uint64) ([]float64, error) {
	own, err := o.Eigen()
	if err != nil {
		return nil, err
	}
	groups, err := groupGrams(ctx, pool, o, pairs)
	if err != nil {
		return nil, err
	}
	spreads, err := pool.Sum(ctx, bags, len(own.Values), func(_, bag int, part []float64) error {
		random, resampled := rand.New(rand.NewPCG(seed, uint64(bag))), *o
		resampled.Training.All = mat.NewDense(o.Joined(), o.Joined(), nil)
		for range groups {
			kernel.Axpy(resampled.Training.All.RawMatrix().Data, 1, groups[random.IntN(len(groups))].All.RawMatrix().Data)
		}
		refitted, err := resampled.Refit(o.KStep)
		if err != nil {
			return err
		}
		e, err := refitted.Eigen()
		for i := 0; err == nil && i < len(part); i++ {
			gap := math.Inf(1)
			for _, mu := range e.Values {
				gap = min(gap, cmplx.Abs(mu-own.Values[i]))
			}
			part[i] = gap * gap
		}
		return err
	})
	for i, v := range spreads {
		spreads[i] = math.Sqrt(v / float64(bags))
	}
	return spreads, err
}

func groupGrams(ctx context.Context, pool *cluster.Pool, o *dynamics.Operator, pairs dataview.Pairs) ([]dynamics.Gram, error) {
	starts := slices.Compact(slices.Clone(pairs.Index)) // of the trajectories that have pairs
	size, trajectories, longest := o.Joined()*o.Joined(), len(starts)-1, 0
	for i := range trajectories {
		longest = max(longest, starts.Count(i))
	}
	n := min(pairs.Total(), mostGroups, max(leastGroups, groupValues/size))
	edge := func(g int) int { return cluster.Evenly(g, n, pairs.Total()) }
	if dominantShare*longest <= starts.Total() {
		n = min(n, trajectories)
		edge = func(g int) int { return starts[cluster.Evenly(g, n, trajectories)] }
	}
	groups, workers := make([]dynamics.Gram, n), cluster.NewPerThread(pool, o.NewWorker)
	return groups, pool.Each(ctx, n, func(thread, g int) error {
		w, err := workers.Get(thread)
		if err != nil {
			return err
		}
		sum := make([]float64, size)
		for first := edge(g); first < edge(g+1); first += dataview.BlockPairs {
			joined, err := w.JoinExtent(ctx, pairs, dataview.Extent{First: first, End: min(first+dataview.BlockPairs, edge(g+1))})
			if err != nil {
				return err
			}
			dynamics.AddGram(sum, joined, o.Regressors())
		}
		groups[g], err = dynamics.NewGram(o.Map, sum, float64(edge(g+1)-edge(g)))
		return err
	})
}
