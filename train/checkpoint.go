package train

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/koopnode/koopnode/internal/dataview"
	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/train/internal/tune"
)

// docs/model-format.md specifies the file.
var checkpointKind = store.Kind{Name: "checkpoint", Version: 2}

// presentRules marks a checkpoint of version 2. One of version 1 is finished by the rules that it was begun with.
const presentRules = 2

// state is how far a fit has come. All else follows from its data and settings.
type state struct {
	Data     string            `json:"data"`
	Settings map[string]string `json:"settings"`
	Choices  []tune.Choice     `json:"choices"`
	Descent  *descent          `json:"descent"`
	// Again is the second run, on all rows, that scarce data gets.
	Again *descent `json:"again,omitempty"`
	Rules int      `json:"rules,omitempty"`

	// journal is that of the default search.
	journal tune.Journal
}

// original reports a fit that was begun in a checkpoint of version 1.
func (s *state) original() bool { return s.Rules == 0 }

// The journal's entries are stored end to end, and their lengths apart.
const journalValues, journalLengths = "search", "search.lengths"

func (s *state) storeJournal(tensors store.Tensors) {
	if len(s.journal.Results) == 0 {
		return
	}
	values, lengths := slices.Concat(s.journal.Results...), make([]float64, len(s.journal.Results))
	for i, result := range s.journal.Results {
		lengths[i] = float64(len(result))
	}
	tensors[journalValues] = store.Tensor{Shape: []int{len(values)}, Data: values}
	tensors[journalLengths] = store.Tensor{Shape: []int{len(lengths)}, Data: lengths}
}

// restoreJournal reports whether the lengths fit the values.
func (s *state) restoreJournal(tensors store.Tensors) bool {
	values := tensors[journalValues].Data
	for _, length := range tensors[journalLengths].Data {
		if !(length >= 1 && length <= float64(len(values))) {
			return false
		}
		s.journal.Results, values = append(s.journal.Results, values[:int(length)]), values[int(length):]
	}
	return true
}

// vectors names the tensors of a checkpoint.
func (s *state) vectors() map[string]*[]float64 {
	all := map[string]*[]float64{}
	for prefix, d := range map[string]*descent{"": s.Descent, "again.": s.Again} {
		if d != nil {
			all[prefix+"weights"], all[prefix+"weights.good"], all[prefix+"weights.best"], all[prefix+"optimizer"] = &d.weights, &d.good, &d.best, &d.moments
		}
	}
	return all
}

// writes reports whether this process keeps the checkpoint.
func (f *fitter) writes() bool {
	return f.Checkpoint != "" && (f.Cluster == nil || f.Cluster.Rank() == 0)
}

func (f *fitter) save() error {
	if !f.writes() {
		return nil
	}
	tensors := store.Tensors{}
	for name, v := range f.state.vectors() {
		tensors[name] = store.Tensor{Shape: []int{len(*v)}, Data: *v}
	}
	f.state.storeJournal(tensors)
	kind := checkpointKind
	if f.state.original() {
		kind.Version = 1
	}
	return store.Save(f.Checkpoint, kind, f.state, tensors)
}

// saveIfDue lets training go on after a failure, since stopping would lose more.
func (f *fitter) saveIfDue() {
	if time.Since(f.saved) < f.CheckpointEvery {
		return
	}
	if err := f.save(); err != nil {
		f.report(Progress{Notice: "training goes on without a new checkpoint: " + err.Error()})
	}
	f.saved = time.Now()
}

func (f *fitter) mismatch(what string) error {
	return fmt.Errorf("the checkpoint %s was made with %s; give what it was made with, or delete it to start afresh", f.Checkpoint, what)
}

