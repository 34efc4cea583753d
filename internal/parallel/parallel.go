// Package parallel shares numbered tasks among goroutines and gathers their
// results in the tasks' order, so that a floating-point sum does not depend on
// the number of threads or on their timing.
package parallel

import (
	"context"
	"fmt"
	"runtime"
	"sync"
)

// Threads returns n, or the number of usable processors if n is not positive.
func Threads(n int) int {
	if n > 0 {
		return n
	}
	return runtime.GOMAXPROCS(0)
}

// Slots is the number of results that may wait for their turn. The slack lets
// other threads go on while one works through a slow task.
func Slots(threads int) int { return 3*threads - 2 }

// Run calls work for tasks 0 to n−1, on up to `threads` goroutines. A worker
// number belongs to one goroutine. A slot, below Slots(threads), belongs to one
// task from the start of its work to the end of its gather. The calls of
// gather, which may be nil, are serial and in task order.
//
// Run returns the error of the lowest task that failed. A panic counts as one.
func Run(ctx context.Context, threads, n int, work func(worker, slot, task int) error, gather func(slot, task int)) error {
	r := run{work: work, gather: gather, end: n, done: make([]bool, Slots(threads))}
	r.freed.L = &r.mu
	var group sync.WaitGroup
	for worker := 1; worker < min(threads, n); worker++ {
		group.Go(func() { r.loop(ctx, worker) })
	}
	r.loop(ctx, 0)
	group.Wait()
	return r.err
}

type run struct {
	work   func(worker, slot, task int) error
	gather func(slot, task int)

	mu             sync.Mutex
	freed          sync.Cond
	next, gathered int
	end            int // the number of tasks, or the lowest that failed
	done           []bool
	err            error
}

func (r *run) loop(ctx context.Context, worker int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next < r.end {
		if r.next-r.gathered == len(r.done) {
			r.freed.Wait()
			continue
		}
		task := r.next
		r.next++
		r.mu.Unlock()
		err := r.attempt(ctx, worker, task)
		r.mu.Lock()
		if err != nil && task < r.end {
			r.end, r.err = task, err
		}
		r.done[task%len(r.done)] = true
		for ; r.gathered < r.end && r.done[r.gathered%len(r.done)]; r.gathered++ {
			slot := r.gathered % len(r.done)
			if r.gather != nil {
				r.gather(slot, r.gathered)
			}
			r.done[slot] = false
		}
		r.freed.Broadcast()
	}
}

func (r *run) attempt(ctx context.Context, worker, task int) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("a worker panicked: %v", p)
		}
	}()
	if err := ctx.Err(); err != nil {
		return err
	}
	return r.work(worker, task%len(r.done), task)
}
