package series

import (
	"strconv"

	"gonum.org/v1/gonum/mat"
)

// A Set is a list of trajectories held in memory. Methods that take the index
// of a trajectory and return no error panic when it is out of range, as
// indexing a slice does.
type Set struct {
	description
	runs []run
}

// A sheet holds the rows of one file, which its trajectories share.
type sheet struct {
	values *store[float64]
	every  int // stored rows for each row of a trajectory
	clock  clock

	step     step // between the rows of a trajectory, as the file or a flag told it
	ownTimes bool // whether the rows are at their clock's times, not a step apart
}

// A run says where a trajectory lies in its sheet.
type run struct {
	*sheet
	label string // empty for one that goes by its index
	first int    // its first row in the sheet
	index int    // the number of that row in the trajectory as the file had it
}

// Len returns the number of trajectories.
func (s *Set) Len() int { return len(s.runs) }

// ReadRows fills dst with whole rows of a trajectory from row first on, each
// its states and then its inputs. It does not allocate.
func (s *Set) ReadRows(trajectory, first int, dst []float64) error {
	if trajectory < 0 || trajectory >= s.Len() {
		return noTrajectory(trajectory, s.Len())
	}
	if err := s.checkRows(trajectory, s.lengths[trajectory], first, len(dst)); err != nil {
		return err
	}
	r := s.runs[trajectory]
	for row := r.first + first*r.every; len(dst) > 0; {
		src := r.values.from(row)
		if r.every > 1 {
			src = src[:r.values.width]
		}
		n := copy(dst, src)
		dst, row = dst[n:], row+n/r.values.width*r.every
	}
	return nil
}

// Trajectory returns a copy of the states of trajectory i, a sample a row, or
// nil if the Set has inputs only.
func (s *Set) Trajectory(i int) *mat.Dense { return s.columns(i, 0, len(s.states)) }

// Inputs returns a copy of the inputs of trajectory i, a sample a row, or nil
// if the Set has none.
func (s *Set) Inputs(i int) *mat.Dense { return s.columns(i, len(s.states), s.width()) }

func (s *Set) columns(i, from, to int) *mat.Dense {
	if from == to {
		return nil
	}
	m := mat.NewDense(s.lengths[i], to-from, nil)
	for k := range s.lengths[i] {
		m.SetRow(k, s.row(i, k)[from:to])
	}
	return m
}

func (s *Set) row(i, k int) []float64 {
	r := s.runs[i]
	return r.values.row(r.first + k*r.every)
}

// Label returns the name of trajectory i: its value in the trajectory column,
// or else its number from 0, behind the file's name if there are several files.
// The pieces into which gaps split a trajectory are adjacent and share a label.
func (s *Set) Label(i int) string {
	if label := s.runs[i].label; label != "" {
		return label
	}
	return strconv.Itoa(i)
}

// Stamp returns the time of a row of trajectory i as its file spells times.
// Rows past the end continue from the last one, by calendar months where the
// file does. Without a time column, time is 0 at the file's first row.
func (s *Set) Stamp(i, row int) string {
	r := s.runs[i]
	known := max(0, min(row, s.lengths[i]-1))
	return r.clock.spell(r.first+known*r.every, r.index+known*r.every, (row-known)*r.every)
}
