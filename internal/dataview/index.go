package dataview

import (
	"fmt"
	"math/rand/v2"
	"sort"

	"github.com/koopnode/koopnode/internal/cluster"
)

// An Index numbers the items of all trajectories, such as their pairs, in one
// sequence. Entry i is the number of items before trajectory i.
type Index []int

// NewIndex takes the number of items in a trajectory of some length from items.
func NewIndex(lengths []int, items func(rows int) int) Index {
	x := make(Index, len(lengths)+1)
	for i, rows := range lengths {
		x[i+1] = x[i] + max(0, items(rows))
	}
	return x
}

// Total returns the number of all items.
func (x Index) Total() int { return x[len(x)-1] }

// Count returns the number of items in a trajectory.
func (x Index) Count(trajectory int) int { return x[trajectory+1] - x[trajectory] }

// Locate returns an item's trajectory, and the number of items before it there.
func (x Index) Locate(item int) (trajectory, offset int) {
	trajectory = sort.SearchInts(x, item+1) - 1
	return trajectory, item - x[trajectory]
}

// Stratified draws one item from each of n equal parts of total.
func Stratified(n, total int, random *rand.Rand) []int {
	items := make([]int, n)
	for i := range items {
		from := cluster.Evenly(i, n, total)
		items[i] = from + random.IntN(cluster.Evenly(i+1, n, total)-from)
	}
	return items
}

// Pairs is a view together with the numbering of its pairs. Pair k of a
// trajectory is its rows k to k+delays+1, so no pair spans two trajectories.
type Pairs struct {
	Data *View
	Index
}

// NewPairs numbers the pairs that so many delays leave, of which there must be one.
func NewPairs(v *View, delays int) (Pairs, error) {
	p := Pairs{v, NewIndex(v.Lengths(), func(rows int) int { return rows - 1 - delays })}
	if p.Total() == 0 {
		return p, fmt.Errorf("too few rows: the longest trajectory has %d, and with %d delays a pair takes %d; give more rows or fewer delays",
			v.Longest(), delays, delays+2)
	}
	return p, nil
}

// BlockPairs is the number of consecutive pairs in one task: five tiles of the
// kernels, which stay in a processor's second cache.
const BlockPairs = 240

// An Extent is the pairs [First, End), and how many rows to read past the last of them.
type Extent struct{ First, End, Ahead int }

// Blocks returns the number of tasks in a pass over all pairs.
func (p Pairs) Blocks() int { return cluster.Tasks(p.Total(), BlockPairs) }

// Extent returns the pairs of a block.
func (p Pairs) Extent(block, ahead int) Extent {
	return Extent{block * BlockPairs, min((block+1)*BlockPairs, p.Total()), ahead}
}

// Thinned returns about that many of the pairs, in runs from all over the data.
func (p Pairs) Thinned(most, delays int) (Pairs, error) {
	const run = 24 // pairs, which share all but two of their states
	if p.Total() <= most {
		return p, nil
	}
	thin, runs := &View{origin: p.Data.origin, order: p.Data.order}, max(1, most/run)
	for i := range runs {
		at := cluster.Evenly(i, runs, p.Total())
		for end := min(at+run, p.Total()); at < end; {
			trajectory, offset := p.Locate(at)
			count := min(end-at, p.Count(trajectory)-offset)
			source, first := p.Data.Locate(trajectory)
			thin.add(source, first+offset, count+delays+1)
			at += count
		}
	}
	return NewPairs(thin, delays)
}
