package tune

import (
	"context"
	"slices"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/parallel"
)

// A Journal holds the results of a search's tasks. A search is a function of its
// job, so with the journal of one that was stopped it retraces its steps
// without computing them, and goes on to the same end.
type Journal struct {
	// Results has an entry for each task so far, in the order in which they are set.
	// One whose weights no later task needs is cut short of them.
	Results [][]float64
	// Added, unless nil, is called after each new entry.
	Added func()

	passed int
}

// round returns the results of n tasks, which do not depend on one another. The
// processes share them out, and each task is told how many threads it may use.
// done is called after each that was computed.
func (j *Journal) round(ctx context.Context, pool *cluster.Pool, n int, task func(i, threads int) ([]float64, error), done func(result []float64)) ([][]float64, error) {
	known := min(n, len(j.Results)-j.passed)
	record := func(result []float64) {
		j.Results = append(j.Results, result)
		if j.Added != nil {
			j.Added()
		}
		done(result)
	}
	if left := n - known; left > 0 {
		first, end := pool.Share(left)
		results := make([][]float64, left)
		threads := max(1, pool.Threads/max(1, end-first))
		err := parallel.Run(ctx, pool.Threads, end-first, func(_, _, i int) (err error) {
			results[first+i], err = task(known+first+i, threads)
			return err
		}, func(_, i int) {
			if pool.IsAlone() {
				record(results[i])
			}
		})
		if !pool.IsAlone() {
			err = share(pool, results, err)
			for i := 0; err == nil && i < left; i++ {
				record(results[i])
			}
		}
		if err != nil {
			return nil, err
		}
	}
	j.passed += n
	return slices.Clone(j.Results[j.passed-n : j.passed]), nil
}

// share gives every process the results that each has, by sums to which the others add zeros.
func share(pool *cluster.Pool, results [][]float64, own error) error {
	lengths := make([]float64, len(results))
	for i, result := range results {
		lengths[i] = float64(len(result))
	}
	if err := pool.Exchange(lengths, own); err != nil {
		return err
	}
	for i := range results {
		if results[i] == nil {
			results[i] = make([]float64, int(lengths[i]))
		}
	}
	all := slices.Concat(results...)
	if err := pool.Exchange(all, nil); err != nil {
		return err
	}
	for _, result := range results {
		all = all[copy(result, all):]
	}
	return nil
}
