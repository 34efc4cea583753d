package main

import "github.com/koopnode/koopnode/koopman"

type updateCommand struct {
	Model  string   `arg:"" help:"A model file."`
	Files  []string `arg:"" name:"file" help:"The new data."`
	Out    string   `required:"" placeholder:"MODEL" writes:"model" help:"The model file to write, which may be the same."`
	Forget float64  `default:"1" placeholder:"X" help:"Weight left to the old data, from 0 to 1 (default 1)."`
	dataFlags
}

func (u *updateCommand) Run(c *console) error {
	if !(u.Forget >= 0 && u.Forget <= 1) {
		return usagef("--forget is %g; give a weight from 0 to 1", u.Forget)
	}
	return u.withModelAndData(c, u.Model, u.Files, func(m *koopman.Model, data dataset) error {
		updated, err := m.Update(c.ctx, data, u.Forget)
		if err == nil {
			err = updated.Save(u.Out)
		}
		if err == nil {
			c.notef("%s\nwrote %s, without the bands and validation errors of the old K", data.Summary(), u.Out)
		}
		return err
	})
}
