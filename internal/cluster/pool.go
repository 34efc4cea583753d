// Package cluster takes sums over numbered tasks with all threads and processes.
// It is the one place that talks to other processes. Every sum is added in the
// order of its tasks, so no result depends on the number of threads.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/linalg"
	"github.com/koopnode/koopnode/internal/parallel"
)

// Processes has the methods of koopman.Cluster.
type Processes interface {
	Rank() int
	Size() int
	Sum(values []float64) error
}

// MaxThreads is the largest number of threads that is started.
const MaxThreads = 256

// ErrOtherRank is what a process returns when another has failed.
var ErrOtherRank = errors.New("another process of the cluster failed; see its message")

// A Pool is some threads in each of some processes. It serves one goroutine.
type Pool struct {
	Threads   int
	processes Processes // nil for this one alone
	slots     [][]float64
	message   []float64
}

// NewPool takes zero threads to mean all processors, and nil to mean no other process.
func NewPool(threads int, processes Processes) *Pool {
	threads = min(parallel.Threads(threads), MaxThreads)
	return &Pool{Threads: threads, processes: processes, slots: make([][]float64, parallel.Slots(threads))}
}

// Alone returns a pool of the same threads in this process only.
func (p *Pool) Alone() *Pool { return NewPool(p.Threads, nil) }

// IsAlone reports that there is no other process.
func (p *Pool) IsAlone() bool { return p.processes == nil }

// Evenly returns the i-th of n items spread evenly over total: ⌊i·total/n⌋, without overflow.
func Evenly(i, n, total int) int { return i*(total/n) + i*(total%n)/n }

// Tasks returns how many tasks of `each` items cover `items`.
func Tasks(items, each int) int { return (items + each - 1) / each }

// Share returns this process's part of n tasks.
func (p *Pool) Share(n int) (first, end int) {
	if p.processes == nil {
		return 0, n
	}
	rank, size := p.processes.Rank(), p.processes.Size()
	return Evenly(rank, size, n), Evenly(rank+1, size, n)
}

// Sum returns the total of n tasks, each of which adds to size zeroed values.
// The two halves are summed apart, so that one process rounds as two would.
func (p *Pool) Sum(ctx context.Context, n, size int, work func(thread, task int, part []float64) error) ([]float64, error) {
	first, end := p.Share(n)
	total, secondHalf := make([]float64, size), make([]float64, size)
	err := parallel.Run(ctx, p.Threads, end-first, func(thread, slot, task int) error {
		p.slots[slot] = kernel.Grow(p.slots[slot], size)
		clear(p.slots[slot])
		return work(thread, first+task, p.slots[slot])
	}, func(slot, task int) {
		if first+task < n/2 {
			kernel.Axpy(total, 1, p.slots[slot])
		} else {
			kernel.Axpy(secondHalf, 1, p.slots[slot])
		}
	})
	kernel.Axpy(total, 1, secondHalf)
	return total, p.Exchange(total, err)
}

// Each runs this process's share of n tasks that add nothing up.
func (p *Pool) Each(ctx context.Context, n int, work func(thread, task int) error) error {
	_, err := p.Sum(ctx, n, 0, func(thread, task int, _ []float64) error { return work(thread, task) })
	return err
}

// failures are the kinds of error that other processes are told of, gravest first.
var failures = []error{ErrOtherRank, context.Canceled, linalg.ErrBlowUp}

// Exchange replaces values with their sums over the processes. A process's own
// failure travels with them, so that all take the same branch afterwards and
// none waits for ever. It returns the gravest failure of any.
func (p *Pool) Exchange(values []float64, own error) error {
	if p.processes == nil {
		return own
	}
	p.message = append(append(p.message[:0], values...), make([]float64, len(failures))...)
	flags := p.message[len(values):]
	mine := max(0, slices.IndexFunc(failures, func(kind error) bool { return errors.Is(own, kind) }))
	if own != nil {
		flags[mine] = 1
	}
	if err := p.processes.Sum(p.message); err != nil {
		return fmt.Errorf("summing over the cluster: %w", err)
	}
	copy(values, p.message)
	switch gravest := slices.IndexFunc(flags, func(count float64) bool { return count > 0 }); {
	case gravest < 0:
		return nil
	case own != nil && gravest == mine:
		return own
	default:
		return failures[gravest]
	}
}

// Broadcast gives every process the bytes of the one that has any, or the gravest failure.
func (p *Pool) Broadcast(own []byte, failure error) ([]byte, error) {
	if p.processes == nil {
		return own, failure
	}
	size := []float64{float64(len(own))}
	if err := p.Exchange(size, failure); err != nil {
		return nil, err
	}
	values := make([]float64, int(size[0]))
	for i, b := range own {
		values[i] = float64(b)
	}
	err := p.Exchange(values, nil)
	all := make([]byte, len(values))
	for i, v := range values {
		all[i] = byte(v)
	}
	return all, err
}

// Max returns the maximum of each column of rows, over all processes. It overwrites rows.
func (p *Pool) Max(rows []float64, width int) ([]float64, error) {
	fold := func(rows []float64) []float64 {
		for i, v := range rows {
			rows[i%width] = max(rows[i%width], v)
		}
		return rows[:width]
	}
	if p.processes == nil {
		return fold(rows), nil
	}
	// Each process fills its own row of a table of zeros, so the sum gathers them.
	all := make([]float64, width*p.processes.Size())
	copy(all[width*p.processes.Rank():], fold(rows))
	err := p.Exchange(all, nil)
	return fold(all), err
}

// PerThread holds one workspace for each thread of a pool, made on first use.
type PerThread[T any] struct {
	made  []*T
	build func() (*T, error)
}

// NewPerThread returns workspaces that build makes.
func NewPerThread[T any](p *Pool, build func() (*T, error)) PerThread[T] {
	return PerThread[T]{make([]*T, p.Threads), build}
}

// Get returns a thread's workspace.
func (p PerThread[T]) Get(thread int) (*T, error) {
	if p.made[thread] == nil {
		made, err := p.build()
		if err != nil {
			return nil, err
		}
		p.made[thread] = made
	}
	return p.made[thread], nil
}