func (f *fitter) openCheckpoint(ctx context.Context, data koopman.Data) (err error) {
	if f.state.Data, err = f.identify(ctx, data); err != nil || f.Checkpoint == "" {
		return err
	}
	var raw []byte
	if f.writes() {
		raw, err = f.readCheckpoint()
	}
	raw, err = f.pool.Broadcast(raw, err)
	if err != nil || len(raw) == 0 {
		return err
	}
	saved, tensors, err := store.Decode[state](checkpointKind, raw)
	if err != nil {
		return err
	}
	for name, v := range saved.vectors() {
		*v = tensors[name].Data
	}
	if d := cmp.Or(saved.Again, saved.Descent); d != nil {
		f.report(Progress{Notice: fmt.Sprintf("resuming from %s, at iteration %d of run %d", f.Checkpoint, d.Iteration, len(saved.Choices)+1)})
	}
	if !saved.restoreJournal(tensors) {
		return fmt.Errorf("%s: %w: its search is cut short; delete it to start afresh", f.Checkpoint, koopman.ErrDamaged)
	}
	if done := len(saved.journal.Results); done > 0 {
		f.report(Progress{Notice: fmt.Sprintf("resuming from %s, after %d trainings of the search", f.Checkpoint, done)})
	}
	f.state = &saved
	return nil
}

// readCheckpoint returns the bytes of the checkpoint to resume from, if any.
func (f *fitter) readCheckpoint() (raw []byte, err error) {
	if err := store.CheckWritable(f.Checkpoint); err != nil {
		return nil, err
	}
	removeUnfinished(f.Checkpoint)
	f.state.Settings = f.fingerprint()
	switch _, err := os.Stat(f.Checkpoint); {
	case errors.Is(err, fs.ErrNotExist):
		if f.Resume {
			f.report(Progress{Notice: "there is no checkpoint, so training starts afresh"})
		}
		return nil, nil
	case !f.Resume:
		f.report(Progress{Notice: fmt.Sprintf("training starts afresh and will replace %s, since it was not asked to resume", f.Checkpoint)})
		return nil, nil
	}
	if raw, err = store.Read(f.Checkpoint, checkpointKind); err != nil {
		return nil, err
	}
	saved, _, err := store.Decode[state](checkpointKind, raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Checkpoint, err)
	}
	if saved.Data != f.state.Data {
		return nil, f.mismatch("other data")
	}
	if name, differs := firstDifference(saved.Settings, f.state.Settings); differs {
		was, now := cmp.Or(saved.Settings[name], "not set"), cmp.Or(f.state.Settings[name], "not set")
		return nil, f.mismatch(fmt.Sprintf("other settings (%s was %.80s and is now %.80s)", name, was, now))
	}
	return raw, nil
}

// removeUnfinished deletes what writes of path left behind when their process
// was killed. They take the lowest free number, so the first gap is the end.
func removeUnfinished(path string) {
	for n := 0; ; n++ {
		if os.Remove(path+".tmp"+strconv.Itoa(n)) != nil {
			return
		}
	}
}

// digest hashes all that a fit can see of the data.
func digest(ctx context.Context, data koopman.Data) (string, error) {
	hash, view := sha256.New(), dataview.Measured(data)
	bytes := fmt.Appendf(nil, "%q %q %v %q", data.StateNames(), data.InputNames(), data.TimeStep(), data.TimeUnit())
	width := max(1, len(data.StateNames())+len(data.InputNames()))
	values := make([]float64, max(1, 1<<15/width)*width)
	for trajectory, rows := range data.Lengths() {
		bytes = binary.LittleEndian.AppendUint64(bytes, uint64(rows))
		for first := 0; first < rows; first += len(values) / width {
			piece := values[:min(len(values), (rows-first)*width)]
			if err := cmp.Or(ctx.Err(), data.ReadRows(trajectory, first, piece)); err != nil {
				return "", err
			}
			for _, v := range piece {
				bytes = binary.LittleEndian.AppendUint64(bytes, math.Float64bits(v))
			}
			hash.Write(bytes)
			bytes = bytes[:0]
		}
		if !view.Uneven() {
			continue
		}
		times := make([]float64, rows)
		if err := view.ReadTimes(trajectory, 0, times); err != nil {
			return "", err
		}
		hash.Write(fmt.Append(nil, times))
	}
	return fmt.Sprintf("%x", hash.Sum(nil)), nil
}
