package main

import (
	"bufio"
	"cmp"

	"github.com/koopnode/koopnode/koopman/systems"
)

type simulateCommand struct {
	System       string `arg:"" enum:"${systems}" help:"One of ${systems}."`
	Trajectories int    `default:"1" placeholder:"N" help:"Number of trajectories (default 1)."`
	Steps        int    `default:"100" placeholder:"N" help:"Steps in each, which make N+1 rows (default 100)."`
	Seed         uint64 `placeholder:"S" help:"Seed of the starts, and of a forced system's inputs."`
}

func (s *simulateCommand) Run(c *console) error {
	if s.Trajectories < 1 || s.Steps < 0 {
		return usagef("--trajectories must be at least 1 and --steps at least 0")
	}
	system, err := systems.ByName(s.System)
	if err != nil {
		return err
	}
	data, err := systems.Simulate(c.ctx, system, s.Trajectories, s.Steps, s.Seed)
	if err != nil {
		return err
	}
	if inputs := system.InputNames(); inputs != nil {
		c.notef("%s has an input; fit this data with --inputs %s", s.System, shortList(inputs))
	}
	out := bufio.NewWriter(c.out)
	return cmp.Or(data.WriteCSV(out), out.Flush())
}
