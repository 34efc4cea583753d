package main

import (
	"context"
	"errors"
	"io"

	"github.com/koopnode/koopnode/cmd/internal/reproduce"
)

type reproduceCommand struct {
	System  string `arg:"" enum:"duffing,ks" help:"duffing or ks."`
	Out     string `default:"koopnode-results" placeholder:"DIR" writes:"folder" help:"The folder for tables, figures and models (default koopnode-results). Models found there are reused."`
	Seeds   int    `default:"1" placeholder:"N" help:"Repeat everything with N seeds of data and weights (default 1)."`
	Quick   bool   `help:"Use small networks and little data, to see that it runs."`
	Threads int    `placeholder:"N" help:"Threads (default: one for each processor)."`
}

func (r *reproduceCommand) Run(c *console) error {
	if r.Seeds < 1 {
		return usagef("--seeds is %d; give at least 1", r.Seeds)
	}
	if err := makeFolder(r.Out); err != nil {
		return err
	}
	display := newProgress(c)
	experiment := map[string]func(context.Context, reproduce.Options) (string, error){"duffing": reproduce.Duffing, "ks": reproduce.KS}[r.System]
	tables, err := experiment(c.ctx, reproduce.Options{Folder: r.Out, Seeds: r.Seeds, Quick: r.Quick, Threads: r.Threads, Progress: display.show})
	display.clear()
	if errors.Is(err, context.Canceled) {
		return errors.New("stopped; repeat the command to go on")
	} else if err != nil {
		return err
	}
	c.notef("wrote the tables, figures and models to %s", r.Out)
	_, err = io.WriteString(c.out, tables)
	return err
}
