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
	"strconv"
	"time"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
)

// docs/model-format.md specifies the file.
var checkpointKind = store.Kind{Name: "checkpoint", Version: 1}

// state is how far a fit has come. All else follows from its data and settings.
type state struct {
	Data     string            `json:"data"`
	Settings map[string]string `json:"settings"`
	Choices  []choice          `json:"choices"`
	Descent  *descent          `json:"descent"`
	// Again is the second run, on all rows, that scarce data gets.
	Again *descent `json:"again,omitempty"`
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
	return store.Save(f.Checkpoint, checkpointKind, f.state, tensors)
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
	if f.Cluster != nil {
		raw, err = broadcast(f.Cluster, raw, err)
	}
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
	f.state = saved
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
	hash := sha256.New()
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
	}
	return fmt.Sprintf("%x", hash.Sum(nil)), nil
}

// broadcast gives every process rank 0's bytes, or its failure.
func broadcast(c koopman.Cluster, raw []byte, own error) ([]byte, error) {
	size := []float64{float64(len(raw))}
	if own != nil {
		size[0] = -1
	}
	if err := c.Sum(size); err != nil || own != nil {
		return nil, errors.Join(own, err)
	}
	if size[0] < 0 {
		return nil, errors.New("rank 0 could not open the checkpoint; see its message")
	}
	values := make([]float64, int(size[0]))
	for i, b := range raw {
		values[i] = float64(b)
	}
	if err := c.Sum(values); err != nil {
		return nil, err
	}
	raw = make([]byte, len(values))
	for i, v := range values {
		raw[i] = byte(v)
	}
	return raw, nil
}
