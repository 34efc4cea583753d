package koopman

import (
	"context"
	"errors"
	"fmt"

	"github.com/koopnode/koopnode/internal/kernel"
	"github.com/koopnode/koopnode/internal/parallel"
)

// A Cluster is a group of processes that make the same calls on the same data,
// each working through its own share. Package train/mpi implements it.
type Cluster interface {
	// Rank numbers this process, from 0 to Size()−1.
	Rank() int
	Size() int
	// Sum replaces values, in every process alike, with their sums over all.
	Sum(values []float64) error
}

// ErrBlowUp reports weights at which the features, the solver or the loss
// leave the finite numbers. A smaller training step may avoid it.
var ErrBlowUp = errors.New("the computation blew up")

// MaxThreads is the largest number of threads that is started.
const MaxThreads = 256

// crew takes sums over numbered tasks with all threads and processes.
type crew struct {
	threads int
	cluster Cluster
	slots   [][]float64
	message []float64
}

func newCrew(threads int, cluster Cluster) *crew {
	threads = min(parallel.Threads(threads), MaxThreads)
	return &crew{threads: threads, cluster: cluster, slots: make([][]float64, parallel.Slots(threads))}
}

// share returns this process's part of n tasks.
func (c *crew) share(n int) (first, end int) {
	if c.cluster == nil {
		return 0, n
	}
	return evenly(c.cluster.Rank(), c.cluster.Size(), n), evenly(c.cluster.Rank()+1, c.cluster.Size(), n)
}

// sum returns the total of n tasks, each of which adds to size zeroed values.
// The two halves are summed apart, so that one process rounds as two would.
func (c *crew) sum(ctx context.Context, n, size int, work func(worker, task int, part []float64) error) ([]float64, error) {
	first, end := c.share(n)
	total, second := make([]float64, size), make([]float64, size)
	err := parallel.Run(ctx, c.threads, end-first, func(worker, slot, task int) error {
		c.slots[slot] = kernel.Grow(c.slots[slot], size)
		clear(c.slots[slot])
		return work(worker, first+task, c.slots[slot])
	}, func(slot, task int) {
		if first+task < evenly(1, 2, n) {
			kernel.Axpy(total, 1, c.slots[slot])
		} else {
			kernel.Axpy(second, 1, c.slots[slot])
		}
	})
	kernel.Axpy(total, 1, second)
	if c.cluster != nil {
		err = c.exchange(total, err)
	}
	return total, err
}

// exchange sums over the cluster. Failures travel with the values, so that all
// processes take the same branch afterwards and none waits for ever.
func (c *crew) exchange(total []float64, own error) error {
	kinds := []error{errOtherRank, context.Canceled, ErrBlowUp} // gravest first
	c.message = append(append(c.message[:0], total...), 0, 0, 0)
	flags, mine := c.message[len(total):], 0
	if own != nil {
		for i, kind := range kinds {
			if errors.Is(own, kind) {
				mine = i
			}
		}
		flags[mine] = 1
	}
	if err := c.cluster.Sum(c.message); err != nil {
		return fmt.Errorf("summing over the cluster: %w", err)
	}
	copy(total, c.message)
	for i, kind := range kinds {
		switch {
		case flags[i] == 0:
		case own != nil && mine == i:
			return own
		default:
			return kind
		}
	}
	return nil
}

var errOtherRank = errors.New("another process of the cluster failed; see its message")

// perWorker holds one lazily made workspace for each thread.
type perWorker[T any] struct {
	made  []*T
	build func() (*T, error)
}

func newPerWorker[T any](c *crew, build func() (*T, error)) perWorker[T] {
	return perWorker[T]{make([]*T, c.threads), build}
}

func (p perWorker[T]) get(worker int) (w *T, err error) {
	if p.made[worker] == nil {
		p.made[worker], err = p.build()
	}
	return p.made[worker], err
}
