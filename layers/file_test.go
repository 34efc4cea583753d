package layers

import (
	"math"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/internal/reference"
)

func TestSaveAndLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "network.safetensors")
	for name, v := range variants {
		n := must(New(v, 2, 1))
		ok(t, n.Save(path))
		if loaded := must(Load(path)); !reflect.DeepEqual(loaded, n) {
			t.Errorf("%s: loaded %+v, want %+v", name, loaded, n)
		}
	}
	n := must(Load(path))
	n.Weights()[0] = math.NaN()
	refused(t, n.Save(path), "NaN")
	raw := must(os.ReadFile(path))
	ok(t, os.WriteFile(path, raw[:len(raw)-3], 0o600))
	_, err := Load(path)
	refused(t, err, "damaged")
}

func TestOpensVersion1(t *testing.T) {
	n := must(Load("testdata/network-v1.safetensors"))
	reference.Close(t, "result", forward(t, n, []float64{0.5, -1}), []float64{0.14411724216356403}, 1e-9)
}

func TestMarshalFollowsPointers(t *testing.T) {
	if got := string(must(Marshal(&Residual{&Dense{Outputs: 2, Activation: Tanh, Init: Normal(0.1)}}))); got !=
		`{"type":"residual","layers":[{"type":"dense","outputs":2,"activation":"tanh","init":"normal 0.1"}]}` {
		t.Error(got)
	}
}

func TestBadDescriptionsAreRefusedCheaply(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for text, want := range map[string]string{
		`{"type":"dense","outputs":2000000000}`:                                        "at most",
		`{"type":"dense","outputs":-1}`:                                                "at least 1",
		`{"type":"dense","width":3}`:                                                   "unknown field",
		`{"type":"dense","outputs":1,"init":"normal NaN"}`:                             "finite",
		`{"type":"activation","activation":"gelu"}`:                                    "unknown activation",
		`{"type":"residual"}`:                                                          "no layer of type",
		`{"type":"activation"} {}`:                                                     "after its end",
		`{"type":"repeat","count":2000000000,"layers":[{"type":"activation"}]}`:        "more than 4096",
		`{"type":"ode","augment":2000000000,"layers":[{"type":"activation"}]}`:         "Augment",
		strings.Repeat(`{"type":"residual","layers":[`, 99) + strings.Repeat(`]}`, 99): "nested",
	} {
		layer, err := Unmarshal([]byte(text))
		if err == nil {
			_, err = New(layer, 2, 1)
		}
		refused(t, err, want)
	}
	runtime.ReadMemStats(&after)
	if spent := after.TotalAlloc - before.TotalAlloc; spent > 10<<20 {
		t.Errorf("refusing took %d bytes", spent)
	}
}
