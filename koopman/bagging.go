package koopman

import (
	"context"
	"fmt"
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Bag returns a spread for each pair of the Spectrum: the root mean square
// distance from its eigenvalue to the nearest one of K refitted to each of
// `bags` resamples of the data, which should be the training data. What is
// resampled is up to 40 groups: of whole trajectories if none has over a tenth
// of the pairs, and otherwise of consecutive pairs.
func (m *Model) Bag(ctx context.Context, data Data, bags int, seed uint64) ([]float64, error) {
	if bags < 2 {
		return nil, fmt.Errorf("%d bags give no spread; ask for at least 2", bags)
	}
	s, err := m.source(data)
	if err != nil {
		return nil, err
	}
	own, err := m.derived.eigen()
	if err != nil {
		return nil, err
	}
	c := newCrew(m.threads, nil)
	groups, err := m.groupGrams(ctx, c, s)
	if err != nil {
		return nil, err
	}
	spreads, err := c.sum(ctx, bags, len(own.values), func(_, bag int, part []float64) error {
		random, resampled := rand.New(rand.NewPCG(seed, uint64(bag))), *m
		resampled.training.all = mat.NewDense(m.joined(), m.joined(), nil)
		for range groups {
			kernel.Axpy(resampled.training.all.RawMatrix().Data, 1, groups[random.IntN(len(groups))].all.RawMatrix().Data)
		}
		refitted, err := resampled.Refit(m.kStep)
		if err != nil {
			return err
		}
		e, err := refitted.derived.eigen()
		for i := 0; err == nil && i < len(part); i++ {
			gap := math.Inf(1)
			for _, mu := range e.values {
				gap = min(gap, cmplx.Abs(mu-own.values[i]))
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

func (m *Model) groupGrams(ctx context.Context, c *crew, s source) ([]gram, error) {
	starts := slices.Compact(slices.Clone(s.pairs)) // of the trajectories that have pairs
	size, trajectories, longest := m.joined()*m.joined(), len(starts)-1, 0
	for i := range trajectories {
		longest = max(longest, starts.count(i))
	}
	n := min(s.pairs.total(), 40, max(4, 1<<25/size))
	edge := func(g int) int { return evenly(g, n, s.pairs.total()) }
	if 10*longest <= starts.total() {
		n = min(n, trajectories)
		edge = func(g int) int { return starts[evenly(g, n, trajectories)] }
	}
	groups, workers := make([]gram, n), newPerWorker(c, m.newWorker)
	_, err := c.sum(ctx, n, 0, func(worker, g int, _ []float64) error {
		w, err := workers.get(worker)
		sum := make([]float64, size)
		for first := edge(g); err == nil && first < edge(g+1); first += blockPairs {
			if err = w.prepare(ctx, &w.own, s, extent{first, min(first+blockPairs, edge(g+1)), 0}); err == nil {
				w.addGram(&w.own, sum)
			}
		}
		if err == nil {
			groups[g], err = m.newGram(sum, float64(edge(g+1)-edge(g)))
		}
		return err
	})
	return groups, err
}
