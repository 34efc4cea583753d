package train

import (
	"path/filepath"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	G "gorgonia.org/gorgonia"

	"github.com/koopnode/koopnode/koopman"
	"github.com/koopnode/koopnode/layers"
)

func TestFloat32TrainsAlmostTheSameModel(t *testing.T) {
	data := duffing(t, 20, 10)
	for _, family := range []Family{NODE, MLP} {
		var ks [][]float64
		for _, precision := range []Precision{Float64, Float32} {
			s := settled()
			s.Network.Family, s.Optimizer, s.Ridge, s.Precision = family, Adam, new(0.01), precision
			notices := listen(&s)
			ks = append(ks, fitted(t, data, s).K().RawMatrix().Data)
			if strings.Contains(notices.String(), "float32") {
				t.Errorf("%s in %s: %s", family, precision, notices)
			}
		}
		if gap := floats.Distance(ks[0], ks[1], 2) / floats.Norm(ks[0], 2); gap < 1e-12 || gap > 1e-3 {
			t.Errorf("%s: K differs by %.1e between the precisions", family, gap)
		}
	}
}

func TestFloat32IsNotedWhereItDoesNotApply(t *testing.T) {
	softmax := layers.Func(func(_ *layers.Scope, x *G.Node) (*G.Node, error) { return G.SoftMax(x) })
	for want, dictionary := range map[string]koopman.Dictionary{
		"float32 was not used":                    koopman.Polynomial{Degree: 2},
		"float32 was used only for what is fused": koopman.Learned{Layer: layers.Sequential{layers.Dense{Outputs: 3}, softmax}},
	} {
		s := settled()
		s.Dictionary, s.Precision, s.Iterations = dictionary, Float32, 2
		notices := listen(&s)
		fitted(t, duffing(t, 20, 10), s)
		if !strings.Contains(notices.String(), want) {
			t.Errorf("the notices are %q, want %q", notices, want)
		}
	}
}

func TestPrecisionIsCheckedAndCheckpointed(t *testing.T) {
	s, data := settled(), duffing(t, 20, 10)
	s.Iterations, s.Checkpoint, s.CheckpointEvery, s.Resume = 2, filepath.Join(t.TempDir(), "checkpoint"), 1, true
	fitted(t, data, s)
	for precision, refused := range map[Precision]bool{Float64: false, Float32: true, "float16": true} {
		s.Precision = precision
		if _, err := Fit(t.Context(), data, s); (err != nil) != refused || refused && !strings.Contains(err.Error(), "precision") {
			t.Errorf("%s: the error is %v", precision, err)
		}
	}
}
