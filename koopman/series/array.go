package series

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sort"
	"strconv"
	"sync"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
	"github.com/koopnode/koopnode/koopman/series/internal/ndarray"
	"github.com/koopnode/koopnode/koopman/series/internal/npy"
)

// ErrNotStreamable is what [OpenArray] wraps for files or options that need [Read].
var ErrNotStreamable = errors.New("cannot be streamed")

// An Array is a list of trajectories that stay in their .npy files. Its memory
// does not grow with their size. As with a [Set], methods that return no error
// panic on the index of a trajectory that is out of range.
type Array struct {
	description
	parts []*part
}

// A part is one file of an Array.
type part struct {
	view
	file    *os.File
	name    string
	offset  int64 // of the numbers in the file
	sources []int
	first   int // the index of its first trajectory in the Array

	from, every, length int // the rows that are kept of each trajectory
	clock               clock
}

// OpenArray opens uncompressed .npy files and reads only their headers, so it is
// ReadRows that reports a value that is not finite. Other files, complex values,
// frames that are not stored one after another, and the options Time, Trajectory,
// RowByRow, Missing and Angles give [ErrNotStreamable].
func OpenArray(opts Options, paths ...string) (*Array, error) {
	if err := opts.check(paths); err != nil {
		return nil, err
	}
	a := &Array{}
	for _, path := range paths {
		r := a.request(context.Background(), opts, path)
		if err := a.open(r, path); err != nil {
			_ = a.Close() // the first error is the one to tell
			return nil, r.fail(err)
		}
	}
	return a, nil
}

func (a *Array) open(r *request, path string) error {
	if r.Time != "" && r.Time != none || r.Trajectory != "" && r.Trajectory != none || r.RowByRow || len(r.Missing)+len(r.Angles) > 0 {
		return fmt.Errorf("%w with --time, --trajectory, --row-by-row, --missing or --angles", ErrNotStreamable)
	}
	notPlain := fmt.Errorf("%w: it is not a plain .npy file", ErrNotStreamable)
	if path == "-" {
		return notPlain
	}
	info, err := os.Stat(path) // opening a pipe would take its data from Read
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return notPlain
	}
	p := &part{name: r.name, first: a.Len(), every: r.every()}
	if p.file, err = os.Open(path); err != nil {
		return err
	}
	a.parts = append(a.parts, p)
	magic := make([]byte, len(npy.Magic))
	if _, err := p.file.ReadAt(magic, 0); err != nil || string(magic) != npy.Magic {
		return notPlain
	}
	header, offset, err := npy.ReadHeader(p.file)
	if err != nil {
		return err
	}
	if size, _ := header.Bytes(); size > info.Size()-offset {
		return limit.CutShort(size, info.Size()-offset)
	}
	b, notes, err := r.orientBlock(ndarray.Variable{Arrays: []ndarray.Array{header}}, block{})
	if err != nil {
		return err
	}
	p.view, p.offset = b.views[0], offset
	if p.Imag != nil || p.offsets != nil {
		return fmt.Errorf("%w: its values are complex, or its frames scattered", ErrNotStreamable)
	}
	plan, err := r.plan(&columns{all: make([]column, p.columns)})
	if err != nil {
		return err
	}
	if err := plan.setFrame(r, p.frame); err != nil {
		return err
	}
	from, to := r.Rows.within(p.rows)
	if from == to {
		return r.noRows(p.rows)
	}
	plan.notes, r.format, plan.reading.Format = notes, formatNPY, formatNPY
	r.noteIdle(&plan.description, false)
	if err := r.settleStep(&plan.description, step{}, false); err != nil {
		return err
	}
	p.sources, p.from, p.length = plan.sources, from, (to-from-1)/p.every+1
	p.clock.step = plan.step / float64(p.every)
	a.merge(&plan.description, r.name)
	return nil
}

// Close closes the files.
func (a *Array) Close() error {
	var errs []error
	for _, p := range a.parts {
		errs = append(errs, p.file.Close())
	}
	return errors.Join(errs...)
}

// Len returns the number of trajectories.
func (a *Array) Len() int {
	if len(a.parts) == 0 {
		return 0
	}
	last := a.parts[len(a.parts)-1]
	return last.first + last.trajectories
}

// Lengths returns the number of rows in each trajectory.
func (a *Array) Lengths() []int {
	lengths := make([]int, 0, a.Len())
	for _, p := range a.parts {
		for range p.trajectories {
			lengths = append(lengths, p.length)
		}
	}
	return lengths
}

