package graph

import (
	"math"
	"path/filepath"
	"slices"
	"testing"

	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/internal/reference"
)

func checkSavedWeights(t *testing.T, path string) {
	t.Helper()
	g, backing := G.NewGraph(), make([]float64, 4)
	w, b, k := must(NewParam(g, "w", []int{2, 2}, backing)), input(g, "b", G.Float32, []int{2}), input(g, "k", G.Float64, nil)
	ok(t, LoadWeights(path, k, w, b))
	reference.Close(t, "weights", slices.Concat(backing, flat(b.Value()), flat(k.Value())), []float64{1, 2, 3, 4, 0.5, -0.25, 7}, 0)
}

func TestWeightsRoundTrip(t *testing.T) {
	g, path := G.NewGraph(), filepath.Join(t.TempDir(), "weights.safetensors")
	w, b := must(NewParam(g, "w", []int{2, 2}, []float64{1, 2, 3, 4})), given(g, "b", 0.5, -0.25)
	ok(t, SaveWeights(path, w, b, must(NewParam(g, "k", nil, []float64{7}))))
	checkSavedWeights(t, path)

	g = G.NewGraph()
	untouched := given(g, "b", 0, 0)
	refused(t, LoadWeights(path, untouched, random(g, "w", 4)), "has shape")
	refused(t, LoadWeights(path, untouched, random(g, "v", 4)), "missing")
	reference.Close(t, "after failed loads", flat(untouched.Value()), []float64{0, 0}, 0)

	refused(t, SaveWeights(path, must(G.Neg(b))), "not a named input")
	b.Value().Data().([]float64)[0] = math.Inf(1)
	refused(t, SaveWeights(path, b), "infinity")
	checkSavedWeights(t, path)
}

func TestOpensWeightsVersion1(t *testing.T) { checkSavedWeights(t, "testdata/weights-v1.safetensors") }
