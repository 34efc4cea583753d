//go:build !mpi

package main

import "testing"

func TestLaunchOnRanksWithoutSupportIsRefused(t *testing.T) {
	withSpiral(t)
	for _, launcher := range []string{"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"} {
		t.Run(launcher, func(t *testing.T) {
			t.Setenv("PMIX_RANK", "0")
			t.Setenv(launcher, "4")
			refuse(t, 1, "fit spiral.csv --out new", "4 MPI ranks", "-tags mpi")
			refuse(t, 1, "info m", "only fit")
			t.Setenv(launcher, "1")
			succeed(t, "fit spiral.csv --out new"+exactDMD)
		})
	}
}
