// Package reference gives tests the exact values computed with SciPy, PyTorch
// and torchdiffeq. Each file's "about" entry says how it was made.
package reference

import (
	"embed"
	"encoding/json"
	"math"
	"testing"
)

//go:embed testdata/*.json
var files embed.FS

// Load decodes the named file, such as "dopri5.json".
func Load[T any](t testing.TB, name string) T {
	t.Helper()
	var v T
	raw, err := files.ReadFile("testdata/" + name)
	if err == nil {
		err = json.Unmarshal(raw, &v)
	}
	if err != nil {
		t.Fatal(err)
	}
	return v
}

// Array is a JSON array of any depth, flattened in row-major order.
type Array struct {
	Shape []int
	Data  []float64
}

// UnmarshalJSON implements json.Unmarshaler.
func (a *Array) UnmarshalJSON(raw []byte) error {
	if json.Unmarshal(raw, &a.Data) == nil {
		a.Shape = []int{len(a.Data)}
		return nil
	}
	var parts []Array
	if err := json.Unmarshal(raw, &parts); err != nil {
		return err
	}
	a.Shape, a.Data = append([]int{len(parts)}, parts[0].Shape...), nil
	for _, p := range parts {
		a.Data = append(a.Data, p.Data...)
	}
	return nil
}

// Close fails the test unless ‖got − want‖ ≤ tol·‖want‖, or ≤ tol where want is zero.
func Close(t testing.TB, what string, got, want []float64, tol float64) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("%s: %d values, want %d", what, len(got), len(want))
	}
	var diff, size float64
	for i, w := range want {
		diff += (got[i] - w) * (got[i] - w)
		size += w * w
	}
	if size == 0 {
		size = 1
	}
	if e := math.Sqrt(diff / size); !(e <= tol) {
		n := min(len(got), 6)
		t.Errorf("%s: relative error %.3g exceeds %.3g\n got %v\nwant %v", what, e, tol, got[:n], want[:n])
	}
}
