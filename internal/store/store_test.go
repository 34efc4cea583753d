package store_test

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/koopnode/koopnode/internal/store"
)

var (
	kind    = store.Kind{Name: "test", Version: 2}
	tensors = store.Tensors{
		"a":     {Shape: []int{2, 2}, Data: []float64{1, -2.5, math.MaxFloat64, math.SmallestNonzeroFloat64}},
		"b \"é": {Shape: []int{1}, Data: []float64{math.Inf(1)}},
		"empty": {Shape: []int{0}, Data: []float64{}},
	}
)

func encode(t testing.TB, kind store.Kind, tensors store.Tensors) []byte {
	t.Helper()
	raw, err := store.Encode(kind, "about", tensors)
	if err != nil {
		t.Fatal(err)
	}
	return raw
}

func withHeader(header string, data ...byte) []byte {
	return slices.Concat(binary.LittleEndian.AppendUint64(nil, uint64(len(header))), []byte(header), data)
}

func TestRoundTrip(t *testing.T) {
	raw := encode(t, kind, tensors)
	about, got, err := store.Decode[string](kind, raw)
	if err != nil || about != "about" || !reflect.DeepEqual(got, tensors) {
		t.Fatalf("got %q, %v, %v", about, got, err)
	}
	if !bytes.Equal(raw, encode(t, kind, got)) {
		t.Error("the same content gives other bytes")
	}
	if _, err := got.Get("a", 4); err == nil {
		t.Error("a tensor is given out under another shape")
	}
	if _, err := got.Get("c", 1); err == nil {
		t.Error("a missing tensor is given out")
	}
	if _, err := store.Encode(kind, "", store.Tensors{"a": {Shape: []int{3}, Data: []float64{1}}}); err == nil {
		t.Error("a tensor that does not fill its shape is written")
	}
}

// The file is built here as docs/model-format.md describes it.
func TestTheDocumentedLayoutOpens(t *testing.T) {
	data := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, math.Float64bits(1.5)), math.Float64bits(-3))
	header, err := json.Marshal(map[string]any{
		"w": map[string]any{"dtype": "F64", "shape": []int{1, 2}, "data_offsets": []int{0, 16}},
		"__metadata__": map[string]string{
			"format": "koopnode-test", "format_version": "1", "description": "7",
			"sha256": fmt.Sprintf("%x", sha256.Sum256(append([]byte("7\nw [1 2]\n"), data...))),
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	about, got, err := store.Decode[int](kind, withHeader(string(header), data...))
	if err != nil || about != 7 || !slices.Equal(got["w"].Data, []float64{1.5, -3}) {
		t.Errorf("got %v, %v, %v", about, got, err)
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	raw := encode(t, kind, tensors)
	for n := range len(raw) {
		if _, _, err := store.Decode[string](kind, raw[:n:n]); !errors.Is(err, store.ErrDamaged) {
			t.Fatalf("cut to %d of %d bytes: %v", n, len(raw), err)
		}
	}
	if _, _, err := store.Decode[string](kind, append(raw, 0)); !errors.Is(err, store.ErrDamaged) {
		t.Errorf("with a byte added: %v", err)
	}
}

func TestNoFlippedBitChangesTheContent(t *testing.T) {
	raw := encode(t, kind, tensors)
	for bit := range 8 * len(raw) {
		raw[bit/8] ^= 1 << (bit % 8)
		if about, got, err := store.Decode[string](kind, raw); err == nil && (about != "about" || !reflect.DeepEqual(got, tensors)) {
			t.Fatalf("flipping bit %d gives %q and %v", bit, about, got)
		}
		raw[bit/8] ^= 1 << (bit % 8)
	}
}

func TestOtherVersionsAndKinds(t *testing.T) {
	if _, _, err := store.Decode[string](kind, encode(t, store.Kind{Name: "test", Version: 3}, tensors)); !errors.Is(err, store.ErrNewer) {
		t.Errorf("a newer file: %v", err)
	}
	for _, raw := range [][]byte{encode(t, store.Kind{Name: "other", Version: 1}, tensors), []byte("t,x\n0,1\n1,2\n"), withHeader("{}")} {
		if _, _, err := store.Decode[string](kind, raw); err == nil || !strings.Contains(err.Error(), "not a koopnode test") {
			t.Errorf("%.20q: %v", raw, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	const meta = `{"__metadata__":{"format":"koopnode-test","format_version":"1"},"a":`
	f.Add(encode(f, kind, tensors))
	f.Add(append(binary.LittleEndian.AppendUint64(nil, 90_000_000), '{', '}'))
	f.Add(append(binary.LittleEndian.AppendUint64(nil, math.MaxUint64-3), '{', '}'))
	for _, tensor := range []string{
		`null`,
		`{"dtype":"F64","shape":[1000000000],"data_offsets":[0,8000000000]}`,
		`{"dtype":"F64","shape":[2305843009213693953],"data_offsets":[0,8]}`,
		`{"dtype":"F64","shape":[1],"data_offsets":[8,0]}`,
		`{"dtype":"F32","shape":[2],"data_offsets":[0,8]}`,
	} {
		f.Add(withHeader(meta+tensor+"}", make([]byte, 8)...))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		about, got, err := store.Decode[string](kind, raw)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 1<<22+1000*uint64(len(raw)) {
			t.Errorf("%d bytes took %d to decode", len(raw), used)
		}
		if err == nil {
			if _, err := store.Encode(kind, about, got); err != nil {
				t.Errorf("what was decoded cannot be encoded: %v", err)
			}
		}
	})
}