// Summary returns two lines, as [Set.Summary] does.
func (a *Array) Summary() string {
	rows := 0
	for _, p := range a.parts {
		rows += p.trajectories * p.length
	}
	return a.summary(rows, a.Len())
}

// Label returns the name of trajectory i, as [Set.Label] does.
func (a *Array) Label(i int) string {
	p := a.part(i)
	if len(a.parts) > 1 {
		return p.name + ":" + strconv.Itoa(i-p.first)
	}
	return strconv.Itoa(i)
}

// Stamp returns the time of a row of trajectory i, which may lie past its end.
// Time is 0 at the file's first row.
func (a *Array) Stamp(i, row int) string {
	p := a.part(i)
	return p.clock.spell(0, p.from, row*p.every)
}

func (a *Array) part(i int) *part {
	if i < 0 || i >= a.Len() {
		panic(noTrajectory(i, a.Len()))
	}
	return a.parts[sort.Search(len(a.parts), func(k int) bool { return a.parts[k].first > i })-1]
}

// A window is the piece of a file that one read fetches.
type window [256 << 10]byte

var windows = sync.Pool{New: func() any { return new(window) }}

// ReadRows fills dst with whole rows of a trajectory from row first on, each its
// states and then its inputs.
func (a *Array) ReadRows(trajectory, first int, dst []float64) error {
	if trajectory < 0 || trajectory >= a.Len() {
		return noTrajectory(trajectory, a.Len())
	}
	p := a.part(trajectory)
	if err := a.checkRows(trajectory, p.length, first, len(dst)); err != nil {
		return err
	}
	buffer := windows.Get().(*window)
	defer windows.Put(buffer)
	i, row, width := trajectory-p.first, p.from+first*p.every, len(p.sources)
	err := p.read(buffer, i, row, dst)
	if errors.Is(err, io.EOF) {
		err = errors.New("has become shorter since it was opened; leave it unchanged while it is in use")
	}
	if k := slices.IndexFunc(dst, func(v float64) bool { return !finite(v) }); err == nil && k >= 0 {
		err = notFinite(arrayPlace(p.trajectories > 1, i, row+k/width*p.every, strconv.Itoa(p.sources[k%width]+1)), dst[k])
	}
	if err != nil {
		return fmt.Errorf("%s: %w", show(p.name), err)
	}
	return nil
}

// read fetches rows for each group of columns that fit into the window together:
// all of them for the usual layout, one at a time if time is the inner axis.
func (p *part) read(buffer *window, trajectory, row int, dst []float64) error {
	width, room := len(p.sources), len(buffer)/p.Size-1
	rows, rowStride, columnStride := len(dst)/width, p.strides[1]*p.every, p.strides[2]
	for from, to := 0, 0; from < width; from = to {
		low, high := p.sources[from], p.sources[from]
		for to = from + 1; to < width && columnStride <= p.strides[1]; to++ {
			wideLow, wideHigh := min(low, p.sources[to]), max(high, p.sources[to])
			if (wideHigh-wideLow)*columnStride > room {
				break
			}
			low, high = wideLow, wideHigh
		}
		span := (high - low) * columnStride
		for k, n := 0, 0; k < rows; k += n {
			n = min(rows-k, 1+(room-span)/max(1, rowStride))
			data := buffer[:((n-1)*rowStride+span+1)*p.Size]
			if _, err := p.file.ReadAt(data, p.offset+int64(p.index(trajectory, row+k*p.every, low))*int64(p.Size)); err != nil {
				return err
			}
			for r := range n {
				out := dst[(k+r)*width:]
				for j := from; j < to; j++ {
					out[j] = p.Decode(data[(r*rowStride+(p.sources[j]-low)*columnStride)*p.Size:])
				}
			}
		}
	}
	return nil
}

// streamFrom is the size in bytes from which Open streams .npy files.
const streamFrom = 32 << 20

// Open returns an [Array] for .npy files that are large and can be streamed, and
// else the [Set] that [ReadContext] gives. The caller must close an Array.
func Open(ctx context.Context, opts Options, paths ...string) (Source, error) {
	var size int64
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			size += info.Size()
		}
	}
	if size >= streamFrom {
		a, err := OpenArray(opts, paths...)
		if err == nil {
			return a, nil
		}
		if !errors.Is(err, ErrNotStreamable) {
			return nil, err
		}
	}
	s, err := ReadContext(ctx, opts, paths...)
	if err != nil {
		return nil, err
	}
	return s, nil
}
