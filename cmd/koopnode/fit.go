package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train"
)

type fitCommand struct {
	Files           []string      `arg:"" name:"file" help:"CSV or other text, .xlsx, Parquet, .npy, .npz, .mat, HDF5 or NetCDF, perhaps gzipped; - is standard input."`
	Out             string        `required:"" placeholder:"MODEL" writes:"model" help:"The model file to write."`
	Resume          bool          `help:"Go on from MODEL.checkpoint, if there is one."`
	CheckpointEvery time.Duration `default:"3s" placeholder:"TIME" help:"Time between checkpoints (default 3s)."`
	JSON            bool          `help:"Print the summary as JSON."`
	dataFlags
	dictionaryFlags
	modelFlags
}

func (f *fitCommand) Run(c *console) error {
	s, err := f.settings(f.dictionaryFlags)
	if err != nil {
		return err
	}
	if f.CheckpointEvery <= 0 || f.Validation != nil && *f.Validation > 0.9 {
		return usagef("--checkpoint-every must be positive, and --validation at most 0.9")
	}
	f.noteIdle(c, f.dictionaryFlags, s)
	s.Cluster, s.Checkpoint, s.CheckpointEvery, s.Resume = c.cluster, f.Out+".checkpoint", f.CheckpointEvery, f.Resume
	if err := c.agree(c.claim(checkpointFile, s.Checkpoint)); err != nil {
		return err
	}
	data, err := f.read(c, f.Files, nil)
	defer release(data)
	if err := c.agree(err); err != nil {
		return err
	}
	// The summary waits for the first sign of life, so that a refusal is the only line.
	display, summary := newProgress(c), data.Summary()
	announce := func() {
		if summary != "" {
			c.notef("%s", summary)
			summary = ""
		}
	}
	s.Progress = func(p train.Progress) {
		announce()
		display.show(p)
	}
	model, err := train.Fit(c.ctx, data, s)
	display.clear()
	switch {
	case errors.Is(err, context.Canceled):
		return stopped(err, s.Checkpoint)
	case err != nil || !c.leads():
		return about(f.Files, err)
	}
	announce()
	record := model.Record()
	record.Timed = f.isTimed(data)
	if err := model.WithRecord(record).Save(f.Out); err != nil {
		if _, missing := os.Stat(s.Checkpoint); missing == nil {
			err = fmt.Errorf("%w; --resume goes on from %s", err, s.Checkpoint)
		}
		return err
	}
	if err := os.Remove(s.Checkpoint); err != nil && !errors.Is(err, fs.ErrNotExist) {
		c.notef("the model is saved, but its checkpoint is left: %v", err)
	}
	for n := 0; ; n++ { // what was half written when an earlier fit was killed
		if os.Remove(fmt.Sprint(f.Out, ".tmp", n)) != nil {
			return f.print(c, model)
		}
	}
}

// stopped words the end of a cancelled fit, whose error also holds any failure to write its checkpoint.
func stopped(err error, checkpoint string) error {
	if _, failure, found := strings.Cut(err.Error(), "cannot write"); found {
		return errors.New("stopped, and cannot write" + failure)
	}
	if !isRegularFile(checkpoint) {
		return errors.New("stopped, with no checkpoint to go on from")
	}
	return fmt.Errorf("stopped; to go on from %s, repeat the command with --resume", checkpoint)
}

func (f *fitCommand) print(c *console, model *koopman.Model) error {
	d := describeModel(model)
	if f.JSON {
		return printJSON(c.out, d)
	}
	t := table{{plain(fmt.Sprintf("wrote %s: %s, %s, %s, ridge %.3g, dictionary of rank %d of %d",
		f.Out, d.Dictionary, counted(d.Parameters, "parameter"), counted(d.Delays, "delay"), d.KStep.Ridge, d.Rank, d.Functions))}}
	return append(t, validationTable(model.Record())...).print(c.out)
}
