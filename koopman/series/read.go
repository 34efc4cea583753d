package series

import (
	"cmp"
	"compress/flate"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/koopnode/koopnode/koopman/series/internal/limit"
)

// Read reads files into one Set. Each file gives at least one trajectory, and all
// must have the columns of the first. The path "-" is standard input.
func Read(opts Options, paths ...string) (*Set, error) {
	return ReadContext(context.Background(), opts, paths...)
}

// ReadContext is [Read] that returns the context's error as soon as that is done,
// even while it waits for a pipe.
func ReadContext(ctx context.Context, opts Options, paths ...string) (*Set, error) {
	if err := opts.check(paths); err != nil {
		return nil, err
	}
	all := &Set{}
	for _, path := range paths {
		r := all.request(ctx, opts, path)
		s, err := r.read(path)
		if err != nil {
			return nil, r.fail(err)
		}
		if all.merge(&s.description, r.name); len(paths) == 1 {
			all.runs, all.lengths = s.runs, s.lengths
			break
		}
		for _, run := range s.runs {
			run.label = r.name + ":" + run.label
			all.runs = append(all.runs, run)
		}
		all.lengths = append(all.lengths, s.lengths...)
	}
	if err := all.findAngles(ctx, opts); err != nil {
		return nil, fmt.Errorf("%s: %w", list(all.files), err)
	}
	if opts.Match == nil {
		all.suggestTime(opts)
	}
	return all, nil
}

// request returns the request for the next file, which must match those read so far.
func (d *description) request(ctx context.Context, opts Options, path string) *request {
	r := &request{Options: opts, ctx: ctx, model: opts.Match, name: path, matched: "the model"}
	if path == "-" {
		r.name = "standard input"
	}
	if d.files != nil {
		if r.earlier = d; opts.Match == nil {
			r.Match, r.matched = &Schema{States: d.states, Inputs: d.inputs, Frame: d.frame}, show(d.files[0])
		}
	}
	return r
}

// merge adds the description of a file, except for its lengths.
func (d *description) merge(file *description, name string) {
	if d.files == nil {
		d.states, d.inputs, d.units = file.states, file.inputs, file.units
		d.pairs, d.frame = file.pairs, file.frame
		d.reading = file.reading
	} else {
		d.reading.Gaps += file.reading.Gaps
		d.reading.Incomplete += file.reading.Incomplete
	}
	d.uneven = d.uneven || file.uneven
	if d.stepSource == "" {
		d.step, d.timeUnit, d.stepSource = file.step, file.timeUnit, file.stepSource
	}
	d.files = append(d.files, name)
	for _, note := range file.notes {
		d.notes = append(d.notes, show(name)+": "+note)
	}
}

// A fileError is a failure of the system, worded for the user. It unwraps to its cause.
type fileError struct {
	text  string
	cause error
}

func (e fileError) Error() string { return e.text }
func (e fileError) Unwrap() error { return e.cause }

// fail puts the file's name before an error, and words those of other packages.
func (r *request) fail(err error) error {
	var onPath *fs.PathError
	var corrupt flate.CorruptInputError
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = fileError{"no such file; check its name and folder", err}
	case errors.As(err, &onPath):
		err = fileError{fmt.Sprintf("%v; give a file that can be read", onPath.Err), err}
	case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, gzip.ErrChecksum), errors.Is(err, gzip.ErrHeader), errors.As(err, &corrupt):
		err = fileError{"its compressed data is damaged or cut short; copy or save it again", err}
	}
	return fmt.Errorf("%s: %w", show(r.name), err)
}

// read reads one file. Nothing can interrupt a read from a pipe, so that is left
// to a goroutine, which ends with the read.
func (r *request) read(path string) (*Set, error) {
	if r.ctx.Done() == nil {
		return r.readFile(path)
	}
	var s *Set
	done := make(chan error, 1)
	go func() {
		var err error
		s, err = r.readFile(path)
		done <- err
	}()
	select {
	case err := <-done:
		return s, cmp.Or(r.ctx.Err(), err)
	case <-r.ctx.Done():
		return nil, r.ctx.Err()
	}
}

func (r *request) readFile(path string) (*Set, error) {
	in := r.Stdin
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close() //nolint:errcheck // it was only read
		in = f
	} else if in == nil {
		in = os.Stdin
	}
	budget := limit.NewBudget(r.ctx)
	return r.readStream(budget.Source(in), budget, 0)
}
