package main

import (
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"slices"
	"strconv"

	"github.com/alecthomas/kong"

	"github.com/koopnode/koopnode/internal/cluster"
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
		return runCommand(c, command)
	}
	if command.Selected().Name != "fit" {
		return fmt.Errorf("this was started on %d MPI ranks, and only fit can use more than one; run it without mpirun", ranks)
	}
	world, leave, err := joinCluster(ranks)
	if err != nil {
		return err
	}
	own := *c
	own.cluster = world
	if world.Rank() > 0 {
		own.out, own.log = io.Discard, io.Discard
	}
	// The first rank to exit with a failure ends the others, so the message goes out before any leaves.
	err = own.agree(runCommand(&own, command))
	if err != nil && !errors.Is(err, cluster.ErrOtherRank) {
		c.fail(fmt.Errorf("rank %d: %w", world.Rank(), err))
	}
	if err != nil {
		c.log = io.Discard
	}
	return errors.Join(err, leave())
}

// gather returns a hash, never zero, of each rank's text, or zero for an empty one.
func (c *console) gather(text string) ([]float64, error) {
	hashes := make([]float64, c.cluster.Size())
	if text != "" {
		hashes[c.cluster.Rank()] = 1 + float64(crc32.ChecksumIEEE([]byte(text)))
	}
	return hashes, cluster.NewPool(1, c.cluster).Exchange(hashes, nil)
}

// agree makes every rank fail if any has. Of the ranks with one message only
// the first keeps it, so that each cause is printed once.
func (c *console) agree(own error) error {
	if c.cluster == nil {
		return own
	}
	message := ""
	if own != nil && !errors.Is(own, cluster.ErrOtherRank) {
		message = own.Error()
	}
	hashes, err := c.gather(message)
	switch rank := c.cluster.Rank(); {
	case err != nil:
		return err
	case slices.Max(hashes) == 0 || message != "" && slices.Index(hashes, hashes[rank]) == rank:
		return own
	}
	return cluster.ErrOtherRank
}

// leads reports whether this process writes files.
func (c *console) leads() bool { return c.cluster == nil || c.cluster.Rank() == 0 }
