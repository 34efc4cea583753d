package koopman_test

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/koopnode/koopnode/internal/store"
	"github.com/koopnode/koopnode/koopman"
)

// The released file has every kind of feature and every optional tensor. Neither
// it nor the values beside it may ever be made again.
const released = "testdata/version1.safetensors"

var modelKind = store.Kind{Name: "model", Version: 1}

// readings returns what a user would see of the released model.
func readings(m *koopman.Model) map[string][]float64 {
	history := mat.NewDense(2, 3, []float64{6, 5, 4, 7, 6, 5.5})
	all := map[string][]float64{}
	for _, mode := range []koopman.Mode{koopman.Relift, koopman.Linear} {
		all[string(mode)] = flat(must(m.Forecast(ctx, history, koopman.Request{Steps: 3, Mode: mode, Future: []mat.Matrix{row(5, 3, 6).T()}})))
		all[string(mode)+" bands"] = flat(must(m.Bands(0.9, mode)))
	}
	for _, p := range must(m.Spectrum()).Pairs[:4] {
		all["eigenvalues"] = append(all["eigenvalues"], real(p.Value), math.Abs(imag(p.Value)))
		all["residuals"] = append(all["residuals"], p.Residual)
	}
	all["pseudospectrum"] = flat(must(m.Pseudospectrum(ctx, []float64{-0.5, 0.5}, []float64{0.8})))
	return all
}

func TestVersion1FilesKeepOpening(t *testing.T) {
	var want map[string][]float64
	check(json.Unmarshal(must(os.ReadFile("testdata/version1.json")), &want))
	m := must(koopman.Load(released, ownGraph))
	for name, got := range readings(m) {
		alike(t, name, row(got...), row(want[name]...), 1e-7)
	}
	if s := m.Schema(); !slices.Equal(s.States, []string{"level", "flow"}) || s.TimeStep != 0.5 || m.Record().Validation.Horizon != 3 || !must(m.Spectrum()).HeldOut {
		t.Errorf("the schema is %+v and the record %+v", s, m.Record())
	}
	refused(t, failure(koopman.Load(released)), "giving koopman.Load the same layer")
	refused(t, failure(koopman.Load(released, smallNODE().(koopman.Learned).Layer)), "not the one that was saved")
}

func TestCutAndNewerFilesAreRefusedByName(t *testing.T) {
	raw, path := must(os.ReadFile(released)), filepath.Join(t.TempDir(), "model")
	for want, content := range map[error][]byte{
		koopman.ErrDamaged: raw[:len(raw)-1],
		koopman.ErrNewer:   must(store.Encode(store.Kind{Name: "model", Version: 1000}, "", nil)),
	} {
		check(os.WriteFile(path, content, 0o600))
		if _, err := koopman.Load(path); !errors.Is(err, want) || !strings.Contains(err.Error(), path) {
			t.Errorf("the error is %v, want the path and %q", err, want)
		}
	}
}

// loadEdited opens the released model, under a valid checksum, with a piece of
// its description replaced and the first value of a tensor set.
func loadEdited(t *testing.T, old, replacement, tensor string, value float64) (*koopman.Model, error) {
	text, tensors, err := store.Load[json.RawMessage](released, modelKind)
	check(err)
	if v := tensors[tensor].Data; v != nil {
		v[0] = value
	}
	raw, err := store.Encode(modelKind, json.RawMessage(strings.Replace(string(text), old, replacement, 1)), tensors)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(t.TempDir(), "model")
	check(os.WriteFile(path, raw, 0o600))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	m, err := koopman.Load(path, ownGraph)
	runtime.ReadMemStats(&after)
	if used := after.TotalAlloc - before.TotalAlloc; used > 32<<20 {
		t.Errorf("a file of %d bytes took %d to open", len(raw), used)
	}
	return m, err
}

var inconsistencies = [][2]string{
	{`"delays":1`, `"delays":9223372036854775807`},
	{`"delays":1`, `"delays":-1`},
	{`"rank":1`, `"rank":3`},
	{`"constant":true`, `"constant":false`},
	{`"time_step":0.5`, `"time_step":0`},
	{`"units":[`, `"units":["m",`},
	{`"training_pairs"`, `"other"`},
	{`"held_out_pairs"`, `"other"`},
	{`"ridge":`, `"ridge":-`},
	{`"linear":3`, `"linear":4000000000`},
	{`"degree":2`, `"degree":4000000000`},
	{`"features":[`, `"features":[` + strings.Repeat(`{"kind":"polynomial","degree":15},`, 500)},
	{`"kind":"rbf","count":2`, `"kind":"rbf","count":-2`},
	{`"width"`, `"other"`},
	{`"kind":"fourier"`, `"kind":"wavelet"`},
	{`"outputs":3`, `"outputs":4000000`},
	{`"no_bias":true`, `"no_bias":false`},
}

func TestInconsistentFilesAreRefused(t *testing.T) {
	for _, edit := range inconsistencies {
		if _, err := loadEdited(t, edit[0], edit[1], "", 0); !errors.Is(err, koopman.ErrDamaged) {
			t.Errorf("with %.50s for %s the error is %v", edit[1], edit[0], err)
		}
	}
	_, tensors, err := store.Load[json.RawMessage](released, modelKind)
	check(err)
	for name := range maps.Keys(tensors) {
		if _, err := loadEdited(t, "", "", name, math.NaN()); !errors.Is(err, koopman.ErrDamaged) {
			t.Errorf("with NaN in %s the error is %v", name, err)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("", "", "K", 1e300)
	f.Add("", "", "scaling.scale", 1e-300)
	for _, edit := range inconsistencies {
		f.Add(edit[0], edit[1][:min(len(edit[1]), 80)], "gram.training", -1.0)
	}
	f.Fuzz(func(t *testing.T, old, replacement, tensor string, value float64) {
		m, err := loadEdited(t, old, replacement, tensor, value)
		if err != nil {
			return
		}
		if s, err := m.Spectrum(); err == nil && len(s.Pairs) > len(m.Functions()) {
			t.Errorf("there are %d pairs for %d functions", len(s.Pairs), len(m.Functions()))
		}
		states, err := m.Forecast(ctx, mat.NewDense(2, 3, nil), koopman.Request{Steps: 1, Future: []mat.Matrix{row(0)}})
		if err == nil && math.IsNaN(mat.Sum(states)) {
			t.Error("the forecast is NaN, with no error")
		}
	})
}
