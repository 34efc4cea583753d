package main

import (
	"fmt"
	"path/filepath"

	"github.com/koopnode/koopnode/cmd/internal/report"
	"github.com/koopnode/koopnode/koopman"
)

type reportCommand struct {
	Model   string   `arg:"" help:"A model file."`
	Files   []string `arg:"" name:"file" help:"Data that the model was not fitted to."`
	Out     string   `required:"" placeholder:"PAGE.html" writes:"page" help:"The page to write."`
	Horizon *int     `placeholder:"N" help:"Steps in each forecast (default: 100, or 1000 if the model holds that long, as far as the data allows)."`
	Threads int      `placeholder:"N" help:"Threads (default: one for each processor)."`
	dataFlags
}

func (r *reportCommand) Run(c *console) error {
	// The page is made to be passed on, so it names no directory.
	o := report.Options{Model: filepath.Base(r.Model)}
	if r.Horizon != nil {
		if o.Horizon = *r.Horizon; o.Horizon < 1 || o.Horizon > report.MaxHorizon {
			return usagef("--horizon is %d; give from 1 to %d", o.Horizon, report.MaxHorizon)
		}
	}
	var names []string
	for _, file := range r.Files {
		if file == "-" {
			file = "standard input"
		}
		names = append(names, filepath.Base(file))
	}
	if o.Data = shortList(names); r.Rows != "" {
		o.Data += ", rows " + r.Rows
	}
	return r.withModelAndData(c, r.Model, r.Files, func(m *koopman.Model, data dataset) error {
		headline, err := report.Write(c.ctx, r.Out, m.On(r.Threads, nil), data, o)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(c.out, "%s\nwrote %s\n", headline, r.Out)
		return err
	})
}
