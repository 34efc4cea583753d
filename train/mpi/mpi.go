//go:build mpi

package mpi

/*
#cgo pkg-config: ompi-c
#include <mpi.h>

static int join(int *provided, int *rank, int *size) {
	int status = MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, provided);
	if (status == MPI_SUCCESS) status = MPI_Comm_rank(MPI_COMM_WORLD, rank);
	if (status == MPI_SUCCESS) status = MPI_Comm_size(MPI_COMM_WORLD, size);
	return status;
}

static int sum(double *values, int count) {
	return MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
)

// World is MPI_COMM_WORLD as a koopman.Cluster. It serves one goroutine at a time.
type World struct{ rank, size int }

var joined atomic.Bool

// Join initialises MPI, which a process may do only once.
func Join() (*World, error) {
	if joined.Swap(true) {
		return nil, errors.New("MPI has been initialised already; keep the first World")
	}
	var provided, rank, size C.int
	if err := failure("initialising", C.join(&provided, &rank, &size)); err != nil {
		return nil, err
	}
	if provided < C.MPI_THREAD_SERIALIZED {
		return nil, errors.New("this MPI library cannot be called from several threads in turn; use one with MPI_THREAD_SERIALIZED")
	}
	return &World{int(rank), int(size)}, nil
}

// Rank numbers this process from 0.
func (w *World) Rank() int { return w.rank }

// Size is the number of processes.
func (w *World) Size() int { return w.size }

// Sum replaces values with their sums over all ranks.
func (w *World) Sum(values []float64) error {
	for piece := range slices.Chunk(values, 1<<27) { // a count is a C int
		if err := failure("summing", C.sum((*C.double)(&piece[0]), C.int(len(piece)))); err != nil {
			return err
		}
	}
	return nil
}

// Close waits for all ranks to call it, and ends the use of MPI.
func (w *World) Close() error { return failure("finalising", C.MPI_Finalize()) }

func failure(doing string, status C.int) error {
	if status == C.MPI_SUCCESS {
		return nil
	}
	return fmt.Errorf("MPI failed with code %d while %s; see the launcher's messages", int(status), doing)
}
