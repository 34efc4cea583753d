// Package dataview is the one view of trajectories: which rows and columns are
// meant, how their pairs and windows are numbered, and what can be told of
// them before any model is fitted.
package dataview

import (
	"context"
	"fmt"
	"slices"
	"sort"
	"sync"

	"github.com/koopnode/koopnode/internal/kernel"
)

// Data has the methods of koopman.Data.
type Data interface {
	StateNames() []string
	InputNames() []string
	TimeStep() float64
	TimeUnit() string
	Lengths() []int
	ReadRows(trajectory, first int, dst []float64) error
}

// A View is some rows of some trajectories of other data, perhaps with the
// columns in another order. It is Data itself, gives only finite values, and is
// safe for concurrent use.
type View struct {
	*origin
	pieces []piece
	order  []int // the source's column for each of the view's; nil if they agree

	measuring sync.Mutex
	moments   *Moments
}

// origin is the data that several views share.
type origin struct {
	Kind
	step           float64
	uneven         bool
	source         Data
	states, inputs int
	values         []float64 // all rows, once they are loaded
	starts         Index     // of each trajectory in values
}

// piece is the same rows of `count` successive trajectories, so that millions of
// equal ones take little memory. In the view they are numbered from `start`.
type piece struct{ trajectory, first, rows, start, count int }

// mostLoaded is the number of values, 64 MB of them, up to which a copy costs
// less than reading again. Beyond it memory stays flat in the data.
const mostLoaded = 8 << 20

// Load is Of, but reads data that fits in memory once, for all views cut from the result.
func Load(ctx context.Context, data Data) (*View, error) {
	whole := Of(data)
	if whole.values != nil {
		return whole, nil
	}
	starts := NewIndex(whole.source.Lengths(), func(rows int) int { return rows })
	width := whole.Width()
	if starts.Total()*width > mostLoaded {
		return whole, nil
	}
	loaded := *whole.origin
	loaded.starts, loaded.values = starts, make([]float64, starts.Total()*width)
	for i := range len(starts) - 1 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := whole.read(i, 0, loaded.values[starts[i]*width:starts[i+1]*width]); err != nil {
			return nil, err
		}
	}
	return &View{origin: &loaded, pieces: whole.pieces, order: whole.order}, nil
}

func (o *origin) read(trajectory, first int, dst []float64) error {
	switch {
	case len(dst) == 0:
		return nil
	case o.values != nil:
		copy(dst, o.values[(o.starts[trajectory]+first)*o.Width():])
		return nil
	}
	if err := o.source.ReadRows(trajectory, first, dst); err != nil {
		return err
	}
	if !kernel.Finite(dst) {
		return fmt.Errorf("trajectory %d holds NaN or an infinity in or after row %d; remove it, or split the trajectory there", trajectory, first)
	}
	return nil
}

// Source returns the data behind the view, for the optional methods that it may have.
func (o *origin) Source() Data { return o.source }

// Width returns the number of values in a row: the states, then the inputs.
func (o *origin) Width() int { return o.states + o.inputs }

// TimeStep returns the time between rows, or for an uneven view the typical time.
func (o *origin) TimeStep() float64 { return o.step }

// TimeUnit returns the unit of the time step.
func (o *origin) TimeUnit() string { return o.source.TimeUnit() }

// StateNames returns the names of the states.
func (v *View) StateNames() []string { return v.names()[:v.states:v.states] }

// InputNames returns the names of the inputs.
func (v *View) InputNames() []string { return append([]string(nil), v.names()[v.states:]...) }

func (v *View) names() []string {
	return v.arrange(slices.Concat(v.source.StateNames(), v.source.InputNames()))
}

// Units returns the unit of each column, or none.
func (v *View) Units() []string {
	if d, ok := v.source.(interface{ Units() []string }); ok {
		return v.arrange(d.Units())
	}
	return nil
}

// arrange puts a text for each of the source's columns in the view's order.
func (v *View) arrange(texts []string) []string {
	if len(texts) != len(v.order) {
		return texts
	}
	arranged := make([]string, len(texts))
	for j, column := range v.order {
		arranged[j] = texts[column]
	}
	return arranged
}

// Trajectories returns their number.
func (v *View) Trajectories() int {
	if len(v.pieces) == 0 {
		return 0
	}
	last := v.pieces[len(v.pieces)-1]
	return last.start + last.count
}

// Lengths returns the number of rows in each trajectory.
func (v *View) Lengths() []int {
	lengths := make([]int, 0, v.Trajectories())
	for _, p := range v.pieces {
		for range p.count {
			lengths = append(lengths, p.rows)
		}
	}
	return lengths
}

// Longest returns the number of rows in the longest trajectory.
func (v *View) Longest() (rows int) {
	for _, p := range v.pieces {
		rows = max(rows, p.rows)
	}
	return rows
}

// Locate returns the source's trajectory and row at which one of the view's trajectories starts.
func (v *View) Locate(trajectory int) (sourceTrajectory, first int) {
	p := v.pieces[sort.Search(len(v.pieces), func(i int) bool { return v.pieces[i].start > trajectory })-1]
	return p.trajectory + trajectory - p.start, p.first
}

// ReadRows fills dst with whole rows of a trajectory from row first on.
func (v *View) ReadRows(trajectory, first int, dst []float64) error {
	trajectory, offset := v.Locate(trajectory)
	err := v.read(trajectory, offset+first, dst)
	if err != nil || v.order == nil {
		return err
	}
	given := make([]float64, v.Width())
	for row := range slices.Chunk(dst, v.Width()) {
		copy(given, row)
		for j, column := range v.order {
			row[j] = given[column]
		}
	}
	return nil
}

// add appends rows of one of the source's trajectories.
func (v *View) add(trajectory, first, rows int) {
	if n := len(v.pieces); n > 0 {
		last := &v.pieces[n-1]
		if last.trajectory+last.count == trajectory && last.first == first && last.rows == rows {
			last.count++
			return
		}
	}
	v.pieces = append(v.pieces, piece{trajectory, first, rows, v.Trajectories(), 1})
}
