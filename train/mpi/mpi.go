//go:build mpi

package mpi

/*
#cgo pkg-config: ompi-c
#include <mpi.h>

static int join(int *provided, int *rank, int *size) {
	int status = MPI_Init_thread(NULL, NULL, MPI_THREAD_FUNNELED, provided);
	if (status == MPI_SUCCESS) status = MPI_Comm_rank(MPI_COMM_WORLD, rank);
	if (status == MPI_SUCCESS) status = MPI_Comm_size(MPI_COMM_WORLD, size);
	return status;
}

// The standard lets only the thread that initialised MPI finalise it.
static int leave(void) {
	int initialised_here = 0;
	MPI_Is_thread_main(&initialised_here);
	return initialised_here ? MPI_Finalize() : MPI_ERR_OTHER;
}

static int sum(double *values, int count) {
	return MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
)

// World is MPI_COMM_WORLD as a koopman.Cluster. It serves one goroutine at a
// time. Goroutines move between threads, so it keeps a thread of its own that
// makes every call to MPI, from the first to the last.
type World struct {
	rank, size int
	calls      chan func() C.int // nil once the World is closed
	statuses   chan C.int
}

var joined atomic.Bool

// Join initialises MPI, which a process may do only once.
func Join() (*World, error) {
	if joined.Swap(true) {
		return nil, errors.New("MPI has been initialised already; keep the first World")
	}
	w := &World{calls: make(chan func() C.int), statuses: make(chan C.int)}
	go serve(w.calls, w.statuses)
	var provided, rank, size C.int
	if err := w.call("initialising", func() C.int { return C.join(&provided, &rank, &size) }); err != nil {
		return nil, err
	}
	if provided < C.MPI_THREAD_FUNNELED {
		return nil, errors.New("this MPI library allows no other threads in its process; use one with MPI_THREAD_FUNNELED")
	}
	w.rank, w.size = int(rank), int(size)
	return w, nil
}

func serve(calls <-chan func() C.int, statuses chan<- C.int) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	for call := range calls {
		statuses <- call()
	}
}

func (w *World) call(doing string, f func() C.int) error {
	if w.calls == nil {
		return fmt.Errorf("MPI was closed before %s; close the World once, after its last use", doing)
	}
	w.calls <- f
	if status := <-w.statuses; status != C.MPI_SUCCESS {
		return fmt.Errorf("MPI failed with code %d while %s; see the launcher's messages", int(status), doing)
	}
	return nil
}

// Rank numbers this process from 0.
func (w *World) Rank() int { return w.rank }

// Size is the number of processes.
func (w *World) Size() int { return w.size }

// Sum replaces values with their sums over all ranks.
func (w *World) Sum(values []float64) error {
	for piece := range slices.Chunk(values, 1<<27) { // a count is a C int
		if err := w.call("summing", func() C.int { return C.sum((*C.double)(&piece[0]), C.int(len(piece))) }); err != nil {
			return err
		}
	}
	return nil
}

// Close waits for all ranks to call it, and ends the use of MPI.
func (w *World) Close() error {
	err := w.call("finalising", func() C.int { return C.leave() })
	if w.calls != nil {
		close(w.calls)
		w.calls = nil
	}
	return err
}
