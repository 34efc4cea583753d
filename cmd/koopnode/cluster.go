package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"

	"github.com/alecthomas/kong"
)

// launchedRanks is the number of processes that an MPI launcher started, or 0.
func launchedRanks() int {
	size := cmp.Or(os.Getenv("OMPI_COMM_WORLD_SIZE"), os.Getenv("PMI_SIZE"))
	if size == "" && os.Getenv("PMIX_RANK") != "" {
		size = os.Getenv("SLURM_STEP_NUM_TASKS")
	}
	n, _ := strconv.Atoi(size) // anything else is no launch
	return n
}

func runInCluster(c *console, command *kong.Context) error {
	ranks := launchedRanks()
	if ranks < 2 {
		return command.Run(c)
	}
	if command.Selected().Name != "fit" {
		return fmt.Errorf("this was started on %d MPI ranks, and only fit can use more than one; run it without mpirun", ranks)
	}
	cluster, leave, err := joinCluster(ranks)
	if err != nil {
		return err
	}
	own := *c
	if own.cluster = cluster; cluster.Rank() > 0 {
		own.out, own.log = io.Discard, io.Discard
	}
	// The first rank to exit with a failure ends the others, so the message goes out before any leaves.
	err = own.agree(command.Run(&own))
	if err != nil && !errors.Is(err, errOtherRank) {
		c.notef("koopnode: %v", err)
	}
	if err != nil {
		c.log = io.Discard
	}
	return errors.Join(err, leave())
}

var errOtherRank = errors.New("another rank failed")

// agree makes every rank fail if any has. Only the first of them keeps its own error.
func (c *console) agree(own error) error {
	if c.cluster == nil {
		return own
	}
	failed := make([]float64, c.cluster.Size())
	if own != nil && !errors.Is(own, errOtherRank) {
		failed[c.cluster.Rank()] = 1
	}
	if err := c.cluster.Sum(failed); err != nil {
		return err
	}
	if first := slices.Index(failed, 1); first >= 0 && first != c.cluster.Rank() {
		return errOtherRank
	}
	return own
}

// leads reports whether this process writes files.
func (c *console) leads() bool { return c.cluster == nil || c.cluster.Rank() == 0 }
