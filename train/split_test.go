package train

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/koopnode/koopnode/koopman"
)

// numbered is data of one column, which counts the rows of all trajectories.
type numbered struct {
	koopman.Data
	lengths []int
}

func (n numbered) Lengths() []int { return n.lengths }

func (n numbered) ReadRows(trajectory, first int, dst []float64) error {
	for _, rows := range n.lengths[:trajectory] {
		first += rows
	}
	for i := range dst {
		dst[i] = float64(first + i)
	}
	return nil
}

func rowsOf(p portion) (all []float64) {
	for i, n := range p.Lengths() {
		rows := make([]float64, n)
		_ = p.ReadRows(i, 0, rows) // numbered never fails
		all = append(all, rows...)
	}
	return all
}

func TestSplitKeepsOrderAndEveryRowOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		data := numbered{lengths: rapid.SliceOfN(rapid.SampledFrom([]int{1, 2, 9, 9, 9, 9, 14, 60}), 1, 40).Draw(t, "lengths")}
		share := rapid.Float64Range(0, 0.9).Draw(t, "share")
		kept, held := split(data, share)
		first, second := rowsOf(kept), rowsOf(held)
		all, _ := split(data, 0)
		both := slices.Concat(first, second)
		if !slices.IsSorted(first) || !slices.IsSorted(second) || !slices.Equal(slices.Sorted(slices.Values(both)), rowsOf(all)) {
			t.Fatalf("rows are shuffled, lost or doubled: %v and %v", first, second)
		}
		if slices.IsSorted(both) {
			return // the end is held out
		}
		if len(kept.Lengths())+len(held.Lengths()) != len(data.lengths) || math.Abs(float64(len(held.Lengths()))-share*float64(len(data.lengths))) > 1 {
			t.Fatalf("neither the end nor a share of whole trajectories is held out: %v", second)
		}
	})
}

func TestHeldOutEndBorrowsItsHistory(t *testing.T) {
	_, held := split(numbered{lengths: []int{10}}, 0.2)
	if got := rowsOf(held.after(3)); !slices.Equal(got, []float64{5, 6, 7, 8, 9}) || !slices.Equal(rowsOf(held), got[3:]) {
		t.Errorf("the held-out rows are %v, and with their history %v", rowsOf(held), got)
	}
}
