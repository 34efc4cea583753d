//go:build !mpi

package main

import (
	"fmt"

	"github.com/koopnode/koopnode/koopman"
)

const clusterSupport = "without MPI"

func joinCluster(ranks int) (cluster koopman.Cluster, leave func() error, err error) {
	return nil, nil, fmt.Errorf("this was started on %d MPI ranks but built without MPI, so each would repeat the whole fit; build it with -tags mpi", ranks)
}
