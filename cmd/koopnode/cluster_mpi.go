//go:build mpi

package main

import (
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/mpi"
)

const clusterSupport = "with MPI"

func joinCluster(int) (cluster koopman.Cluster, leave func() error, err error) {
	world, err := mpi.Join()
	if err != nil {
		return nil, nil, err
	}
	return world, world.Close, nil
}
