package lookahead

import (
	"math/rand/v2"

	"github.com/koopnode/koopnode/internal/cluster"
	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/lift"
)

// A place is a row of a trajectory from which a forecast can start.
type place struct{ trajectory, last int }

// spreadStarts returns up to n places with a row after them. Up to three quarters
// are the beginnings of trajectories, from which rollouts cover all that follows,
// and the rest are spread evenly over the data.
func spreadStarts(data *dataview.View, delays, n int) (places []place) {
	lengths := data.Lengths()
	beginnings := dataview.NewIndex(lengths, func(rows int) int { return min(1, rows-1-delays) })
	later := dataview.NewIndex(lengths, func(rows int) int { return rows - 2 - delays })
	add := func(x dataview.Index, count, skipped int) {
		count = min(count, x.Total())
		for i := range count {
			trajectory, offset := x.Locate(cluster.Evenly(2*i+1, 2*count, x.Total()))
			places = append(places, place{trajectory, delays + skipped + offset})
		}
	}
	add(beginnings, max(n*3/4, n-later.Total()), 0)
	add(later, n-len(places), 1)
	return places
}

// readStarts returns a row [z, drive] for each of up to n places in the data.
func readStarts(e *lift.Embedding, data *dataview.View, n int) (kernel.Matrix, error) {
	places := spreadStarts(data, e.Delays, n)
	starts := kernel.Dense(make([]float64, len(places)*(e.Width()+e.Inputs)), len(places), e.Width()+e.Inputs)
	reader := lift.Reader{Embedding: e}
	for i, at := range places {
		if err := reader.ReadStep(data, at.trajectory, at.last, starts.Row(i)); err != nil {
			return starts, err
		}
	}
	return starts, nil
}

const (
	// Beginnings are blended if there are at least leastBeginnings, which show how they
	// vary, but fewer than beginningsPerValue for each state, which a regression needs.
	leastBeginnings    = 10
	beginningsPerValue = 4
	// A blend has these shares of two deviations from the mean. Their squares add up to 1, which keeps the covariance.
	ownShare, otherShare = 0.8, 0.6
)

// rolloutStarts is readStarts, but for wide data of few runs. There a regression
// could pass through each beginning by its rough part alone, and would misread the
// next. So blends of the beginnings take the places that more runs would have had.
func rolloutStarts(e *lift.Embedding, data *dataview.View, n int) (kernel.Matrix, error) {
	starts, err := readStarts(e, data, n)
	beginnings := dataview.NewIndex(data.Lengths(), func(rows int) int { return min(1, rows-1-e.Delays) }).Total()
	few := beginnings >= leastBeginnings && beginnings < beginningsPerValue*e.Reduced
	if err != nil || e.Reduced <= leastOutputs || !few {
		return starts, err
	}
	mean := make([]float64, starts.Cols)
	for i := range min(beginnings, starts.Rows) {
		kernel.Axpy(mean, 1/float64(beginnings), starts.Row(i))
	}
	random := rand.New(rand.NewPCG(1, 2))
	for i := beginnings; i < starts.Rows; i++ {
		if i%4 == 0 { // a quarter stay later states of the data
			continue
		}
		own, other := starts.Row(i%beginnings), starts.Row(random.IntN(beginnings))
		share := otherShare * float64(1-2*random.IntN(2))
		for j, m := range mean {
			starts.Row(i)[j] = m + ownShare*(own[j]-m) + share*(other[j]-m)
		}
	}
	return starts, nil
}
