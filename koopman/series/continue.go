package series

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/gonum/mat"
)

// A Source is trajectories with their labels and times: a [Set] or an [Array].
type Source interface {
	StateNames() []string
	InputNames() []string
	Units() []string
	TimeStep() float64
	TimeUnit() string
	Lengths() []int
	ReadRows(trajectory, first int, dst []float64) error
	Label(trajectory int) string
	Stamp(trajectory, row int) string
	Summary() string
	Notes() []string
}

// Ends are the trajectories that a forecast continues: of one that gaps have
// split, only the last piece.
type Ends struct {
	Source
	pieces, lengths []int
}

// EndsOf returns the last piece of each trajectory. It copies no values.
func EndsOf(data Source) *Ends {
	e, lengths := &Ends{Source: data}, data.Lengths()
	for i, n := range lengths {
		if i+1 == len(lengths) || data.Label(i+1) != data.Label(i) {
			e.pieces, e.lengths = append(e.pieces, i), append(e.lengths, n)
		}
	}
	return e
}

// Len returns the number of trajectories.
func (e *Ends) Len() int { return len(e.pieces) }

// Lengths returns the number of rows in each last piece.
func (e *Ends) Lengths() []int { return slices.Clone(e.lengths) }

// Label returns the name of trajectory i.
func (e *Ends) Label(i int) string { return e.Source.Label(e.pieces[i]) }

// Stamp returns the time of a row of trajectory i's last piece.
func (e *Ends) Stamp(i, row int) string { return e.Source.Stamp(e.pieces[i], row) }

// ReadRows is [Set.ReadRows] on the last pieces.
func (e *Ends) ReadRows(i, first int, dst []float64) error {
	if i < 0 || i >= e.Len() {
		return noTrajectory(i, e.Len())
	}
	return e.Source.ReadRows(e.pieces[i], first, dst)
}

// Uneven is [Set.Uneven].
func (e *Ends) Uneven() bool {
	timed, ok := e.Source.(interface{ Uneven() bool })
	return ok && timed.Uneven()
}

// ReadTimes is [Set.ReadTimes] on the last pieces.
func (e *Ends) ReadTimes(i, first int, dst []float64) error {
	if i < 0 || i >= e.Len() {
		return noTrajectory(i, e.Len())
	}
	if timed, ok := e.Source.(interface {
		ReadTimes(trajectory, first int, dst []float64) error
	}); ok {
		return timed.ReadTimes(e.pieces[i], first, dst)
	}
	for k := range dst {
		dst[k] = float64(first+k) * e.TimeStep()
	}
	return nil
}

// Last returns the last rows of trajectory i, each its states and then its
// inputs, or all its rows if it has fewer.
func (e *Ends) Last(i, rows int) (*mat.Dense, error) {
	rows = min(max(rows, 1), e.lengths[i])
	history := mat.NewDense(rows, len(e.StateNames())+len(e.InputNames()), nil)
	return history, e.ReadRows(i, e.lengths[i]-rows, history.RawMatrix().Data)
}

// Ahead spells the time that lies so many steps past the end of trajectory i. A
// date between samples is the sample's date, a plus sign and the fraction.
func (e *Ends) Ahead(i int, steps float64) string {
	const rounding = 1e-9
	whole := math.Floor(steps + rounding)
	stamp, fraction := e.Stamp(i, e.lengths[i]-1+int(whole)), steps-whole
	if fraction <= rounding {
		return stamp
	}
	t, err := strconv.ParseFloat(stamp, 64)
	if err == nil && !slices.Contains([]string{"hour", "day", "month"}, e.TimeUnit()) {
		return strconv.FormatFloat(t+fraction*e.TimeStep(), 'g', 14, 64)
	}
	return fmt.Sprintf("%s+%.6g", stamp, fraction)
}

// Pair returns for each trajectory the number of the one in future that goes on
// from it, as with future inputs or a moving target. They are paired by label.
// Failing that, a single future serves all, and as many as there are
// trajectories are taken in order; the warning, unless empty, then says that
// labels were passed over.
func (e *Ends) Pair(future *Set) (pairs []int, warning string, err error) {
	byLabel := map[string]int{}
	for i := range future.Len() {
		if _, seen := byLabel[future.Label(i)]; seen {
			return nil, "", fmt.Errorf("trajectory %s has a gap or an empty value; rows for the future must be complete", show(future.Label(i)))
		}
		byLabel[future.Label(i)] = i
	}
	pairs = make([]int, e.Len())
	var unmatched []string
	for i := range pairs {
		j, found := byLabel[e.Label(i)]
		pairs[i] = j
		if !found {
			unmatched = append(unmatched, e.Label(i))
		}
	}
	lack := "no trajectory is labelled " + list(unmatched)
	switch {
	case unmatched == nil, future.Len() == 1 && future.Label(0) == "0": // as a file without labels has it
		return pairs, "", nil
	case future.Len() == 1:
		return pairs, fmt.Sprintf("%s, so the only one, %s, is used; give the same labels in both files, or none in this one", lack, show(future.Label(0))), nil
	case future.Len() != e.Len():
		return nil, "", fmt.Errorf("%s, and its %d cannot be paired in order with %d; give the same labels in both files, or one trajectory for all", lack, future.Len(), e.Len())
	}
	for i := range pairs {
		pairs[i] = i
	}
	first := slices.IndexFunc(pairs, func(i int) bool { return e.Label(i) != future.Label(i) })
	return pairs, fmt.Sprintf("%s, so they are paired in order, such as %s with %s; give the same labels in both files",
		lack, show(future.Label(first)), show(e.Label(first))), nil
}
